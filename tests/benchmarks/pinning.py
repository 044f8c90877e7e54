"""What pinning channels gains over hopping: `python -m tests.benchmarks.pinning`."""

from statistics import fmean

from tests.benchmarks.field import SEEDS, field_trial, planned

SCENARIOS = ("campus", "town", "us-suburb")
POLICIES = ("joint", "approx")


def losses(trial):
    """By policy: hopping and pinned, planned from one log and scored on the same traffic."""

    def loss(policy, pin_channels):
        return trial.under_plan(planned(trial, policy, pin_channels=pin_channels)).loss

    return {policy: (loss(policy, False), loss(policy, True)) for policy in POLICIES}


def main():
    print("| Fleet | Policy | Lost, hopping | Lost, pinned | Change (range over seeds) |")
    print("|---|---|---|---|---|")
    for name in SCENARIOS:
        runs = [losses(field_trial(name, seed)) for seed in SEEDS]
        for policy in POLICIES:
            pairs = [run[policy] for run in runs]
            hopping, pinned = map(fmean, zip(*pairs, strict=True))
            changes = [after / before - 1 for before, after in pairs]
            print(
                f"| {name} | `{policy}` | {hopping:.2%} | {pinned:.2%} "
                f"| {pinned / hopping - 1:+z.0%} ({min(changes):+z.0%} to {max(changes):+z.0%}) |",
                flush=True,
            )


if __name__ == "__main__":
    main()
