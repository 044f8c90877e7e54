"""`chirptune plan`, from a log file to what it prints."""

import json

import pytest
from typer.testing import CliRunner

from chirptune.cli.main import app
from tests.support.samples import eui, v4_device, v4_join, v4_up


def uplinks(device=1, frames=30, **changes):
    hopping = [{"txInfo": sent_on(hz, 9)} for hz in (868_100_000, 868_300_000, 868_500_000)]
    return [v4_up(device, f_cnt, **hopping[f_cnt % 3] | changes) for f_cnt in range(frames)]


def sent_on(hz, sf):
    lora = {"bandwidth": 125_000, "spreadingFactor": sf}
    return {"frequency": hz, "modulation": {"lora": lora}}


@pytest.fixture
def plan(tmp_path):
    def run(events, *options):
        path = tmp_path / "events.jsonl"
        lines = (e if isinstance(e, str) else json.dumps(e) for e in events)
        path.write_text("\n".join(lines))
        return CliRunner().invoke(app, ["plan", str(path), "--policy", "approx", *options])

    return run


def rows(result):
    assert result.exit_code == 0, result.output
    return {row["dev_eui"]: row for row in json.loads(result.stdout)["assignments"]}


def test_json_has_a_row_for_every_device_whatever_became_of_it(plan):
    nowhere = uplinks(4, regionConfigId="", txInfo=sent_on(923_200_000, 9))
    found = rows(plan([*uplinks(1), *uplinks(2, adr=False), v4_join(3), *nowhere], "--json"))
    public = ("dr", "sf", "tx_power_index", "nb_trans", "channels_hz", "region", "changed")
    assert [[found[eui(device)][name] for name in public] for device in (1, 2, 3, 4)] == [
        [5, 7, 0, 1, None, "EU868", True],
        [3, 9, 0, 1, None, "EU868", False],
        [None, None, None, None, None, None, False],
        [3, 9, 0, 1, None, None, False],
    ]
    assert len({tuple(row) for row in found.values()}) == 1


def test_json_names_devices_and_gives_their_variables_and_the_findings(plan):
    stuck = [up | {"fCnt": 0} for up in uplinks(2)]
    result = plan([*uplinks(1), *stuck], "--json")
    steered, left_alone = rows(result).values()
    assert (steered["name"], len(steered["variables"]), left_alone["variables"]) == (
        "meter-1",
        1,
        {},
    )
    (finding,) = json.loads(result.stdout)["findings"]
    assert finding["code"] == "stuck_counter"
    assert finding["devices"] == [{"dev_eui": eui(2), "name": "meter-2"}]


def test_findings_are_printed_with_names_as_text(plan):
    named = v4_device() | {"deviceName": "[red]pump\x1b[2J"}
    printed = plan(uplinks(deviceInfo=named, fCnt=0)).stdout.partition("Findings")[2]
    assert "stuck_counter (warning)" in printed
    assert "[red]pump" in printed
    assert "\x1b" not in printed


def test_skipped_records_are_counted_in_the_json_and_on_stderr(plan):
    result = plan([*uplinks(), '{"deviceInfo": {"devEui": "a8'], "--json")
    assert sum(json.loads(result.stdout)["skipped"].values()) == 1
    assert "Skipped 1 of 31 records" in result.stderr


def test_two_regions_in_one_log_are_planned_apart(plan):
    american = uplinks(2, dr=1, regionConfigId="us915_1", txInfo=sent_on(903_900_000, 9))
    found = rows(plan([*uplinks(1), *american], "--json"))
    assert [(row["region"], row["dr"], row["sf"]) for row in found.values()] == [
        ("EU868", 5, 7),
        ("US915", 3, 7),
    ]


def test_pinned_channels_come_from_the_configured_plan(plan, monkeypatch):
    monkeypatch.setenv("CHIRPTUNE_CHANNELS_HZ", '{"US915": [903900000, 904500000]}')
    american = uplinks(dr=1, regionConfigId="us915_1", txInfo=sent_on(903_900_000, 9))
    (row,) = rows(plan(american, "--pin-channels", "--json")).values()
    assert row["channels_hz"] == [903_900_000, 904_500_000]


def test_a_tag_in_the_events_excludes_a_device(plan):
    tagged = v4_device() | {"tags": {"chirptune_exclude": "true"}}
    (row,) = rows(plan(uplinks(deviceInfo=tagged), "--json")).values()
    assert not row["changed"]
    assert "excluded" in row["reason"]


def test_the_summary_shows_the_change_and_keeps_a_name_as_text(plan):
    named = v4_device() | {"deviceName": "[red]pump\x1b[2J"}
    summary = plan(uplinks(deviceInfo=named)).stdout
    assert "DR3 (SF9) -> DR5 (SF7)" in summary
    assert "[red]pump" in summary
    assert "\x1b" not in summary


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--region", "US915"], "show EU868"),
        (["--region", "Europe"], "unknown region 'Europe'"),
        (["--policy", "best"], "unknown policy 'best'"),
        (["--energy-budget", "nan"], "above 0"),
        (["--energy-budget", "0"], "above 0"),
    ],
)
def test_bad_options_are_refused_with_their_cause(plan, options, cause):
    result = plan(uplinks(), "--json", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_a_log_whose_region_is_open_says_what_to_set(plan):
    events = uplinks(regionConfigId="", txInfo=sent_on(923_200_000, 9))
    assert "--region" in plan(events).stderr
    assert rows(plan(events, "--region", "AS923", "--json"))[eui(1)]["region"] == "AS923-1"
