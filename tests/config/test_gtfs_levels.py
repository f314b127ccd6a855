"""An imported site's levels span its timetable's slack, so that `conventional` is a fair baseline."""

import itertools
import random
import statistics
from pathlib import Path

import pytest

from metropace.config.exchange.gtfs.margins import WIDEST_PERCENT, TimedRun, spanning_margins
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.railway.settings.regulation import Driving, Levels
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from support.cli import result_of
from support.feeds import CALLS, write_feed

SLOW = Path(__file__).parent / "samples/gtfs/slow-timetable"


def imported(feed, route, day, out):
    result = result_of("import", "gtfs", feed, "--route", route, "--date", day, "--out", out)
    return load_site(out), result["notes"]


def test_a_run_of_three_minutes_is_driven_in_three_minutes(tmp_path):
    site, notes = imported(SLOW, "R", "2026-03-04", tmp_path / "site")
    calm = load_scenario("calm", site)
    plant = Plant(site.railway, site.timetable, calm, seed=0)
    director = Director(plant, calm, plant.time_s)
    while not plant.finished:
        director.step()
    _, *arrivals = plant.calls  # the train enters service before its first call
    assert len(arrivals) > 20
    assert max(abs(call.arrival_s - call.visit.arrival_s) for call in arrivals) < 2
    assert any("slower than the assumed train" in note for note in notes)


@pytest.mark.slow
def test_hyderabad_arrives_about_on_time(public_data, tmp_path):
    site, _ = imported(public_data("gtfs/hyderabad-2026/gtfs.zip"), "RED", "2026-01-07", tmp_path / "site")
    early_s = []
    for duty in site.timetable.duties.values():
        for visit, following in itertools.pairwise(duty.visits):
            allowed_s = following.arrival_s - visit.departure_s
            times_s = site.railway.level_times_s[visit.stop, following.stop]
            early_s.append(allowed_s - max(time_s for time_s in times_s if time_s <= allowed_s + 1))
    assert statistics.mean(early_s) < 3
    assert max(early_s) < 15


@pytest.mark.parametrize("driving", Driving)
def test_the_widest_margin_loads_and_can_be_driven(tmp_path, driving):
    feed = write_feed(tmp_path / "feed", stop_times=[CALLS, "t,6:00,,A,1", "t,7:00,,B,2"])
    site, _ = imported(feed, "M", "2026-01-07", tmp_path / "site")
    fastest, *_, slowest = site.railway.driven(driving).levels["Butantã", "República"]
    assert slowest.run_s == pytest.approx(fastest.run_s * (1 + WIDEST_PERCENT / 100), abs=0.1)


def test_a_tight_timetable_keeps_the_usual_levels():
    assert spanning_margins([TimedRun(100, 100.2), TimedRun(108, 100.0)]) == Levels().margins_percent


def test_one_long_wait_gets_no_level():
    assert spanning_margins([TimedRun(150, 100.0)] * 200 + [TimedRun(290, 100.0)])[-1] == 50


@pytest.mark.parametrize("seed", range(10))
def test_any_slack_gets_a_few_valid_levels_that_span_it(seed):
    chance = random.Random(seed)
    most = chance.uniform(1.2, 3)
    fastest_s = [chance.uniform(30, 150) for _ in range(chance.randint(1, 60))]
    runs = [TimedRun(round(each_s * chance.uniform(1, most)), each_s) for each_s in fastest_s]
    margins = Levels(margins_percent=spanning_margins(runs)).margins_percent
    assert len(margins) <= 12
    assert all(run.timetabled_s < run.fastest_s * (1.01 + margins[-1] / 100) for run in runs)
