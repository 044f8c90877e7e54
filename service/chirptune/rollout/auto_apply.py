"""When the timer may apply a plan that nobody asked for."""

from dataclasses import dataclass
from typing import Literal

from chirptune.planning.plan import Plan

# A change should win back a message within a week, as its downlink may well cost one.
_MESSAGES_PER_DAY_AND_CHANGE = 1 / 7
# Or it should save this share of an average device's battery use.
_ENERGY_SHARE_PER_CHANGE = 0.1

_FIRST_BACK_OFF_S = 2 * 86_400.0
_LONGEST_BACK_OFF_S = 32 * 86_400.0

AutoApplyState = Literal["off", "on", "suspended", "backing_off"]


@dataclass(frozen=True, slots=True)
class AutoApply:
    """What rollbacks have taught the timer. An operator who applies a plan clears it."""

    suspended: bool = False
    """An operator rolled a plan back or released the fleet."""
    back_off_s: float = 0.0
    rolled_back_s: float = 0.0

    def after_automatic_rollback(self, now_s: float) -> "AutoApply":
        """The wait doubles for as long as rollbacks keep coming."""
        recent = now_s - self.rolled_back_s < self.back_off_s + _LONGEST_BACK_OFF_S
        back_off_s = max(2 * self.back_off_s * recent, _FIRST_BACK_OFF_S)
        return AutoApply(self.suspended, min(back_off_s, _LONGEST_BACK_OFF_S), now_s)

    def state(self, enabled: bool, now_s: float) -> AutoApplyState:
        if not enabled:
            return "off"
        if self.suspended:
            return "suspended"
        return "backing_off" if 0 <= now_s - self.rolled_back_s < self.back_off_s else "on"


def is_worth_the_downlinks(plan: Plan) -> bool:
    changes = sum(row.changed for row in plan.assignments)
    if changes == 0:
        return False
    before, after = plan.before, plan.after
    messages_per_day = (before.loss - after.loss) * before.messages_per_day
    if messages_per_day >= _MESSAGES_PER_DAY_AND_CHANGE * changes:
        return True
    device_j_per_day = before.battery_j_per_day / len(plan.assignments)
    saved_j_per_day = before.battery_j_per_day - after.battery_j_per_day
    return saved_j_per_day >= _ENERGY_SHARE_PER_CHANGE * device_j_per_day * changes
