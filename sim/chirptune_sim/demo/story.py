"""The demo's steps, and what it prints of them. Figures are counted in the air, not predicted."""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.table import Table

from chirptune.cli.console import err, out
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState, Status
from chirptune_sim.demo.service import DemoError
from chirptune_sim.demo.stage import Stage
from chirptune_sim.demo.town import PERIOD_S
from chirptune_sim.virtual.records import Tally

# All in messages of each device.
_JOINING = 20
_MEASURED = 25
_LONGEST_ROLLOUT = 400

# Real seconds: on a busy machine the service falls behind the fleet.
_PATIENCE_S = 600.0

# A few are still on their way when the count is taken.
_LEAST_REPORTED_SHARE = 0.9

_SOLVING = (PlanState.QUEUED, PlanState.SOLVING)
_ROLLING_OUT = (PlanState.ROLLING_OUT, PlanState.PAUSED)


@dataclass(frozen=True)
class Measurement:
    tally: Tally
    settings: list[RadioSettings]
    """Each device's own, at the end."""

    def rows(self) -> dict[str, str]:
        tally, settings = self.tally, self.settings
        messages = tally.delivered + tally.lost
        return {
            "Messages": f"{messages:,}",
            "Lost": f"{tally.lost:,}",
            "Delivery": f"{tally.delivered / messages:.2%}",
            "Energy per delivered message": f"{1000 * tally.energy_j / tally.delivered:.1f} mJ",
            "Devices at DR0 to DR5": " ".join(
                str(sum(each.dr == dr for each in settings)) for dr in range(6)
            ),
            "Devices below full power": str(sum(each.tx_power_index > 0 for each in settings)),
            "Devices that repeat": str(sum(each.nb_trans > 1 for each in settings)),
        }


def tell(stage: Stage, policy: str) -> None:
    _join(stage)
    out.print("\n2. Before: ChirpStack's ADR tunes each device alone.", style="bold")
    before = _measure(stage)
    out.print("\n3. One REST call plans the whole fleet.", style="bold")
    plan_id = _plan(stage, policy)
    out.print("\n4. ChirpStack sends the plan as LinkADRReq, wave by wave.", style="bold")
    _roll_out(stage, plan_id)
    out.print(f"\n5. After: the {policy} plan is in force.", style="bold")
    after = _measure(stage)

    table = Table("", box=None, pad_edge=False)
    for heading in ("ChirpStack's ADR", policy):
        table.add_column(heading, justify="right")
    for (name, then), now in zip(before.rows().items(), after.rows().values(), strict=True):
        table.add_row(name, then, now)
    out.print()
    out.print(table)


@contextmanager
def _progress(label: str) -> Iterator[Callable[[float, float | None], None]]:
    columns = TextColumn(f"   {label}"), BarColumn(), MofNCompleteColumn()
    hidden = not err.is_terminal
    with Progress(*columns, console=err, transient=True, disable=hidden) as progress:
        task = progress.add_task(label, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)


def _periods(stage: Stage, count: int) -> Iterator[float]:
    """How many have passed, a few times a second, until this many have."""
    started_s = stage.fleet.now_s
    while (passed := (stage.fleet.now_s - started_s) / PERIOD_S) < count:
        yield passed
        stage.pause()


def _join(stage: Stage) -> None:
    devices = stage.fleet.devices.values()
    out.print(f"1. {len(devices)} devices join one gateway. Each sends every minute.", style="bold")
    with _progress("joined") as show:
        for _ in _periods(stage, _JOINING):
            show(joined := sum(device.joined for device in devices), len(devices))
            # ADR needs a few frames to find each device's power.
            if all(device.tally.messages >= 3 for device in devices):
                break
    if not joined:
        raise DemoError("no device could join: does ChirpStack serve eu868 on this broker?")
    out.print(f"   {joined} joined.")


def _measure(stage: Stage) -> Measurement:
    start, reported = stage.fleet.tally(), stage.air.reported_uplinks
    with _progress("minutes") as show:
        for passed in _periods(stage, _MEASURED):
            show(passed, _MEASURED)
    tally, reported = stage.fleet.tally() - start, stage.air.reported_uplinks - reported
    # Delivery is counted at the gateway, which means little if the server then drops the frames.
    if reported < _LEAST_REPORTED_SHARE * tally.delivered:
        raise DemoError(
            f"ChirpStack reported only {reported:,} of the {tally.delivered:,} messages that "
            "reached the gateway: see its log, or lower --speed"
        )
    out.print(f"   {tally.lost:,} of {tally.delivered + tally.lost:,} messages were lost.")
    return Measurement(tally, [each.settings for each in stage.fleet.devices.values()])


def _plan(stage: Stage, policy: str) -> int:
    body = {"policy": policy, "apply": True}
    if policy == "joint":
        # The only policy with a budget. This one is what the fleet spends now.
        body["energy_budget"] = 1.0
    out.print(f"   POST /api/v1/plans {json.dumps(body)}", soft_wrap=True)
    plan_id: int = stage.service.post("/plans", body)["id"]
    with _progress("solving and simulating"):
        while (plan := stage.service.get(f"/plans/{plan_id}"))["state"] in _SOLVING:
            stage.pause()
    if plan["state"] == PlanState.FAILED:
        raise DemoError(f"the plan failed: {plan['note']}")
    out.print(f"   Plan {plan_id} changes {len(_changed_rows(stage, plan_id))} devices.")
    return plan_id


def _changed_rows(stage: Stage, plan_id: int) -> list[Mapping[str, Any]]:
    return list(stage.service.get(f"/plans/{plan_id}/assignments", changed="true")["items"])


def _roll_out(stage: Stage, plan_id: int) -> None:
    deadline_s = time.monotonic() + max(_LONGEST_ROLLOUT * PERIOD_S / stage.air.speed, _PATIENCE_S)
    with _progress("confirmed") as show:
        while True:
            plan, rows = stage.service.get(f"/plans/{plan_id}"), _changed_rows(stage, plan_id)
            statuses = Counter(row["status"] for row in rows)
            show(statuses[Status.CONFIRMED], len(rows))
            if plan["state"] not in _ROLLING_OUT or time.monotonic() > deadline_s:
                break
            stage.pause()
    if plan["state"] != PlanState.APPLIED:
        raise DemoError(f"the plan is {plan['state']}, not applied. {plan['note']}")
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    out.print(f"   chirptune reports: {counts or 'nothing to change'}.")
    truth = {dev_eui: device.settings for dev_eui, device in stage.fleet.devices.items()}
    obeying = sum(
        truth.get(row["dev_eui"])
        == RadioSettings(row["dr"], row["tx_power_index"], row["nb_trans"])
        for row in rows
    )
    out.print(f"   {obeying} of {len(rows)} devices really use the planned DR, power and NbTrans.")
