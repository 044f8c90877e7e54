"""The service's settings: `CHIRPTUNE_*` variables over a TOML file."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CHIRPTUNE_", frozen=True, allow_inf_nan=False)

    # URLs may hold passwords, so they are secrets too.
    database_url: SecretStr = SecretStr("sqlite:///chirptune.db")
    mqtt_url: SecretStr = SecretStr("mqtt://localhost:1883")
    mqtt_topic: str = "application/+/device/+/#"
    mqtt_client_id: str = "chirptune"
    """Names the persistent session. Each worker needs its own, and must keep it over restarts."""
    mqtt_share_group: str | None = None
    """Set on several workers, it splits the events between them."""
    mqtt_ca_file: Path | None = None
    mqtt_cert_file: Path | None = None
    mqtt_key_file: Path | None = None

    chirpstack_url: str | None = None
    """Unset: learn and plan only."""
    chirpstack_token: SecretStr | None = None
    chirpstack_ca_file: Path | None = None
    chirpstack_version: int = Field(4, ge=3, le=4)
    v3_mode: Literal["default", "disable_adr", "disable_mac_commands"] = "default"
    """What the v3 network server is set to. Its API does not tell."""

    api_token: SecretStr | None = None
    """Unset: serve on loopback only."""

    region: str | None = None
    """For devices whose events do not show their region."""
    channels_hz: dict[str, list[int]] = {}
    """Channel plans by region, in the server's order. Unset: learned from the events."""
    dwell_time: bool = True
    """Whether AU915 and AS923 devices keep to 400 ms. Assuming so is safe either way."""
    tenants: list[str] = []
    applications: list[str] = []
    """IDs or names of what may be changed. Empty: everything. The rest still counts as load."""

    policy: str = "joint"
    energy_budget: float | None = Field(None, gt=0)
    """Times the present transmit energy. Unset: what ChirpStack's ADR would spend."""
    margin_db: float | None = Field(None, ge=0, le=40)
    max_changes: int | None = Field(None, ge=0)
    pin_channels: bool = False
    """Off, because one jammed channel silences a pinned device and the gain is small."""

    rebalance_interval: float = Field(86_400, ge=0)
    """Seconds; 0 is never. A day holds each device's whole daily pattern."""
    auto_apply: bool = False
    """Off: nothing is written to ChirpStack unless an operator asks."""
    downlink_duty_cycle: float = Field(0.005, gt=0, le=0.1)
    """Each gateway's time for our downlinks: half of a 1% band, the rest being the network's."""
    include_fuota_devices: bool = False
    """Off, because a device update zeroes the counters of a TS004 v2 FUOTA session."""

    downlink_f_port: int = Field(199, ge=1, le=223)
    """The application downlink's FPort, below those that LoRaWAN's own packages use."""
    downlink_device_profiles: list[str] = []
    """IDs or names of the device profiles whose firmware speaks the application downlink."""

    clock_speed: float = Field(1.0, gt=0, le=100_000)
    """Above 1 only for demos and tests in time lapse."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"


def load_settings(config_file: Path | None = None) -> Settings:
    return Settings()
