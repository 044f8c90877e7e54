"""The stand-in's network server. No I/O: gateway messages in, `publish` out."""

import logging
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

from chirpstack_api import gw
from google.protobuf.json_format import MessageToDict

from chirptune.radio.region import Region
from chirptune_sim.testbed.standin_v4 import adr, downlinks
from chirptune_sim.testbed.standin_v4.events import Events, Publish, UplinkSet
from chirptune_sim.testbed.standin_v4.frame_log import LoggedFrame
from chirptune_sim.testbed.standin_v4.mac_requests import (
    adr_inputs,
    link_check_answer,
    radio_requests,
)
from chirptune_sim.testbed.standin_v4.registry import DeviceRecord, Registry
from chirptune_sim.testbed.standin_v4.session import Session
from chirptune_sim.testbed.virtual.channels import cf_list
from chirptune_sim.testbed.virtual.commands import Cid
from chirptune_sim.testbed.virtual.frames import (
    DataFrame,
    FType,
    JoinAccept,
    JoinRequest,
    dev_addr_of,
    f_type_of,
)
from chirptune_sim.testbed.virtual.gateway_v4 import region_config_id
from chirptune_sim.testbed.virtual.provisioning import common_name

log = logging.getLogger(__name__)

GATEWAY_TOPICS = "+/gateway/+/event/+"

_FIRST_DEV_ADDR = 0x01000001
# ChirpStack trims a frame log with `MAXLEN ~`, so Redis drops only whole nodes of 4 kB.
_FRAMES_PER_REDIS_NODE = 24
_DAY_S = 86_400


class _Unacknowledged(NamedTuple):
    record: DeviceRecord
    command: gw.DownlinkFrame
    frame: DataFrame | None


class StandIn:
    def __init__(
        self,
        regions: Iterable[Region],
        plugin_sources: Iterable[str],
        wall_time: Callable[[], float],
    ) -> None:
        self.registry = Registry()
        self.plugins = {each.id: each for each in map(adr.AdrPlugin, plugin_sources)}
        self.publish: Publish = lambda _topic, _payload: None
        """Gets events and gateway commands. Whatever carries the messages sets it."""
        self.frame_log_length = 10
        """ChirpStack's `per_device_frame_log_max_history`."""
        self._regions = {region_config_id(region): region for region in regions}
        self._wall_time = wall_time
        self._outbox: list[tuple[str, bytes]] = []
        self._events = Events(self.registry, lambda *message: self._outbox.append(message))
        self._collected: dict[tuple[str, bytes, int], UplinkSet] = {}
        self._unacknowledged: dict[int, _Unacknowledged] = {}
        self._dev_euis: dict[int, str] = {}
        self._serial = count(1)

    def receive(self, topic: str, payload: bytes) -> None:
        """A message from a gateway. Uplinks wait for `flush`, to meet other gateways' copies."""
        config_id, *_, kind = topic.split("/")
        with self.registry.lock:
            if kind == "ack":
                self._acknowledged(gw.DownlinkTxAck.FromString(payload))
            elif kind == "up" and config_id in self._regions:
                self._collect(config_id, gw.UplinkFrame.FromString(payload))

    def flush(self, deduplication_delay_s: float = 0.0) -> None:
        """Handle the uplinks that have waited this long."""
        with self.registry.lock:
            for key, uplink in list(self._collected.items()):
                if uplink.time_s + deduplication_delay_s > self._wall_time():
                    break
                del self._collected[key]
                if f_type_of(uplink.phy) is FType.JOIN_REQUEST:
                    self._handle_join(uplink)
                else:
                    self._handle_data(uplink)
            messages, self._outbox = self._outbox, []
        # Outside the lock: a subscriber may well call the API.
        for topic, payload in messages:
            self.publish(topic, payload)

    def _collect(self, config_id: str, frame: gw.UplinkFrame) -> None:
        if frame.phy_payload and frame.rx_info.gateway_id in self.registry.gateways:
            first = UplinkSet(config_id, frame.phy_payload, frame.tx_info, [], self._wall_time())
            key = config_id, frame.phy_payload, frame.tx_info.frequency
            self._collected.setdefault(key, first).rx_info.append(frame.rx_info)

    def _enabled_device(self, dev_eui: str) -> DeviceRecord | None:
        record = self.registry.devices.get(dev_eui)
        return None if record is None or record.device.is_disabled else record

    def _handle_join(self, uplink: UplinkSet) -> None:
        request = JoinRequest.read(uplink.phy)
        record = self._enabled_device(request.dev_eui) if request else None
        if not request or not record or not record.app_key:
            return
        replayed = request.dev_nonce in record.used_dev_nonces
        if replayed or request.seal(record.app_key) != uplink.phy:
            return
        record.used_dev_nonces.add(request.dev_nonce)
        self._log_uplink(record, uplink, None)
        region = self._regions[uplink.region_config_id]
        dev_addr = _FIRST_DEV_ADDR + len(self._dev_euis)
        self._dev_euis[dev_addr] = request.dev_eui
        accept = JoinAccept(len(record.used_dev_nonces), dev_addr, cf_list(region))
        record.session = Session(region, accept.keys(record.app_key, request.dev_nonce))
        if self.registry.profile_of(record).flush_queue_on_activate:
            record.queue.clear()
        self._send(record, uplink, accept.seal(record.app_key), None)
        self._events.join(record, uplink, dev_addr)

    def _handle_data(self, uplink: UplinkSet) -> None:
        record = self._enabled_device(self._dev_euis.get(dev_addr_of(uplink.phy), ""))
        if not record or not (session := record.session):
            return
        frame = DataFrame.open(uplink.phy, session.keys, session.f_cnt_up)
        if frame is None:
            return
        if frame.f_cnt < session.f_cnt_up and not record.device.skip_fcnt_check:
            repeat = frame.f_cnt == session.f_cnt_up - 1
            self._events.old_f_cnt(record, uplink, frame.f_cnt, repeat)
            return
        lora = uplink.tx_info.modulation.lora
        dr = session.region.dr(lora.spreading_factor, lora.bandwidth)
        snr_db, rssi_dbm = max(r.snr for r in uplink.rx_info), max(r.rssi for r in uplink.rx_info)
        self._log_uplink(record, uplink, frame)
        session.accept(frame, dr, snr_db, rssi_dbm, len(uplink.rx_info))
        self._events.up(record, uplink, frame, session.keys.dev_addr, dr)
        commands = [
            *link_check_answer(session, frame),
            *radio_requests(session, self._run_adr(record, session, uplink)),
            *self._status_request(record, session),
        ]
        if answer := downlinks.data_downlink(session, frame, b"".join(commands), record.queue):
            self._send(record, uplink, answer.seal(session.keys), answer)

    def _run_adr(
        self, record: DeviceRecord, session: Session, uplink: UplinkSet
    ) -> adr.AdrResponse:
        """A plugin that fails, or is not loaded, leaves the settings as they are."""
        request = adr_inputs(session) | {
            "regionConfigId": uplink.region_config_id,
            "regionCommonName": common_name(session.region),
            "devEui": record.device.dev_eui,
            "macVersion": "1.0.3",
            "regParamsRevision": "A",
            "skipFCntCheck": record.device.skip_fcnt_check,
            "deviceVariables": dict(record.device.variables),
        }
        algorithm_id = self.registry.profile_of(record).adr_algorithm_id
        if algorithm_id == adr.DEFAULT_ID:
            return adr.default_adr(request)
        try:
            if algorithm_id in self.plugins:
                return self.plugins[algorithm_id].handle(request, self._wall_time())
        except adr.PluginError as error:
            log.warning("the ADR plugin %s failed: %s", algorithm_id, error)
        return adr.unchanged(request)

    def _status_request(self, record: DeviceRecord, session: Session) -> Sequence[bytes]:
        per_day = self.registry.profile_of(record).device_status_req_interval
        last_s, now_s = session.status_requested_s, self._wall_time()
        if not per_day or (last_s is not None and now_s - last_s < _DAY_S / per_day):
            return ()
        session.status_requested_s = now_s
        return [bytes([Cid.DEV_STATUS])]

    def _send(
        self, record: DeviceRecord, uplink: UplinkSet, phy: bytes, frame: DataFrame | None
    ) -> None:
        delay_s = downlinks.RX1_DELAY_S if frame else downlinks.JOIN_ACCEPT_DELAY_S
        region = self._regions[uplink.region_config_id]
        command = downlinks.gateway_command(region, uplink, phy, delay_s, next(self._serial))
        self._unacknowledged[command.downlink_id] = _Unacknowledged(record, command, frame)
        topic = f"{uplink.region_config_id}/gateway/{command.gateway_id}/command/down"
        self._outbox.append((topic, command.SerializeToString()))

    def _acknowledged(self, ack: gw.DownlinkTxAck) -> None:
        """Only a downlink that a gateway sent counts, leaves the queue and is logged."""
        statuses = [item.status for item in ack.items]
        waiting = self._unacknowledged.pop(ack.downlink_id, None)
        if waiting is None or gw.OK not in statuses:
            return
        record, command, frame = waiting
        if frame and record.session:
            record.session.f_cnt_down = frame.f_cnt + 1
        if frame and frame.f_port and record.queue:
            del record.queue[0]
        sent = command.items[statuses.index(gw.OK)]

        def radio_json() -> dict[str, Any]:
            return {"tx_info": MessageToDict(sent.tx_info)}

        self._log(record, sent.phy_payload, frame, radio_json, command.gateway_id)

    def _log_uplink(self, record: DeviceRecord, uplink: UplinkSet, frame: DataFrame | None) -> None:
        def radio_json() -> dict[str, Any]:
            return dict(zip(("rx_info", "tx_info"), uplink.radio_json(), strict=True))

        record.last_seen_s = uplink.time_s
        self._log(record, uplink.phy, frame, radio_json, None)

    def _log(
        self,
        record: DeviceRecord,
        phy: bytes,
        frame: DataFrame | None,
        radio_json: Callable[[], dict[str, Any]],
        gateway_id: str | None,
    ) -> None:
        record.frames.append(
            LoggedFrame(next(self._serial), self._wall_time(), phy, frame, radio_json, gateway_id)
        )
        if not self.frame_log_length:
            record.frames.clear()
        elif len(record.frames) >= self.frame_log_length + _FRAMES_PER_REDIS_NODE:
            for _ in range(_FRAMES_PER_REDIS_NODE):
                record.frames.popleft()
        self.registry.lock.notify_all()
