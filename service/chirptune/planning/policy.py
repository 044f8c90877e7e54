"""The one interface of all policies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from chirptune.planning.choices import Choices
from chirptune.planning.request import PlanRequest
from chirptune.radio.ladder import Ladder
from chirptune.radio.settings import RadioSettings


@dataclass(frozen=True, slots=True)
class Decision:
    """Settings and a reason for every device, in the order of the request."""

    settings: Sequence[RadioSettings]
    """Each is allowed by the device's choices, or is what the device has now."""
    reasons: Sequence[str]
    """A few words each. The planner adds caveats, and supplies those of fixed devices."""
    details: Mapping[str, float | str | bool] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    ladders: Sequence[Ladder | None] = ()
    """Where there is none, the device keeps its settings for as long as its link carries them."""


Policy = Callable[[PlanRequest, Sequence[Choices]], Decision]
