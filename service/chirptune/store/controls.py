"""Each device's control, and the record of what changed it. Only the leader writes these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import msgspec
from sqlalchemy import Connection, func, select

from chirptune.radio.settings import RadioSettings
from chirptune.rollout.control import Control
from chirptune.rollout.status import Status
from chirptune.store.assignments import mirror
from chirptune.store.database import in_batches, upsert
from chirptune.store.rollout_tables import changes, controls

CHANGES_KEPT = 200

_decode = msgspec.json.Decoder(Control).decode


@dataclass(frozen=True, slots=True)
class StoredChange:
    time_s: float
    plan_id: int
    what: str
    why: str
    settings: RadioSettings | None


def load_controls(
    connection: Connection, dev_euis: Iterable[str] | None = None
) -> dict[str, Control]:
    """A device that was never steered has none."""
    everyone = select(controls.c.control)
    queries = [everyone]
    if dev_euis is not None:
        queries = [everyone.where(controls.c.dev_eui.in_(batch)) for batch in in_batches(dev_euis)]
    found = (_decode(text) for query in queries for text in connection.scalars(query))
    return {control.dev_eui: control for control in found}


def save_controls(connection: Connection, changed: Sequence[Control], now_s: float) -> None:
    if not changed:
        return
    rows = [
        {
            "dev_eui": control.dev_eui,
            "status": control.status,
            "steered": control.steered,
            "active": control.active,
            "leaving": control.release_on_arrival,
            "control": msgspec.json.encode(replace(control, changes=[], accepted=[])).decode(),
        }
        for control in changed
    ]
    upsert(connection, controls, rows)
    mirror(connection, changed)
    for control in changed:
        _move_changes_to_record(connection, control, now_s)


def active_devices(connection: Connection) -> list[str]:
    return list(connection.scalars(select(controls.c.dev_eui).where(controls.c.active)))


def devices_to_release(connection: Connection, limit: int) -> list[str]:
    query = select(controls.c.dev_eui).where(controls.c.steered, ~controls.c.leaving)
    return list(connection.scalars(query.limit(limit)))


def count_steered(connection: Connection) -> dict[Status, int]:
    """The devices that are not under standard ADR, by status."""
    query = select(controls.c.status, func.count()).where(controls.c.steered)
    return {Status(name): n for name, n in connection.execute(query.group_by(controls.c.status))}


def changes_of(connection: Connection, dev_eui: str) -> list[StoredChange]:
    """Newest first."""
    query = select(changes).where(changes.c.dev_eui == dev_eui).order_by(changes.c.id.desc())
    return [
        StoredChange(
            row.time_s,
            row.plan_id,
            row.what,
            row.why,
            msgspec.json.decode(row.settings, type=RadioSettings | None),
        )
        for row in connection.execute(query)
    ]


def _move_changes_to_record(connection: Connection, control: Control, now_s: float) -> None:
    if not control.changes:
        return
    rows = [
        {"what": c.what, "why": c.why, "settings": msgspec.json.encode(c.settings).decode()}
        for c in control.changes
    ]
    insert = changes.insert().values(dev_eui=control.dev_eui, plan_id=control.plan_id, time_s=now_s)
    connection.execute(insert, rows)
    own = changes.c.dev_eui == control.dev_eui
    kept = select(changes.c.id).where(own).order_by(changes.c.id.desc()).limit(CHANGES_KEPT)
    connection.execute(changes.delete().where(own, changes.c.id.not_in(kept)))
    control.changes.clear()
