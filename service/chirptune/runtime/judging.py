"""The judge's evidence: the recent uplinks of a bounded sample of a plan's devices."""

import random
from collections.abc import Iterable, Sequence
from dataclasses import replace

from sqlalchemy import Connection

from chirptune.profiles.outages import Outage, Sender, find_outages
from chirptune.rollout.health import Comparison, SampledDevice
from chirptune.rollout.silence import Feed, silence_limit_s, usual_interval_s
from chirptune.rollout.states import DeviceRollout
from chirptune.rollout.waves import in_control_group
from chirptune.runtime.context import Context
from chirptune.store import assignments
from chirptune.store.assignments import StoredAssignment
from chirptune.store.events import uplinks_since
from chirptune.store.plans import Effects, StoredPlan
from chirptune.store.profiles import load_profiles

# Enough to measure loss to a few tenths of a point, and the same work for a fleet of any size.
_SAMPLED_DEVICES = 200
_OUTAGE_WITNESSES = 30


def compare(
    connection: Connection, plan: StoredPlan, feed: Feed, cohort: str | None = None
) -> Comparison:
    """The changed devices of a plan, or of one of its cohorts, against unchanged ones."""
    changed = assignments.sample_changed(connection, plan.id, _SAMPLED_DEVICES, cohort)
    gateway_ids = (row.gateway_id for row in changed)
    unchanged = assignments.sample_unchanged(connection, plan.id, _SAMPLED_DEVICES, gateway_ids)
    started_s = plan.started_s or 0.0
    return Comparison(
        _from_rows(connection, changed, started_s),
        _from_rows(connection, unchanged, started_s),
        feed.latest_s,
    )


def measure(context: Context, connection: Connection, plan: StoredPlan, feed: Feed) -> Effects:
    observed = compare(connection, plan, feed).effect() or plan.effects.observed
    if not (share := context.settings.control_share):
        return Effects(observed)
    # The control group is drawn at random, so it needs no correction for the devices' past.
    dev_euis = assignments.dev_euis_of(connection, plan.id)
    groups = (
        [dev_eui for dev_eui in dev_euis if in_control_group(dev_eui, share) is is_control]
        for is_control in (False, True)
    )
    samples = (random.sample(group, min(len(group), _SAMPLED_DEVICES)) for group in groups)
    since_s = plan.finished_s or plan.started_s or 0.0
    others, control = (list(_load(connection, each, since_s).values()) for each in samples)
    comparison = Comparison(others, control, feed.latest_s)
    return Effects(observed, comparison.effect() if comparison.has_unchanged else None)


class OutageLookup:
    """For one round. It reads each gateway's witnesses once."""

    def __init__(self, context: Context, feed: Feed) -> None:
        self._context = context
        self._feed = feed
        self._outages: dict[str, list[Outage]] = {}

    def covers(self, device: DeviceRollout, gateway_id: str) -> bool:
        """Whether its gateway has had an outage since the device was last heard."""
        if gateway_id not in self._outages:
            with self._context.engine.connect() as connection:
                rows = assignments.sample_at_gateway(
                    connection, device.plan_id, _OUTAGE_WITNESSES, gateway_id
                )
                senders = [Sender(d.period_s, d.uplinks) for d in _from_rows(connection, rows, 0.0)]
            self._outages[gateway_id] = find_outages(senders, self._feed.latest_s).get(
                gateway_id, []
            )
        return any(outage.end_s > device.last_uplink.time_s for outage in self._outages[gateway_id])


def _from_rows(
    connection: Connection, rows: Sequence[StoredAssignment], started_s: float
) -> list[SampledDevice]:
    devices = _load(connection, (row.assignment.dev_eui for row in rows), started_s)
    return [
        replace(
            device,
            since_s=row.changed_s or started_s,
            loss_before=row.expected_loss if row.counted_loss is None else row.counted_loss,
            allowed_loss=row.expected_loss,
            forecast_change=(row.assignment.loss_after or 0.0)
            - (row.assignment.loss_before or 0.0),
        )
        for row in rows
        if (device := devices.get(row.assignment.dev_eui))
    ]


def _load(
    connection: Connection, dev_euis: Iterable[str], since_s: float
) -> dict[str, SampledDevice]:
    profiles = [profile for profile in load_profiles(connection, dev_euis) if profile.links]
    uplinks = uplinks_since(connection, {profile.dev_eui: 0.0 for profile in profiles})
    return {
        profile.dev_eui: SampledDevice(
            profile.links[0].gateway_id,
            usual_interval_s(profile),
            silence_limit_s(profile),
            uplinks[profile.dev_eui],
            since_s,
        )
        for profile in profiles
    }
