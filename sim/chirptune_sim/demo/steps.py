"""The demo's steps, and what it prints of them. Figures are counted at the devices."""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.table import Table

from chirptune.radio.mac import ADR_ACK_LIMIT
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState, Status
from chirptune_sim.demo.network import DemoNetwork
from chirptune_sim.demo.service import DemoError
from chirptune_sim.demo.town import PERIOD_S, SETTLING_FRAMES
from chirptune_sim.testbed.virtual.records import DeliveryCounts

# All in messages of each device.
_LONGEST_JOIN = 20
# A LinkADRReq puts off the device's next ADRACKReq, so a shorter count would flatter the plan.
_MEASURED = ADR_ACK_LIMIT
_LONGEST_ROLLOUT = 400

# In real seconds, because on a busy machine the service falls behind the fleet.
_ROLLOUT_TIMEOUT_S = 600.0

# A few uplinks are still on their way through ChirpStack when the count is taken.
_LEAST_REPORTED_SHARE = 0.9

_SOLVING = (PlanState.QUEUED, PlanState.SOLVING)
_ROLLING_OUT = (PlanState.ROLLING_OUT, PlanState.PAUSED)


@dataclass(frozen=True)
class Measurement:
    tally: DeliveryCounts
    settings: list[RadioSettings]
    """Each device's own, at the end."""

    def rows(self) -> dict[str, str]:
        tally, settings = self.tally, self.settings
        messages = tally.delivered + tally.lost
        return {
            "Messages": f"{messages:,}",
            "Lost": f"{tally.lost:,}",
            "Delivery": f"{tally.delivered / messages:.2%}",
            "Battery per message": f"{1000 * tally.battery_j / messages:.1f} mJ",
            "  of which listening": f"{1000 * tally.listening_j / messages:.1f} mJ",
            "Downlinks": f"{tally.downlinks:,}",
            "Devices at DR0 to DR5": " ".join(
                str(sum(each.dr == dr for each in settings)) for dr in range(6)
            ),
            "Devices below full power": str(sum(each.tx_power_index > 0 for each in settings)),
            "Devices that repeat": str(sum(each.nb_trans > 1 for each in settings)),
        }


@dataclass(frozen=True)
class Demo:
    network: DemoNetwork
    out: Console
    progress_console: Console

    def run(self, policy: str) -> None:
        count = len(self.network.fleet.devices)
        self._heading(f"1. {count} devices join one gateway, and ChirpStack's ADR settles them.")
        self._join()
        self._heading("\n2. Before: ADR tunes each device alone. Each sends every minute.")
        before = self._measure()
        self._heading("\n3. One REST call plans the whole fleet.")
        plan_id = self._plan(policy)
        self._heading("\n4. ChirpStack sends the plan as LinkADRReq, wave by wave.")
        self._roll_out(plan_id)
        self._heading(f"\n5. After: the {policy} plan is in force.")
        after = self._measure()
        self._report_measured_gain(plan_id)

        table = Table("", box=None, pad_edge=False)
        for heading in ("ChirpStack's ADR", policy):
            table.add_column(heading, justify="right")
        for (name, then), now in zip(before.rows().items(), after.rows().values(), strict=True):
            table.add_row(name, then, now)
        self.out.print()
        self.out.print(table)

    def _join(self) -> None:
        devices = self.network.fleet.devices.values()
        with self._progress("joined") as show:
            for _ in self._periods(_LONGEST_JOIN):
                show(joined := sum(device.joined for device in devices), len(devices))
                if all(device.tally.delivered >= SETTLING_FRAMES for device in devices):
                    break
        if not joined:
            raise DemoError("no device could join: does ChirpStack serve eu868 on this broker?")
        self._say(f"{joined} joined.")

    def _measure(self) -> Measurement:
        fleet, time_lapse = self.network.fleet, self.network.time_lapse
        start, reported = fleet.tally(), time_lapse.reported_uplinks
        with self._progress("minutes") as show:
            for passed in self._periods(_MEASURED):
                show(passed, _MEASURED)
        tally, reported = fleet.tally() - start, time_lapse.reported_uplinks - reported
        # Delivery is counted at the gateway, which means little if the server drops the frames.
        if reported < _LEAST_REPORTED_SHARE * tally.delivered:
            raise DemoError(
                f"ChirpStack reported only {reported:,} of the {tally.delivered:,} messages that "
                "reached the gateway: see its log, or lower --speed"
            )
        self._say(f"{tally.lost:,} of {tally.delivered + tally.lost:,} messages were lost.")
        return Measurement(tally, [each.settings for each in fleet.devices.values()])

    def _plan(self, policy: str) -> int:
        service, body = self.network.service, {"policy": policy, "apply": True}
        self._say(f"POST /api/v1/plans {json.dumps(body)}")
        plan_id: int = service.post("/plans", body)["id"]
        with self._progress("solving and simulating"):
            while (plan := service.get(f"/plans/{plan_id}"))["state"] in _SOLVING:
                self.network.pause()
        if plan["state"] == PlanState.FAILED:
            raise DemoError(f"the plan failed: {plan['note']}")
        self._say(f"Plan {plan_id} changes {len(self._changed_rows(plan_id))} devices.")
        return plan_id

    def _roll_out(self, plan_id: int) -> None:
        longest_s = _LONGEST_ROLLOUT * PERIOD_S / self.network.time_lapse.speed
        deadline_s = time.monotonic() + max(longest_s, _ROLLOUT_TIMEOUT_S)
        with self._progress("confirmed") as show:
            while True:
                plan = self.network.service.get(f"/plans/{plan_id}")
                rows = self._changed_rows(plan_id)
                statuses = Counter(row["status"] for row in rows)
                show(statuses[Status.CONFIRMED], len(rows))
                if plan["state"] not in _ROLLING_OUT or time.monotonic() > deadline_s:
                    break
                self.network.pause()
        if plan["state"] != PlanState.APPLIED:
            raise DemoError(f"the plan is {plan['state']}, not applied. {plan['note']}")
        counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
        self._say(f"chirptune reports: {counts or 'nothing to change'}.")
        devices = self.network.fleet.devices
        obeying = sum(
            row["dev_eui"] in devices and _is_planned(devices[row["dev_eui"]].settings, row)
            for row in rows
        )
        self._say(f"{obeying} of {len(rows)} devices really use settings from their plan.")

    def _report_measured_gain(self, plan_id: int) -> None:
        if gain := self.network.service.get(f"/plans/{plan_id}")["measured_gain"]:
            mean, low, high = (100 * gain["loss_change"][key] for key in ("mean", "low", "high"))
            self._say(
                f"From the events alone, chirptune measures the changed devices' loss at "
                f"{mean:+z.1f} points (95%: {low:+z.1f} to {high:+z.1f})."
            )

    def _changed_rows(self, plan_id: int) -> list[Mapping[str, Any]]:
        page = self.network.service.get(f"/plans/{plan_id}/assignments", changed="true")
        return list(page["items"])

    def _periods(self, count: int) -> Iterator[float]:
        """Yields how many reporting periods have passed, until `count` have."""
        fleet = self.network.fleet
        started_s = fleet.now_s
        while (passed := (fleet.now_s - started_s) / PERIOD_S) < count:
            yield passed
            self.network.pause()

    @contextmanager
    def _progress(self, label: str) -> Iterator[Callable[[float, float | None], None]]:
        columns = TextColumn(f"   {label}"), BarColumn(), MofNCompleteColumn()
        console = self.progress_console
        with Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)

    def _heading(self, text: str) -> None:
        self.out.print(text, style="bold")

    def _say(self, text: str) -> None:
        self.out.print(f"   {text}", soft_wrap=True)


def _is_planned(settings: RadioSettings, row: Mapping[str, Any]) -> bool:
    """The row's own settings, or another rung of its ladder if its link calls for that."""
    return any(
        settings == RadioSettings(each["dr"], each["tx_power_index"], each["nb_trans"])
        for each in (row, *(row["ladder"] or ()))
    )
