"""Runs the compose demo end to end, through restarts, and removes it again: `make check-compose`.

It needs Docker, the images, and the demo's ports. It uses only Python's standard library.
"""

import json
import re
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

_COMPOSE = ["docker", "compose", "--project-name", "chirptune-check"]
_LONG_RUNNING = ("postgres", "redis", "mosquitto", "chirpstack", "chirptune", "devices")
_PATIENCE_S = 1_200


def compose(*arguments: str, capture: bool = False) -> str:
    root, output = Path(__file__).parents[2], subprocess.PIPE if capture else None
    done = subprocess.run([*_COMPOSE, *arguments], cwd=root, stdout=output, text=True, check=True)
    return done.stdout


def get(path: str) -> Any:
    request = Request(f"http://127.0.0.1:8000{path}", headers={"Authorization": "Bearer demo"})
    with build_opener(ProxyHandler({})).open(request, timeout=30) as answer:
        return json.load(answer)


def wait_for(what: str, condition: Callable[[], Any]) -> Any:
    started_s = time.monotonic()
    while (waited_s := time.monotonic() - started_s) < _PATIENCE_S:
        with suppress(OSError):
            if value := condition():
                print(f"ok after {waited_s:.0f} s: {what}", flush=True)
                return value
        time.sleep(5)
    compose("logs", "--tail", "30")
    sys.exit(f"FAILED: waited {_PATIENCE_S} s for {what}")


def check_plan(plan_id: int) -> None:
    """The plan is applied, and confirmed on nearly all of the devices that it changes."""
    path = f"/api/v1/plans/{plan_id}"
    wait_for(f"plan {plan_id} is applied", lambda: get(path)["state"] == "applied")
    rows = get(f"{path}/assignments?changed=true")["items"]
    confirmed = sum(row["status"] == "confirmed" for row in rows)
    print(f"{confirmed} of {len(rows)} changed devices are confirmed", flush=True)
    if confirmed <= 0.9 * len(rows):
        sys.exit("FAILED: too few devices are confirmed")


def check_gain(plan_id: int) -> None:
    """The devices lose less, and the service has measured it. The dashboard shows this figure."""

    def losses() -> list[int]:
        log = compose("logs", "--no-log-prefix", "devices", capture=True)
        row = re.search(r"^Lost +([\d,]+) +([\d,]+)", log, re.MULTILINE)
        return [int(count.replace(",", "")) for count in row.groups()] if row else []

    before, after = wait_for("the devices have counted their losses", losses)
    compose("logs", "--no-log-prefix", "devices")
    gain = get(f"/api/v1/plans/{plan_id}")["measured_gain"]
    if not (after < before and gain and gain["loss_change"]["mean"] < 0):
        sys.exit(f"FAILED: no gain. Lost {before}, then {after}; the service measured {gain}")


def check_uplinks_arrive(after: str) -> None:
    def last_uplink() -> Any:
        get("/readyz")
        latest = get("/api/v1/devices?sort=last_seen_at&descending=true&limit=1")
        return latest["items"][0]["last_seen_at"]

    before = wait_for(f"ready after {after}", last_uplink)
    # Events that waited at the broker come at once, and prove nothing about new ones.
    time.sleep(10)
    before = wait_for("still ready", last_uplink)
    wait_for("new uplinks arrive", lambda: last_uplink() > before)


def main() -> None:
    compose("up", "--detach", "--quiet-pull")
    plan_id = wait_for("a plan is posted", lambda: get("/api/v1/plans")["items"])[0]["id"]
    check_plan(plan_id)
    check_gain(plan_id)
    for service in _LONG_RUNNING:
        compose("restart", "--no-deps", service)
        check_uplinks_arrive(f"a restart of {service}")

    compose("down")
    compose("up", "--detach")
    check_uplinks_arrive("down and up")
    # The virtual devices keep nothing, so they join again and the demo posts another plan.
    wait_for("a second plan joins the first", lambda: get("/api/v1/plans")["items"][1:])
    check_plan(get("/api/v1/plans")["items"][0]["id"])
    print("The compose demo works.")


if __name__ == "__main__":
    try:
        main()
    finally:
        compose("down", "--volumes")
