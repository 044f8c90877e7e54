"""The paper's optimisation as an integer program: one integer for each group and place."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import highspy
import pulp

from chirptune.planning.balancing.groups import Group
from chirptune.planning.balancing.load import Place, Problem

# The starting plan's peak, in the program's units: far above the solver's tolerances.
_START_PEAK = 1000.0
_ROUNDING = 1 + 1e-9
# Longer searches gain next to nothing, and unlike the clock this ends every run alike.
_MOST_NODES = 1_000


class _WarmHiGHS(pulp.HiGHS):  # type: ignore[misc]
    """PuLP neither passes initial values on to HiGHS, nor knows a stop at its node limit."""

    def callSolver(self, lp: pulp.LpProblem) -> None:  # noqa: N802
        start = highspy.HighsSolution()
        start.col_value = [variable.varValue for variable in lp.variables()]
        lp.solverModel.setSolution(start)
        super().callSolver(lp)

    def findSolutionValues(self, lp: pulp.LpProblem) -> tuple[int, int]:  # noqa: N802
        solution = lp.solverModel.getSolution()
        if not solution.value_valid:
            return pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound
        for variable, value in zip(lp.variables(), solution.col_value, strict=True):
            variable.varValue = value
        return pulp.LpStatusOptimal, pulp.LpSolutionIntegerFeasible


class Program:
    def __init__(self, problem: Problem, groups: Sequence[Group], start_peak: float) -> None:
        self._problem, self._groups = problem, groups
        self._scale = _START_PEAK / start_peak
        self._lp = pulp.LpProblem("balance")
        self._peak = self._lp.add_variable("peak", problem.fixed.max() * self._scale, None)
        self._counts = [
            {
                place: self._lp.add_variable(f"n{g}_{p}", 0, len(group.members), pulp.LpInteger)
                for p, place in enumerate(group.places)
            }
            for g, group in enumerate(groups)
        ]
        for group, counts in zip(groups, self._counts, strict=True):
            self._lp += pulp.lpSum(counts.values()) == len(group.members)
        self._loads = self._cell_loads()
        for load in self._loads:
            self._lp += load <= self._peak

    def relaxed_peak(self, time_limit_s: float) -> float:
        """The least peak if devices could be split, which no plan beats. 0 if time runs out."""
        self._lp.setObjective(self._peak + 0)
        self._lp.solve(pulp.HiGHS(mip=False, msg=False, timeLimit=time_limit_s))
        solved = self._lp.sol_status == pulp.LpSolutionOptimal
        return self._peak.varValue / self._scale if solved else 0.0

    def lower_peak(
        self, start: Sequence[Place], time_limit_s: float, gap: float
    ) -> tuple[list[Place], float]:
        """The best places found, and a peak that the groups' mean loads cannot get under."""
        self._start_from(start)
        self._lp.setObjective(self._peak + 0)
        places = self._solve(start, time_limit_s, gap)
        bound = self._lp.solverModel.getInfo().mip_dual_bound
        return places, bound / self._scale if math.isfinite(bound) else 0.0

    def settle(self, start: Sequence[Place], time_limit_s: float, gap: float) -> list[Place]:
        """At no higher peak than `start`: the fewest changes, then the least airtime."""
        self._start_from(start)
        self._peak.upBound = self._peak.varValue * _ROUNDING
        stayers, airtime = [], pulp.LpAffineExpression()
        for group, counts in zip(self._groups, self._counts, strict=True):
            for home, residents in Counter(m.home for m in group.members if m.home).items():
                stay = self._lp.add_variable(f"stay_{counts[home].name}", 0, residents)
                stay.varValue = min(residents, counts[home].varValue)
                self._lp += stay <= counts[home]
                stayers.append(stay)
            loads, channels = group.mean_loads(), len(group.like.channel_sets[0])
            for place, count in counts.items():
                airtime.addterm(count, loads[place.rate] * channels)
        # One change outweighs all the airtime that there can be.
        most_airtime = sum(max(sender.airtime_shares) for sender in self._problem.senders)
        changes = len(start) - pulp.lpSum(stayers)
        self._lp.setObjective(_START_PEAK * (changes + airtime / most_airtime))
        return self._solve(start, time_limit_s, gap)

    def _cell_loads(self) -> list[pulp.LpAffineExpression]:
        """One for each gateway, SF and channel. Channels that all use alike need only one."""
        sets = {one for group in self._groups for one in group.like.channel_sets}
        alike = defaultdict(list)
        for channel in {channel for one in sets for channel in one}:
            alike[frozenset(one for one in sets if channel in one)].append(channel)
        stands_for = {channels[0]: channels for channels in alike.values()}

        cells: defaultdict[tuple[int, int, int], pulp.LpAffineExpression]
        cells = defaultdict(pulp.LpAffineExpression)
        for group, counts in zip(self._groups, self._counts, strict=True):
            like, loads = group.like, group.mean_loads()
            for place, count in counts.items():
                for channel in stands_for.keys() & like.channel_sets[place.channel_set]:
                    for gateway in like.gateways:
                        cell = cells[gateway, like.sfs[place.rate], channel]
                        cell.addterm(count, loads[place.rate] * self._scale)
        return [
            cell + float(self._problem.fixed[gateway, sf, stands_for[channel]].max()) * self._scale
            for (gateway, sf, channel), cell in cells.items()
        ]

    def _start_from(self, places: Sequence[Place]) -> None:
        place_of = {s.position: p for s, p in zip(self._problem.senders, places, strict=True)}
        for group, counts in zip(self._groups, self._counts, strict=True):
            taken = Counter(place_of[member.position] for member in group.members)
            for place, count in counts.items():
                count.varValue = taken[place]
        self._peak.varValue = max(self._peak.lowBound, *(load.value() for load in self._loads))

    def _solve(self, start: Sequence[Place], time_limit_s: float, gap: float) -> list[Place]:
        self._lp.solve(
            _WarmHiGHS(msg=False, timeLimit=time_limit_s, gapRel=gap, mip_max_nodes=_MOST_NODES)
        )
        if self._lp.sol_status == pulp.LpSolutionNoSolutionFound:
            return list(start)
        place_of = {
            member.position: place
            for group, counts in zip(self._groups, self._counts, strict=True)
            for member, place in group.deal(_values(counts))
        }
        return [place_of[sender.position] for sender in self._problem.senders]


def _values(counts: Mapping[Place, pulp.LpVariable]) -> dict[Place, int]:
    return {place: round(count.varValue) for place, count in counts.items()}
