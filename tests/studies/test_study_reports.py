"""What `simulate` tells its reader: each figure and sentence must be true by itself."""

import csv
import html
import re
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

from metropace.config.scenario import load_scenario
from metropace.studies.api import simulation
from metropace.studies.bench.site_copies import copy_site, edit
from metropace.studies.measures.run import measure
from metropace.studies.reports.assumptions import assumed_text
from metropace.studies.reports.warnings import warnings
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.loop import run_case
from support.cli import metropace, result_of
from support.sites import SAMPLE

LINE4 = "sao-paulo-line4"
SCENARIOS = Path(__file__).parent / "scenarios"
SHORT = ("--trains", 12, "--duration", 600, "--jobs", 1)


class Told(NamedTuple):
    json: dict
    texts: tuple[str, str]  # the terminal's and the page's

    def everywhere(self, pattern):
        return all(re.search(pattern, text) for text in self.texts)

    def anywhere(self, pattern):
        return any(re.search(pattern, text) for text in self.texts)


def told(folder, *arguments):
    """One study, in all three of its forms. The second command is handed the runs of the first."""
    outcomes = []
    run = simulation._run
    with mock.patch.object(simulation, "_run", lambda *given: outcomes.append(run(*given)) or outcomes[0]):
        printed = metropace("simulate", *arguments, "--report", folder / "page.html")
    assert printed.status == 0, printed.err
    with mock.patch.object(simulation, "_run", return_value=outcomes[0]):
        result = result_of("simulate", *arguments)
    page = html.unescape(re.sub("<[^>]*>", " ", (folder / "page.html").read_text("utf-8")))
    for warning in result["warnings"]:
        assert warning in printed.out
        assert warning in page
    return Told(result, (printed.out, page))


def scenario(folder, text):
    (folder / "mine.toml").write_text(text, "utf-8")
    return folder / "mine.toml"


@pytest.fixture(scope="module")
def quick_site(tmp_path_factory):
    site = copy_site(LINE4, tmp_path_factory.mktemp("quick") / "site")
    edit(site / "site.toml", "[rates]", "[full]\nplanner_steps = 100\n\n[rates]")
    return site


@pytest.fixture(scope="module")
def ordinary(quick_site, tmp_path_factory):
    return told(tmp_path_factory.mktemp("ordinary"), quick_site, "--controller", "conventional,full", *SHORT)


def test_an_ordinary_study_has_only_the_runs_asked_for_and_no_warning(ordinary):
    for entries in (ordinary.json["runs"], ordinary.json["comparison"]):
        assert [each["controller"] for each in entries] == ["conventional", "full"]
    assert ordinary.json["warnings"] == []


def test_the_saving_is_given_at_the_rectifiers_and_split_between_the_ato_and_the_daemon(ordinary):
    (coasting,) = result_of("simulate", LINE4, "--controller", "coasting", *SHORT)["runs"]
    baseline, full = ordinary.json["runs"]
    row = ordinary.json["comparison"][1]
    for label, key in (("rectifier", "rectifier_kwh"), ("traction", "traction_kwh_per_km")):
        whole = 100 * (full[key] / baseline[key] - 1)
        by_ato = 100 * (coasting[key] / baseline[key] - 1)
        assert whole < by_ato < 0
        assert row[f"{label}_change_percent"] == pytest.approx(whole)
        assert row[f"coasting_{label}_change_percent"] == pytest.approx(by_ato)
        assert row[f"daemon_{label}_change_percent"] == pytest.approx(whole - by_ato)
        assert ordinary.everywhere(
            rf"{whole:.1f} % (energy at the )?{label}.*coasting.*{by_ato:.1f}"
            rf".*daemon adds.*{whole - by_ato:.1f}"
        )


def test_both_latenesses_are_shown_with_how_far_the_plan_moves_the_timetable(ordinary):
    run = ordinary.json["runs"][1]
    assert run["timetable_lateness_s"] > run["lateness_s"] + 3
    assert ordinary.everywhere(
        rf"{run['plan_offset_max_s']:.0f} s at most. Trains arrive {run['timetable_lateness_s']:.1f} s late "
        rf"against the timetable, and {run['lateness_s']:.1f} s against that plan"
    )


def test_one_seed_claims_no_confidence(ordinary):
    assert ordinary.everywhere("seed 0 alone")
    assert not ordinary.anywhere("confidence|±|seeds 0 to 0|mean of the seeds")


def test_assumed_values_are_in_words_and_only_those_that_bear_on_the_result(ordinary):
    assert ordinary.everywhere(r"length 129 m.*\s*.*lowest voltage allowed 1000 V")
    assert ordinary.everywhere(r"move the timetable 60 s \(default\)")
    assert ordinary.everywhere("a stop takes 16 s, and a random 4 s more")
    assert not ordinary.anywhere(r"\w_\w|\.csv|\bport\b|contraction")
    assert "site.toml: ats.port" in ordinary.json["assumed"]


def test_levels_that_a_site_leaves_at_their_default_are_named(tmp_path):
    site = copy_site(SAMPLE, tmp_path / "site")
    edit(site / "site.toml", "margins_percent = [0, 3, 7, 12]\n", "")
    for command in (("simulate", site, "--controller", "rt", "--duration", 60), ("study", "runs", site)):
        assert "0, 2, 4, 8, 13 % (default)" in metropace(*command).out


def test_other_commands_name_assumed_values_in_words_too():
    text = assumed_text(["site.toml: ats.port", "site.toml: train.auxiliary_kw", "stops.xlsx: min_dwell_s"])
    assert text == "The figures rest on these assumed values. Train: auxiliary power. Line: least dwells."


@pytest.mark.slow
def test_a_controller_that_commanded_nothing_is_credited_with_nothing(quick_site, tmp_path):
    study = told(tmp_path, quick_site, "--scenario", SCENARIOS / "stale-reports.toml", *SHORT)
    run, row = study.json["runs"][1], study.json["comparison"][1]
    assert (run["controller"], run["commanded_share"]) == ("full", 0)
    assert {each["name"]: each["seconds"] for each in run["alarms"]}["train-data"] == 600
    assert row["coasting_traction_change_percent"] == pytest.approx(row["traction_change_percent"])
    assert row["daemon_traction_change_percent"] == row["daemon_rectifier_change_percent"] == 0
    assert study.everywhere("full, 12 trains, seed 0: nothing was commanded.*the ATO uses by itself")
    assert study.everywhere(r"full, 12 trains, seed 0: the alarm train-data stood for 600 of 600 s.*stale")
    assert not study.anywhere("daemon adds|Its plan")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "shortfall", "warning"),
    [
        (("none", "--trains", 200, "--duration", 600), "gridlock", "200 trains, seed 0: gridlock"),
        (("conventional,none", "--duration", 60), "missing measure", "cannot be judged without journey time"),
    ],
)
def test_a_gridlock_or_too_short_a_run_is_never_equal_service(tmp_path, options, shortfall, warning):
    study = told(tmp_path, LINE4, "--jobs", 1, "--controller", *options)
    for row in study.json["comparison"]:
        assert not row["equal_service"]
        assert shortfall in row["shortfalls"]
    assert study.everywhere(warning)
    assert not study.anywhere(r"\byes\b")


def test_unequal_service_is_given_with_its_amount_threshold_and_fleet(tmp_path):
    options = ("--controller", "conventional,actrem", *SHORT)
    site = copy_site(LINE4, tmp_path / "site")
    edit(site / "site.toml", "early_departure_s = 6", "early_departure_s = 0\nmax_plan_offset_s = 60")
    study = told(tmp_path, site, *options)
    baseline, run = study.json["runs"]
    added_s = run["timetable_lateness_s"] - baseline["timetable_lateness_s"]
    assert study.everywhere(rf"with 12 trains, timetable lateness is {added_s:.1f} s more, where at most 5 s")


@pytest.mark.slow
def test_each_run_under_the_voltage_limit_is_named_near_the_top(tmp_path):
    site = copy_site(LINE4, tmp_path / "site")
    edit(site / "site.toml", "min_voltage_v = 1000", "min_voltage_v = 1400")
    outage = scenario(tmp_path, '[[events]]\nkind = "substation-trip"\nat_s = 0\nsubstation = "Caxingui"\n')
    options = ("--controller", "conventional,coasting", "--scenario", outage, "--out", tmp_path / "out")
    study = told(tmp_path, site, *options, *SHORT)
    for run in study.json["runs"]:
        with (tmp_path / f"out/{run['controller']}-12-0/trace.csv").open(encoding="utf-8") as file:
            trace = list(csv.DictReader(file))
        lowest = min(trace, key=lambda row: float(row["voltage_v"]))
        seconds = sum(float(row["voltage_v"]) < 1400 for row in trace)
        assert run["min_voltage_v"] == pytest.approx(float(lowest["voltage_v"]), abs=0.001)
        words = (
            f"{run['controller']}, 12 trains, seed 0: trains spent {seconds:,} s in all outside the site's "
            f"voltage limits. The lowest voltage was {float(lowest['voltage_v']):,.0f} V, "
            f"at {float(lowest['position_m']):,.0f} m on track {lowest['track']}"
        )
        assert words in study.texts[0]
        assert all(text.index(words) < text.index("Rectifier") for text in study.texts)


def test_a_collapse_costs_only_its_own_run(tmp_path):
    options = ("--scenario", SCENARIOS / "two-substations-out.toml", "--duration", 600, "--jobs", 1)
    study = told(tmp_path, LINE4, "--controller", "conventional,coasting", "--trains", "2,19", *options)
    small, _, large, _ = study.json["runs"]
    assert (small["failure"], large["rectifier_kwh"]) == (None, None)
    assert small["rectifier_kwh"] > 0
    assert small.keys() == large.keys()
    assert study.everywhere("conventional, 19 trains, seed 0: the run failed.*collapses.*current limiting")
    for row in study.json["comparison"]:
        if row["trains"] != 2:
            assert (row["equal_service"], row["rectifier_kwh"]) == (False, None)


def test_a_study_with_no_run_left_fails_and_its_remedy_works(tmp_path):
    options = (
        "--scenario",
        SCENARIOS / "two-substations-out.toml",
        "--duration",
        600,
        "--controller",
        "none",
    )
    status, out, err = metropace("simulate", LINE4, *options)
    assert (status, out) == (2, "")
    assert re.match("none, 19 trains, seed 0: .*current_limit_start_v", err)
    site = copy_site(LINE4, tmp_path / "site")
    edit(site / "site.toml", "[power]", "[power]\ncurrent_limit_start_v = 1200\ncurrent_limit_end_v = 1000")
    assert result_of("simulate", site, *options)["runs"][0]["failure"] is None


def test_an_event_after_the_end_is_warned_of(tmp_path):
    path = SCENARIOS / "event-after-the-end.toml"
    study = told(tmp_path, LINE4, "--scenario", path, "--controller", "conventional,none", *SHORT)
    assert study.json["warnings"] == [
        f"{path}:1: the door-hold event at 13:00:00 had no effect: "
        "it comes after the run has ended, at 05:20:00."
    ]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ('kind = "withdrawal"\nat_s = 1\ntrain = "C"', "its train was not in service"),
        ('kind = "door-hold"\nat = "24:00"\nstop = "Pátio"\nhold_s = 9', "no train reached Pátio"),
        ('kind = "power-limit"\nat = "25:00"\nlimit_kw = 3000', "after the run has ended"),
        ('kind = "crowd"\nat = "00:01"\nstation = "Oeste"\nextra_s = 1', "before the service starts"),
    ],
)
def test_other_events_that_miss_are_warned_of(tmp_path, event, words):
    path = scenario(tmp_path, f"[[events]]\n{event}\n")
    result = result_of("simulate", SAMPLE, "--controller", "rt", "--whole-day", "--scenario", path)
    assert [words in each for each in result["warnings"]] == [True]


@pytest.mark.parametrize(
    ("when", "seconds_fed"),
    [('at = "05:20:30"', 30), ("at = 05:20:30", 30), ("at_s = 90", 30), ('at = "05:10"', 0)],
)
def test_an_event_takes_a_clock_time(line4, tmp_path, when, seconds_fed):
    path = scenario(tmp_path, f'[[events]]\nkind = "substation-trip"\n{when}\nsubstation = "Luz"\n')
    case = Case(line4, "none", load_scenario(str(path), line4), duration_s=60, warm_up_s=60, start_s=19_200)
    luz_w = [flow.substation_w[-1] for flow in run_case(case).flows]
    assert max((second + 1 for second, power_w in enumerate(luz_w) if power_w), default=0) == seconds_fed


def test_it_says_when_no_plan_kept_the_limits(line4):
    site = line4.with_settings(actrem={"min_dwell_s": 27, "generations": 2})  # the timetable has 24 s
    case = Case(site, "actrem", load_scenario("calm", site), duration_s=600)
    run = measure(run_case(case))
    (obstacle,) = run["plan_obstacles"]
    (warning,) = warnings(case, [run])
    assert warning.startswith("actrem, 19 trains: no plan kept the limits")
    assert obstacle in warning
