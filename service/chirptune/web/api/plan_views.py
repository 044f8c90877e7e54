"""Plans and their rows, as the API shows them."""

from collections import defaultdict
from dataclasses import asdict
from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from chirptune.chirpstack.plugin import variables_for
from chirptune.clock import Clock
from chirptune.planning.plan import Forecast
from chirptune.planning.rows import assignment_json
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.energy import RadioChip
from chirptune.rollout.health import Effect
from chirptune.rollout.status import PlanState, Status
from chirptune.rollout.waves import WaveProgress
from chirptune.store.assignments import StoredAssignment, count_statuses, wave_progress
from chirptune.store.plans import PlanResult, StoredPlan
from chirptune.web.api.common import Radio, wall_time


class Estimate(BaseModel):
    """A mean and its 95% confidence interval."""

    mean: float
    low: float
    high: float


class Outcome(BaseModel):
    loss: Estimate
    energy_j_per_day: Estimate = Field(description="For transmitting alone.")
    battery_j_per_day: Estimate | None = Field(None, description="Listening included.")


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


class BudgetForecast(BaseModel):
    """The forecast for the same fleet at another energy budget."""

    energy_budget: float
    messages_per_day: float
    loss: float
    energy_j_per_day: float
    battery_j_per_day: float
    max_utilisation: float


class MeasuredGain(BaseModel):
    """What a plan was seen to do, against other devices at the same gateways and times."""

    loss_change: Estimate = Field(description="In a device's share lost. Negative is better.")
    forecast_loss_change: float | None = Field(description="For the same devices.")
    devices: int
    compared_with: int = Field(description="0: no device was left to compare with but their past.")
    measured_at: datetime


class RegionPlan(BaseModel):
    region: str
    channels_hz: list[int]
    devices: int
    changed: int
    before: Forecast
    after: Forecast
    validation: Validation
    details: dict[str, bool | float | str | None]
    budgets: list[BudgetForecast] = []


class Prediction(BaseModel):
    """The delivery model's forecast for all regions together."""

    devices: int
    changed: int
    before: Forecast
    after: Forecast
    budgets: list[BudgetForecast] = Field(description="One for each of `compare_budgets`.")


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
    budget_from_adr: bool
    radio_chip: RadioChip
    pin_channels: bool
    max_changes: int | None
    created_at: datetime
    started_at: datetime | None = Field(description="When its rollout began.")
    finished_at: datetime | None
    prediction: Prediction | None = Field(description="Null until solved, and with no devices.")
    measured_gain: MeasuredGain | None = Field(description="Changed against unchanged devices.")
    control_group_gain: MeasuredGain | None = Field(description="All against the control group.")


class Plan(PlanBrief):
    regions: list[RegionPlan]
    warnings: list[str]
    progress: Progress


class Rung(BaseModel):
    from_snr_db: float = Field(description="It holds from this SNR at full power to the next's.")
    dr: int
    tx_power_index: int
    nb_trans: int


class Assignment(Radio):
    """A row of `chirptune plan --json`, and how far it has come."""

    dev_eui: str
    name: str
    sf: int | None
    reason: str
    changed: bool
    current: Radio = Field(description="Its settings when the plan was made.")
    margin_db: float | None
    loss_before: float | None
    loss_after: float | None
    unexplained_loss: float | None = None
    power_known: bool = Field(description="False: power indices count from the present power.")
    ladder: list[Rung] | None = Field(description="Null: it is left to ChirpStack's ADR.")
    variables: dict[str, str] = Field(
        description="The device variables that the plugin would need for it from the next uplink."
    )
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
        budget_from_adr=plan.options.budget_from_adr,
        radio_chip=plan.options.radio_chip,
        pin_channels=plan.options.pin_channels,
        max_changes=plan.options.max_changes,
        created_at=wall_time(clock, plan.created_s),
        started_at=None if plan.started_s is None else wall_time(clock, plan.started_s),
        finished_at=None if plan.finished_s is None else wall_time(clock, plan.finished_s),
        prediction=_prediction(regions) if regions else None,
        measured_gain=_gain(clock, plan.effects.observed, has_forecast=True),
        control_group_gain=_gain(clock, plan.effects.control_group, has_forecast=False),
    )


def plan_view(connection: Connection, clock: Clock, plan: StoredPlan) -> Plan:
    result = plan.result or PlanResult([], [])
    return Plan(
        **dict(plan_brief(clock, plan)),
        regions=_regions(plan),
        warnings=[*result.warnings, *(w for region in result.regions for w in region["warnings"])],
        progress=_progress(connection, plan),
    )


def assignment_view(
    clock: Clock, row: StoredAssignment, profile: TrafficProfile | None
) -> Assignment:
    """`profile` is None for a device that has been forgotten since the plan was made."""
    variables = profile and variables_for(profile, row.assignment, clock.now_s(), clock.to_wall)
    return Assignment(
        **assignment_json(row.assignment),
        name=profile.device.name if profile else "",
        variables=variables or {},
        status=row.status,
        note=row.note,
    )


def _gain(clock: Clock, effect: Effect | None, *, has_forecast: bool) -> MeasuredGain | None:
    if effect is None:
        return None
    return MeasuredGain(
        loss_change=Estimate(mean=effect.mean, low=effect.low, high=effect.high),
        forecast_loss_change=effect.forecast if has_forecast else None,
        devices=effect.devices,
        compared_with=effect.compared_with,
        measured_at=wall_time(clock, effect.measured_s),
    )


def _regions(plan: StoredPlan) -> list[RegionPlan]:
    return [RegionPlan.model_validate(each) for each in plan.result.regions] if plan.result else []


def _prediction(regions: list[RegionPlan]) -> Prediction:
    by_budget = defaultdict(list)
    for each in (each for region in regions for each in region.budgets):
        by_budget[each.energy_budget].append(Forecast(**each.model_dump(exclude={"energy_budget"})))
    return Prediction(
        devices=sum(region.devices for region in regions),
        changed=sum(region.changed for region in regions),
        before=_together([region.before for region in regions]),
        after=_together([region.after for region in regions]),
        budgets=[
            BudgetForecast(energy_budget=ratio, **asdict(_together(forecasts)))
            for ratio, forecasts in by_budget.items()
        ],
    )


def _together(forecasts: list[Forecast]) -> Forecast:
    messages = sum(forecast.messages_per_day for forecast in forecasts)
    lost = sum(forecast.loss * forecast.messages_per_day for forecast in forecasts)
    lost_by: dict[str, float] = defaultdict(float)
    for forecast in forecasts:
        for cause, share in forecast.loss_by_cause.items():
            lost_by[cause] += share * forecast.messages_per_day
    return Forecast(
        messages_per_day=messages,
        loss=round(lost / messages, 6) if messages else 0.0,
        energy_j_per_day=sum(forecast.energy_j_per_day for forecast in forecasts),
        loss_by_cause={cause: round(n / messages, 6) for cause, n in lost_by.items() if messages},
        battery_j_per_day=sum(forecast.battery_j_per_day for forecast in forecasts),
        max_utilisation=max(forecast.max_utilisation for forecast in forecasts),
    )


def _progress(connection: Connection, plan: StoredPlan) -> Progress:
    """Cohorts move at their own pace. A wave here sums that wave of each."""
    waves: dict[int, WaveProgress] = defaultdict(WaveProgress)
    for cohort in wave_progress(connection, plan.id).values():
        for index, progress in cohort.items():
            waves[index] += progress
    whole = _wave(0, sum(waves.values(), WaveProgress()))
    return Progress(
        counts=count_statuses(connection, plan.id),
        wave=0 if plan.started_s is None else min(plan.wave + 1, len(waves)),
        waves=[_wave(index + 1, progress) for index, progress in sorted(waves.items())],
        observed_loss=whole.observed_loss,
        predicted_loss=whole.predicted_loss,
    )


def _wave(number: int, progress: WaveProgress) -> Wave:
    messages = progress.frames_received + progress.frames_lost
    return Wave(
        wave=number,
        devices=progress.devices,
        proven=progress.trial_passed,
        silent=progress.stranded,
        messages=messages,
        observed_loss=progress.frames_lost / messages if messages else None,
        predicted_loss=progress.frames_expected_lost / messages if messages else None,
    )
