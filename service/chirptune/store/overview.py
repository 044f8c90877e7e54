"""Read-only questions about the whole fleet, for the API and the leader."""

from collections.abc import Iterator, Sequence

from sqlalchemy import ColumnElement, Connection, Engine, func, select

from chirptune.profiles.profile import TrafficProfile
from chirptune.rollout.status import Status
from chirptune.store.database import in_batches
from chirptune.store.profiles import load_profiles
from chirptune.store.rollout_tables import device_rollouts
from chirptune.store.traffic_tables import activity, devices

_PROFILES_PER_BATCH = 2_000


def count_by_dr(connection: Connection) -> dict[int, int]:
    query = select(devices.c.dr, func.count()).group_by(devices.c.dr).order_by(devices.c.dr)
    return {row[0]: row[1] for row in connection.execute(query)}


def steered_statuses(connection: Connection, dev_euis: Sequence[str]) -> dict[str, Status]:
    """A device under standard ADR is left out."""
    steered = select(device_rollouts.c.dev_eui, device_rollouts.c.status).where(
        device_rollouts.c.steered
    )
    return {
        dev_eui: Status(status)
        for batch in in_batches(dev_euis)
        for dev_eui, status in connection.execute(
            steered.where(device_rollouts.c.dev_eui.in_(batch))
        )
    }


def has_status(status: Status | None) -> ColumnElement[bool]:
    """A condition for `list_devices`. None stands for standard ADR."""
    steered = select(device_rollouts.c.dev_eui).where(device_rollouts.c.steered)
    if status is None:
        return ~steered.where(device_rollouts.c.dev_eui == devices.c.dev_eui).exists()
    return devices.c.dev_eui.in_(steered.where(device_rollouts.c.status == status))


def frequent_senders(connection: Connection, latest_s: float, limit: int) -> list[str]:
    """Of the devices that were still sending at `latest_s`."""
    alive = activity.c.last_heard_s >= latest_s - 3 * devices.c.period_s
    query = select(devices.c.dev_eui).join(activity, activity.c.dev_eui == devices.c.dev_eui)
    return list(connection.scalars(query.where(alive).order_by(devices.c.period_s).limit(limit)))


def profiles_in_batches(engine: Engine) -> Iterator[list[TrafficProfile]]:
    """Every profile, without holding a large fleet in memory or a connection for long."""
    first = select(devices.c.dev_eui).order_by(devices.c.dev_eui).limit(_PROFILES_PER_BATCH)
    query = first
    while True:
        with engine.connect() as connection:
            dev_euis = list(connection.scalars(query))
            batch = load_profiles(connection, dev_euis)
        if not dev_euis:
            return
        yield batch
        query = first.where(devices.c.dev_eui > dev_euis[-1])
