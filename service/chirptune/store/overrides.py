"""Stored overrides. They belong to no session, so they outlast a rejoin."""

from sqlalchemy import Connection, select

from chirptune.rollout.overrides import Override, Scope
from chirptune.store.database import upsert
from chirptune.store.device_rollouts import wake_at_next_uplink
from chirptune.store.rollout_tables import overrides


def load_overrides(
    connection: Connection, dev_euis: list[str] | None = None
) -> dict[tuple[Scope, str], Override]:
    """With `dev_euis`, a few hundred at most, other devices' own overrides are left out."""
    query = select(overrides).order_by(overrides.c.scope, overrides.c.key)
    if dev_euis is not None:
        query = query.where((overrides.c.scope != Scope.DEVICE) | overrides.c.key.in_(dev_euis))
    return {
        (Scope(row.scope), row.key): Override.model_validate_json(row.fields)
        for row in connection.execute(query)
    }


def save_override(connection: Connection, scope: Scope, key: str, override: Override) -> None:
    """One that sets nothing is deleted."""
    if override.exclude:
        wake_at_next_uplink(connection, key if scope is Scope.DEVICE else None)
    if override.fields():
        fields = override.model_dump_json(exclude_none=True)
        upsert(connection, overrides, [{"scope": scope, "key": key, "fields": fields}])
    else:
        connection.execute(
            overrides.delete().where(overrides.c.scope == scope, overrides.c.key == key)
        )
