"""A plan goes out in growing waves, within each cohort of like devices."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass

from chirptune.profiles.profile import TrafficProfile

_FIRST_WAVE_SHARE = 0.1
# With one device alone, a dead battery could not be told from a harmful change.
_SMALLEST_FIRST_WAVE = 2
_LARGEST_FIRST_WAVE = 20
# Tenfold, so that 100,000 daily senders need five waves and about a month.
_GROWTH = 10
# Firmware has worked for eight frames after a change and then failed, so the first trial is longer.
_FIRST_TRIAL_FRAMES = 12
_LATER_TRIAL_FRAMES = 3
# The slowest senders of a wave do not hold up the next.
_QUORUM = 0.9
_PERIOD_CLASS_RATIO = 4


def cohort_of(profile: TrafficProfile) -> str:
    """A device profile often holds several models, which their reporting periods tell apart."""
    # The classes' edges lie at 42 minutes, 2.8 hours and so on, away from the usual periods.
    period_class = math.floor(math.log(profile.period_s / 2_500, _PERIOD_CLASS_RATIO))
    device = profile.device
    return f"{device.device_profile_id or device.device_profile_name}/{period_class}"


def wave_numbers(changes: int) -> Iterator[int]:
    """The wave of each of a cohort's changed devices in turn, from 0."""
    size = math.ceil(changes * _FIRST_WAVE_SHARE)
    size, wave = min(max(size, _SMALLEST_FIRST_WAVE), _LARGEST_FIRST_WAVE), 0
    while changes > 0:
        yield from [wave] * min(size, changes)
        changes, wave, size = changes - size, wave + 1, size * _GROWTH


def trial_frames(wave: int) -> int:
    """The frames that a changed device must deliver before it counts for its wave's quorum."""
    return _LATER_TRIAL_FRAMES if wave else _FIRST_TRIAL_FRAMES


def in_control_group(dev_eui: str, share: float) -> bool:
    """By a hash, so that the group is random, lasts, and only gains members as `share` grows."""
    return int.from_bytes(hashlib.sha256(dev_eui.encode()).digest()[:4]) < share * 2**32


@dataclass(frozen=True, slots=True)
class WaveProgress:
    """How far some of a plan's devices have come."""

    devices: int = 0
    not_begun: int = 0
    trial_passed: int = 0
    """Or finished in some other way."""
    unfinished: int = 0
    changed: int = 0
    stranded: int = 0
    """Silent since soon after their change."""
    lossy: int = 0
    """They have lost clearly more since their change than the plan expected."""
    frames_received: int = 0
    frames_lost: int = 0
    frames_expected_lost: float = 0.0

    def __add__(self, other: "WaveProgress") -> "WaveProgress":
        return WaveProgress(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def has_quorum(self) -> bool:
        return self.trial_passed >= _QUORUM * self.devices


def open_wave(waves: Mapping[int, WaveProgress]) -> int:
    """The latest of a cohort's waves that may go out: the first that has no quorum yet."""
    return next((wave for wave in sorted(waves) if not waves[wave].has_quorum), max(waves))
