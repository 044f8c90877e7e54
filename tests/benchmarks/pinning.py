"""What pinning channels gains over hopping: `python -m tests.benchmarks.pinning`."""

from dataclasses import replace
from statistics import fmean

from chirptune.planning.planner import make_plan
from chirptune_sim.batch.experiment import plan_request, planned_settings, score
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.scenarios import load_scenario

SCENARIOS = ("campus", "town", "city", "us-suburb")
POLICIES = ("joint", "approx")
SEEDS = (1, 2, 3)


def losses(scenario, seed):
    """By policy: hopping and pinned, planned from one log and scored on the same traffic."""
    fleet = build_fleet(scenario, seed)
    request = plan_request(scenario, fleet, seed)

    def loss(policy, pin_channels):
        options = replace(request.options, pin_channels=pin_channels)
        plan = make_plan(replace(request, options=options), policy)
        return score(scenario, fleet, planned_settings(fleet, plan), seed).loss

    return {policy: (loss(policy, False), loss(policy, True)) for policy in POLICIES}


def main():
    print("| Fleet | Policy | Lost, hopping | Lost, pinned | Change (range over seeds) |")
    print("|---|---|---|---|---|")
    for name in SCENARIOS:
        runs = [losses(load_scenario(name), seed) for seed in SEEDS]
        for policy in POLICIES:
            pairs = [run[policy] for run in runs]
            hopping, pinned = map(fmean, zip(*pairs, strict=True))
            changes = [after / before - 1 for before, after in pairs]
            print(
                f"| {name} | `{policy}` | {hopping:.2%} | {pinned:.2%} "
                f"| {pinned / hopping - 1:+.0%} ({min(changes):+.0%} to {max(changes):+.0%}) |",
                flush=True,
            )


if __name__ == "__main__":
    main()
