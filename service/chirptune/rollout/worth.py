"""Whether a plan that nobody asked for is worth its downlinks."""

from chirptune.planning.plan import Plan

# A change should win back a message within a week, as its downlink may well cost one.
_MESSAGES_PER_DAY_AND_CHANGE = 1 / 7
# Or it should save this share of an average device's transmit energy.
_ENERGY_SHARE_PER_CHANGE = 0.1


def is_worth_the_downlinks(plan: Plan) -> bool:
    changes = sum(row.changed for row in plan.assignments)
    if changes == 0:
        return False
    before, after = plan.before, plan.after
    messages_per_day = (before.loss - after.loss) * before.messages_per_day
    if messages_per_day >= _MESSAGES_PER_DAY_AND_CHANGE * changes:
        return True
    device_j_per_day = before.energy_j_per_day / len(plan.assignments)
    saved_j_per_day = before.energy_j_per_day - after.energy_j_per_day
    return saved_j_per_day >= _ENERGY_SHARE_PER_CHANGE * device_j_per_day * changes
