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
    true,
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
    Column("paused_s", Double),
    Column("effects", Text),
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
    Column("cohort", Text, nullable=False, server_default=""),
    Column("gateway_id", Text, nullable=False, server_default=""),
    Column("counted_loss", Double),
    # These mirror the device's rollout, so that SQL can sum up a wave.
    Column("trial_passed", Boolean, nullable=False),
    Column("unfinished", Boolean, nullable=False),
    Column("stranded", Boolean, nullable=False),
    Column("frames_received", Integer, nullable=False),
    Column("frames_lost", Integer, nullable=False),
    Column("changed_s", Double),
    Index("ix_assignments_dev_eui", "dev_eui", "plan_id"),
)

device_rollouts = Table(
    "device_rollouts",
    metadata,
    Column("dev_eui", Text, primary_key=True),
    Column("rollout", Text, nullable=False),
    # The rest is derived from `rollout`, so that SQL can find a device without decoding it.
    Column("plan_id", BigInteger, nullable=False),
    Column("status", Text, nullable=False),
    Column("steered", Boolean, nullable=False),
    Column("waiting", Boolean, nullable=False),
    Column("dev_addr", Text, nullable=False),
    Column("f_cnt", BigInteger, nullable=False),
    Column("dr", Integer, nullable=False),
    Column("due_s", Double),
    Column("wake_f_cnt", BigInteger),
    Column("silence_limit_s", Double),
    Column("silent_at_s", Double),
    Index("ix_device_rollouts_status", "status"),
    Index("ix_device_rollouts_due_s", "due_s"),
    Index("ix_device_rollouts_silent_at_s", "silent_at_s"),
)

forget_requests = Table("forget_requests", metadata, Column("dev_eui", Text, primary_key=True))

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
    Column("power_known", Boolean, nullable=False, server_default=true()),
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
