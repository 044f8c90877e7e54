"""The tables of what was heard. Events pass from `inbox` to `histories` to `profiles`."""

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
)

from chirptune.store.database import metadata

# Workers only append here, so they never wait for each other. A device with a row is stale.
inbox = Table(
    "inbox",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("dev_eui", Text, nullable=False),
    # The event's time, or that of its arrival where it has none.
    Column("time_s", Double),
    # Null in a row that only marks its device as stale.
    Column("event", LargeBinary),
    Index("ix_inbox_dev_eui", "dev_eui"),
)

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
