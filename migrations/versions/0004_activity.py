"""Each device's newest uplink, and when its profile is next learned."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_ROWS_PER_STATEMENT = 2_000
_DEVICES = sa.table("devices", sa.column("dev_eui", sa.Text), sa.column("power_known", sa.Boolean))


def upgrade() -> None:
    op.add_column("inbox", sa.Column("received_s", sa.Double))
    op.add_column("inbox", sa.Column("heard", sa.Integer))
    op.add_column("inbox", sa.Column("missed", sa.Integer))
    op.add_column(
        "devices", sa.Column("power_known", sa.Boolean, nullable=False, server_default=sa.false())
    )
    uncounted = sa.text("heard IS NULL")
    op.create_index(
        "ix_inbox_uncounted", "inbox", ["id"], postgresql_where=uncounted, sqlite_where=uncounted
    )
    activity = op.create_table(
        "activity",
        sa.Column("dev_eui", sa.Text, primary_key=True),
        sa.Column("last_heard_s", sa.Double, nullable=False),
        sa.Column("f_cnt", sa.BigInteger),
        sa.Column("dev_addr", sa.Text, nullable=False),
        sa.Column("dr", sa.Integer),
        sa.Column("serial", sa.BigInteger, nullable=False),
        sa.Column("waiting", sa.Integer, nullable=False),
        sa.Column("enough", sa.Integer, nullable=False),
        sa.Column("due_s", sa.Double),
        sa.Column("history_until_s", sa.Double),
    )
    op.create_index("ix_activity_last_heard_s", "activity", ["last_heard_s", "dev_eui"])
    op.create_index("ix_activity_serial", "activity", ["serial"])
    op.create_index("ix_activity_due_s", "activity", ["due_s"])
    op.execute("DELETE FROM facts WHERE name = 'history_lock'")

    page = sa.text(
        "SELECT dev_eui, profile FROM histories LEFT JOIN profiles USING (dev_eui) "
        f"WHERE dev_eui > :after ORDER BY dev_eui LIMIT {_ROWS_PER_STATEMENT}"
    )
    after = ""
    while rows := op.get_bind().execute(page, {"after": after}).all():
        op.bulk_insert(activity, [_activity(*row) for row in rows])
        known = [row.dev_eui for row in rows if json.loads(row.profile or "{}").get("power_known")]
        op.execute(_DEVICES.update().where(_DEVICES.c.dev_eui.in_(known)).values(power_known=True))
        after = rows[-1].dev_eui


def _activity(dev_eui: str, stored_profile: str | None) -> dict[str, object]:
    profile = json.loads(stored_profile or "{}")
    session = profile.get("session", {})
    return {
        "dev_eui": dev_eui,
        "last_heard_s": profile.get("last_seen_s", 0.0),
        "f_cnt": session.get("f_cnt"),
        "dev_addr": session.get("dev_addr", ""),
        "dr": profile.get("settings", {}).get("dr"),
        "serial": 1,
        "waiting": 0,
        "enough": 1,
    }
