"""Plans and their rows, as the API shows them."""

from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from chirptune.clock import Clock
from chirptune.planning.plan import Forecast
from chirptune.planning.rows import assignment_json
from chirptune.rollout.status import PlanState, Status
from chirptune.rollout.waves import Tally
from chirptune.store.assignments import StoredAssignment, count_statuses, tally_waves
from chirptune.store.plans import PlanResult, StoredPlan
from chirptune.web.api.common import Radio, wall_time


class Estimate(BaseModel):
    """A mean and its 95% confidence interval."""

    mean: float
    low: float
    high: float


class Outcome(BaseModel):
    loss: Estimate
    energy_j_per_day: Estimate


class Validation(BaseModel):
    """The learned fleet, simulated as it is and as planned on the same random draws."""

    devices: int
    devices_left_out: int
    messages: int
    observed_loss: float = Field(description="Trust the rest as far as `current.loss` is near it.")
    current: Outcome
    planned: Outcome
    change: Outcome
    better: bool


class RegionPlan(BaseModel):
    region: str
    channels_hz: list[int]
    devices: int
    changed: int
    before: Forecast
    after: Forecast
    validation: Validation
    details: dict[str, bool | float | str | None]


class Prediction(BaseModel):
    """The delivery model's forecast for all regions together."""

    devices: int
    changed: int
    before: Forecast
    after: Forecast


class Wave(BaseModel):
    wave: int = Field(description="From 1.")
    devices: int
    proven: int = Field(description="Through their first trial, or finished in some other way.")
    silent: int
    messages: int = Field(description="Sent since their change: the evidence for the two losses.")
    observed_loss: float | None
    predicted_loss: float | None


class Progress(BaseModel):
    counts: dict[Status, int] = Field(description="Rows by status; a status with none is absent.")
    wave: int = Field(description="The latest wave that may go out; 0 before the rollout.")
    waves: list[Wave]
    observed_loss: float | None
    predicted_loss: float | None


class PlanBrief(BaseModel):
    id: int
    state: PlanState
    note: str = Field(description="Why it is in this state, where that needs saying.")
    policy: str
    apply: bool
    periodic: bool = Field(description="Made by the timer.")
    energy_budget: float | None
    pin_channels: bool
    max_changes: int | None
    created_at: datetime
    started_at: datetime | None = Field(description="When its rollout began.")
    finished_at: datetime | None
    prediction: Prediction | None = Field(description="Null until solved, and with no devices.")


class Plan(PlanBrief):
    regions: list[RegionPlan]
    warnings: list[str]
    progress: Progress


class Assignment(Radio):
    """A row of `chirptune plan --json`, and how far it has come."""

    dev_eui: str
    sf: int | None
    reason: str
    changed: bool
    current: Radio = Field(description="Its settings when the plan was made.")
    margin_db: float | None
    loss_before: float | None
    loss_after: float | None
    status: Status
    note: str


def plan_brief(clock: Clock, plan: StoredPlan) -> PlanBrief:
    regions = _regions(plan)
    return PlanBrief(
        id=plan.id,
        state=plan.state,
        note=plan.note,
        policy=plan.policy,
        apply=plan.apply,
        periodic=plan.periodic,
        energy_budget=plan.options.energy_budget,
        pin_channels=plan.options.pin_channels,
        max_changes=plan.options.max_changes,
        created_at=wall_time(clock, plan.created_s),
        started_at=None if plan.started_s is None else wall_time(clock, plan.started_s),
        finished_at=None if plan.finished_s is None else wall_time(clock, plan.finished_s),
        prediction=_prediction(regions) if regions else None,
    )


def plan_view(connection: Connection, clock: Clock, plan: StoredPlan) -> Plan:
    result = plan.result or PlanResult([], [])
    return Plan(
        **dict(plan_brief(clock, plan)),
        regions=_regions(plan),
        warnings=[*result.warnings, *(w for region in result.regions for w in region["warnings"])],
        progress=_progress(connection, plan),
    )


def assignment_view(row: StoredAssignment) -> Assignment:
    return Assignment(**assignment_json(row.assignment), status=row.status, note=row.note)


def _regions(plan: StoredPlan) -> list[RegionPlan]:
    return [RegionPlan.model_validate(each) for each in plan.result.regions] if plan.result else []


def _prediction(regions: list[RegionPlan]) -> Prediction:
    return Prediction(
        devices=sum(region.devices for region in regions),
        changed=sum(region.changed for region in regions),
        before=_together([region.before for region in regions]),
        after=_together([region.after for region in regions]),
    )


def _together(forecasts: list[Forecast]) -> Forecast:
    messages = sum(forecast.messages_per_day for forecast in forecasts)
    lost = sum(forecast.loss * forecast.messages_per_day for forecast in forecasts)
    return Forecast(
        messages_per_day=messages,
        loss=round(lost / messages, 6) if messages else 0.0,
        energy_j_per_day=sum(forecast.energy_j_per_day for forecast in forecasts),
        max_utilisation=max(forecast.max_utilisation for forecast in forecasts),
    )


def _progress(connection: Connection, plan: StoredPlan) -> Progress:
    tallies = tally_waves(connection, plan.id)
    whole = _wave(0, sum(tallies.values(), Tally()))
    return Progress(
        counts=count_statuses(connection, plan.id),
        wave=0 if plan.started_s is None else min(plan.wave + 1, len(tallies)),
        waves=[_wave(index + 1, tally) for index, tally in sorted(tallies.items())],
        observed_loss=whole.observed_loss,
        predicted_loss=whole.predicted_loss,
    )


def _wave(number: int, tally: Tally) -> Wave:
    messages = tally.heard + tally.missed
    return Wave(
        wave=number,
        devices=tally.devices,
        proven=tally.proven,
        silent=tally.silent,
        messages=messages,
        observed_loss=tally.observed_loss if messages else None,
        predicted_loss=tally.expected_loss if messages else None,
    )
