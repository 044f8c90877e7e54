"""The tables of what was heard.

An event is appended to `inbox`, counted in `activity` and `delivery` within a second, and later
moved into `histories`, from which `profiles` and `devices` are learned.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    false,
    text,
)

from chirptune.store.database import metadata

# Ingest only appends here, so it waits for nobody. A device with a row has a stale profile.
inbox = Table(
    "inbox",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("dev_eui", Text, nullable=False),
    # The event's time, or that of its arrival where it has none.
    Column("time_s", Double),
    # Null in a row that only marks its device as stale.
    Column("event", LargeBinary),
    Column("received_s", Double),
    # What the event has added to `delivery`. Null until it is counted.
    Column("heard", Integer),
    Column("missed", Integer),
    Index("ix_inbox_dev_eui", "dev_eui"),
    Index(
        "ix_inbox_uncounted",
        "id",
        postgresql_where=text("heard IS NULL"),
        sqlite_where=text("heard IS NULL"),
    ),
)

activity = Table(
    "activity",
    metadata,
    Column("dev_eui", Text, primary_key=True),
    # The newest uplink. Until there is one, only the time is set: that of the first event.
    Column("last_heard_s", Double, nullable=False),
    Column("f_cnt", BigInteger),
    Column("dev_addr", Text, nullable=False),
    Column("dr", Integer),
    # The number of the count that last found an event of this device. Counts commit in order.
    Column("serial", BigInteger, nullable=False),
    # Events that are counted and not learned, and how many of them make learning worthwhile.
    Column("waiting", Integer, nullable=False),
    Column("enough", Integer, nullable=False),
    # When to learn the profile again. Null while nothing waits.
    Column("due_s", Double),
    # No event in the history is newer. Null where that is not known.
    Column("history_until_s", Double),
    Index("ix_activity_last_heard_s", "last_heard_s", "dev_eui"),
    Index("ix_activity_serial", "serial"),
    Index("ix_activity_due_s", "due_s"),
)

# A worker locks a device's row here while it learns the device.
histories = Table(
    "histories",
    metadata,
    Column("dev_eui", Text, primary_key=True),
    Column("events", LargeBinary, nullable=False),
)

known_settings = Table(
    "known_settings",
    metadata,
    Column("dev_eui", Text, primary_key=True),
    Column("since_s", Double, primary_key=True),
    Column("settings", Text, nullable=False),
)

profiles = Table(
    "profiles",
    metadata,
    Column("dev_eui", Text, primary_key=True),
    Column("profile", Text, nullable=False),
)

# What lists show, kept narrow so that a search reads little.
devices = Table(
    "devices",
    metadata,
    Column("dev_eui", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("application_name", Text, nullable=False),
    Column("search_text", Text, nullable=False),
    Column("last_seen_s", Double, nullable=False),
    Column("period_s", Double, nullable=False),
    Column("dr", Integer, nullable=False),
    Column("tx_power_index", Integer, nullable=False),
    Column("nb_trans", Integer, nullable=False),
    Column("adr", Boolean, nullable=False),
    Column("frames", Integer, nullable=False),
    Column("loss", Double, nullable=False),
    Column("gateways", Integer, nullable=False),
    Column("power_known", Boolean, nullable=False, server_default=false()),
    Index("ix_devices_name", "name", "dev_eui"),
    Index("ix_devices_last_seen_s", "last_seen_s", "dev_eui"),
    Index("ix_devices_dr", "dr", "dev_eui"),
    Index("ix_devices_loss", "loss", "dev_eui"),
)

delivery = Table(
    "delivery",
    metadata,
    Column("start_s", BigInteger, primary_key=True, autoincrement=False),
    Column("heard", BigInteger, nullable=False),
    Column("missed", BigInteger, nullable=False),
)
