"""The downlinks of the last hour, which the budget must remember over a restart."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from chirptune.rollout.budget import WINDOW_S
from chirptune.store.rollout_tables import downlinks


class Downlink(NamedTuple):
    gateway_id: str
    time_s: float
    airtime_s: float


def add_downlinks(connection: Connection, sent: Sequence[Downlink]) -> None:
    if sent:
        connection.execute(downlinks.delete().where(downlinks.c.time_s < sent[0].time_s - WINDOW_S))
        connection.execute(downlinks.insert(), [downlink._asdict() for downlink in sent])


def spent_airtime_s(connection: Connection, now_s: float) -> dict[str, float]:
    query = (
        select(downlinks.c.gateway_id, func.sum(downlinks.c.airtime_s))
        .where(downlinks.c.time_s >= now_s - WINDOW_S)
        .group_by(downlinks.c.gateway_id)
    )
    return {gateway_id: float(spent_s) for gateway_id, spent_s in connection.execute(query)}
