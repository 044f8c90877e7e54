"""The service as a process, on Postgres and Mosquitto, in time lapse."""

from collections import Counter
from contextlib import ExitStack

import pytest

from chirptune.chirpstack.plugin import TARGET_VARIABLE
from chirptune.radio.settings import RadioSettings
from tests.support.checks import crowd_level_dbm
from tests.support.network import LAPSE_FORMS
from tests.support.worker import Worker, run_command

pytestmark = pytest.mark.slow

PERIOD_S = 30.0
# Devices and clock speed. An unoptimised ChirpStack takes some tens of uplinks a second.
SIZES = {"lapse": (12, 90.0), "real-lapse": (50, 15.0)}


class Site:
    def __init__(self, net, devices, database_url, cleanup):
        self.net, self._cleanup = net, cleanup
        self.settings = {
            "database_url": database_url,
            "mqtt_url": net.mqtt_url,
            "chirpstack_url": net.api_url,
            "chirpstack_token": net.api_token,
            "clock_speed": net.speed,
            "rebalance_interval": 0,
        }
        self._devices = devices
        self.start()

    def start(self, **settings):
        self.worker = Worker(**self.settings | settings)
        self._cleanup.callback(self.worker.kill)
        self.wait(lambda: self.worker.get("/readyz").is_success)

    def wait(self, condition):
        return self.net.run_until(condition, within_s=240 * self.net.speed, step_s=PERIOD_S / 2)

    def get(self, path):
        return self.worker.get(f"/api/v1{path}").raise_for_status().json()

    def learn(self, policy):
        for index in range(self._devices):
            level_dbm = crowd_level_dbm(index, policy)
            self.net.add_device(level_dbm, period_s=PERIOD_S + index / 20, seed=index)

        def all_heard():
            frames = [device["frames"] for device in self.get("/devices")["items"]]
            return len(frames) == len(self.net.devices) and min(frames) >= 20

        self.wait(all_heard)
        self.before = {device.dev_eui: device.settings for device in self.net.devices}
        self.requests_before = self.requests()

    def requests(self):
        return sum(len(device.link_adr) for device in self.net.devices)

    def assert_applied(self, plan_id):
        self.wait(lambda: self.get(f"/plans/{plan_id}")["state"] == "applied")
        rows = self.get(f"/plans/{plan_id}/assignments?changed=true")["items"]
        moved = [d for d in self.net.devices if d.settings.dr != self.before[d.dev_eui].dr]
        print(
            f"{len(self.before)} devices, {self.requests() - self.requests_before} LinkADRReq, "
            f"{len(moved)} on a new DR, changed rows: {dict(Counter(r['status'] for r in rows))}"
        )
        # Standard ADR may give a device the planned power first, and then no answer is seen.
        assert {row["status"] for row in rows} - {"unverified"} == {"confirmed"}
        assert len(rows) >= len(self.net.devices) / 4
        # A step whose retries fell into the server's outage is made at the plugin's next review.
        self.wait(lambda: all(map(self._follows, rows)))
        return moved

    def _follows(self, row):
        """A row of unknown power names none, so its ladder says what the device may have."""
        now = self.net.fleet.devices[row["dev_eui"]].settings
        return any(
            RadioSettings(each["dr"], each["tx_power_index"], each["nb_trans"]) == now
            for each in ([row] if row["power_known"] else row["ladder"])
        )


@pytest.fixture(params=LAPSE_FORMS)
def site(request, open_network, postgres):
    devices, speed = SIZES[request.param]
    net = open_network(request.param, speed=speed)
    with ExitStack() as cleanup:
        yield Site(net, devices, postgres.create_database(), cleanup)


@pytest.mark.timeout(900)
def test_one_rest_call_moves_the_fleet_through_a_kill_9_and_a_restart_of_chirpstack(site):
    site.learn("approx")

    response = site.worker.post("/api/v1/plans", {"policy": "approx", "apply": True})
    assert response.status_code == 202
    plan_id = response.json()["id"]

    def confirmed():
        return site.get(f"/plans/{plan_id}")["progress"]["counts"].get("confirmed", 0)

    site.wait(confirmed)
    site.worker.kill()
    site.start()

    site.net.stop_server()
    site.wait(lambda: "cannot reach ChirpStack" in site.worker.get("/readyz").text)
    site.net.start_server()

    assert len(site.assert_applied(plan_id)) >= len(site.net.devices) / 4


@pytest.mark.timeout(900)
def test_the_timer_moves_the_fleet_and_one_command_hands_it_back(site):
    site.learn("joint")
    site.worker.kill()
    site.start(auto_apply=True, rebalance_interval=4 * PERIOD_S)

    plans = site.wait(lambda: [p for p in site.get("/plans")["items"] if p["started_at"]])
    assert plans[-1]["periodic"]
    site.assert_applied(plans[-1]["id"])

    site.worker.kill()
    released = run_command("release", **site.settings)
    assert released.returncode == 0, released.stderr
    assert not any(TARGET_VARIABLE in site.net.record(d).variables for d in site.net.devices)
