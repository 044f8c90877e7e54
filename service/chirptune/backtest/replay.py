"""One device's logged frames, sent again with the settings that an ADR algorithm would ask for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from chirptune.backtest.frames import LoggedFrame
from chirptune.planning.plan import Assignment
from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.energy import (
    EMPTY_DOWNLINK_BYTES,
    RadioChip,
    listening_s,
    rx_energy_j,
    tx_energy_j,
)
from chirptune.radio.ladder_rule import (
    PRESENT_POWER,
    AdrState,
    History,
    HistoryFrame,
    Settings,
    TargetFields,
    next_settings,
)
from chirptune.radio.link_budget import SNR_FLOOR_DB, TX_POWER_STEP_DB
from chirptune.radio.mac import ADR_ACK_DELAY, ADR_ACK_LIMIT
from chirptune.radio.region import Region
from chirptune.radio.standard_adr import HISTORY_FRAMES, INSTALLATION_MARGIN_DB, standard_adr

_LINK_ADR_REQ_BYTES = 5

Algorithm = Callable[[AdrState, History], Settings]


@dataclass(slots=True)
class ReplayResult:
    lost: int = 0
    """Of the messages that arrived in the log."""
    longest_gap: int = 0
    """The most of those that one device lost in a row."""
    battery_j: float = 0.0
    link_adr_reqs: int = 0

    def add(self, other: "ReplayResult") -> None:
        self.lost += other.lost
        self.longest_gap = max(self.longest_gap, other.longest_gap)
        self.battery_j += other.battery_j
        self.link_adr_reqs += other.link_adr_reqs


@dataclass(frozen=True, slots=True)
class Trace:
    """One session of one device, around the time of a plan."""

    region: Region
    chip: RadioChip
    settings: Settings
    """At the time of the plan. The power is taken to be the same for all logged frames."""
    confirmed: bool
    earlier: Sequence[LoggedFrame]
    """What the server's history holds at that time."""
    later: Sequence[LoggedFrame]


def chirpstack_adr(state: AdrState, history: History) -> Settings:
    best_db = max(frame.snr_db for frame in history)
    return standard_adr(
        state.dr,
        state.tx_power_index,
        state.nb_trans,
        best_db - state.snr_floor_db - INSTALLATION_MARGIN_DB,
        len(history),
        history[-1].f_cnt - history[0].f_cnt + 1 - len(history),
        state.max_dr,
        state.max_tx_power_index,
    )


def plugin_rule(row: Assignment, f_cnt: int) -> Algorithm:
    """The plugin with this row as its target from `f_cnt` on. With no ladder it is standard ADR."""
    if row.ladder is None:
        return chirpstack_adr
    planned, rungs = row.settings, row.ladder.rungs
    power = planned.tx_power_index if row.power_known else PRESENT_POWER
    assigned = TargetFields(
        f_cnt, row.changed, planned.dr, power, planned.nb_trans, row.ladder.noise_dbm
    )
    return lambda state, history: next_settings(rungs, assigned, state, history)


def replay(trace: Trace, algorithm: Algorithm) -> ReplayResult:
    outcome = ReplayResult()
    server = _Server(trace, algorithm)
    settings = trace.settings
    adr_ack_cnt = gap = 0
    logged_sf = trace.region.sf(settings[0])
    for index, frame in enumerate(trace.later):
        settings = _backed_off(trace.region, settings, adr_ack_cnt)
        # ChirpStack's ADR never slows a device, so a slower DR in the log is its own back-off.
        # At a DR that is no slower than the logged one, the device would have done the same.
        if trace.region.sf(settings[0]) <= logged_sf < frame.sf:
            settings = trace.region.dr(frame.sf), 0, settings[2]
        logged_sf = frame.sf
        dr, tx_power_index, nb_trans = settings
        sf = trace.region.sf(dr)
        gain_db = TX_POWER_STEP_DB * (trace.settings[1] - tx_power_index)
        # The log has no levels of repeats, so the frames that follow lend theirs.
        copies = (trace.later[(index + copy) % len(trace.later)] for copy in range(nb_trans))
        reports = (copy.heard_as(sf, gain_db) for copy in copies)
        copy, heard = next(((n, r) for n, r in enumerate(reports) if r), (0, None))

        downlink_bytes = None
        if heard and (request := server.receive(dr, heard._replace(f_cnt=frame.f_cnt))):
            downlink_bytes, settings = EMPTY_DOWNLINK_BYTES + _LINK_ADR_REQ_BYTES, request
            outcome.link_adr_reqs += 1
        elif heard and (trace.confirmed or adr_ack_cnt >= ADR_ACK_LIMIT):
            downlink_bytes = EMPTY_DOWNLINK_BYTES
        # A downlink ends the repeats.
        sent = copy + 1 if downlink_bytes else nb_trans
        outcome.battery_j += _battery_j(trace, frame, sf, tx_power_index, sent, downlink_bytes)
        adr_ack_cnt = 0 if downlink_bytes else adr_ack_cnt + 1
        gap = 0 if heard else gap + 1
        outcome.lost += not heard
        outcome.longest_gap = max(outcome.longest_gap, gap)
    return outcome


class _Server:
    """What ChirpStack believes of the device, and its history of uplinks."""

    def __init__(self, trace: Trace, algorithm: Algorithm) -> None:
        self._region, self._algorithm, self._settings = trace.region, algorithm, trace.settings
        earlier = (frame.heard_as(frame.sf, 0.0) for frame in trace.earlier)
        self._history = [frame for frame in earlier if frame]
        self._pending: Settings | None = None

    def receive(self, dr: int, frame: HistoryFrame) -> Settings | None:
        """Returns the settings of the LinkADRReq that this uplink draws."""
        # The LinkADRAns rides on the very next uplink, and is lost with it.
        if self._pending and frame.f_cnt == self._history[-1].f_cnt + 1:
            self._settings, self._history = self._pending, []
        if dr != self._settings[0]:
            self._settings, self._history = (dr, 0, self._settings[2]), []
        self._history = [*self._history[1 - HISTORY_FRAMES :], frame]
        region, rates = self._region, self._region.plannable_data_rates
        limits = rates[0].dr, rates[-1].dr, region.max_tx_power_index
        state = AdrState(*self._settings, SNR_FLOOR_DB[region.sf(dr)], *limits)
        wanted = self._algorithm(state, self._history)
        self._pending = None if wanted == self._settings else wanted
        return self._pending


def _backed_off(region: Region, settings: Settings, adr_ack_cnt: int) -> Settings:
    """A device that hears nothing goes to full power, then slower (LoRaWAN 1.0.4, 4.3.1.1)."""
    overdue = adr_ack_cnt - ADR_ACK_LIMIT
    if overdue <= 0 or overdue % ADR_ACK_DELAY:
        return settings
    dr, tx_power_index, nb_trans = settings
    slower_dr = max(dr - 1, region.plannable_data_rates[0].dr)
    return dr if tx_power_index else slower_dr, 0, nb_trans


def _battery_j(
    trace: Trace,
    frame: LoggedFrame,
    sf: int,
    tx_power_index: int,
    transmissions: int,
    downlink_bytes: int | None,
) -> float:
    region = trace.region
    sending_s = transmissions * uplink_airtime_s(sf, frame.payload_bytes)
    receiving_s = (transmissions - 1) * listening_s(region, sf)
    receiving_s += listening_s(region, sf, downlink_bytes)
    sending_j = tx_energy_j(sending_s, region.tx_power_dbm(tx_power_index))
    return sending_j + rx_energy_j(receiving_s, trace.chip)
