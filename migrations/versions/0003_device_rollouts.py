"""Each device's control becomes a state with deadlines, and waves grow within cohorts."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_ROWS_PER_STATEMENT = 2_000
_RENAMED = {
    "proven": "trial_passed",
    "active": "unfinished",
    "silent": "stranded",
    "heard": "frames_received",
    "missed": "frames_lost",
}
_TRIAL_FRAMES = 5


def upgrade() -> None:
    op.add_column("plans", sa.Column("paused_s", sa.Double))
    op.add_column("plans", sa.Column("effects", sa.Text))
    for old, new in _RENAMED.items():
        op.alter_column("assignments", old, new_column_name=new)
    op.add_column("assignments", sa.Column("cohort", sa.Text, nullable=False, server_default=""))
    op.add_column(
        "assignments", sa.Column("gateway_id", sa.Text, nullable=False, server_default="")
    )
    op.add_column("assignments", sa.Column("counted_loss", sa.Double))
    op.add_column("assignments", sa.Column("changed_s", sa.Double))
    op.add_column(
        "changes", sa.Column("power_known", sa.Boolean, nullable=False, server_default=sa.true())
    )
    op.create_table("forget_requests", sa.Column("dev_eui", sa.Text, primary_key=True))
    rollouts = op.create_table(
        "device_rollouts",
        sa.Column("dev_eui", sa.Text, primary_key=True),
        sa.Column("rollout", sa.Text, nullable=False),
        sa.Column("plan_id", sa.BigInteger, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("steered", sa.Boolean, nullable=False),
        sa.Column("waiting", sa.Boolean, nullable=False),
        sa.Column("dev_addr", sa.Text, nullable=False),
        sa.Column("f_cnt", sa.BigInteger, nullable=False),
        sa.Column("dr", sa.Integer, nullable=False),
        sa.Column("due_s", sa.Double),
        sa.Column("wake_f_cnt", sa.BigInteger),
        sa.Column("silence_limit_s", sa.Double),
        sa.Column("silent_at_s", sa.Double),
    )
    for column in ("status", "due_s", "silent_at_s"):
        op.create_index(f"ix_device_rollouts_{column}", "device_rollouts", [column])
    _convert_controls(rollouts)
    op.drop_table("controls")


def _convert_controls(rollouts: sa.Table) -> None:
    connection, after = op.get_bind(), ""
    page = sa.text(
        "SELECT controls.dev_eui, control, profile FROM controls "
        "LEFT JOIN profiles ON profiles.dev_eui = controls.dev_eui "
        "WHERE controls.dev_eui > :after ORDER BY controls.dev_eui LIMIT :rows"
    )
    while rows := connection.execute(page, {"after": after, "rows": _ROWS_PER_STATEMENT}).all():
        converted = [_row(json.loads(row.control), json.loads(row.profile or "{}")) for row in rows]
        connection.execute(rollouts.insert(), converted)
        after = rows[-1].dev_eui
    # A row's comparison with unchanged devices begins with its plan.
    op.execute(
        "UPDATE assignments SET changed_s = (SELECT started_s FROM plans WHERE id = plan_id) "
        "WHERE frames_received > 0 OR stranded"
    )


def _row(control: dict[str, Any], profile: dict[str, Any]) -> dict[str, Any]:
    lessons, changed = control["lessons"], control["changed_f_cnt"] is not None
    power_known = changed or profile.get("power_known", False)
    steered = control["phase"] != "released"
    rollout = {
        **{key: control[key] for key in ("dev_eui", "plan_id", "region", "note")},
        "network_channels_hz": control["network_channels_hz"],
        "state": _state(control, power_known),
        "radio": {
            "settings": control["confirmed"],
            "power_known": power_known,
            "since_f_cnt": control["confirmed_f_cnt"],
        },
        "last_uplink": {
            "dev_addr": control["dev_addr"],
            "f_cnt": control["seen_f_cnt"],
            "time_s": control["seen_s"],
        },
        "previous": _previous(control),
        "trial": _trial(control),
        "dr_under_adr": control["unsteered"]["dr"],
        "restrictions": {
            "refused_drs": lessons["refused_drs"],
            "refused_tx_power_indices": lessons["refused_tx_power_indices"],
            "no_masks": lessons["no_masks"],
            "cooldown_because": lessons["resting_because"],
            "cooldown_until_s": lessons["resting_until_s"],
        },
    }
    return {
        **{key: control[key] for key in ("dev_eui", "plan_id", "status", "dev_addr")},
        "rollout": json.dumps(rollout),
        "steered": steered,
        "waiting": False,
        "f_cnt": control["seen_f_cnt"],
        "dr": control["confirmed"]["dr"],
        # The leader works out the other deadlines when it first looks at the device.
        "due_s": 0.0 if steered else None,
    }


def _state(control: dict[str, Any], power_known: bool) -> dict[str, Any]:
    phase, status = control["phase"], control["status"]
    if phase in ("released", "leaving"):
        return {"type": "under_adr" if phase == "released" else "leaving", "outcome": status}
    # A goal with no ladder means fixed settings. Power that was only assumed is not requested.
    sets_power = control["desired"]["tx_power_index"] != control["origin"]["tx_power_index"]
    holding = phase == "holding"
    goal = {"settings": control["desired"], "power_known": power_known or sets_power or holding}
    change = {
        "goal": goal,
        "purpose": control["purpose"],
        "outcome": control["outcome"],
        "then_release": control["release_on_arrival"],
        "requests": control["attempts"],
    }
    state: dict[str, Any] = {"type": "queued", "change": change}
    if phase == "asked":
        state = {"type": "requested", "change": change, "request": control["request"]}
    elif holding or (phase == "trial" and control["confirmed"] == control["desired"]):
        if control["release_on_arrival"]:
            return {"type": "leaving", "outcome": status}
        state = {
            "type": "following",
            "goal": goal,
            "outcome": status,
            "checked_f_cnt": control["seen_f_cnt"],
        }
    if control["silent"]:
        return {"type": "silent", "resume": state, "stranded": control["purpose"] == "rescue"}
    return state


def _previous(control: dict[str, Any]) -> dict[str, Any] | None:
    undone = control["release_on_arrival"] or control["outcome"] == "rolled_back"
    if undone or control["phase"] in ("released", "leaving"):
        return None
    origin, was_steered = control["origin"], control["origin_steered"]
    # Index 0 under standard ADR was also the stand-in for a power that nobody knew.
    goal = {"settings": origin, "power_known": was_steered or origin["tx_power_index"] > 0}
    return {"goal": goal, "plan_id": 0 if was_steered else None}


def _trial(control: dict[str, Any]) -> dict[str, Any] | None:
    if control["changed_f_cnt"] is None:
        waiting = control["phase"] in ("waiting", "asked") and control["purpose"] == "plan"
        trial: dict[str, Any] = {"frames_needed": _TRIAL_FRAMES}
        if control["phase"] == "asked" and control["seen_f_cnt"] >= control["request"]["f_cnt"]:
            trial |= {"started_s": control["seen_s"], "f_cnt": control["request"]["f_cnt"]}
        return trial if waiting else None
    return {
        "frames_needed": _TRIAL_FRAMES,
        "started_s": control["seen_s"],
        "f_cnt": control["changed_f_cnt"] - 1,
        "frames_received": control["heard"],
        "frames_lost": control["missed"],
    }
