"""v3's network and application servers in one. No I/O: frames in, downlinks and events out."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from chirptune.radio.region import Region
from chirptune_sim.testbed.standin_v3 import events
from chirptune_sim.testbed.standin_v3.mac_commands import QueueItem, downlink_commands
from chirptune_sim.testbed.standin_v4.downlinks import (
    JOIN_ACCEPT_DELAY_S,
    RX1_DELAY_S,
    data_downlink,
)
from chirptune_sim.testbed.standin_v4.session import Session
from chirptune_sim.testbed.virtual.backhaul import Downlink, HeardFrame, ReceiveWindow, TxStatus
from chirptune_sim.testbed.virtual.channels import cf_list
from chirptune_sim.testbed.virtual.crypto import MIC_BYTES
from chirptune_sim.testbed.virtual.fleet import Fleet
from chirptune_sim.testbed.virtual.frames import DataFrame, JoinAccept, JoinRequest

_FIRST_DEV_ADDR = 0x01000001


@dataclass(eq=False)
class DeviceRecord:
    app_key: bytes
    info: events.DeviceFields
    frames: deque[bytes]
    """The frame log: PHYPayloads with their MAC commands in the clear."""
    session: Session | None = None
    queue: list[QueueItem] = field(default_factory=list)


class StandInV3:
    """Runs a fleet. `mode` is one of the values of the `v3_mode` setting."""

    def __init__(self, fleet: Fleet, mode: str, frame_log_length: int = 10) -> None:
        self.fleet = fleet
        self.mode = mode
        self.devices: dict[str, DeviceRecord] = {}
        self.on_event: Callable[[str, bytes], None] = lambda _topic, _payload: None
        self._frame_log_length = frame_log_length
        self._joins = 0

    def add_device(self, app_key: bytes, info: events.DeviceFields) -> None:
        frames: deque[bytes] = deque(maxlen=self._frame_log_length)
        self.devices[info.dev_eui] = DeviceRecord(app_key, info, frames)

    def run_for(self, seconds: float) -> None:
        until_s = self.fleet.now_s + seconds
        while heard := self.fleet.next_heard(until_s):
            record = self.devices.get(heard.dev_eui)
            if record is None:
                continue
            if self.fleet.devices[heard.dev_eui].joined:
                self._handle_data(record, heard)
            else:
                self._handle_join(record, heard)

    def _handle_join(self, record: DeviceRecord, heard: HeardFrame) -> None:
        request = JoinRequest.read(heard.phy)
        if request is None or request.seal(record.app_key) != heard.phy:
            return
        self._joins += 1
        region = self.fleet.region
        accept = JoinAccept(self._joins, _FIRST_DEV_ADDR + self._joins, cf_list(region))
        record.session = Session(region, accept.keys(record.app_key, request.dev_nonce))
        record.queue.clear()
        self.fleet.send(_downlink(region, heard, accept.seal(record.app_key), JOIN_ACCEPT_DELAY_S))

    def _handle_data(self, record: DeviceRecord, heard: HeardFrame) -> None:
        session = record.session
        frame = session and DataFrame.open(heard.phy, session.keys, session.f_cnt_up)
        if not session or not frame:
            return
        if frame.f_cnt < session.f_cnt_up:
            self.on_event(*events.repeat(record.info, heard, frame))
            return
        # The application server learns of a join only with the session's first uplink.
        if session.f_cnt_up == 0:
            self.on_event(*events.join(record.info, heard, session.keys.dev_addr))
        record.frames.append(_in_the_clear(heard.phy, frame))
        best = max(heard.receptions, key=lambda reception: reception.snr_db)
        # Unlike v4, it does not send the channel plan again after an ADRACKReq.
        plain = replace(frame, adr_ack_req=False)
        session.accept(plain, heard.dr, best.snr_db, best.rssi_dbm, len(heard.receptions))
        commands = downlink_commands(self.mode, session, record.queue)
        if answer := data_downlink(session, frame, commands, ()):
            self._send(record, session, heard, replace(answer, adr=self.mode != "disable_adr"))
        self.on_event(*events.up(record.info, heard, session.keys.dev_addr, frame))

    def _send(
        self, record: DeviceRecord, session: Session, heard: HeardFrame, frame: DataFrame
    ) -> None:
        phy = frame.seal(session.keys)
        if TxStatus.OK in self.fleet.send(_downlink(session.region, heard, phy, RX1_DELAY_S)):
            session.f_cnt_down += 1
            record.frames.append(_in_the_clear(phy, frame))


def _downlink(region: Region, heard: HeardFrame, phy: bytes, delay_s: int) -> Downlink:
    best = max(heard.receptions, key=lambda reception: (reception.snr_db, reception.rssi_dbm))
    windows = (
        ReceiveWindow(phy, delay_s, heard.sf, region.downlink_bandwidth_hz),
        ReceiveWindow(phy, delay_s + 1, region.rx2_sf, region.downlink_bandwidth_hz),
    )
    return Downlink(best.gateway_id, heard.context, windows)


def _in_the_clear(phy: bytes, frame: DataFrame) -> bytes:
    if frame.f_port != 0:
        return phy
    return phy[: -MIC_BYTES - len(frame.payload)] + frame.payload + phy[-MIC_BYTES:]
