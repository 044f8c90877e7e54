"""Each device's record: what changed it, when and why."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
from sqlalchemy import Connection, select

from chirptune.radio.settings import RadioSettings
from chirptune.rollout.events import Record
from chirptune.store.rollout_tables import changes

CHANGES_KEPT = 200


@dataclass(frozen=True, slots=True)
class StoredChange:
    time_s: float
    plan_id: int
    what: str
    why: str
    settings: RadioSettings | None
    power_known: bool


def add_changes(
    connection: Connection, dev_eui: str, plan_id: int, records: Sequence[Record], now_s: float
) -> None:
    if not records:
        return
    rows = [
        {
            "what": record.what,
            "why": record.why,
            "settings": msgspec.json.encode(record.settings).decode(),
            "power_known": record.power_known,
        }
        for record in records
    ]
    connection.execute(
        changes.insert().values(dev_eui=dev_eui, plan_id=plan_id, time_s=now_s), rows
    )
    own = changes.c.dev_eui == dev_eui
    kept = select(changes.c.id).where(own).order_by(changes.c.id.desc()).limit(CHANGES_KEPT)
    connection.execute(changes.delete().where(own, changes.c.id.not_in(kept)))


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
            row.power_known,
        )
        for row in connection.execute(query)
    ]
