"""The tables of what was planned and done. JSON columns may gain fields, and never lose any."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
)

from chirptune.store.database import metadata

_SERIAL = BigInteger().with_variant(Integer, "sqlite")

plans = Table(
    "plans",
    metadata,
    Column("id", _SERIAL, primary_key=True),
    Column("state", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("policy", Text, nullable=False),
    Column("options", Text, nullable=False),
    Column("periodic", Boolean, nullable=False),
    Column("apply", Boolean, nullable=False),
    Column("created_s", Double, nullable=False),
    Column("started_s", Double),
    Column("finished_s", Double),
    Column("wave", Integer, nullable=False),
    Column("tolerated_silent", Integer, nullable=False),
    Column("result", Text),
)

assignments = Table(
    "assignments",
    metadata,
    Column("plan_id", _SERIAL, ForeignKey("plans.id", ondelete="CASCADE"), primary_key=True),
    Column("dev_eui", Text, primary_key=True),
    Column("region", Text, nullable=False),
    Column("assignment", Text, nullable=False),
    Column("changed", Boolean, nullable=False),
    # Null for a device that the plan leaves to itself.
    Column("wave", Integer),
    Column("expected_loss", Double, nullable=False),
    Column("status", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("begun", Boolean, nullable=False),
    Column("undone", Boolean, nullable=False),
    # These five mirror the device's control, so that SQL can sum up a wave.
    Column("proven", Boolean, nullable=False),
    Column("active", Boolean, nullable=False),
    Column("silent", Boolean, nullable=False),
    Column("heard", Integer, nullable=False),
    Column("missed", Integer, nullable=False),
    Index("ix_assignments_dev_eui", "dev_eui", "plan_id"),
)

controls = Table(
    "controls",
    metadata,
    Column("dev_eui", Text, primary_key=True),
    Column("status", Text, nullable=False),
    Column("steered", Boolean, nullable=False),
    Column("active", Boolean, nullable=False),
    Column("leaving", Boolean, nullable=False),
    Column("control", Text, nullable=False),
    Index("ix_controls_active", "active"),
    Index("ix_controls_status", "status"),
)

changes = Table(
    "changes",
    metadata,
    Column("id", _SERIAL, primary_key=True),
    Column("dev_eui", Text, nullable=False),
    Column("time_s", Double, nullable=False),
    Column("plan_id", BigInteger, nullable=False),
    Column("what", Text, nullable=False),
    Column("why", Text, nullable=False),
    Column("settings", Text, nullable=False),
    Index("ix_changes_dev_eui", "dev_eui", "id"),
)

downlinks = Table(
    "downlinks",
    metadata,
    Column("id", _SERIAL, primary_key=True),
    Column("gateway_id", Text, nullable=False),
    Column("time_s", Double, nullable=False),
    Column("airtime_s", Double, nullable=False),
)

overrides = Table(
    "overrides",
    metadata,
    Column("scope", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("fields", Text, nullable=False),
)
