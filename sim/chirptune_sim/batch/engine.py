"""Run a fleet. Memory follows the number of links, never the length of the run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch import lorasim
from chirptune_sim.batch.fleet import Fleet
from chirptune_sim.batch.kernel.loop import advance
from chirptune_sim.batch.kernel.records import TRACE, Adr, Records, World
from chirptune_sim.batch.kernel.setup import build_world, draw_start, with_masks
from chirptune_sim.batch.result import Result
from chirptune_sim.batch.steering import SimulatedTarget, with_steering

__all__ = ["DAY_S", "Adr", "Progress", "Simulation", "part_of", "run", "unwatched"]

DAY_S = 86_400.0

Progress = Callable[[float], None]
"""Is told the share of the work that is done."""

# Compiled code cannot be interrupted, so it comes up for air after about this many arrivals.
_ARRIVALS_AT_ONCE = 2_000_000
_TRACE_ROWS = 65_536


def unwatched(_: float) -> None:
    pass


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """For a step that takes the whole work from `start` to `end`."""
    return lambda done: progress(start + (end - start) * done)


def run(
    fleet: Fleet,
    settings: Sequence[RadioSettings],
    *,
    days: float,
    seed: int = 0,
    adr: Adr = Adr.NONE,
    progress: Progress = unwatched,
) -> Result:
    """Under ADR, `settings` are those that devices start with."""
    if adr == Adr.NONE and lorasim.short_cut_applies(fleet, settings):
        return lorasim.run_short_cut(fleet, settings, days * DAY_S, seed, progress)
    return Simulation(fleet, settings, seed, adr).score(days * DAY_S, progress)


class Simulation:
    """A network in motion. A message is scored when its device has done with it."""

    def __init__(
        self, fleet: Fleet, settings: Sequence[RadioSettings], seed: int, adr: Adr = Adr.NONE
    ) -> None:
        self.fleet = fleet
        self._first_settings = tuple(settings)
        self._world, self.channels_hz = build_world(fleet, settings, adr)
        draw_start(self._world, seed)

    @property
    def now_s(self) -> float:
        return float(self._world.run["until_s"])

    def fork(self) -> "Simulation":
        """A twin that goes on from here, and meets the same traffic, drift and fading."""
        twin = copy(self)
        twin._world = World(*(part.copy() for part in self._world))
        return twin

    def steer(self, steering: Mapping[int, SimulatedTarget]) -> None:
        """From their next uplinks, these devices follow the plugin's rule."""
        self._world = with_steering(self._world, steering)

    def set_masks(self, masks: Sequence[tuple[int, ...] | None]) -> None:
        pairs = zip(self._first_settings, masks, strict=True)
        self._first_settings = tuple(replace(first, channels_hz=mask) for first, mask in pairs)
        self._world = with_masks(self._world, self.fleet, self.channels_hz, masks)

    def advance(self, duration_s: float, progress: Progress = unwatched) -> None:
        start_s = self.now_s
        slices = int(duration_s * self.fleet.arrivals_per_s / _ARRIVALS_AT_ONCE) + 1
        for done in range(1, slices + 1):
            self._world.run["until_s"] = start_s + duration_s * done / slices
            advance(self._world)
            progress(done / slices)

    def score(self, duration_s: float, progress: Progress = unwatched) -> Result:
        """Advance, and count what happens meanwhile."""
        run, devices = self._world.run, self._world.devices
        devices[["fates", "energy_j", "transmissions", "listening_s", "most_lost_in_a_row"]] = 0
        run["downlinks_sent"] = 0
        self.advance(duration_s, progress)
        return Result(
            fates=devices["fates"].copy(),
            device_energy_j=devices["energy_j"].copy(),
            transmissions=int(devices["transmissions"].sum()),
            downlinks=int(run["downlinks_sent"]),
            settings=self._settings(),
            listening_s=0.0 if run["paper"] else float(devices["listening_s"].sum()),
            most_lost_in_a_row=None if run["paper"] else devices["most_lost_in_a_row"].copy(),
        )

    def trace(self, duration_s: float) -> Iterator[Records]:
        """Advance, yielding `TRACE` rows in the order they end. A frame's rows stay together."""
        self._world.run["until_s"] += duration_s
        while self._world.events[0]["time_s"] < self.now_s:
            rows = np.zeros(_TRACE_ROWS + self._world.run["most_links"], TRACE)
            self._world.run["traced"] = 0
            advance(self._world._replace(trace=rows))
            yield rows[: self._world.run["traced"]]

    def _settings(self) -> tuple[RadioSettings, ...]:
        if not self._world.devices["algorithm"].any():
            return self._first_settings
        now = self._world.devices[["dr", "tx_power_index", "nb_trans"]].tolist()
        return tuple(
            replace(first, dr=dr, tx_power_index=tx_power_index, nb_trans=nb_trans)
            for first, (dr, tx_power_index, nb_trans) in zip(self._first_settings, now, strict=True)
        )
