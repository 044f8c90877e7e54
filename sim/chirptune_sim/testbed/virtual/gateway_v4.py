"""ChirpStack v4's gateway topics and protobuf messages, from the gateway's side."""

from dataclasses import dataclass

from chirpstack_api import gw

from chirptune.radio.airtime import BANDWIDTH_HZ
from chirptune.radio.region import Region
from chirptune_sim.testbed.virtual.backhaul import Downlink, HeardFrame, ReceiveWindow, TxStatus

# A fixed plan has one configuration for each sub-band; these match the regions' `channels_hz`.
_CONFIG_IDS = {"US915": "us915_1", "AU915": "au915_1", "CN470": "cn470_10", "AS923-1": "as923"}


def region_config_id(region: Region) -> str:
    """ChirpStack's usual ID of the region, which is also its topic prefix."""
    return _CONFIG_IDS.get(region.name, region.name.lower().replace("-", "_"))


def lora(sf: int, bandwidth_hz: int) -> gw.Modulation:
    return gw.Modulation(
        lora=gw.LoraModulationInfo(bandwidth=bandwidth_hz, spreading_factor=sf, code_rate=gw.CR_4_5)
    )


@dataclass(frozen=True)
class GatewayV4:
    topic_prefix: str

    @property
    def downlink_topics(self) -> str:
        return f"{self.topic_prefix}/gateway/+/command/down"

    def uplink_messages(self, heard: HeardFrame) -> list[tuple[str, bytes]]:
        tx_info = gw.UplinkTxInfo(
            frequency=heard.frequency_hz, modulation=lora(heard.sf, BANDWIDTH_HZ)
        )
        messages = []
        for gateway_id, rssi_dbm, snr_db in heard.receptions:
            rx_info = gw.UplinkRxInfo(
                gateway_id=gateway_id,
                uplink_id=int.from_bytes(heard.context),
                rssi=round(rssi_dbm),
                snr=snr_db,
                context=heard.context,
                crc_status=gw.CRC_OK,
            )
            frame = gw.UplinkFrame(phy_payload=heard.phy, tx_info=tx_info, rx_info=rx_info)
            messages.append((self._event_topic(gateway_id, "up"), frame.SerializeToString()))
        return messages

    def read_downlink(self, payload: bytes) -> Downlink:
        frame = gw.DownlinkFrame.FromString(payload)
        windows = tuple(
            ReceiveWindow(
                item.phy_payload,
                item.tx_info.timing.delay.delay.seconds,
                item.tx_info.modulation.lora.spreading_factor,
                item.tx_info.modulation.lora.bandwidth,
            )
            for item in frame.items
        )
        context = frame.items[0].tx_info.context
        return Downlink(frame.gateway_id, context, windows, frame.downlink_id)

    def ack_message(self, downlink: Downlink, statuses: list[TxStatus]) -> tuple[str, bytes]:
        ack = gw.DownlinkTxAck(
            gateway_id=downlink.gateway_id,
            downlink_id=downlink.downlink_id,
            items=[gw.DownlinkTxAckItem(status=status.name) for status in statuses],
        )
        return self._event_topic(downlink.gateway_id, "ack"), ack.SerializeToString()

    def _event_topic(self, gateway_id: str, event: str) -> str:
        return f"{self.topic_prefix}/gateway/{gateway_id}/event/{event}"
