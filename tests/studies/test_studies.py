import csv
import math
import re
import shutil
from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from metropace.config.scenario import load_scenario
from metropace.studies.bench.loopback import free_port
from metropace.studies.measures import compare
from metropace.studies.reports.pictures import zone_accounting
from metropace.studies.simulation.batch import Task, run_tasks
from metropace.studies.simulation.loop import Case
from support import cli
from support.studies import simulate

SITE = "sao-paulo-line4"
CONTRACT = {
    *(
        "controller",
        "trains",
        "seed",
        "rectifier_kwh",
        "auxiliary_kwh",
        "rheostat_kwh",
        "loss_kwh",
        "peak_kw",
    ),
    *("p99_kw", "train_km", "journey_s", "lateness_s", "excess_wait_s", "violations", "wall_s"),
}


def metropace(*arguments, status=0):
    done = cli.metropace(*arguments)
    assert done.status == status, done.err
    return done.err if status else done.out


def without_timing(runs):
    return [{key: value for key, value in run.items() if key != "wall_s"} for run in runs]


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_the_same_seed_gives_the_same_figures_on_one_core_or_several():
    options = (
        "simulate",
        SITE,
        "--controller",
        "rt,actrem",
        "--trains",
        "8,12",
        "--seeds",
        2,
        "--duration",
        300,
    )
    one, two = (cli.result_of(*options, "--jobs", jobs)["runs"] for jobs in (1, 2))
    assert without_timing(one) == without_timing(two)
    assert len({run["rectifier_kwh"] for run in one}) == 8
    assert all(run.keys() >= CONTRACT for run in one)


@pytest.mark.slow
def test_a_cluster_gives_the_same_figures(line4):
    distributed = pytest.importorskip("distributed")
    scenario = load_scenario("everyday", line4)
    tasks = [Task(Case(line4, "rt", scenario, 12, seed, 120), traces=True) for seed in range(3)]
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        there = list(run_tasks(tasks, scheduler=cluster.scheduler_address))
    here = list(run_tasks(tasks, jobs=1))
    assert without_timing(each.measures for each in there) == without_timing(each.measures for each in here)
    assert [each.files for each in there] == [each.files for each in here]


def test_the_measures_follow_from_the_files_written(tmp_path):
    options = ("--controller", "actrem", "--trains", 12, "--scenario", "door-hold", "--duration", 2400)
    (run,) = cli.result_of("simulate", SITE, *options, "--out", tmp_path)["runs"]
    trace, stops = rows(tmp_path / "actrem-12-0/trace.csv"), rows(tmp_path / "actrem-12-0/stops.csv")
    assert list(trace[0]) == ["time_s", "train", "track", "position_m", "speed_m_s", "power_kw", "voltage_v"]
    assert len(trace) == 12 * 2400

    asked_kwh = sum(float(row["power_kw"]) for row in trace) / 3600
    assert asked_kwh + run["rheostat_kwh"] + run["loss_kwh"] == pytest.approx(run["rectifier_kwh"], rel=1e-6)
    assert run["auxiliary_kwh"] == pytest.approx(663.6 * 12 * 2400 / 3600)
    assert sum(float(row["speed_m_s"]) for row in trace) / 1e3 == pytest.approx(run["train_km"], rel=0.002)

    platforms = [row for row in stops if "reversal" not in row["stop"]]
    arrived = [row for row in platforms if float(row["arrival_s"]) >= 5 * 3600 + 600]
    late_s = [max(0, float(row["arrival_s"]) - float(row["planned_arrival_s"])) for row in arrived]
    assert np.mean(late_s) == pytest.approx(run["lateness_s"], abs=0.01)
    departures_s = defaultdict(list)
    for row in platforms:
        departures_s[row["stop"]] += [float(row["departure_s"])] if row["departure_s"] else []
    headways_s = [np.diff(sorted(each)) for each in departures_s.values()]
    waits_s = [np.sum(each**2) / (2 * np.sum(each)) - np.mean(each) / 2 for each in headways_s]
    assert np.mean(waits_s) == pytest.approx(run["excess_wait_s"], rel=0.2)


def test_a_calm_journey_is_the_timetables():
    (run,) = cli.result_of("simulate", SITE, "--controller", "none", "--scenario", "calm")["runs"]
    # The flat-out table gives 825.4 s from Vila Sônia to Luz and 825.1 s back, with nine stops between.
    assert run["journey_s"] == pytest.approx(825.25 * 1.04 + 9 * 24, abs=1.5)
    assert (run["lateness_s"], run["excess_wait_s"]) == pytest.approx((0, 0), abs=0.05)


def test_zones_reuse_far_less_braking_energy_than_the_network_does(line4):
    """The thesis reuses 34 % of it; with 19 trains the load flow loses under 1 %."""
    recording = simulate(line4, "flat-out", "calm", duration_s=600)
    zones = zone_accounting(recording)
    assert 0.2 < zones.reused_in_zone / zones.regenerated < 0.5
    assert sum(flow.rheostat_w for flow in recording.flows) / 3.6e6 < 0.01 * zones.regenerated


def test_the_report_is_one_page_and_names_stay_text(line4, tmp_path):
    site = shutil.copytree(line4.path, tmp_path / "site")
    for path in [*site.glob("*.csv"), site / "site.toml"]:
        path.write_text(re.sub("Pinheiros|São Paulo Line 4", "<script>&", path.read_text("utf-8")), "utf-8")
    page = tmp_path / "new/report.html"
    options = ("--controller", "conventional,rt", "--seeds", 2, "--duration", 600, "--jobs", 1)
    printed = metropace("simulate", site, *options, "--report", page)
    html = page.read_text("utf-8")
    assert "<script" not in html
    assert "&lt;script&gt;&amp;" in html
    assert not re.search("https?:|src=|href=", html)
    assert html.count("<svg") == 2 * (1 + 7)
    assert all(words in html for words in ("Time and distance", "Cost BRL", "CO2e", "Reused, by zones", "±"))
    assert re.search(r"rt +19 .* ±.* yes", printed)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--controller", "ful"), "did you mean 'full'"),
        (("--trains", "12,x"), "--trains: 'x'"),
        (("--trains", "0"), "--trains: '0'"),
        (("--scenario", "door-hol"), "did you mean 'door-hold'"),
        (("--scheduler", f"nonsense://127.0.0.1:{free_port()}"), "--scheduler"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_bad_options_are_named(arguments, words):
    assert words in metropace("simulate", SITE, *arguments, status=2)


def test_every_problem_in_a_scenario_is_reported_with_its_line(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        '[passengers]\nbase = 3\n[[events]]\nkind = "door-hold"\nat_s = 1\nstop = "Paulista"\nhold_s = 5\n'
        '[[events]]\nkind = "crowd"\nat_s = -1\nstation = "Luz"\nextra_s = 5\n[[events]]\nkind = "fire"\n'
    )
    problems = metropace("simulate", SITE, "--scenario", path, status=2).replace(f"{path}:", "").splitlines()
    expected = [
        "2: passengers.base: unknown key",
        "6: events.stop: unknown stop",
        "10: events.at_s: must",
        "14: events.kind",
    ]
    assert [problem[: len(start)] for problem, start in zip(problems, expected, strict=True)] == expected


@pytest.mark.slow
def test_plan_dwells_saves_energy_within_the_cycle(tmp_path):
    plan = cli.result_of("plan", "dwells", SITE, "--trains", 12, "--out", tmp_path / "plan.csv")
    assert plan["planned_lap_kwh"] < 0.8 * plan["timetabled_lap_kwh"]
    cycle_s = sum(float(row["dwell_s"]) + float(row["run_s"]) for row in rows(tmp_path / "plan.csv"))
    assert cycle_s == pytest.approx(12 * plan["headway_s"], abs=1)
    assert "whole loop" in metropace("plan", "dwells", SITE, "--at", "03:00", status=2)


@pytest.mark.parametrize(("method", "words"), [("rt", "makes no plans"), ("actram", "did you mean 'actrem'")])
def test_plan_dwells_needs_a_controller_that_plans(method, words):
    assert words in metropace("plan", "dwells", SITE, "--method", method, status=2)


@pytest.mark.parametrize("size", [2, 3, 10, 11, 12, 40])
def test_confidence_intervals_are_students(size):
    sample = np.random.default_rng(size).normal(size=size)
    low, high = stats.t.interval(0.95, size - 1, scale=sample.std(ddof=1) / math.sqrt(size))
    assert compare.confidence(sample.tolist()) == pytest.approx((high - low) / 2, rel=1e-3)
