"""Removing what was heard of a device."""

from sqlalchemy import Connection

from chirptune.store.arrivals import lock_activity
from chirptune.store.traffic_tables import (
    activity,
    devices,
    histories,
    inbox,
    known_settings,
    profiles,
)


def forget_device(connection: Connection, dev_eui: str) -> None:
    """It starts afresh if it sends again. The fleet's past delivery stays as it was."""
    connection.execute(histories.delete().where(histories.c.dev_eui == dev_eui))
    lock_activity(connection)
    # `histories` again: a count that held the lock may just have added the device.
    for table in (histories, inbox, activity, known_settings, profiles, devices):
        connection.execute(table.delete().where(table.c.dev_eui == dev_eui))
