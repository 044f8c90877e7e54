"""The downlinks of the last hour and those to come, which the budget remembers over a restart."""

from collections.abc import Iterable, Sequence

from sqlalchemy import Connection, select

from chirptune.rollout.budget import WINDOW_S, Downlink
from chirptune.store.database import in_batches
from chirptune.store.rollout_tables import downlinks

_row = downlinks.c


def add_downlinks(connection: Connection, booked: Sequence[Downlink], now_s: float) -> None:
    if booked:
        connection.execute(downlinks.delete().where(_row.time_s < now_s - 2 * WINDOW_S))
        connection.execute(downlinks.insert(), [downlink._asdict() for downlink in booked])


def booked_downlinks(connection: Connection, gateway_ids: Iterable[str]) -> list[Downlink]:
    query = select(_row.gateway_id, _row.time_s, _row.airtime_s)
    return [
        Downlink(*row)
        for batch in in_batches(gateway_ids)
        for row in connection.execute(query.where(_row.gateway_id.in_(batch)))
    ]
