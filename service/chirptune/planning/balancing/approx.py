"""`approx`: the paper's Algorithm 3, on real rates and with load counted at each gateway."""

from collections.abc import Iterable, Sequence

import numpy as np

from chirptune.planning.balancing.decision import decide
from chirptune.planning.balancing.load import Place, Problem, Sender, Utilisation, build_problem
from chirptune.planning.choices import Choices
from chirptune.planning.policy import Decision
from chirptune.planning.request import PlanRequest

REASON = "balances the load over the SFs open to it"

_ROUNDING = 1 + 1e-9
# Learned rates are not known better than this, so peaks this close are equal.
_AS_GOOD = 1.01


def plan_approx(request: PlanRequest, choices: Sequence[Choices]) -> Decision:
    problem = build_problem(request.region, choices)
    return decide(choices, problem.settings(approximate(problem)), REASON)


def approximate(problem: Problem) -> list[Place]:
    """Algorithm 3, then again with every device left at home that fits under the peaks found."""
    # The bulkiest go first, as in any packing; those that must be slow are among them.
    order = sorted(problem.senders, key=lambda sender: -min(sender.airtime_shares))
    utilisation = problem.fixed.copy()
    fresh = _fill(utilisation, order)
    peaks = utilisation.max(axis=(1, 2))

    utilisation = problem.fixed.copy()
    settled = _keep_at_home(utilisation, order, peaks)
    if settled:
        settled |= _fill(utilisation, (s for s in order if s.position not in settled))
    as_good = bool(settled) and (utilisation.max(axis=(1, 2)) <= peaks * _AS_GOOD).all()

    plans = [fresh, settled] if as_good else [fresh]
    return min(([plan[s.position] for s in problem.senders] for plan in plans), key=problem.changes)


def _fill(utilisation: Utilisation, senders: Iterable[Sender]) -> dict[int, Place]:
    """Each in turn takes the pair that is least used once it is added, at its busiest gateway."""
    places = {}
    for sender in senders:
        busiest = utilisation.take(sender.gateways, axis=0).max(axis=0).take(sender.sfs, axis=0)
        loads = np.divide(sender.airtime_shares, len(sender.channel_sets[0]))
        after = busiest.take(sender.channel_sets, axis=1).max(axis=2) + loads[:, None]
        best = after <= after.min() * _ROUNDING
        # Of equals, home saves a change; failing that, the first has the least airtime.
        place = Place(*divmod(int(best.argmax()), best.shape[1]))
        if sender.home is not None and best[sender.home]:
            place = sender.home
        sender.add_to(utilisation, place)
        places[sender.position] = place
    return places


def _keep_at_home(
    utilisation: Utilisation, senders: Sequence[Sender], peaks: Utilisation
) -> dict[int, Place]:
    """Empty if nobody can stay. Those with one choice go first, as they cannot make room."""
    if all(sender.home is None for sender in senders):
        return {}
    places = _fill(utilisation, (s for s in senders if len(s.sfs) == len(s.channel_sets) == 1))
    for sender in sorted(senders, key=lambda sender: len(sender.sfs)):
        home = sender.home
        if home is None or sender.position in places:
            continue
        channels = list(sender.channel_sets[home.channel_set])
        if all(
            utilisation[gateway, sender.sfs[home.rate], channels].max() + sender.load(home.rate)
            <= peaks[gateway] * _ROUNDING
            for gateway in sender.gateways
        ):
            sender.add_to(utilisation, home)
            places[sender.position] = home
    return places
