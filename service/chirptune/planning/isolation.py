"""Regions are planned apart, so that a failure in one leaves the others their plans."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from chirptune.planning.request import PlanRequest

Result = TypeVar("Result")

REGION_FAILED = "its region could not be planned"


class RegionFailure(NamedTuple):
    request: PlanRequest
    error: Exception

    @property
    def warning(self) -> str:
        cause = f"{type(self.error).__name__}: {self.error}"
        return f"{self.request.region.name} could not be planned, and is left as it is ({cause})."


def plan_each_region(
    requests: Iterable[PlanRequest], plan_region: Callable[[PlanRequest], Result]
) -> tuple[list[Result], list[RegionFailure]]:
    """Raises the first error if no region could be planned."""
    results, failures = [], []
    for request in requests:
        try:
            results.append(plan_region(request))
        except Exception as error:
            failures.append(RegionFailure(request, error))
    if failures and not results:
        raise failures[0].error
    return results, failures
