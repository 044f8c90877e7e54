"""`chirptune paper`, on sweeps cut down to a few seconds."""

import csv
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from chirptune.cli.main import app
from chirptune_sim.paper import sweeps
from chirptune_sim.paper.report import count_steps, write_report


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder, steps = tmp_path_factory.mktemp("paper"), []
    short = [
        replace(sweep, scenario=sweep.scenario.varied(devices=180, days=days), device_counts=[180])
        for sweep, days in zip(sweeps.paper_sweeps(full_year=False), (3, 3, 0.05), strict=True)
    ]
    write_report(folder, short, 2, steps.append)
    assert len(steps) == count_steps(short, 2)
    return folder


def table(folder, name):
    with (folder / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def by_policy(folder, name, column):
    return {row["policy"]: float(row[column]) for row in table(folder, name)}


def test_every_result_is_there_as_a_table_and_a_picture(report):
    charts = [f"{m}-{s}" for m in ("der", "collisions", "energy") for s in ("99m", "350m", "adr")]
    for name in ("airtime", "allocation", "capacity", *charts):
        assert table(report, name)
        assert (report / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_airtime_and_bit_rate_are_those_of_the_papers_table_2(report):
    rows = table(report, "airtime")
    airtimes_ms = [float(row["airtime_ms"]) for row in rows]
    assert airtimes_ms == pytest.approx([56.5, 103, 185.3, 371, 741, 1318.9], abs=0.4)
    assert [int(row["bit_rate_bps"]) for row in rows] == [5469, 3125, 1758, 977, 537, 293]


def test_capacity_is_one_percent_of_the_period_over_the_mean_airtime(report):
    devices = by_policy(report, "capacity", "devices")
    assert devices["min-airtime"] == int(10 / 0.056576)
    assert devices["tiurlikova"] == pytest.approx(10 / 0.1596, abs=4)


def test_energy_is_airtime_times_44_ma_times_3_v(report):
    energy_j = by_policy(report, "energy-99m", "energy_j_per_day")["min-airtime"]
    assert energy_j == pytest.approx(180 * 86.4 * 0.056576 * 0.044 * 3, rel=0.02)


def test_the_seeds_differ_and_their_spread_is_shown(report):
    for row in table(report, "der-350m"):
        assert float(row["low"]) < float(row["der"]) < float(row["high"])


def test_a_claim_is_worked_out_from_the_runs(report):
    ders = by_policy(report, "der-99m", "der")
    claim = table(report, "claims")[0]
    assert (claim["claim"], claim["paper"]) == ("DER, milp over min-airtime (%)", "7.14")
    gain = 100 * (ders["milp"] / ders["min-airtime"] - 1)
    assert float(claim["ours"]) == pytest.approx(gain, abs=0.01)


def test_the_full_year_is_365_days_in_every_sweep():
    assert {sweep.scenario.days for sweep in sweeps.paper_sweeps(full_year=True)} == {365}


def test_a_folder_that_cannot_be_made_is_refused_at_once(tmp_path):
    (tmp_path / "taken").touch()
    result = CliRunner().invoke(app, ["paper", "--out", str(tmp_path / "taken")])
    assert result.exit_code == 2
    assert "cannot write to" in result.stderr
