"""A plan goes out in growing waves, and each must deliver as predicted before the next."""

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass

LARGEST_WAVE = 2_000

_FIRST_WAVE_SHARE = 0.1
_LARGEST_FIRST_WAVE = 20
_GROWTH = 4
# The slowest senders of a wave do not hold up the next.
_QUORUM = 0.9

# Predictions are rough: only loss beyond these allowances, and beyond chance, counts as worse.
_ALLOWED_RATIO = 1.5
_ALLOWED_EXTRA_LOSS = 0.02
_FALSE_ALARM_CHANCE = 1e-4


def wave_numbers(changes: int) -> Iterator[int]:
    """The wave of each device in turn, without end: those that only need holding follow."""
    size = min(max(math.ceil(changes * _FIRST_WAVE_SHARE), 1), _LARGEST_FIRST_WAVE)
    wave = 0
    while True:
        yield from [wave] * size
        wave, size = wave + 1, min(size * _GROWTH, LARGEST_WAVE)


@dataclass(frozen=True, slots=True)
class Tally:
    """How some of a plan's devices have fared since they were changed."""

    devices: int = 0
    proven: int = 0
    """Through their first trial, or finished in some other way."""
    active: int = 0
    silent: int = 0
    heard: int = 0
    missed: int = 0
    expected_missed: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def has_quorum(self) -> bool:
        return self.proven >= _QUORUM * self.devices

    @property
    def observed_loss(self) -> float:
        return self.missed / max(self.heard + self.missed, 1)

    @property
    def expected_loss(self) -> float:
        return self.expected_missed / max(self.heard + self.missed, 1)

    @property
    def is_worse(self) -> bool:
        """By the Chernoff bound, which also holds for a first wave's few frames."""
        observed = self.observed_loss
        allowed = _ALLOWED_RATIO * self.expected_loss + _ALLOWED_EXTRA_LOSS
        if observed <= allowed:
            return False
        divergence = observed * math.log(observed / allowed)
        if observed < 1:
            divergence += (1 - observed) * math.log((1 - observed) / (1 - allowed))
        return (self.heard + self.missed) * divergence > -math.log(_FALSE_ALARM_CHANCE)
