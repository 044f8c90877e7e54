"""A Class A device. Its public fields may be changed at any time, to steer it."""

import hashlib
import random
from collections import deque
from dataclasses import dataclass, field

from chirptune.radio.airtime import airtime_s
from chirptune.radio.energy import listening_s, rx_energy_j, tx_energy_j
from chirptune.radio.link_budget import TX_POWER_STEP_DB
from chirptune.radio.mac import LinkAdrReq
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune_sim.testbed.virtual.commands import Cid, command_blocks
from chirptune_sim.testbed.virtual.crypto import SessionKeys
from chirptune_sim.testbed.virtual.firmware import Firmware
from chirptune_sim.testbed.virtual.frames import (
    MAX_F_OPTS_BYTES,
    DataFrame,
    FType,
    JoinAccept,
    JoinRequest,
    f_type_of,
)
from chirptune_sim.testbed.virtual.mac_layer import MacLayer, Quirks
from chirptune_sim.testbed.virtual.records import (
    DeliveryCounts,
    LinkAdrExchange,
    Message,
    Transmission,
)

READING_F_PORT = 1

_RECEIVE_WINDOWS_S = 2.0
_JOIN_WINDOWS_S = 6.0
_REPEAT_DELAY_S = (1.0, 3.0)
_CLOCK_JITTER = 0.02
_REMEMBERED_TRANSMISSIONS = 256


@dataclass(eq=False, repr=False)
class VirtualDevice:
    dev_eui: str
    region: Region
    links: dict[str, float]
    """The mean level at each gateway, in dBm, at power index 0."""
    period_s: float = 600.0
    payload_bytes: int = 10
    poisson: bool = False
    report_at_s: float | None = None
    """Set: it has a real-time clock, and reports this long after each whole period begins."""
    fading_db: float = 0.0
    """Standard deviation from frame to frame."""
    join_dr: int | None = None
    """Where each session starts. None: the slowest DR that fits the payload."""
    adr: bool = True
    confirmed: bool = False
    deaf: bool = False
    """Hears no data downlink."""
    switched_off: bool = False
    loss: float = 0.0
    """The chance that a transmission reaches no gateway, however strong its links."""
    lose_next: int = 0
    """This many messages will be lost, with all their copies."""
    quirks: Quirks = field(default_factory=Quirks)
    firmware: Firmware = field(default_factory=Firmware)
    seed: int | None = None
    """None: the DevEUI. Devices with one seed draw the same gaps, channels and fades."""

    def __post_init__(self) -> None:
        self._random = random.Random(self.dev_eui if self.seed is None else self.seed)
        self.tally = DeliveryCounts()
        self.link_adr: list[LinkAdrExchange] = []
        """Every request that a gateway sent it, heard or not."""
        self.transmissions: deque[Transmission] = deque(maxlen=_REMEMBERED_TRANSMISSIONS)
        self.dev_nonce = 0
        self.wake_s = self._due_s = 0.0
        """When `transmit` wants its next call."""
        self.rejoin()

    def __repr__(self) -> str:
        return f"<device {self.dev_eui}: {self.settings}>"

    @property
    def app_key(self) -> bytes:
        """No secret: it follows from the DevEUI, so that any run can provision the device."""
        return hashlib.sha256(self.dev_eui.encode()).digest()[:16]

    @property
    def joined(self) -> bool:
        return self._keys is not None

    @property
    def message_is_due(self) -> bool:
        """Whether it next wakes for a new message, not for another copy."""
        return self._copies_left == 0 and self.wake_s >= self._due_s

    @property
    def settings(self) -> RadioSettings:
        """The truth, whatever any server believes."""
        return self.mac.settings

    def rejoin(self) -> None:
        """Lose the session, as after a battery change, and join when the next message is due."""
        rates = self.region.plannable_data_rates
        fitting = next((r for r in rates if r.max_payload_bytes >= self.payload_bytes), rates[-1])
        dr = fitting.dr if self.join_dr is None else self.join_dr
        self.mac = MacLayer(self.region, self.quirks, dr)
        self.f_cnt = 0
        """Of the next message."""
        self._keys: SessionKeys | None = None
        self._f_cnt_down = self._copies_left = 0
        self._answers, self._ack = b"", False

    def switch_on(self, now_s: float) -> None:
        self.wake_s = self._due_s = now_s + self._random.uniform(0, self.period_s)

    def transmit(self, now_s: float) -> Transmission | None:
        """Called at `wake_s`, which it moves on."""
        message = self.transmissions[-1].message if self._copies_left else self._begin(now_s)
        if message is None:
            self.wake_s = self._due_s
            return None
        self._copies_left -= 1
        sent = self._radiate(message, now_s)
        self.wake_s = sent.end_s + (_RECEIVE_WINDOWS_S if self.joined else _JOIN_WINDOWS_S)
        if self._copies_left:
            self.wake_s += self._random.uniform(*_REPEAT_DELAY_S)
        else:
            self.wake_s = max(self.wake_s, self._due_s)
        return sent

    def receive(self, phy: bytes, now_s: float) -> None:
        """A downlink in answer to its latest message."""
        sf = self.transmissions[-1].sf if self.transmissions else self.region.sf(self.mac.dr)
        extra_s = listening_s(self.region, sf, len(phy)) - listening_s(self.region, sf)
        self.tally.downlinks += 1
        self.tally.listening_j += rx_energy_j(extra_s)
        if self._keys is None:
            self._accept_join(phy)
            return
        frame = DataFrame.open(phy, self._keys, self._f_cnt_down)
        if frame is None or frame.f_cnt < self._f_cnt_down:
            return
        for cid, commands in command_blocks(frame.mac_commands, downlink=True):
            if cid is Cid.LINK_ADR:
                self._handle_link_adr(tuple(map(LinkAdrReq.from_bytes, commands)), now_s)
            elif not self.deaf:
                self._answers += b"".join(map(self.mac.answer, commands))
        if self.deaf:
            return
        self._f_cnt_down, self._ack = frame.f_cnt + 1, frame.confirmed
        self._copies_left = self.mac.adr_ack_cnt = 0
        payload = frame.payload if frame.f_port else b""
        self.firmware.on_downlink(self.mac, frame.f_port or None, payload)

    def _begin(self, now_s: float) -> Message | None:
        if now_s < self._due_s:
            return None
        jitter = self._random.uniform(-_CLOCK_JITTER, _CLOCK_JITTER)
        gap = self._random.expovariate(1) if self.poisson else 1 + jitter
        self._due_s = now_s + gap * self.period_s
        if self.report_at_s is not None and self._keys is not None:
            self._due_s = now_s + self.period_s - (now_s - self.report_at_s + 1) % self.period_s + 1
        if self.switched_off:
            return None
        if self._keys is not None:
            return self._data_message(self._keys)
        # Devices whose joins collided must not meet again a period later.
        self._due_s += self._random.uniform(0, self.period_s / 4)
        self._copies_left, self.dev_nonce = 1, (self.dev_nonce + 1) % 0x10000
        return Message(JoinRequest(self.dev_eui, self.dev_nonce).seal(self.app_key), None)

    def _data_message(self, keys: SessionKeys) -> Message:
        adr_ack_req = self.adr and self.mac.count_uplink()
        reading = READING_F_PORT, bytes(self.payload_bytes)
        f_port, payload = self.firmware.on_uplink(self.mac) or reading
        if self.mac.link_check_wanted:
            self.mac.link_check_wanted = False
            self._answers += bytes([Cid.LINK_CHECK])
        rate = self.region.data_rate(self.mac.dr)
        # As LoRaMac-node's examples do, it sends an empty frame when the payload does not fit.
        fits = rate is not None and len(payload) + len(self._answers) <= rate.max_payload_bytes
        frame = DataFrame(
            FType.CONFIRMED_DATA_UP if self.confirmed else FType.UNCONFIRMED_DATA_UP,
            self.f_cnt,
            f_opts=self._answers[:MAX_F_OPTS_BYTES],
            f_port=f_port if fits else None,
            payload=payload if fits else b"",
            adr=self.adr,
            adr_ack_req=adr_ack_req,
            ack=self._ack,
        )
        doomed, self.lose_next = self.lose_next > 0, max(self.lose_next - 1, 0)
        self._answers, self._ack, self._copies_left = b"", False, self.mac.nb_trans
        self.f_cnt += 1
        self.tally.lost = self.tally.messages - self.tally.delivered
        self.tally.messages += 1
        return Message(frame.seal(keys), frame, has_payload=fits, doomed=doomed)

    def _radiate(self, message: Message, now_s: float) -> Transmission:
        mac = self.mac
        sf = self.region.sf(mac.dr)
        duration_s = airtime_s(sf, len(message.phy))
        lost = self._random.random() < self.loss or message.doomed
        levels_dbm = {
            gateway_id: self._random.gauss(level_dbm, self.fading_db)
            - TX_POWER_STEP_DB * mac.tx_power_index
            for gateway_id, level_dbm in ({} if lost else self.links).items()
        }
        sent = Transmission(
            message, now_s, now_s + duration_s, self._hop(message), mac.dr, sf, levels_dbm
        )
        self.transmissions.append(sent)
        self.tally.transmissions += 1
        self.tally.energy_j += tx_energy_j(duration_s, self.region.tx_power_dbm(mac.tx_power_index))
        self.tally.listening_j += rx_energy_j(listening_s(self.region, sf))
        return sent

    def _hop(self, message: Message) -> int:
        """A random channel, and another one for each copy where there is a choice."""
        channels_hz = [*self.mac.channels.enabled_hz, *self.quirks.stray_channels_hz]
        fresh_hz = [hz for hz in channels_hz if hz not in message.frequencies_hz]
        message.frequencies_hz.append(self._random.choice(fresh_hz or channels_hz))
        return message.frequencies_hz[-1]

    def _accept_join(self, phy: bytes) -> None:
        if f_type_of(phy) is FType.JOIN_ACCEPT and (accept := JoinAccept.open(phy, self.app_key)):
            self._keys = accept.keys(self.app_key, self.dev_nonce)
            self.mac.apply_cf_list(accept.cf_list)
            self.firmware.on_join(self.mac)

    def _handle_link_adr(self, block: tuple[LinkAdrReq, ...], now_s: float) -> None:
        answer = None if self.deaf else self.mac.link_adr(block, adr=self.adr)
        self.link_adr.append(LinkAdrExchange(now_s, self.f_cnt - 1, block, answer))
        if answer is not None:
            self._answers += answer.to_bytes() * len(block)
            self.firmware.on_link_adr(self.mac, block, answer)
