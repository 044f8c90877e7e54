"""A plan's last check: the learned fleet as it is and as planned, on the same random draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chirptune.planning.plan import Plan
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.engine import DAY_S, Simulation
from chirptune_sim.batch.fleet import Floats
from chirptune_sim.batch.learned import LearnedFleet, can_simulate, hopping_as_seen, learned_fleet

_BATCHES = 20
_STUDENT_T = 2.093  # Two-sided 95%, with one degree of freedom fewer than there are batches.

_LEAST_MESSAGES = 600_000
_MESSAGES_PER_DEVICE = 20
_MOST_ARRIVALS = 10_000_000

_NO_WORSE_LOSS = 0.0002
_CLEAR_ENERGY_SAVING = 0.02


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
    """Planned less current, batch by batch, so its intervals are tighter than theirs."""
    better: bool
    """Loss is lower beyond the interval, or it is no worse and energy is clearly lower."""


def validate_plan(
    region: Region, profiles: Sequence[DeviceProfile], plan: Plan, seed: int = 0
) -> Validation:
    wanted = {row.dev_eui: row.settings for row in plan.assignments}
    simulated = [p for p in profiles if can_simulate(region, p)]
    if not simulated:
        nothing = Outcome(Estimate(0.0, 0.0, 0.0), Estimate(0.0, 0.0, 0.0))
        return Validation(0, len(profiles), 0, 0.0, nothing, nothing, nothing, better=False)

    learned = learned_fleet(region, simulated)
    as_it_is = [hopping_as_seen(region, p, p.settings) for p in simulated]
    as_planned = [hopping_as_seen(region, p, wanted.get(p.dev_eui, p.settings)) for p in simulated]
    messages, before = _batches(learned, as_it_is, seed)
    after = before if as_planned == as_it_is else _batches(learned, as_planned, seed)[1]
    current, change = _outcome(before, messages), _difference(after - before)
    observed = np.average([p.recent_loss for p in simulated], weights=1 / learned.fleet.period_s)
    saves_energy = (
        change.energy_j_per_day.high < -_CLEAR_ENERGY_SAVING * current.energy_j_per_day.mean
    )
    return Validation(
        devices=len(simulated),
        devices_left_out=len(profiles) - len(simulated),
        messages=messages,
        observed_loss=float(observed),
        current=current,
        planned=_outcome(after, messages),
        change=change,
        better=change.loss.high < 0 or (change.loss.high <= _NO_WORSE_LOSS and saves_energy),
    )


def _batches(
    learned: LearnedFleet, settings: Sequence[RadioSettings], seed: int
) -> tuple[int, Floats]:
    """The messages sent, and a row of loss and energy per day for each batch."""
    fleet, rng = learned.fleet, np.random.default_rng([seed, _BATCHES])
    wanted = max(_LEAST_MESSAGES, _MESSAGES_PER_DEVICE * len(fleet))
    batch_s = min(wanted / fleet.messages_per_s, _MOST_ARRIVALS / fleet.arrivals_per_s) / _BATCHES
    simulation = Simulation(fleet, settings, seed)
    simulation.advance(batch_s)  # The air starts empty.
    messages, rows = 0, []
    for _ in range(_BATCHES):
        simulation.set_levels(learned.plausible_levels_dbm(rng))
        result = simulation.score(batch_s)
        messages += result.sent
        message_j = result.energy_j / max(result.sent, 1)
        rows.append((result.loss, message_j * fleet.messages_per_s * DAY_S))
    return messages, np.array(rows)


def _difference(rows: Floats) -> Outcome:
    return Outcome(*(_estimate(column) for column in rows.T))


def _outcome(rows: Floats, messages: int) -> Outcome:
    loss, energy = (_estimate(column) for column in rows.T)
    # Losing none of n messages shows only that the loss is under 3 in n.
    high = min(max(loss.high, 3 / max(messages, 1)), 1.0)
    return Outcome(replace(loss, low=max(loss.low, 0.0), high=high), energy)


def _estimate(samples: Floats) -> Estimate:
    mean = float(samples.mean())
    half_width = _STUDENT_T * float(samples.std(ddof=1)) / math.sqrt(len(samples))
    return Estimate(mean, mean - half_width, mean + half_width)
