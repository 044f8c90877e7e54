"""An operator's limits on devices: by device, by tag or by device profile."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from chirptune.planning.request import Limits
from chirptune.profiles.events import DeviceInfo
from chirptune.radio.settings import MAX_NB_TRANS

_Index = Annotated[int, Field(ge=0, le=15)]
_NbTrans = Annotated[int, Field(ge=1, le=MAX_NB_TRANS)]
_BOUNDED = ("dr", "tx_power_index", "nb_trans")
# Tags on a device in ChirpStack that need no override to be stored here.
_TAG_FIELDS = {"chirptune_exclude": "exclude", "chirptune_mobile": "mobile", "mobile": "mobile"}


class Scope(StrEnum):
    """Widest first. Where two set the same field, the narrower wins."""

    DEVICE_PROFILE = "device-profile"
    TAG = "tag"
    DEVICE = "device"


class Override(BaseModel):
    """Every field is optional. Null leaves it to a wider scope, or to the planner."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    exclude: bool | None = Field(None, description="Leave it to standard ADR, as fixed load.")
    mobile: bool | None = Field(None, description="Full power and a cautious DR.")
    margin_db: float | None = Field(None, ge=0, le=40, description="Least margin over the floor.")
    pin_dr: _Index | None = None
    pin_tx_power_index: _Index | None = None
    pin_nb_trans: _NbTrans | None = None
    min_dr: _Index | None = None
    max_dr: _Index | None = None
    min_tx_power_index: _Index | None = None
    max_tx_power_index: _Index | None = None
    min_nb_trans: _NbTrans | None = None
    max_nb_trans: _NbTrans | None = None

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        if clash := contradiction(self.fields()):
            raise ValueError(clash)
        return self

    def fields(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)


Overrides = Mapping[tuple[Scope, str], Override]
"""By scope and key: a DevEUI, a tag as `name` or `name=value`, a device profile's ID or name."""


def contradiction(fields: Mapping[str, Any]) -> str | None:
    for setting in _BOUNDED:
        names = [n for n in (f"min_{setting}", f"pin_{setting}", f"max_{setting}") if n in fields]
        for low, high in pairwise(names):
            if fields[low] > fields[high]:
                return f"{low} {fields[low]} is above {high} {fields[high]}"
    return None


def effective_fields(overrides: Overrides, device: DeviceInfo) -> dict[str, Any]:
    fields: dict[str, Any] = {
        name: True
        for tag, name in _TAG_FIELDS.items()
        if device.tags.get(tag, "").strip().lower() in ("true", "yes", "1")
    }
    for key in _keys(device):
        if key in overrides:
            fields |= overrides[key].fields()
    return fields


def override_limits(fields: Mapping[str, Any]) -> Limits:
    if fields.get("exclude"):
        return Limits(fixed_because="excluded by an override")
    if clash := contradiction(fields):
        return Limits(fixed_because=f"its overrides contradict each other: {clash}")
    limits = {name: value for name, value in fields.items() if name.startswith(("min_", "max_"))}
    for setting in _BOUNDED:
        if (pinned := fields.get(f"pin_{setting}")) is not None:
            limits[f"min_{setting}"] = limits[f"max_{setting}"] = pinned
    return Limits(margin_db=fields.get("margin_db"), mobile=fields.get("mobile", False), **limits)


def _keys(device: DeviceInfo) -> Iterator[tuple[Scope, str]]:
    yield Scope.DEVICE_PROFILE, device.device_profile_name
    yield Scope.DEVICE_PROFILE, device.device_profile_id
    for name, value in sorted(device.tags.items()):
        yield Scope.TAG, name
        yield Scope.TAG, f"{name}={value}"
    yield Scope.DEVICE, device.dev_eui
