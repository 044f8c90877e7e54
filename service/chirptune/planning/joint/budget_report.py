"""What an operator should hear about a plan as a whole."""

from collections.abc import Iterator
from dataclasses import dataclass

# At this loss and price, a tenth more energy would save a tenth of what is lost.
_HEAVY_LOSS = 0.02
_SHORT_OF_ENERGY_PRICE = 0.02
_NOTICEABLE_LOSS = 0.001
_NOTICEABLY_OVER_BUDGET = 1.02


@dataclass(frozen=True, slots=True)
class BudgetReport:
    loss_now: float
    loss: float
    share_of_budget: float
    price: float
    default_budget: bool
    postponed: int

    def warnings(self) -> Iterator[str]:
        if self.share_of_budget > _NOTICEABLY_OVER_BUDGET:
            cause = "within the limit on changes" if self.postponed else "to keep delivery up"
            yield f"This plan spends {self.share_of_budget:.2f} times the energy budget {cause}."
        if self.default_budget and self.loss > self.loss_now + _NOTICEABLE_LOSS:
            yield (
                "The fleet spends more energy than ChirpStack's ADR would. This plan saves that "
                "and loses more messages; an energy budget of 1 would put it to use instead."
            )
        elif self.loss >= _HEAVY_LOSS and self.price >= _SHORT_OF_ENERGY_PRICE:
            yield "Energy is what limits this plan: a larger energy budget would lose less."
        if self.postponed:
            yield f"The limit on changes leaves {self.postponed:,} for later."
