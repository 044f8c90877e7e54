"""A plan's last check: the learned fleet as it is and as planned, on the same random draws.

Both run in closed loop: each device under ChirpStack's ADR, or else under the plugin's rule.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chirptune.planning.ladders import assumed_outcome, assumed_present
from chirptune.planning.plan import Assignment, Plan
from chirptune.planning.under_adr import read_adr_effect
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.energy import DEFAULT_RADIO_CHIP, RadioChip
from chirptune.radio.ladder import Ladder, Rung
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.engine import DAY_S, Adr, Simulation
from chirptune_sim.batch.fleet import Floats
from chirptune_sim.batch.learned import LearnedFleet, can_simulate, hopping_as_seen, learned_fleet
from chirptune_sim.batch.steering import SimulatedTarget

# By the number of runs: Student's t for a two-sided 95% interval.
_STUDENT_T = {20: 2.093, 10: 2.262, 5: 2.776, 3: 4.303}
# A run lasts this many messages of the average device. The first fill ADR's history.
_MESSAGES = 120
_UNSCORED_SHARE = 0.2
# A small fleet runs as many copies at once, as a longer run would drift far from the present.
_LEAST_DEVICES = 300
# A large fleet gets fewer runs, and then shorter ones.
_USUAL_ARRIVALS = 3_000_000
_MOST_ARRIVALS = 20_000_000

_NO_WORSE_LOSS = 0.0002
_CLEAR_BATTERY_SAVING = 0.02


@dataclass(frozen=True, slots=True)
class Estimate:
    """A mean and its 95% confidence interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Outcome:
    loss: Estimate
    """Share of messages."""
    energy_j_per_day: Estimate
    """For the whole fleet's transmissions."""
    battery_j_per_day: Estimate
    """For those, its receive windows and its downlinks."""


@dataclass(frozen=True, slots=True)
class Validation:
    devices: int
    """Those simulated. With none, every figure is zero and the plan is not better."""
    devices_left_out: int
    """They have no LoRa link of their own to simulate."""
    messages: int
    """Simulated, on each side."""
    observed_loss: float
    """From frame-counter gaps. The nearer `current.loss` is to it, the more the rest is worth."""
    current: Outcome
    planned: Outcome
    change: Outcome
    """Planned less current, run by run, so its intervals are tighter than theirs."""
    better: bool
    """Loss is lower beyond the interval, or it is no worse and battery use is clearly lower."""


class _Start(NamedTuple):
    """One device at the start of a run."""

    settings: RadioSettings
    ladder: Ladder | None
    """None: the server's ADR has it, if that is at work."""


def validate_plan(
    region: Region,
    profiles: Sequence[TrafficProfile],
    plan: Plan,
    seed: int = 0,
    ladders: Mapping[str, Ladder] | None = None,
    chip: RadioChip = DEFAULT_RADIO_CHIP,
) -> Validation:
    """`ladders` are those that steered devices have now, by DevEUI."""
    simulated = [p for p in profiles if can_simulate(region, p)]
    if not simulated:
        nothing = Outcome(*[Estimate(0.0, 0.0, 0.0)] * 3)
        return Validation(0, len(profiles), 0, 0.0, nothing, nothing, nothing, better=False)

    by_dev_eui = {row.dev_eui: row for row in plan.assignments}
    rows = [by_dev_eui.get(p.dev_eui) or _unchanged(p) for p in simulated]
    copies = math.ceil(_LEAST_DEVICES / len(simulated))
    learned = learned_fleet(region, simulated, [r.assumed_tx_power_index for r in rows], copies)
    starts = [
        _starts(region, profile, row, (ladders or {}).get(profile.dev_eui))
        for profile, row in zip(simulated, rows, strict=True)
    ]
    as_it_is, as_planned = zip(*starts * copies, strict=True)
    adr = Adr.CHIRPSTACK if read_adr_effect(region, simulated).at_work else Adr.NONE
    messages, before = _runs(learned, as_it_is, adr, seed, chip)
    after = before if as_planned == as_it_is else _runs(learned, as_planned, adr, seed, chip)[1]
    for_one_copy = np.array([1, copies, copies])
    before, after = before / for_one_copy, after / for_one_copy

    current, change = _outcome(before, messages), _difference(after - before)
    rates = 1 / learned.fleet.period_s[: len(simulated)]
    clear_saving_j = _CLEAR_BATTERY_SAVING * current.battery_j_per_day.mean
    saves_battery = change.battery_j_per_day.high < -clear_saving_j
    return Validation(
        devices=len(simulated),
        devices_left_out=len(profiles) - len(simulated),
        messages=messages,
        observed_loss=float(np.average([p.recent_loss for p in simulated], weights=rates)),
        current=current,
        planned=_outcome(after, messages),
        change=change,
        better=change.loss.high < 0 or (change.loss.high <= _NO_WORSE_LOSS and saves_battery),
    )


def _unchanged(profile: TrafficProfile) -> Assignment:
    return Assignment(profile.dev_eui, profile.settings, profile.settings, profile.sf, "")


def _starts(
    region: Region, profile: TrafficProfile, row: Assignment, ladder: Ladder | None
) -> tuple[_Start, _Start]:
    """As the device is, and as the plan leaves it."""
    now = hopping_as_seen(region, profile, assumed_present(profile, row.assumed_tx_power_index))
    planned = hopping_as_seen(region, profile, assumed_outcome(profile, row))
    # A known power was set by an earlier plan, so ADR does not have that device.
    as_it_is = _Start(now, ladder or (_holding(now) if profile.power_known else None))
    if row.ladder is None and not row.changed:
        return as_it_is, as_it_is
    return as_it_is, _Start(planned, row.ladder or _holding(planned))


def _holding(settings: RadioSettings) -> Ladder:
    return Ladder.of([Rung(0, settings.dr, settings.tx_power_index, settings.nb_trans)])


def _runs(
    learned: LearnedFleet, starts: Sequence[_Start], adr: Adr, seed: int, chip: RadioChip
) -> tuple[int, Floats]:
    """The messages sent, and for each run its loss, transmit energy and battery use a day."""
    fleet = learned.fleet
    run_s = _MESSAGES * len(fleet) / fleet.messages_per_s
    affordable = (n for n in _STUDENT_T if n * run_s * fleet.arrivals_per_s <= _USUAL_ARRIVALS)
    runs = max(affordable, default=min(_STUDENT_T))
    run_s = min(run_s, _MOST_ARRIVALS / runs / fleet.arrivals_per_s)
    settings = [start.settings for start in starts]
    steering = {i: SimulatedTarget(start.ladder) for i, start in enumerate(starts) if start.ladder}
    rng, messages, rows = np.random.default_rng(seed), 0, []
    for _ in range(runs):
        simulation = Simulation(learned.plausible(rng), settings, int(rng.integers(2**32)), adr)
        simulation.steer(steering)
        simulation.advance(run_s * _UNSCORED_SHARE)
        result = simulation.score(run_s * (1 - _UNSCORED_SHARE))
        messages += result.sent
        to_a_day = fleet.messages_per_s * DAY_S / max(result.sent, 1)
        rows.append((result.loss, result.energy_j * to_a_day, result.battery_j(chip) * to_a_day))
    return messages, np.array(rows)


def _difference(rows: Floats) -> Outcome:
    return Outcome(*(_estimate(column) for column in rows.T))


def _outcome(rows: Floats, messages: int) -> Outcome:
    loss, energy, battery = (_estimate(column) for column in rows.T)
    # Losing none of n messages shows only that the loss is under 3 in n.
    high = min(max(loss.high, 3 / max(messages, 1)), 1.0)
    return Outcome(replace(loss, low=max(loss.low, 0.0), high=high), energy, battery)


def _estimate(samples: Floats) -> Estimate:
    mean, runs = float(samples.mean()), len(samples)
    half_width = _STUDENT_T[runs] * float(samples.std(ddof=1)) / math.sqrt(runs)
    return Estimate(mean, mean - half_width, mean + half_width)
