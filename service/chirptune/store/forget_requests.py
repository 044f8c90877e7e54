"""Devices that are to be forgotten, once the leader has handed them back to standard ADR."""

from collections.abc import Iterable

from sqlalchemy import Connection, select

from chirptune.store.database import upsert
from chirptune.store.forget import forget_device
from chirptune.store.rollout_tables import assignments, changes, device_rollouts, forget_requests


def request_forgetting(connection: Connection, dev_euis: Iterable[str]) -> None:
    upsert(connection, forget_requests, [{"dev_eui": dev_eui} for dev_eui in dev_euis])


def devices_to_forget(connection: Connection) -> list[str]:
    return list(connection.scalars(select(forget_requests.c.dev_eui)))


def forget_everything_of(connection: Connection, dev_eui: str) -> None:
    """Its overrides stay: an operator wrote them, and the device may return."""
    forget_device(connection, dev_eui)
    for table in (assignments, changes, device_rollouts, forget_requests):
        connection.execute(table.delete().where(table.c.dev_eui == dev_eui))
