"""A plan's rows, and how far each has come."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Connection, Integer, Row, bindparam, cast, func, select

from chirptune.planning.plan import Assignment
from chirptune.rollout.states import DeviceRollout
from chirptune.rollout.status import Status
from chirptune.rollout.waves import WaveProgress
from chirptune.store.database import in_batches
from chirptune.store.rollout_tables import assignments

_row = assignments.c
_decode = msgspec.json.Decoder(Assignment).decode


@dataclass(frozen=True, slots=True)
class StoredAssignment:
    plan_id: int
    region: str
    assignment: Assignment
    wave: int | None
    expected_loss: float
    """What its loss is compared with once it has been changed."""
    status: Status
    note: str = ""
    cohort: str = ""
    gateway_id: str = ""
    counted_loss: float | None = None
    """By its frame counters, when the plan was made."""
    changed_s: float | None = None


def add_assignments(connection: Connection, rows: Sequence[StoredAssignment]) -> None:
    untouched = dict.fromkeys(("begun", "undone", "trial_passed", "unfinished", "stranded"), False)
    values = [
        {
            "plan_id": row.plan_id,
            "dev_eui": row.assignment.dev_eui,
            "region": row.region,
            "assignment": msgspec.json.encode(row.assignment).decode(),
            "changed": row.assignment.changed,
            "wave": row.wave,
            "expected_loss": row.expected_loss,
            "status": row.status,
            "note": row.note,
            "cohort": row.cohort,
            "gateway_id": row.gateway_id,
            "counted_loss": row.counted_loss,
        }
        for row in rows
    ]
    if values:
        insert = assignments.insert().values(frames_received=0, frames_lost=0, **untouched)
        connection.execute(insert, values)


def list_assignments(
    connection: Connection,
    plan_id: int,
    limit: int | None,
    offset: int = 0,
    status: Status | None = None,
    changed: bool | None = None,
) -> tuple[list[StoredAssignment], int]:
    """By DevEUI, and how many match."""
    conditions = [_row.plan_id == plan_id]
    if status is not None:
        conditions.append(_row.status == status)
    if changed is not None:
        conditions.append(_row.changed == changed)
    total = connection.scalar(select(func.count()).select_from(assignments).where(*conditions))
    page = select(assignments).where(*conditions).order_by(_row.dev_eui).limit(limit).offset(offset)
    return [_stored(row) for row in connection.execute(page)], total or 0


def assignments_of(connection: Connection, dev_eui: str) -> list[StoredAssignment]:
    """A device's row in each plan that is kept, newest first."""
    query = select(assignments).where(_row.dev_eui == dev_eui).order_by(_row.plan_id.desc())
    return [_stored(row) for row in connection.execute(query)]


def count_statuses(connection: Connection, plan_id: int) -> dict[Status, int]:
    query = select(_row.status, func.count()).where(_row.plan_id == plan_id).group_by(_row.status)
    return {Status(status): count for status, count in connection.execute(query)}


def wave_progress(connection: Connection, plan_id: int) -> dict[str, dict[int, WaveProgress]]:
    """By cohort and wave. A row that has not begun counts as unfinished."""
    expected = (_row.frames_received + _row.frames_lost) * _row.expected_loss
    excess = _row.frames_lost - expected
    flags = (
        ~_row.begun,
        _row.trial_passed,
        _row.unfinished | ~_row.begun,
        _row.changed_s.is_not(None),
        _row.stranded,
        # By two standard deviations. The judge asks for more, so this misses none of its cases.
        (_row.frames_lost > 1) & (excess > 0) & (excess * excess > 4 * expected),
    )
    query = (
        select(
            _row.cohort,
            _row.wave,
            func.count(),
            *(func.sum(cast(flag, Integer)) for flag in flags),
            func.sum(_row.frames_received),
            func.sum(_row.frames_lost),
            func.sum(expected),
        )
        .where(_row.plan_id == plan_id, _row.wave.is_not(None))
        .group_by(_row.cohort, _row.wave)
    )
    cohorts: dict[str, dict[int, WaveProgress]] = {}
    for cohort, wave, *sums in connection.execute(query):
        cohorts.setdefault(cohort, {})[wave] = WaveProgress(*sums)
    return cohorts


def due_to_begin(
    connection: Connection, plan_id: int, cohort: str, wave: int, after: str, limit: int
) -> list[StoredAssignment]:
    """A page of them, by DevEUI."""
    due = (_row.cohort == cohort) & (_row.wave <= wave) & ~_row.begun & (_row.dev_eui > after)
    query = select(assignments).where(_row.plan_id == plan_id, due).order_by(_row.dev_eui)
    return [_stored(row) for row in connection.execute(query.limit(limit))]


def sample_changed(
    connection: Connection, plan_id: int, limit: int, cohort: str | None = None
) -> list[StoredAssignment]:
    which = _row.changed_s.is_not(None)
    return _sample(connection, plan_id, limit, which, *([_row.cohort == cohort] * bool(cohort)))


def sample_unchanged(
    connection: Connection, plan_id: int, limit: int, gateway_ids: Iterable[str]
) -> list[StoredAssignment]:
    at_gateways = _row.gateway_id.in_(set(gateway_ids))
    return _sample(connection, plan_id, limit, _row.changed_s.is_(None), at_gateways)


def sample_at_gateway(
    connection: Connection, plan_id: int, limit: int, gateway_id: str
) -> list[StoredAssignment]:
    return _sample(connection, plan_id, limit, _row.gateway_id == gateway_id)


def dev_euis_of(connection: Connection, plan_id: int) -> list[str]:
    return list(connection.scalars(select(_row.dev_eui).where(_row.plan_id == plan_id)))


def due_to_undo(connection: Connection, plan_id: int, limit: int) -> list[str]:
    query = select(_row.dev_eui).where(_row.plan_id == plan_id, _row.begun, ~_row.undone)
    return list(connection.scalars(query.order_by(_row.wave, _row.dev_eui).limit(limit)))


def mark(connection: Connection, plan_id: int, dev_euis: Iterable[str], **columns: object) -> None:
    for batch in in_batches(dev_euis):
        _update(connection, plan_id, _row.dev_eui.in_(batch), **columns)


def start_rows(connection: Connection, plan_id: int) -> None:
    _update(connection, plan_id, _row.status == Status.PLANNED, status=Status.PENDING)


def cancel_rows(connection: Connection, plan_id: int) -> None:
    """Those that have not begun never will, and so need no undoing."""
    pending = _row.status == Status.PENDING
    _update(connection, plan_id, ~_row.begun & pending, status=Status.CANCELLED)
    _update(connection, plan_id, ~_row.begun, begun=True, undone=True)


def return_row(connection: Connection, plan_id: int, dev_eui: str, *, may_resume: bool) -> None:
    """Its device has been given nothing of it."""
    status = Status.PENDING if may_resume else Status.CANCELLED
    ended = dict.fromkeys(("begun", "undone", "trial_passed"), not may_resume)
    mark(connection, plan_id, [dev_eui], status=status, unfinished=False, **ended)


def skip_rows(connection: Connection, plan_id: int, dev_euis: Sequence[str], why: str) -> None:
    """Their waves go on without them. Rows that have finished stay as they are."""
    ended = {"begun": True, "unfinished": False, "trial_passed": True}
    for batch in in_batches(dev_euis):
        theirs = _row.dev_eui.in_(batch) & _row.wave.is_not(None) & (_row.unfinished | ~_row.begun)
        _update(connection, plan_id, theirs, status=Status.SKIPPED, note=why, **ended)


def progress_of(device: DeviceRollout) -> dict[str, object]:
    """The columns that mirror a device's rollout in its row."""
    trial = device.trial
    return {
        "plan": device.plan_id,
        "device": device.dev_eui,
        "begun": True,
        "undone": device.previous is None,
        "status": device.status,
        "note": device.note,
        "trial_passed": device.trial_passed,
        "unfinished": device.unfinished,
        "stranded": device.stranded,
        "frames_received": trial.frames_received if trial else 0,
        "frames_lost": trial.frames_lost if trial else 0,
        "changed_s": trial.started_s if trial else None,
    }


def mirror(connection: Connection, progress: Sequence[dict[str, object]]) -> None:
    own_row = (_row.plan_id == bindparam("plan")) & (_row.dev_eui == bindparam("device"))
    if progress:
        connection.execute(assignments.update().where(own_row), progress)


def _sample(
    connection: Connection, plan_id: int, limit: int, *conditions: ColumnElement[bool]
) -> list[StoredAssignment]:
    query = select(assignments).where(_row.plan_id == plan_id, *conditions)
    return [_stored(row) for row in connection.execute(query.order_by(func.random()).limit(limit))]


def _update(
    connection: Connection, plan_id: int, which: ColumnElement[bool], **columns: object
) -> None:
    connection.execute(assignments.update().where(_row.plan_id == plan_id, which).values(columns))


def _stored(row: Row[Any]) -> StoredAssignment:
    return StoredAssignment(
        row.plan_id,
        row.region,
        _decode(row.assignment),
        row.wave,
        row.expected_loss,
        Status(row.status),
        row.note,
        row.cohort,
        row.gateway_id,
        row.counted_loss,
        row.changed_s,
    )
