"""A plan's rows, and how far each has come."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Connection, Integer, Row, bindparam, cast, func, select

from chirptune.planning.plan import Assignment
from chirptune.rollout.control import Control
from chirptune.rollout.status import Status
from chirptune.rollout.watch import is_proven
from chirptune.rollout.waves import Tally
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


def add_assignments(connection: Connection, rows: Sequence[StoredAssignment]) -> None:
    untouched = dict.fromkeys(("begun", "undone", "proven", "active", "silent"), False)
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
        }
        for row in rows
    ]
    if values:
        connection.execute(assignments.insert().values(heard=0, missed=0, **untouched), values)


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


def tally_waves(connection: Connection, plan_id: int) -> dict[int, Tally]:
    """By wave. A row that has not begun counts as active."""
    flags = (_row.proven, _row.active | ~_row.begun, _row.silent)
    query = (
        select(
            _row.wave,
            func.count(),
            *(func.sum(cast(flag, Integer)) for flag in flags),
            func.sum(_row.heard),
            func.sum(_row.missed),
            func.sum((_row.heard + _row.missed) * _row.expected_loss),
        )
        .where(_row.plan_id == plan_id, _row.wave.is_not(None))
        .group_by(_row.wave)
    )
    return {wave: Tally(*sums) for wave, *sums in connection.execute(query)}


def due_to_begin(connection: Connection, plan_id: int, wave: int) -> list[StoredAssignment]:
    query = select(assignments).where(_row.plan_id == plan_id, _row.wave <= wave, ~_row.begun)
    return [_stored(row) for row in connection.execute(query)]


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


def mirror(connection: Connection, controls: Sequence[Control]) -> None:
    own_row = (_row.plan_id == bindparam("plan")) & (_row.dev_eui == bindparam("device"))
    values = [
        {
            "plan": control.plan_id,
            "device": control.dev_eui,
            "begun": True,
            "status": control.status,
            "note": control.note,
            "proven": is_proven(control),
            "active": control.active,
            "silent": control.silent,
            "heard": control.heard,
            "missed": control.missed,
        }
        for control in controls
    ]
    connection.execute(assignments.update().where(own_row), values)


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
    )
