"""Devices and gateways in one air, moved on by whoever keeps the time. No I/O."""

import heapq
from collections import OrderedDict
from collections.abc import Callable
from itertools import count

from chirptune.profiles.events import Reception
from chirptune.radio.airtime import airtime_s
from chirptune.radio.link_budget import gateway_report
from chirptune.radio.region import Region
from chirptune_sim.testbed.virtual.backhaul import Downlink, HeardFrame, TxStatus
from chirptune_sim.testbed.virtual.device import VirtualDevice
from chirptune_sim.testbed.virtual.gateway import LONGEST_FRAME_S, Gateway
from chirptune_sim.testbed.virtual.records import DeliveryCounts, Transmission

_ANSWERABLE_FRAMES = 4096


class Fleet:
    def __init__(self, region: Region, start_s: float = 0.0) -> None:
        self.region = region
        self.now_s = start_s
        self.gateways: dict[str, Gateway] = {}
        self.devices: dict[str, VirtualDevice] = {}
        # A device wakes, or its transmission ends. The serial number breaks ties.
        self._agenda: list[tuple[float, int, VirtualDevice, Transmission | None]] = []
        self._serial = count()
        self._on_air: list[Transmission] = []
        self._answerable: OrderedDict[bytes, tuple[VirtualDevice, Transmission]] = OrderedDict()

    def add_gateway(self, gateway_id: str) -> Gateway:
        self.gateways[gateway_id] = Gateway(gateway_id, set(self.region.channels_hz))
        return self.gateways[gateway_id]

    def add_device(self, device: VirtualDevice) -> VirtualDevice:
        """It asks to join at some time within its first period."""
        self.devices[device.dev_eui] = device
        device.switch_on(self.now_s)
        self._schedule(device.wake_s, device)
        return device

    def tally(self) -> DeliveryCounts:
        return sum((device.tally for device in self.devices.values()), DeliveryCounts())

    def next_heard(
        self, until_s: float, must_wait: Callable[[VirtualDevice], bool] | None = None
    ) -> HeardFrame | None:
        """Move time on to the next frame that a gateway receives, or else to `until_s`.

        Time stops short, just before a device wakes, for as long as `must_wait` says so.
        """
        while self._agenda and self._agenda[0][0] <= until_s:
            self.now_s, _, device, ending = self._agenda[0]
            if ending is None and must_wait is not None and must_wait(device):
                return None
            heapq.heappop(self._agenda)
            if ending is None:
                self._wake(device)
            elif heard := self._receive(device, ending):
                return heard
        self.now_s = max(self.now_s, until_s)
        return None

    def send(self, downlink: Downlink, deaf_later_s: float = 0.0) -> list[TxStatus]:
        """Transmit in the first free window. A device listens until its next message.

        In time lapse the window is long past when the server answers. Putting off every downlink's
        hold on its gateway by the same `deaf_later_s` keeps its cost to other devices.
        """
        device, uplink = self._answerable.get(downlink.context, (None, None))
        if not device or not uplink or uplink.message is not device.transmissions[-1].message:
            return [TxStatus.TOO_LATE] * len(downlink.windows)
        statuses = [TxStatus.IGNORED] * len(downlink.windows)
        for index, window in enumerate(downlink.windows):
            start_s = uplink.end_s + window.delay_s
            duration_s = airtime_s(window.sf, len(window.phy), window.bandwidth_hz, crc=False)
            if self.gateways[downlink.gateway_id].send(start_s + deaf_later_s, duration_s):
                statuses[index] = TxStatus.OK
                device.receive(window.phy, start_s)
                break
            statuses[index] = TxStatus.COLLISION_PACKET
        return statuses

    def _schedule(
        self, time_s: float, device: VirtualDevice, ending: Transmission | None = None
    ) -> None:
        heapq.heappush(self._agenda, (time_s, next(self._serial), device, ending))

    def _wake(self, device: VirtualDevice) -> None:
        if sent := device.transmit(self.now_s):
            self._on_air = [t for t in self._on_air if t.end_s > self.now_s - LONGEST_FRAME_S]
            self._on_air.append(sent)
            self._schedule(sent.end_s, device, sent)
        self._schedule(device.wake_s, device)

    def _receive(self, device: VirtualDevice, sent: Transmission) -> HeardFrame | None:
        overlapping = [t for t in self._on_air if t is not sent and t.end_s > sent.start_s]
        receptions = tuple(
            Reception(gateway_id, *gateway_report(sent.levels_dbm[gateway_id]))
            for gateway_id, gateway in self.gateways.items()
            if gateway.hears(sent, overlapping)
        )
        if not receptions:
            return None
        message = sent.message
        repeat, message.heard = message.heard, True
        device.tally.delivered += message.has_payload and not repeat
        context = (next(self._serial) % 2**32).to_bytes(4)
        self._answerable[context] = device, sent
        if len(self._answerable) > _ANSWERABLE_FRAMES:
            self._answerable.popitem(last=False)
        return HeardFrame(
            dev_eui=device.dev_eui,
            phy=message.phy,
            time_s=sent.end_s,
            frequency_hz=sent.frequency_hz,
            dr=sent.dr,
            sf=sent.sf,
            receptions=receptions,
            context=context,
            repeat=repeat,
        )
