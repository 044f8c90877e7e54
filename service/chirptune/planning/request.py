"""What a planner is asked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.energy import DEFAULT_RADIO_CHIP, RadioChip
from chirptune.radio.region import Region
from chirptune.radio.settings import MAX_NB_TRANS

MOST_COMPARED_BUDGETS = 8
"""Each takes as long as a plan."""


@dataclass(frozen=True, slots=True)
class Limits:
    """What a plan may do to one device: overrides, the route's abilities and past refusals."""

    fixed_because: str | None = None
    """Set: the device keeps its settings and counts as load, and this is its row's reason."""
    min_dr: int = 0
    max_dr: int = 15
    min_tx_power_index: int = 0
    max_tx_power_index: int = 15
    min_nb_trans: int = 1
    max_nb_trans: int = MAX_NB_TRANS
    margin_db: float | None = None
    """Replaces the plan's least margin for this device."""
    mobile: bool = False
    refused_drs: frozenset[int] = frozenset()
    refused_tx_power_indices: frozenset[int] = frozenset()
    can_set_channels: bool = True
    """With `pin_channels` only. False: its route cannot deliver a channel, so it keeps hopping."""
    dr_under_adr: int | None = None
    """Of a steered device: the DR that it had when it was taken from the server's ADR."""


NO_LIMITS = Limits()


@dataclass(frozen=True, slots=True)
class PlanOptions:
    pin_channels: bool = False
    energy_budget: float | None = None
    """Times the fleet's present battery use. None: what ChirpStack's ADR would spend."""
    max_changes: int | None = None
    margin_db: float | None = None
    """The least margin above the SNR floor, before allowances. None: the planner's default."""
    time_limit_s: float = 30.0
    """For the MILP solver."""
    seed: int = 0
    budget_from_adr: bool = False
    """`energy_budget` counts from what ADR would spend, so that repeated plans do not compound."""
    compare_budgets: tuple[float, ...] = ()
    """Other values of `energy_budget` to forecast."""
    radio_chip: RadioChip = DEFAULT_RADIO_CHIP


@dataclass(frozen=True, slots=True)
class PlanRequest:
    """One region's fleet. `region.channels_hz` is the network's own channel plan."""

    region: Region
    profiles: Sequence[TrafficProfile]
    limits: Mapping[str, Limits] = field(default_factory=dict)
    """By DevEUI. A device with no entry has the default limits."""
    options: PlanOptions = PlanOptions()
