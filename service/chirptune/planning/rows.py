"""Plans as JSON, for `plan --json` and the REST API alike. These names are public."""

from typing import Any

from chirptune.planning.networks import NO_REGION
from chirptune.planning.plan import Assignment, Forecast, Plan
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.settings import RadioSettings

_SHARE_DIGITS = 6


def assignment_json(row: Assignment) -> dict[str, Any]:
    return {
        "dev_eui": row.dev_eui,
        **_settings_json(row.settings),
        "sf": row.sf,
        "reason": row.reason,
        "changed": row.changed,
        "current": _settings_json(row.current),
        "margin_db": _rounded(row.margin_db, 1),
        "loss_before": _rounded(row.loss_before, _SHARE_DIGITS),
        "loss_after": _rounded(row.loss_after, _SHARE_DIGITS),
        "unexplained_loss": None
        if row.loss_before is None
        else round(row.unexplained_loss, _SHARE_DIGITS),
        "power_known": row.power_known,
        "ladder": None if row.ladder is None else [rung._asdict() for rung in row.ladder.rungs],
    }


def plan_json(plan: Plan) -> dict[str, Any]:
    """Everything but the rows."""
    return {
        "region": plan.region,
        "policy": plan.policy,
        "devices": len(plan.assignments),
        "changed": sum(row.changed for row in plan.assignments),
        "before": _forecast_json(plan.before),
        "after": _forecast_json(plan.after),
        "details": dict(plan.details),
        "warnings": list(plan.warnings),
        "budgets": [
            {"energy_budget": one.energy_budget, **_forecast_json(one.forecast)}
            for one in plan.budgets
        ],
    }


def unplaced_assignment(profile: TrafficProfile, reason: str = NO_REGION) -> Assignment:
    """The row of a device that is in no region's plan."""
    now = profile.settings
    return Assignment(
        profile.dev_eui, now, now, profile.sf, reason, power_known=profile.power_known
    )


def unheard_json(dev_eui: str) -> dict[str, Any]:
    """The row of a device with no uplink, whose settings are therefore unknown."""
    row = assignment_json(Assignment(dev_eui, RadioSettings(0), RadioSettings(0), None, ""))
    return dict.fromkeys(row) | {"dev_eui": dev_eui, "reason": "no uplink heard", "changed": False}


def _settings_json(settings: RadioSettings) -> dict[str, Any]:
    return {
        "dr": settings.dr,
        "tx_power_index": settings.tx_power_index,
        "nb_trans": settings.nb_trans,
        "channels_hz": None if settings.channels_hz is None else list(settings.channels_hz),
    }


def _forecast_json(forecast: Forecast) -> dict[str, Any]:
    causes = forecast.loss_by_cause
    return {
        "messages_per_day": round(forecast.messages_per_day, 1),
        "loss": round(forecast.loss, _SHARE_DIGITS),
        "loss_by_cause": {cause: round(loss, _SHARE_DIGITS) for cause, loss in causes.items()},
        "energy_j_per_day": round(forecast.energy_j_per_day, 3),
        "battery_j_per_day": round(forecast.battery_j_per_day, 3),
        "max_utilisation": round(forecast.max_utilisation, _SHARE_DIGITS),
    }


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
