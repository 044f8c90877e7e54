import json
from datetime import UTC, datetime

import pytest

from chirptune.planning.plan import Assignment
from chirptune.planning.rows import assignment_json
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import Status
from chirptune.store.assignments import StoredAssignment, add_assignments
from chirptune.store.plans import MOST_QUEUED_PLANS
from tests.support.samples import eui
from tests.support.sites import NOW_S, Site, profile


def test_a_plan_needs_no_body_and_takes_the_rest_from_the_settings(open_site):
    site = open_site(policy="approx", max_changes=7, energy_budget=2)

    response = site.client.post("/api/v1/plans")
    given = site.call("POST", "/plans", {"max_changes": 0, "pin_channels": True}, 202)

    plain = site.client.get(response.headers["location"]).json()
    assert response.status_code == 202
    assert (plain["id"], plain["state"], plain["apply"]) == (response.json()["id"], "queued", False)
    assert (plain["policy"], plain["max_changes"], plain["pin_channels"]) == ("approx", 7, False)
    assert (given["max_changes"], given["pin_channels"], given["energy_budget"]) == (0, True, 2)


def test_a_dry_run_is_applied_and_rolled_back(site):
    site.add(profile(1), profile(2), profile(3, adr=False))
    path = f"/plans/{site.plan()}"

    ready = site.get(path)
    assert ready["state"] == "ready"
    assert ready["progress"]["counts"] == {"planned": 2, "unchanged": 1}
    assert ready["prediction"]["before"]["messages_per_day"] == 3 * 144
    assert ready["regions"][0]["validation"]["devices"] == 3
    assert "only the plan in force" in site.refusal("POST", f"{path}/rollback", expect=409)

    applied = site.call("POST", f"{path}/apply", expect=202)
    assert (applied["state"], applied["progress"]["wave"]) == ("rolling_out", 1)
    pending = site.get(f"{path}/assignments", status="pending")
    assert [(row["dev_eui"], row["sf"]) for row in pending["items"]] == [(eui(1), 7), (eui(2), 7)]
    assert site.get(f"{path}/assignments", changed=False)["total"] == 1

    assert site.call("POST", f"{path}/rollback", expect=202)["state"] == "rolling_back"
    assert "make a new plan" in site.refusal("POST", f"{path}/apply", expect=409)


def test_a_row_has_the_variables_for_the_devices_next_uplink(site):
    steered, left_alone = profile(1), profile(2, adr=False)
    site.add(steered, left_alone)

    first, second = site.get(f"/plans/{site.plan()}/assignments")["items"]

    target = json.loads(first["variables"]["chirptune_target"])
    assert (target["dr"], target["fCnt"]) == (first["dr"], steered.session.f_cnt + 1)
    assert target["ladder"] == [list(rung.values()) for rung in first["ladder"]]
    assert target["expires"] == NOW_S + 180 * 86_400
    assert second["variables"] == {}


def test_an_unpaged_call_gives_every_row_in_the_form_of_the_command(sqlite_site):
    site = sqlite_site
    plan_id = site.call("POST", "/plans", expect=202)["id"]
    pinned = RadioSettings(5, 2, 1, (868_100_000,))
    rows = [Assignment(eui(n), RadioSettings(0), pinned, 7, "why", 9.0) for n in range(3_000)]
    stored = [StoredAssignment(plan_id, "EU868", row, 0, 0.0, Status.PLANNED) for row in rows]
    site.db(add_assignments, stored)
    added = {"name": "", "variables": {}, "status": "planned", "note": ""}
    expected = [assignment_json(row) | added for row in rows]

    path = f"/plans/{plan_id}/assignments"
    assert site.get(path) == {"items": expected, "total": 3_000}
    assert site.get(path, limit=2, offset=2_999) == {"items": expected[-1:], "total": 3_000}


def test_other_budgets_are_forecast_on_request_for_the_chip_that_is_named(sqlite_site):
    site = sqlite_site
    site.add(*(profile(n, dr=3, level_dbm=-122.0, power_known=True) for n in range(4)))
    body = {"policy": "joint", "compare_budgets": [3, 1], "budget_from_adr": True}

    old, new = (
        site.get(f"/plans/{site.plan(**body, radio_chip=chip)}") for chip in ("sx127x", "sx126x")
    )

    tight, ample = old["prediction"]["budgets"]
    assert (tight["energy_budget"], ample["energy_budget"]) == (1, 3)
    assert ample["loss"] < tight["loss"]
    assert ample["battery_j_per_day"] > tight["battery_j_per_day"]
    before = [plan["prediction"]["before"] for plan in (old, new)]
    assert (
        before[0]["battery_j_per_day"]
        > before[1]["battery_j_per_day"]
        > before[1]["energy_j_per_day"]
    )
    assert "compare_budgets" in site.refusal("POST", "/plans", {"compare_budgets": [1] * 9})


def test_nothing_is_applied_without_a_chirpstack(open_site):
    site = open_site(chirpstack_url=None)
    plan_id = site.plan()

    for path, body in (("/plans", {"apply": True}), (f"/plans/{plan_id}/apply", None)):
        assert "CHIRPSTACK_URL" in site.refusal("POST", path, body, 409)
    assert [plan["state"] for plan in site.get("/plans")["items"]] == ["ready"]


def test_the_queue_of_plans_is_bounded_and_listed_newest_first(site):
    ids = [site.call("POST", "/plans", expect=202)["id"] for _ in range(MOST_QUEUED_PLANS)]

    assert "already waiting" in site.refusal("POST", "/plans", expect=409)
    page = site.get("/plans", limit=2, offset=1)
    assert ([plan["id"] for plan in page["items"]], page["total"]) == (ids[-2:-4:-1], len(ids))


def test_times_are_wall_times_in_time_lapse_too(open_site):
    plan = open_site(clock_speed=1_000).call("POST", "/plans", expect=202)

    assert datetime.fromisoformat(plan["created_at"]) == datetime.fromtimestamp(NOW_S, UTC)


def test_a_rollout_shows_its_progress_until_the_fleet_is_released(open_loop):
    loop = open_loop()
    devices = [loop.net.add_device(level_dbm=-100) for _ in range(3)]
    loop.learn()
    site, device_path = Site(loop.context), f"/devices/{devices[0].dev_eui}"
    site.call("PATCH", device_path, {"pin_dr": 3})

    plan_id = site.call("POST", "/plans", {"policy": "approx", "apply": True}, 202)["id"]
    loop.run_until(lambda: site.get(f"/plans/{plan_id}")["state"] == "applied")

    progress, device = site.get(f"/plans/{plan_id}")["progress"], site.get(device_path)
    assert devices[0].settings.dr == 3
    assert progress["counts"]["confirmed"] >= 1
    assert progress["waves"][0]["messages"] > 0
    assert progress["waves"][0]["observed_loss"] == pytest.approx(0, abs=0.2)
    assert (device["state"], device["settings"]["desired"]["dr"]) == ("confirmed", 3)
    assert "pinned to DR3" in device["reason"]
    assert device["links"][0]["gateway_name"] == loop.net.gateway.gateway_id
    assert site.get(f"/plans/{plan_id}/assignments")["items"][0]["name"] == device["name"]
    assert device["changes"][-1]["what"] == "planned"
    assert devices[0].dev_eui in [
        row["dev_eui"] for row in site.get("/devices", state="confirmed")["items"]
    ]
    assert site.get("/devices", state="standard_adr")["total"] == 0
    assert [plan["id"] for plan in site.get("/delivery")["rollouts"]] == [plan_id]

    assert site.call("POST", "/release", expect=202) == {"devices": 3}
    loop.run_until(lambda: site.get("/devices", state="standard_adr")["total"] == 3)
    assert site.get(device_path)["settings"]["desired"] is None
