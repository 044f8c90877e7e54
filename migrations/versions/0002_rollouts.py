"""Plans, controls, overrides and the record of changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.create_table(
        "plans",
        sa.Column("id", _SERIAL, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("note", sa.Text, nullable=False),
        sa.Column("policy", sa.Text, nullable=False),
        sa.Column("options", sa.Text, nullable=False),
        sa.Column("periodic", sa.Boolean, nullable=False),
        sa.Column("apply", sa.Boolean, nullable=False),
        sa.Column("created_s", sa.Double, nullable=False),
        sa.Column("started_s", sa.Double),
        sa.Column("finished_s", sa.Double),
        sa.Column("wave", sa.Integer, nullable=False),
        sa.Column("tolerated_silent", sa.Integer, nullable=False),
        sa.Column("result", sa.Text),
    )
    op.create_table(
        "assignments",
        sa.Column(
            "plan_id", _SERIAL, sa.ForeignKey("plans.id", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("dev_eui", sa.Text, primary_key=True),
        sa.Column("region", sa.Text, nullable=False),
        sa.Column("assignment", sa.Text, nullable=False),
        sa.Column("changed", sa.Boolean, nullable=False),
        sa.Column("wave", sa.Integer),
        sa.Column("expected_loss", sa.Double, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("note", sa.Text, nullable=False),
        sa.Column("begun", sa.Boolean, nullable=False),
        sa.Column("undone", sa.Boolean, nullable=False),
        sa.Column("proven", sa.Boolean, nullable=False),
        sa.Column("active", sa.Boolean, nullable=False),
        sa.Column("silent", sa.Boolean, nullable=False),
        sa.Column("heard", sa.Integer, nullable=False),
        sa.Column("missed", sa.Integer, nullable=False),
    )
    op.create_index("ix_assignments_dev_eui", "assignments", ["dev_eui", "plan_id"])
    op.create_table(
        "controls",
        sa.Column("dev_eui", sa.Text, primary_key=True),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("steered", sa.Boolean, nullable=False),
        sa.Column("active", sa.Boolean, nullable=False),
        sa.Column("leaving", sa.Boolean, nullable=False),
        sa.Column("control", sa.Text, nullable=False),
    )
    op.create_index("ix_controls_active", "controls", ["active"])
    op.create_index("ix_controls_status", "controls", ["status"])
    op.create_table(
        "changes",
        sa.Column("id", _SERIAL, primary_key=True),
        sa.Column("dev_eui", sa.Text, nullable=False),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("plan_id", sa.BigInteger, nullable=False),
        sa.Column("what", sa.Text, nullable=False),
        sa.Column("why", sa.Text, nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
    )
    op.create_index("ix_changes_dev_eui", "changes", ["dev_eui", "id"])
    op.create_table(
        "downlinks",
        sa.Column("id", _SERIAL, primary_key=True),
        sa.Column("gateway_id", sa.Text, nullable=False),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("airtime_s", sa.Double, nullable=False),
    )
    op.create_table(
        "overrides",
        sa.Column("scope", sa.Text, primary_key=True),
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("fields", sa.Text, nullable=False),
    )
