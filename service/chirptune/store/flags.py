"""Conditions that every worker must see."""

from enum import StrEnum

import msgspec
from sqlalchemy import Connection, select

from chirptune.rollout.auto_apply import AutoApply
from chirptune.rollout.silence import Feed
from chirptune.store.database import facts, upsert


class Flag(StrEnum):
    RELEASING = "releasing"
    """Every device is being handed back to standard ADR."""
    FEED_SILENT = "feed_silent"
    """No events arrive, so planning and rollouts are frozen."""


def is_raised(connection: Connection, flag: Flag) -> bool:
    return _read(connection, flag) == "true"


def set_flag(connection: Connection, flag: Flag, raised: bool) -> None:
    _write(connection, flag, "true" if raised else "false")


def load_auto_apply(connection: Connection) -> AutoApply:
    return msgspec.json.decode(_read(connection, "auto_apply") or "{}", type=AutoApply)


def save_auto_apply(connection: Connection, auto_apply: AutoApply) -> None:
    _write(connection, "auto_apply", msgspec.json.encode(auto_apply).decode())


def load_feed(connection: Connection) -> Feed | None:
    """As the leader last saw it."""
    feed: Feed | None = msgspec.json.decode(_read(connection, "feed") or "null", type=Feed | None)
    return feed


def save_feed(connection: Connection, feed: Feed) -> None:
    _write(connection, "feed", msgspec.json.encode(feed).decode())


def swap_leader_time_s(connection: Connection, now_s: float) -> float | None:
    """Store the leader's time, and return the one that was stored before."""
    stored = _read(connection, "leader_time_s")
    _write(connection, "leader_time_s", repr(now_s))
    return None if stored is None else float(stored)


def _read(connection: Connection, name: str) -> str | None:
    value: str | None = connection.scalar(select(facts.c.value).where(facts.c.name == name))
    return value


def _write(connection: Connection, name: str, value: str) -> None:
    upsert(connection, facts, [{"name": name, "value": value}])
