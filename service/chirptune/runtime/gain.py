"""The age of the plan in force, and the gain that a newer plan offers."""

from dataclasses import dataclass

from sqlalchemy import Connection

from chirptune.rollout.status import PlanState
from chirptune.store.plans import IN_FORCE, load_plan, plan_states


@dataclass(frozen=True, slots=True)
class WaitingGain:
    plan_id: int
    loss_change: float
    """In the share of messages lost. Negative is better."""
    messages_per_day: float
    """How many more would be delivered."""


def plan_age_s(connection: Connection, now_s: float) -> float | None:
    """Since the plan in force was made."""
    in_force = [i for i, state in plan_states(connection).items() if state in IN_FORCE]
    plan = load_plan(connection, in_force[-1]) if in_force else None
    return max(now_s - plan.created_s, 0.0) if plan else None


def waiting_gain(connection: Connection) -> WaitingGain | None:
    """By the forecast of the newest solved plan, if no plan has been applied since."""
    candidates = (PlanState.READY, *IN_FORCE)
    newest = max((i for i, s in plan_states(connection).items() if s in candidates), default=0)
    plan = load_plan(connection, newest)
    if plan is None or plan.state is not PlanState.READY or plan.result is None:
        return None
    forecasts = [(region["before"], region["after"]) for region in plan.result.regions]
    sent = sum(before["messages_per_day"] for before, _ in forecasts)
    gained = sum((b["loss"] - a["loss"]) * b["messages_per_day"] for b, a in forecasts)
    return WaitingGain(plan.id, -gained / sent, gained) if sent else None
