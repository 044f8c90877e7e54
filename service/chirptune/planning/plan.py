"""What a planner answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from chirptune.radio.ladder import Ladder
from chirptune.radio.settings import RadioSettings

LOSS_CAUSES = ("weak_link", "collisions", "downlinks", "unexplained")


@dataclass(frozen=True, slots=True)
class Assignment:
    dev_eui: str
    current: RadioSettings
    settings: RadioSettings
    sf: int | None
    """Of `settings`; None for a device that does not send LoRa."""
    reason: str
    margin_db: float | None = None
    """Of the best link above the SNR floor, under `settings`."""
    loss_before: float | None = None
    """The share of messages lost with the whole fleet as it is, by the model and the counters."""
    loss_after: float | None = None
    """The same with the whole fleet as planned."""
    ladder: Ladder | None = None
    """None for a device that the plan leaves to the server."""
    power_known: bool = False
    """False: both power indices count from the present power, and neither is sent."""
    assumed_tx_power_index: int = 0
    """What the forecast takes an unknown power to be."""
    ladder_may_move: bool = False
    """The settings look unchanged, but at its true power the ladder may have others."""
    unexplained_loss: float = 0.0
    """The part of `loss_before` that is not due to its link, collisions or downlinks."""

    @property
    def changed(self) -> bool:
        return self.settings != self.current or self.ladder_may_move


@dataclass(frozen=True, slots=True)
class Forecast:
    """What the delivery model expects of a whole fleet."""

    messages_per_day: float
    loss: float
    energy_j_per_day: float
    """For transmitting alone."""
    max_utilisation: float
    """Of the busiest (gateway, channel, SF)."""
    battery_j_per_day: float = 0.0
    """For transmitting, receive windows and downlinks."""
    loss_by_cause: dict[str, float] = field(default_factory=dict)
    """The parts of `loss`, by `LOSS_CAUSES`. Empty in plans that older releases stored."""


@dataclass(frozen=True, slots=True)
class BudgetForecast:
    energy_budget: float
    forecast: Forecast


@dataclass(frozen=True, slots=True)
class Plan:
    """The end state for one region. Every device has a row, in the order of the request."""

    policy: str
    region: str
    assignments: tuple[Assignment, ...]
    before: Forecast
    after: Forecast
    details: Mapping[str, float | str | bool] = field(default_factory=dict)
    """What the policy reports of itself, such as the solver's gap."""
    warnings: tuple[str, ...] = ()
    budgets: tuple[BudgetForecast, ...] = ()
    """One for each of `PlanOptions.compare_budgets`."""
