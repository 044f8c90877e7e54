"""Like devices as one group, so that the solver counts them instead of telling them apart."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from statistics import fmean

from chirptune.planning.balancing.load import Place, Sender

# Learned rates all differ a little. Past this many variables, close rates count as alike.
_FEW_VARIABLES = 2_000
_RATE_TOLERANCES = (1e-9, 0.02, 0.1, 0.3)


@dataclass(frozen=True, slots=True)
class Group:
    members: Sequence[Sender]
    """They differ only in their home and, within the tolerance, in their sending rate."""

    @property
    def like(self) -> Sender:
        return self.members[0]

    @property
    def places(self) -> list[Place]:
        pairs = product(range(len(self.like.sfs)), range(len(self.like.channel_sets)))
        return [Place(*pair) for pair in pairs]

    def mean_loads(self) -> list[float]:
        return [fmean(m.load(rate) for m in self.members) for rate in range(len(self.like.sfs))]

    def lightest_to_mean(self) -> float:
        return min(member.load(0) for member in self.members) / self.mean_loads()[0]

    def deal(self, counts: Mapping[Place, int]) -> Iterator[tuple[Sender, Place]]:
        """Give out so many of each place, first to those whose home it is."""
        left = Counter(counts)
        moving = []
        for member in self.members:
            if member.home is not None and left[member.home] > 0:
                left[member.home] -= 1
                yield member, member.home
            else:
                moving.append(member)
        yield from zip(moving, left.elements(), strict=True)


def group_senders(senders: Sequence[Sender]) -> list[Group]:
    for tolerance in _RATE_TOLERANCES:
        alike: defaultdict[Hashable, list[Sender]] = defaultdict(list)
        for sender in senders:
            alike[_likeness(sender, tolerance)].append(sender)
        groups = [Group(members) for members in alike.values()]
        if sum(len(g.like.sfs) * len(g.like.channel_sets) for g in groups) <= _FEW_VARIABLES:
            break
    return groups


def _likeness(sender: Sender, tolerance: float) -> Hashable:
    fastest = sender.airtime_shares[0]
    proportions = tuple(round(share / fastest, 9) for share in sender.airtime_shares)
    size_class = round(math.log(fastest) / math.log1p(tolerance))
    return sender.gateways, sender.channel_sets, sender.sfs, proportions, size_class
