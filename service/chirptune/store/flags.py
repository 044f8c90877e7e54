"""Conditions that every worker must see."""

from enum import StrEnum

from sqlalchemy import Connection, select

from chirptune.store.database import facts, upsert


class Flag(StrEnum):
    RELEASING = "releasing"
    """Every device is being handed back to standard ADR."""
    FEED_SILENT = "feed_silent"
    """No events arrive, so planning and rollouts are frozen."""


def is_raised(connection: Connection, flag: Flag) -> bool:
    value: str | None = connection.scalar(select(facts.c.value).where(facts.c.name == flag))
    return value == "true"


def set_flag(connection: Connection, flag: Flag, raised: bool) -> None:
    upsert(connection, facts, [{"name": flag, "value": "true" if raised else "false"}])
