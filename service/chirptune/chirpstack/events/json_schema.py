"""The JSON fields that chirptune reads. One schema holds v4's names and v3's.

Every field may be absent or null, because ChirpStack leaves zeros out.
"""

from msgspec import Struct, field

Tags = dict[str, str | int | float | bool | None] | None
Time = str | float | None


class _Object(Struct, rename="camel", gc=False):
    pass


class Device(_Object):
    dev_eui: str | None = None
    device_name: str | None = None
    tenant_id: str | None = None
    tenant_name: str | None = None
    application_id: str | None = None
    application_name: str | None = None
    device_profile_id: str | None = None
    device_profile_name: str | None = None
    tags: Tags = None


class RxMetadata(Struct, gc=False):
    region_config_id: str | None = None
    region_common_name: str | None = None
    relay_id: str | None = None


class RxInfo(_Object):
    gateway_id: str | None = None
    rssi: float | None = None
    snr: float | None = None
    ns_time: Time = None
    gw_time: Time = None
    time: Time = None
    """The gateway's, before v4.6."""
    metadata: RxMetadata | None = None
    v3_gateway_id: str | None = field(default=None, name="gatewayID")
    v3_snr: float | None = field(default=None, name="loRaSNR")


class Lora(_Object):
    spreading_factor: int | None = None
    bandwidth: int | None = None
    """Hz in v4, kHz in v3."""


class Modulation(_Object):
    lora: Lora | None = None
    fsk: object = None
    lr_fhss: object = None


class TxInfo(_Object):
    frequency: int | None = None
    modulation: Modulation | str | None = None
    v3_dr: int | None = field(default=None, name="dr")
    v3_lora: Lora | None = field(default=None, name="loRaModulationInfo")


class JsonEvent(_Object):
    time: Time = None
    device_info: Device | None = None
    dev_addr: str | None = None
    adr: bool | None = None
    dr: int | None = None
    f_cnt: int | None = None
    f_port: int | None = None
    confirmed: bool | None = None
    data: str | None = None
    rx_info: list[RxInfo | None] | None = None
    tx_info: TxInfo | None = None
    relay_rx_info: object = None
    region_config_id: str | None = None
    # Of a log event.
    code: str | int | None = None
    context: object = None
    # Of a txack, which has a `txInfo` as an uplink does.
    gateway_id: str | None = None

    v3_dev_eui: str | None = field(default=None, name="devEUI")
    v3_device_name: str | None = field(default=None, name="deviceName")
    v3_application_id: str | int | None = field(default=None, name="applicationID")
    v3_application_name: str | None = field(default=None, name="applicationName")
    v3_device_profile_id: str | None = field(default=None, name="deviceProfileID")
    v3_device_profile_name: str | None = field(default=None, name="deviceProfileName")
    v3_tags: Tags = field(default=None, name="tags")
    v3_published_at: Time = field(default=None, name="publishedAt")
    v3_confirmed: bool | None = field(default=None, name="confirmedUplink")
    v3_error_type: object = field(default=None, name="type")
    v3_gateway_id: str | None = field(default=None, name="gatewayID")

    # CampusIoT's published logs add the time of arrival, and give `data` in hex.
    archived_ms: float | None = field(default=None, name="_timestamp")
    archived_date: Time = field(default=None, name="_date")
