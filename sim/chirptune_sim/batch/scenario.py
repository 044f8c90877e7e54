"""A network described in a few numbers. `chirptune_sim.scenarios` reads one from a file."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from chirptune.errors import InputError
from chirptune.radio import fading
from chirptune.radio.energy import DEFAULT_RADIO_CHIP, RadioChip
from chirptune.radio.interference import DEMODULATORS
from chirptune.radio.region import Region
from chirptune.radio.regions import region_named
from chirptune_sim.batch.fleet import MAX_CHANNELS
from chirptune_sim.batch.propagation import FADING_DB, LORASIM, SHADOWING_DB, URBAN, PathLoss

MAX_DEVICES = 200_000
MAX_GATEWAYS = 500
MAX_DAYS = 3660

_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)

_PAPER_DEFAULTS = {
    "path_loss_db": LORASIM.reference_db,
    "path_loss_at_m": LORASIM.reference_m,
    "path_loss_exponent": LORASIM.exponent,
    "shadowing_db": 0.0,
    "fading_db": 0.0,
    "drift_db": 0.0,
    "channel_offset_db": 0.0,
    "tail_share": 0.0,
    "outside_loss": 0.0,
    "gateway_noise_db": 0.0,
    "log_under_adr": False,
    "covered_only": False,
    "duty_cycle": False,
    "downlinks": False,
    "pin_channels": True,
}


class Traffic(BaseModel):
    """One kind of sender."""

    model_config = _STRICT

    period_s: float = Field(ge=1, le=MAX_DAYS * 86_400)
    payload_bytes: int = Field(ge=0, le=255)
    periodic: bool = False
    """False: Poisson."""
    confirmed: bool = False
    share: float = Field(1.0, gt=0, le=1e9)
    """A weight beside the other kinds' shares."""


class Scenario(BaseModel):
    model_config = _STRICT

    model: Literal["realistic", "paper"] = "realistic"
    region: str = "EU868"
    channels_hz: tuple[int, ...] = Field((), max_length=MAX_CHANNELS // 2, strict=False)
    """Empty: the region's usual ones."""
    devices: int = Field(ge=1, le=MAX_DEVICES)
    gateways: int = Field(1, ge=1, le=MAX_GATEWAYS)
    radius_m: float = Field(gt=0, le=1e6)
    traffic: tuple[Traffic, ...] = Field(min_length=1, strict=False)

    days: float = Field(3.0, gt=0, le=MAX_DAYS)
    warm_up_days: float = Field(10.0, ge=0, le=MAX_DAYS)
    """How long ADR runs before it is scored or logged. Allow 500 messages of each device."""
    log_messages: int = Field(100, ge=1, le=10_000)
    """About how many of each device's messages the planner learns from."""
    log_under_adr: bool = True
    """False: the log is taken at full power, as on a network with ADR off."""
    settling_days: float = Field(1.0, ge=0, le=MAX_DAYS)
    """How long a plan has to reach its devices before it is scored."""
    radio_chip: RadioChip = DEFAULT_RADIO_CHIP
    pin_channels: bool = False

    path_loss_db: float = Field(URBAN.reference_db, ge=0, le=300)
    path_loss_at_m: float = Field(URBAN.reference_m, ge=1, le=1e6)
    path_loss_exponent: float = Field(URBAN.exponent, ge=0, le=10)
    shadowing_db: float = Field(SHADOWING_DB, ge=0, le=30)
    fading_db: float = Field(FADING_DB, ge=0, le=30)
    drift_db: float = Field(fading.DRIFT_DB, ge=0, le=30)
    drift_days: float = Field(fading.DRIFT_DAYS, ge=0.001, le=MAX_DAYS)
    channel_offset_db: float = Field(fading.CHANNEL_OFFSET_DB, ge=0, le=30)
    tail_share: float = Field(fading.TAIL_SHARE, ge=0, le=1)
    outside_loss: float = Field(fading.OUTSIDE_LOSS, ge=0, le=0.3)
    gateway_noise_db: float = Field(fading.GATEWAY_NOISE_SPREAD_DB, ge=0, le=30)
    """Standard deviation between gateways. 0 also gives them all one sharp SNR ceiling."""
    covered_only: bool = True
    """Place devices only where a gateway hears them, as an installer would."""

    sir_table: Literal["cautious", "goursaud", "croce"] = "cautious"
    capture: bool = True
    demodulators: int = Field(DEMODULATORS, ge=1, le=MAX_DEVICES)
    duty_cycle: bool = True
    """Whether devices keep to theirs. Gateways always do."""
    downlinks: bool = True
    """False: the server's answers take no airtime."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_model(cls, fields: dict[str, Any]) -> dict[str, Any]:
        return _PAPER_DEFAULTS | fields if fields.get("model") == "paper" else fields

    @classmethod
    def of(cls, fields: Mapping[str, object]) -> Self:
        """A checked scenario, or an `InputError` that names each bad key."""
        try:
            scenario = cls.model_validate(dict(fields))
        except ValidationError as error:
            raise InputError("; ".join(_complaints(error.errors()))) from None
        region = scenario.radio_region
        for kind in scenario.traffic:
            if not region.carries(region.plannable_data_rates[-1].dr, kind.payload_bytes):
                raise InputError(f"no {region.name} data rate carries {kind.payload_bytes} bytes")
        return scenario

    def varied(self, **changes: object) -> Self:
        return self.of(self.model_dump() | changes)

    @property
    def radio_region(self) -> Region:
        region = region_named(self.region)
        return region.with_channels(self.channels_hz) if self.channels_hz else region

    @property
    def planning_region(self) -> Region:
        """Where devices ignore the duty cycle, so does the planner."""
        return self.radio_region if self.duty_cycle else replace(self.radio_region, duty_bands=())

    @property
    def path_loss(self) -> PathLoss:
        return PathLoss(self.path_loss_db, self.path_loss_at_m, self.path_loss_exponent)


def _complaints(errors: list[ErrorDetails]) -> list[str]:
    complaints = []
    for error in errors:
        where = error["loc"]
        if any(other["loc"][:-1][: len(where)] == where for other in errors):
            continue  # A list is "too short" once its bad entries are dropped.
        key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in where)
        if error["type"] == "extra_forbidden" and where[-1] in Scenario.model_fields:
            complaints.append(f"{where[-1]} belongs above the first [[traffic]]")
        elif error["type"] == "extra_forbidden":
            known = (Traffic if len(where) > 1 else Scenario).model_fields
            guesses = get_close_matches(str(where[-1]), known, n=1)
            complaints.append(f"unknown key {key}" + "".join(f" ({g}?)" for g in guesses))
        elif error["type"] == "missing":
            complaints.append(f"{key} is missing")
        elif where == ("traffic",):
            complaints.append("write each kind of traffic, at least one, under [[traffic]]")
        else:
            complaints.append(f"{key}: {error['msg'][0].lower()}{error['msg'][1:]}")
    return complaints
