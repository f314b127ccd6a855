"""Studies and planners on a line whose ATO has its own levels. `support.own_levels` has the line."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from metropace import studies
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.planning.restrictions.difference import Difference
from metropace.planning.restrictions.losses import Stretch, Traffic
from metropace.railway.line import Restriction
from metropace.studies.bench.rig import rig
from metropace.studies.reports.premises import premises
from metropace.studies.simulation.case import Case
from support.cli import result_of
from support.own_levels import AB, every_leg, profile_rows, shuttle
from support.studies import keeping_commands, simulate

# More levels than `levels.margins_percent` has. The timetable allows 62 × 1.12 = 69.4 s: the last.
SEVEN = {f"PL{number}": 61 + number for number in range(1, 8)}
ROOMY = "margin_percent = 12"


def roomy(folder):
    settings = folder / "site.toml"
    settings.write_text(settings.read_text().replace("trains = 2", f"trains = 2\n{ROOMY}"))
    return load_site(folder)


def profiled(folder):
    """Two levels on every leg: 20 m/s for 60 s, and 16 m/s for 66 s."""
    rows = []
    for leg in ("A,B", "B,C", "C,A"):
        rows += profile_rows(f"{leg},1", {0: 0, 200: 72, 600: 72, 800: 0})
        rows += profile_rows(f"{leg},2", {0: 0, 128: 57.6, 672: 57.6, 800: 0})
    return shuttle(folder, every_leg({"1": 60, "2": 66}), rows)


def runs_of(recording):
    """Return the level and the running time of each run, by the stop that it left."""
    left = {}
    runs = []
    for call in sorted(recording.plant.calls, key=lambda call: call.arrival_s):
        if before := left.get(call.train):
            runs.append((before.visit.stop, before.level, round(call.arrival_s - before.departure_s, 1)))
        left[call.train] = call
    return runs


def test_the_plant_keeps_the_listed_time_of_a_level_beyond_the_usual_five(tmp_path):
    recording = simulate(roomy(shuttle(tmp_path, every_leg(SEVEN))), "none", "calm", duration_s=600)
    assert set(runs_of(recording)) == {("A", 6, 68.0), ("B", 6, 68.0), ("C", 6, 68.0)}


@pytest.mark.slow
def test_no_saving_is_claimed_for_coasting_where_the_profiles_are_listed(tmp_path):
    folder = profiled(tmp_path)
    settings = folder / "site.toml"
    settings.write_text(settings.read_text().replace("resistance_kn = 0", "resistance_kn = 2"))

    def energies_kwh():
        site = load_site(folder).with_settings(service={"margin_percent": 12})
        result = studies.simulate(site, controllers=["conventional", "coasting"], duration_s=600)
        return [run.pantograph_kwh for run in result.runs], [run.driving for run in result.runs]

    (held, coasted), drivings = energies_kwh()
    assert coasted == held
    assert drivings == ["listed", "listed"]
    (folder / "ato_profiles.csv").unlink()
    (held, coasted), drivings = energies_kwh()
    assert coasted < held
    assert drivings == ["ceiling", "coasting"]


def test_the_premises_say_what_is_listed_and_what_is_still_assumed(tmp_path):
    def driving(folder):
        site = load_site(folder)
        return premises(Case(site, "full", load_scenario("everyday", site)), ["full"], priced=False)[
            "Driving"
        ]

    assert driving(profiled(tmp_path / "all")) == [
        "the ATO follows the listed speed profiles under every controller"
    ]
    assert driving(shuttle(tmp_path / "times", every_leg(SEVEN))) == [
        "to keep the listed running times, the ATO coasts under full"
    ]
    one = profile_rows("A,B,1", {0: 0, 128: 57.6, 672: 57.6, 800: 0})
    assert driving(shuttle(tmp_path / "some", ["A,B,1,66"], one)) == [
        "margins of 10 % on flat-out runs, on 2 legs with no listed level",
        "the ATO follows 1 listed speed profile under every controller",
        "where no profile is listed, the ATO coasts under full",
    ]


def restricted_run_s(site, speed_m_s, allowed_s=None):
    stretch = Stretch(name="slow", zone=Restriction("1", 100, 700, speed_m_s))
    traffic = Traffic(trains={AB: 10}, run_s={AB: allowed_s})
    difference = Difference(site.railway, [stretch], traffic, keep_timetable=allowed_s is not None)
    return [difference.run(AB, frozenset(standing)).run_s for standing in ([], ["slow"])]


def test_a_restriction_above_the_fastest_levels_speed_costs_nothing(tmp_path):
    site = load_site(shuttle(tmp_path, every_leg({"1": 66})))
    assert restricted_run_s(site, 17.0) == pytest.approx([66, 66], abs=0.01)


def test_under_a_restriction_the_timetable_is_kept_by_a_listed_profile(tmp_path):
    # At 18 m/s the faster level takes 800 / 18 + 18 = 62.4 s. A modelled run would take the 64 s allowed.
    assert restricted_run_s(load_site(profiled(tmp_path)), 18.0, allowed_s=64) == pytest.approx(
        [60, 62.4], abs=0.1
    )


@pytest.mark.parametrize("controller", ["conventional", "rt", "full"])
def test_commands_reach_the_slowest_listed_level_and_never_one_that_the_leg_lacks(tmp_path, controller):
    rows = [row for row in every_leg(SEVEN) if not row.startswith(("B,C,PL5", "B,C,PL6", "B,C,PL7"))]
    site = roomy(shuttle(tmp_path, rows, settings="[full]\nplanner_steps = 20"))
    sent = []
    recording = simulate(site, controller, "calm", wrap=keeping_commands(sent), duration_s=900)
    assert max(command.level for command in sent if command.stop == "A") == 6
    assert max(command.level for command in sent if command.stop == "B") == 3
    assert not any("guard" in command.reason for command in sent)
    assert {run for run in runs_of(recording) if run[:2] == ("B", 3)} == {("B", 3, 65.0)}


def test_a_dwell_plan_gives_only_levels_that_each_leg_has(tmp_path):
    rows = [row for row in every_leg(SEVEN) if not row.startswith(("B,C,PL6", "B,C,PL7"))]
    site = roomy(shuttle(tmp_path, rows, settings="[full]\nplanner_steps = 20"))
    levels = {stop["stop"]: stop["level"] for stop in result_of("plan", "dwells", site.path)["stops"]}
    assert levels == {"A": 6, "B": 4, "C": 6}


async def test_a_journal_keeps_the_listed_levels_and_replays_without_the_site(tmp_path):
    profile = profile_rows("A,B,PL5", {0: 0, 128: 57.6, 672: 57.6, 800: 0})
    site = roomy(shuttle(tmp_path / "site", every_leg(SEVEN), profile))
    journal = tmp_path / "journal.sqlite"
    async with rig(site, "conventional", journal=journal) as line:
        await line.step(40)
    shutil.rmtree(site.path)
    with closing(sqlite3.connect(journal)) as database:
        assert database.execute("SELECT DISTINCT level FROM commands").fetchall() == [(6,)]
    replayed = result_of("replay", journal)
    assert (replayed["cycles"] >= 40, replayed["mismatches"]) == (True, 0)
