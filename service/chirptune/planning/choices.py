"""The settings that a device may be given. Every policy chooses among these and no others."""

from dataclasses import dataclass

from chirptune.planning.margin import LinkMargin
from chirptune.planning.request import NO_LIMITS, Limits
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.settings import RadioSettings

SETTLING_FRAMES = 20
"""A session gets no faster DR and no lower power before this many."""

ChannelSet = tuple[int, ...] | None
"""As in `RadioSettings.channels_hz`."""


@dataclass(frozen=True, slots=True)
class RateChoice:
    """One data rate, with the powers and repeats that may go with it in any combination."""

    dr: int
    sf: int
    airtime_s: float
    """Of one frame with the device's mean payload."""
    tx_power_indices: tuple[int, ...]
    """Strongest first; never empty."""
    nb_trans: tuple[int, ...]
    """Fewest first; never empty."""


@dataclass(frozen=True, slots=True)
class Choices:
    profile: TrafficProfile
    fixed_because: str | None = None
    """Set: the device has no choices and counts as load."""
    rates: tuple[RateChoice, ...] = ()
    """Slowest first; empty only for a fixed device."""
    channel_sets: tuple[ChannelSet, ...] = (None,)
    """Each goes with any rate. `(None,)` unless the plan pins channels and can pin this device."""
    link: LinkMargin | None = None
    """None where no 125 kHz link is known."""
    caveat: str | None = None
    """What narrowed the choices, where an operator would want to know. It joins the reason."""
    permitted_rates: tuple[RateChoice, ...] = ()
    """What it may have at other levels of its link. Empty: only `rates`, whatever the level."""
    limits: Limits = NO_LIMITS

    @property
    def follows_link(self) -> bool:
        return bool(self.permitted_rates)

    @property
    def settling(self) -> bool:
        return self.profile.session.frames < SETTLING_FRAMES

    @property
    def required_margin_db(self) -> float:
        return self.link.required_db if self.link else 0.0

    def allows(self, settings: RadioSettings) -> bool:
        if self.fixed_because:
            return settings == self.profile.settings
        may_hop = settings.channels_hz is None
        return (may_hop or settings.channels_hz in self.channel_sets) and any(
            settings.dr == rate.dr
            and settings.tx_power_index in rate.tx_power_indices
            and settings.nb_trans in rate.nb_trans
            for rate in self.rates
        )

    def nearest(self, rate: RateChoice, channels_hz: ChannelSet) -> RadioSettings:
        """This rate, with power and NbTrans as close to the present ones as it allows."""
        now = self.profile.settings
        return RadioSettings(
            rate.dr,
            _nearest(rate.tx_power_indices, now.tx_power_index),
            _nearest(rate.nb_trans, now.nb_trans),
            channels_hz,
        )


def _nearest(values: tuple[int, ...], wanted: int) -> int:
    return wanted if wanted in values else min(values, key=lambda value: abs(value - wanted))
