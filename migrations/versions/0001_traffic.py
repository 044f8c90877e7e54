"""Events, profiles and the device list."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "facts",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )
    op.create_table(
        "inbox",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("dev_eui", sa.Text, nullable=False),
        sa.Column("time_s", sa.Double),
        sa.Column("event", sa.LargeBinary),
    )
    op.create_index("ix_inbox_dev_eui", "inbox", ["dev_eui"])
    op.create_table(
        "histories",
        sa.Column("dev_eui", sa.Text, primary_key=True),
        sa.Column("events", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "known_settings",
        sa.Column("dev_eui", sa.Text, primary_key=True),
        sa.Column("since_s", sa.Double, primary_key=True),
        sa.Column("settings", sa.Text, nullable=False),
    )
    op.create_table(
        "profiles",
        sa.Column("dev_eui", sa.Text, primary_key=True),
        sa.Column("profile", sa.Text, nullable=False),
    )
    op.create_table(
        "devices",
        sa.Column("dev_eui", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("application_name", sa.Text, nullable=False),
        sa.Column("search_text", sa.Text, nullable=False),
        sa.Column("last_seen_s", sa.Double, nullable=False),
        sa.Column("period_s", sa.Double, nullable=False),
        sa.Column("dr", sa.Integer, nullable=False),
        sa.Column("tx_power_index", sa.Integer, nullable=False),
        sa.Column("nb_trans", sa.Integer, nullable=False),
        sa.Column("adr", sa.Boolean, nullable=False),
        sa.Column("frames", sa.Integer, nullable=False),
        sa.Column("loss", sa.Double, nullable=False),
        sa.Column("gateways", sa.Integer, nullable=False),
    )
    for column in ("name", "last_seen_s", "dr", "loss"):
        op.create_index(f"ix_devices_{column}", "devices", [column, "dev_eui"])
    op.create_table(
        "delivery",
        sa.Column("start_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("heard", sa.BigInteger, nullable=False),
        sa.Column("missed", sa.BigInteger, nullable=False),
    )
