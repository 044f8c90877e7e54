"""`milp`: the least possible peak utilisation, starting from `approx` and never worse than it."""

import time
from collections.abc import Sequence
from dataclasses import replace

from chirptune.planning.balancing.approx import REASON, approximate
from chirptune.planning.balancing.decision import decide
from chirptune.planning.balancing.groups import Group, group_senders
from chirptune.planning.balancing.load import Place, Problem, build_problem
from chirptune.planning.balancing.program import Program
from chirptune.planning.choices import Choices
from chirptune.planning.policy import Decision
from chirptune.planning.request import PlanRequest

OPTIMAL_GAP = 1e-4

# Where groups blur the rates, a closer answer would be lost in dealing it out.
_BLURRED_GAP = 5e-3
# Building a larger program would itself overrun the usual time limit.
_MOST_TERMS = 400_000


def plan_milp(request: PlanRequest, choices: Sequence[Choices]) -> Decision:
    deadline_s = time.monotonic() + request.options.time_limit_s
    problem = build_problem(request.region, choices)
    places = approximate(problem)
    groups = group_senders(problem.senders)
    bound = _plain_bound(problem)
    warnings: tuple[str, ...] = ()
    if _terms(groups) > _MOST_TERMS:
        warnings = (f"{len(groups):,} unlike groups are too many for milp: this is approx's plan.",)
    elif groups:
        places, solver_bound = _improve(problem, groups, places, deadline_s)
        bound = max(bound, solver_bound)

    peak = problem.peak(places)
    gap = max(1 - bound / peak, 0.0) if peak else 0.0
    details = {"gap": round(gap, 6), "optimal": gap <= OPTIMAL_GAP, "groups": len(groups)}
    decision = decide(choices, problem.settings(places), REASON)
    return replace(decision, details=details, warnings=warnings)


def _improve(
    problem: Problem, groups: Sequence[Group], start: list[Place], deadline_s: float
) -> tuple[list[Place], float]:
    """The best places found, and a peak that no plan gets under."""

    def time_left_s() -> float:
        return max(deadline_s - time.monotonic(), 0.0)

    def rank(places: list[Place]) -> tuple[float, int, float]:
        peak = round(problem.peak(places) / start_peak, 8)
        return peak, problem.changes(places), problem.airtime_share(places)

    start_peak = problem.peak(start)
    program = Program(problem, groups, start_peak)
    # No device is lighter than this part of its group's mean, so neither is the true bound.
    fidelity = min(group.lightest_to_mean() for group in groups)
    gap = OPTIMAL_GAP / 2 if fidelity > 1 - OPTIMAL_GAP / 2 else _BLURRED_GAP

    relaxed_bound = program.relaxed_peak(time_left_s() / 3)
    lowered, bound = program.lower_peak(start, time_left_s() * 2 / 3, gap)
    best = min(start, lowered, key=rank)
    settled = program.settle(best, time_left_s(), gap)
    return min(best, settled, key=rank), max(relaxed_bound, bound * fidelity)


def _plain_bound(problem: Problem) -> float:
    """The fixed load stays, and the bulkiest device must go somewhere."""
    least_loads = (min(map(s.load, range(len(s.sfs)))) for s in problem.senders)
    return max(float(problem.fixed.max(initial=0.0)), max(least_loads, default=0.0))


def _terms(groups: Sequence[Group]) -> int:
    likes = (group.like for group in groups)
    return sum(len(s.sfs) * len(s.channel_sets) * (1 + len(s.gateways)) for s in likes)
