"""deploy/alerts.yml, run by Prometheus's own `promtool`."""

import re
import subprocess
from pathlib import Path

import yaml
from prometheus_client import generate_latest

from chirptune.settings import Settings
from chirptune.wiring import open_service
from tests.support.servers import find_binary

ROOT = Path(__file__).parents[2]
ALERTS = ROOT / "deploy" / "alerts.yml"
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]

# A series, its healthy value, its faulty value, and the alert that the fault raises.
CASES = [
    ('up{job="chirptune"}', 1, 0, "ChirptuneDown"),
    ("chirptune_leader", 1, 0, "ChirptuneHasNoSingleLeader"),
    ("chirptune_leader", 1, 2, "ChirptuneHasNoSingleLeader"),
    ('chirptune_loop_healthy{loop="control loop"}', 1, 0, "ChirptuneLoopFails"),
    ("chirptune_device_faults_total", 0, 1, "ChirptuneDeviceFaults"),
    ("chirptune_feed_silent", 0, 1, "ChirptuneFeedSilent"),
    ('chirptune_rollout_devices{status="silent"}', 0, 3, "ChirptuneDevicesSilent"),
    ('chirptune_plans{state="paused"}', 0, 1, "ChirptuneRolloutInTrouble"),
    ('chirptune_plans{state="rolling_back"}', 0, 1, "ChirptuneRolloutInTrouble"),
    ("chirptune_auto_apply_suspended", 0, 1, "ChirptuneAutoApplySuspended"),
    ('chirptune_plans_solved_total{outcome="failed"}', 1, 2, "ChirptunePlanFailed"),
    ('chirptune_plans_solved_total{outcome="failed"}', "_", 1, "ChirptunePlanFailed"),
    ('chirptune_rollout_changes_total{what="refused"}', "_", 1, "ChirptuneDevicesRefuse"),
    ('chirptune_rollout_requests_total{purpose="rescue"}', 4, 5, "ChirptuneDevicesRescued"),
]


def promtool(*arguments):
    done = subprocess.run([find_binary("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def fault_after_two_hours(series, healthy, faulty, alert):
    firing = 'count by (alertname) (ALERTS{alertstate="firing"})'
    raised = [{"labels": f'{{alertname="{alert}"}}', "value": 1}]
    due = "27h" if alert == "ChirptuneAutoApplySuspended" else "150m"
    return {
        "interval": "5m",
        "input_series": [{"series": series, "values": f"{healthy}x24 {faulty}x320"}],
        "promql_expr_test": [
            {"expr": firing, "eval_time": "110m", "exp_samples": []},
            {"expr": firing, "eval_time": due, "exp_samples": raised},
        ],
    }


def test_each_rule_fires_on_its_fault_and_not_before(tmp_path):
    tests = [fault_after_two_hours(*case) for case in CASES]
    suite = {"rule_files": [str(ALERTS)], "evaluation_interval": "5m", "tests": tests}
    (tmp_path / "tests.yml").write_text(yaml.safe_dump(suite))

    promtool("check", "rules", ALERTS)
    promtool("test", "rules", tmp_path / "tests.yml")
    assert {case[-1] for case in CASES} == {rule["alert"] for rule in RULES}


def test_the_rules_use_only_metrics_that_the_service_has(tmp_path):
    with open_service(Settings(database_url=f"sqlite:///{tmp_path}/chirptune.db")) as service:
        exported = re.findall(r"# TYPE (\w+)", generate_latest(service.registry).decode())

    used = {name for rule in RULES for name in re.findall(r"chirptune_\w+", rule["expr"])}
    assert used - set(exported) == set()
