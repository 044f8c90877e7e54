"""What goes into a Class A downlink, and the two windows that it is offered for."""

from collections.abc import Sequence

from chirpstack_api import api, gw

from chirptune.radio.region import Region
from chirptune_sim.testbed.standin_v4.events import UplinkSet
from chirptune_sim.testbed.standin_v4.session import Session
from chirptune_sim.testbed.virtual.frames import MAX_F_OPTS_BYTES, DataFrame, FType
from chirptune_sim.testbed.virtual.gateway_v4 import lora

RX1_DELAY_S = 1
JOIN_ACCEPT_DELAY_S = 5


def data_downlink(
    session: Session, uplink: DataFrame, commands: bytes, queue: Sequence[api.DeviceQueueItem]
) -> DataFrame | None:
    """None if there is nothing to say. Long MAC commands take the queue's place."""
    if not (commands or queue or uplink.confirmed or uplink.adr_ack_req):
        return None
    if len(commands) > MAX_F_OPTS_BYTES:
        f_opts, f_port, payload, waiting = b"", 0, commands, len(queue)
    elif queue:
        f_opts, f_port, payload, waiting = commands, queue[0].f_port, queue[0].data, len(queue) - 1
    else:
        f_opts, f_port, payload, waiting = commands, None, b"", 0
    return DataFrame(
        FType.UNCONFIRMED_DATA_DOWN,
        session.f_cnt_down,
        f_opts,
        f_port,
        payload,
        adr=True,
        ack=uplink.confirmed,
        f_pending=waiting > 0,
    )


def gateway_command(
    region: Region, uplink: UplinkSet, phy: bytes, delay_s: int, downlink_id: int
) -> gw.DownlinkFrame:
    """For the gateway that heard the uplink best. Virtual devices ignore the frequencies."""
    best = max(uplink.rx_info, key=lambda each: (each.snr, each.rssi))
    rx1 = uplink.tx_info.frequency, uplink.tx_info.modulation.lora.spreading_factor
    command = gw.DownlinkFrame(downlink_id=downlink_id, gateway_id=best.gateway_id)
    for later_s, (frequency_hz, sf) in enumerate((rx1, (region.rx2_hz, region.rx2_sf))):
        tx_info = gw.DownlinkTxInfo(
            frequency=frequency_hz,
            modulation=lora(sf, region.downlink_bandwidth_hz),
            context=best.context,
        )
        tx_info.timing.delay.delay.seconds = delay_s + later_s
        command.items.add(phy_payload=phy, tx_info=tx_info)
    return command
