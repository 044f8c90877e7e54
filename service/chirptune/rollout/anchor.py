"""An energy budget that is used again and again must not compound."""

from collections.abc import Mapping
from dataclasses import replace

from chirptune.planning.model import predict
from chirptune.planning.request import PlanRequest
from chirptune.rollout.control import Control


def anchored(request: PlanRequest, controls: Mapping[str, Control]) -> PlanRequest:
    """The budget as a multiple of what devices spent before they were steered, not of today."""
    ratio, region, profiles = request.options.energy_budget, request.region, request.profiles
    if ratio is None:
        return request
    present = [profile.settings for profile in profiles]
    unsteered = [
        control.unsteered
        if (control := controls.get(p.dev_eui)) and control.steered
        else p.settings
        for p in profiles
    ]
    then_j, now_j = (
        predict(region, profiles, settings).forecast.energy_j_per_day
        for settings in (unsteered, present)
    )
    if not now_j:
        return request
    return replace(request, options=replace(request.options, energy_budget=ratio * then_j / now_j))
