"""Whether the plan in force goes on, pauses, rolls back or is finished."""

from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import Connection

from chirptune.rollout.health import PAUSE_CHANCE, ROLLBACK_CHANCE, needs_comparison
from chirptune.rollout.silence import Feed
from chirptune.rollout.status import PlanState
from chirptune.rollout.waves import WaveProgress
from chirptune.runtime.judging import compare
from chirptune.store.plans import StoredPlan

# How long a pause waits for silent devices before it ends by itself, one way or the other.
_PATIENCE_S = 86_400.0

Cohorts = Mapping[str, Mapping[int, WaveProgress]]


@dataclass(frozen=True, slots=True)
class PlanVerdict:
    state: PlanState
    note: str = ""
    tolerated_silent: int = 0


def total(cohorts: Cohorts) -> WaveProgress:
    return sum((wave for waves in cohorts.values() for wave in waves.values()), WaveProgress())


def judge(
    connection: Connection, plan: StoredPlan, cohorts: Cohorts, feed: Feed, now_s: float
) -> PlanVerdict:
    """Each cohort is judged by itself, so that a small one is not lost among the others."""
    whole, applied = total(cohorts), plan.state is PlanState.APPLIED
    age_s, silence_chance = max(now_s - (plan.started_s or now_s), 0.0), 1.0
    for cohort, waves in cohorts.items():
        progress = sum(waves.values(), WaveProgress())
        if not needs_comparison(progress, age_s):
            continue
        comparison = compare(connection, plan, feed, cohort)
        # Once every device has changed, a bad day cannot be told from a bad plan.
        if (comparison.has_unchanged or not applied) and (why := comparison.why_worse()):
            return PlanVerdict(PlanState.ROLLING_BACK, why)
        chance = comparison.chance_of_silence(progress.stranded, progress.changed, age_s)
        silence_chance = min(silence_chance, chance)

    tolerated = min(plan.tolerated_silent, whole.stranded)
    if whole.stranded > tolerated and silence_chance < (
        ROLLBACK_CHANCE if applied else PAUSE_CHANCE
    ):
        why = f"{whole.stranded} of its devices went silent after their change"
        if abs(now_s - (plan.paused_s or now_s)) < _PATIENCE_S:
            return PlanVerdict(PlanState.PAUSED, why, tolerated)
        if silence_chance < ROLLBACK_CHANCE:
            return PlanVerdict(PlanState.ROLLING_BACK, why)
        tolerated = whole.stranded
    if applied:
        return PlanVerdict(PlanState.APPLIED, plan.note, tolerated)
    return PlanVerdict(
        PlanState.ROLLING_OUT if whole.unfinished else PlanState.APPLIED, "", tolerated
    )
