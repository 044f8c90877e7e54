"""Storing what a batch of devices has come to."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from chirptune.rollout.budget import Downlink
from chirptune.rollout.events import BookRetry, Record, ReturnRow
from chirptune.rollout.route import Accepted
from chirptune.rollout.status import PlanState
from chirptune.runtime.learning import remember
from chirptune.runtime.steering.loading import LoadedDevice
from chirptune.store.assignments import mirror, progress_of, return_row
from chirptune.store.changes import add_changes
from chirptune.store.device_rollouts import save_rollouts
from chirptune.store.downlinks import add_downlinks
from chirptune.store.plans import plan_states


@dataclass(slots=True)
class Saved:
    has_progressed: bool = False
    records: dict[str, list[Record]] = field(default_factory=dict)


def save_devices(
    connection: Connection,
    devices: Sequence[LoadedDevice],
    booked: Sequence[Downlink],
    now_s: float,
) -> Saved:
    saved, booked = Saved(), list(booked)
    devices = [device for device in devices if not device.failed]
    save_rollouts(connection, [(device.rollout, device.deadlines(now_s)) for device in devices])
    progressed = [d.rollout for d in devices if progress_of(d.rollout) != progress_of(d.saved)]
    mirror(connection, [progress_of(rollout) for rollout in progressed])
    saved.has_progressed = bool(progressed)
    for device in devices:
        dev_eui, plan_id = device.rollout.dev_eui, device.rollout.plan_id
        for action in device.actions:
            match action:
                case Record():
                    saved.records.setdefault(dev_eui, []).append(action)
                case Accepted():
                    remember(connection, dev_eui, [action], device.uplinks)
                case BookRetry(in_frames):
                    booked.append(device.downlink(now_s, in_frames))
                case ReturnRow():
                    plan_id = action.plan_id
                    state = plan_states(connection).get(plan_id)
                    may_resume = state in (PlanState.PAUSED, PlanState.ROLLING_OUT)
                    return_row(connection, plan_id, dev_eui, may_resume=may_resume)
                    saved.has_progressed = True
        add_changes(connection, dev_eui, plan_id, saved.records.get(dev_eui, ()), now_s)
        device.saved, device.actions = device.rollout, []
    add_downlinks(connection, booked, now_s)
    return saved
