"""From a feed's day to a site that runs: small cases worked by hand, and random networks."""

import csv
import itertools
import random
from datetime import date

import pytest

from metropace.config.exchange.gtfs.day import FeedDay, PublishedCall, Run, Station
from metropace.config.exchange.gtfs.importer import write_site
from metropace.config.scenario import DoorHold, load_scenario
from metropace.config.site import load_site
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from support.cli import metropace
from support.studies import platform_times
from support.thorough import thorough

SIX = 6 * 3600


def run(name, stations, start_s, hop_s=120, block="", dwell_s=0):
    """Stations are letters, a kilometre apart unless skipped. `hop_s` is one time, or one for each hop."""
    hops_s = [hop_s] * (len(stations) - 1) if isinstance(hop_s, int) else hop_s
    times_s = itertools.accumulate(hops_s, initial=SIX + start_s)
    calls = (
        PublishedCall(station, station, number, time_s - dwell_s, time_s)
        for number, (station, time_s) in enumerate(zip(stations, times_s, strict=True))
    )
    return Run(name, "R", block, tuple(calls))


def imported(folder, *runs, names=None, distances_m=None):
    hops = {(one.station, other.station) for each in runs for one, other in itertools.pairwise(each.calls)}
    skipped = {hop: abs(ord(hop[0]) - ord(hop[1])) for hop in hops}
    distances_m = {hop: 1000 * (count if count < 6 else 1) for hop, count in skipped.items()} | (
        distances_m or {}
    )
    stations = {
        key: Station(key, (names or {}).get(key, key), None, None) for key in sorted(set().union(*hops))
    }
    ordered = tuple(sorted(runs, key=lambda each: (each.calls[0].departure_s, each.id)))
    folder.mkdir(exist_ok=True)
    write_site(FeedDay("Test", "UTC", date(2026, 1, 7), stations, ordered, distances_m, False, ()), folder)
    site = load_site(folder)
    assert site.warnings == ()
    return site


def changes(site):
    with (site.path / "import/changes.csv").open(encoding="utf-8") as file:
        return [(row["trip"], row["stop"], int(row["later_s"]), row["cause"]) for row in csv.DictReader(file)]


def trips_by_train(site):
    duties = site.timetable.duties.values()
    return [list(dict.fromkeys(visit.leaving_trip for visit in duty.visits)) for duty in duties]


def worked(site, *events, scenario="calm"):
    """The plant after its last train, which must come."""
    plant = Plant(site.railway, site.timetable, load_scenario(scenario, site), seed=0)
    director = Director(plant, load_scenario(scenario, site), plant.time_s)
    for event in events:
        director.play(event)
    while not plant.finished:
        assert plant.time_s < site.timetable.end_s + 3 * 3600, "deadlock"
        director.step()
    assert (plant.protection.seconds_too_close, plant.fleet.movers["overspeed"].sum()) == (0, 0)
    assert len(plant.calls) == sum(len(duty.visits) for duty in site.timetable.duties.values())
    return plant


def arrivals(plant, stop):
    calls = sorted((call for call in plant.calls if call.visit.stop == stop), key=lambda call: call.arrival_s)
    return [call.visit.arriving_trip for call in calls]


def hold(stop, seconds):
    return DoorHold(kind="door-hold", at_s=0, stop=stop, hold_s=seconds)


def test_a_dwell_is_taken_from_before_the_published_departure(tmp_path):
    site = imported(tmp_path, run("1", "ABC", 0))
    assert [(stop, a - SIX, d - SIX) for stop, a, d in site.timetable.trips[0].calls] == [
        ("A", 0, 0),
        ("B 1", 95, 120),
        ("C", 240, 240),
    ]
    assert changes(site) == []


def test_a_minute_that_no_train_can_keep_is_moved_and_made_up_later(tmp_path):
    site = imported(tmp_path, run("1", "ABCD", 0, [60, 180, 120]))
    ((trip, stop, later_s, cause),) = changes(site)
    # A kilometre at 80 km/h and 1 m/s² takes 67 s, or a little more on limited power. Add 4 % and the dwell.
    assert (trip, stop, cause, later_s) == (
        "1",
        "B 1",
        "running time",
        pytest.approx(67 * 1.04 + 25 - 60, abs=4),
    )


def test_two_trains_in_the_same_second_go_one_after_the_other(tmp_path):
    site = imported(tmp_path, run("1", "ABCD", 0), run("2", "XBCD", 0))
    # The second arrives 30 s after the first has left, and stands for 25 s.
    assert changes(site)[:2] == [("2", "B 1", 55, "platform"), ("2", "C 1", 55, "platform")]


def test_an_express_overtakes_on_a_track_of_its_own(tmp_path):
    site = imported(tmp_path, run("local", "ABCDEF", 0), run("express", "ABEF", 90, [120, 180, 120]))
    assert site.railway.line.legs["B 1", "E 1"].track == "1 express"
    assert changes(site) == []
    plant = worked(site)
    assert (arrivals(plant, "B 1"), arrivals(plant, "E 1")) == (["local", "express"], ["express", "local"])
    assert max(call.arrival_s - call.visit.arrival_s for call in plant.calls) < 2


@pytest.mark.parametrize(("late_s", "order"), [(0, ["1", "2"]), (90, ["1", "2"]), (400, ["2", "1"])])
def test_a_merge_keeps_its_order_unless_the_first_train_is_very_late(tmp_path, late_s, order):
    site = imported(tmp_path, run("1", "ABCD", 0), run("2", "XCD", 180))
    assert arrivals(worked(site, hold("A", late_s + 0.1)), "C 1") == order


def test_trains_are_chained_first_in_first_out_and_short_turns_use_a_siding(tmp_path):
    out = run("out 1", "ABCD", 0), run("out 2", "ABCD", 200), run("short", "ABC", 400)
    back = run("back 1", "DCBA", 700), run("back 2", "DCBA", 900), run("short back", "CBA", 1200)
    site = imported(tmp_path, *out, *back, run("much later", "ABCD", 9000))
    assert trips_by_train(site) == [
        ["out 1", "back 1"],
        ["out 2", "back 2"],
        ["short", "short back"],
        ["much later"],
    ]
    assert [visit.stop for visit in site.timetable.duties["03"].visits][2:5] == ["C 1", "C siding", "C 2"]
    worked(site)


def test_blocks_outrank_the_order_of_arrival_and_a_long_layover_blocks_nobody(tmp_path):
    shuttles = [run(f"b{n}", ("ABC", "CBA")[n % 2], 100 + 400 * n, block="b") for n in range(6)]
    site = imported(tmp_path, run("a0", "ABC", 0, block="a"), run("a1", "CBA", 3000, block="a"), *shuttles)
    assert trips_by_train(site) == [["a0", "a1"], [each.id for each in shuttles]]
    assert max(call.arrival_s - call.visit.arrival_s for call in worked(site).calls) < 2


def test_a_block_that_jumps_goes_on_with_another_train(tmp_path):
    site = imported(tmp_path, run("1", "ABC", 0, block="a"), run("2", "ABC", 600, block="a"))
    assert list(site.timetable.duties) == ["a", "a/2"]
    assert "1 times a block goes on" in (tmp_path / "import/notes.txt").read_text()


def test_stops_of_one_name_with_no_parent_still_let_trains_turn(tmp_path):
    names = dict(zip("ABCXYZ", "123321", strict=True))
    site = imported(tmp_path, run("out", "ABC", 0), run("back", "XYZ", 600), names=names)
    assert trips_by_train(site) == [["out", "back"]]
    worked(site)


def test_a_ring_and_a_run_that_passes_a_platform_twice(tmp_path):
    laps = run("1", "AKUA", 0), run("2", "AKUA", 390), run("spiral", "AKUAKU", 2000)
    site = imported(tmp_path, *laps)
    assert trips_by_train(site) == [["1", "2"], ["spiral", "spiral+2"]]
    worked(site)


def test_names_stay_text(tmp_path):
    names = {"A": "=1+1", "B": 'Sé, "centro"', "C": 'Sé, "centro" 1'}
    site = imported(tmp_path, run("=trip", "ABC", 0), names=names)
    assert sorted(site.railway.line.stations) == sorted(names.values())
    assert "\n=" not in (tmp_path / "stops.csv").read_text() + (tmp_path / "timetable.csv").read_text()


def random_runs(seed):
    """A trunk with branches and loops, worked by locals, expresses and short turns at random times."""
    chance, runs = random.Random(seed), []
    paths = ("ABCDEFG", "ABCDPQ", "XYCDEFG", "ABKEFG", "ABCDPQG", "CDEMC")
    distances_m = {}
    for number in range(chance.randint(10, 50)):
        path = chance.choice(paths)[:: chance.choice((1, -1))]
        path = path[chance.choice((0, 0, 1, 2)) : len(path) - chance.choice((0, 0, 1))]
        if chance.random() < 0.3:
            path = path[0] + "".join(name for name in path[1:-1] if chance.random() < 0.5) + path[-1]
        if len(set(path)) > 1:
            hops_s = [chance.choice((0, 60, 120, 180)) for _ in path[1:]]
            block = chance.choice(("", "", "", "a", "b"))
            runs.append(
                run(str(number), path, 60 * chance.randrange(40), hops_s, block, chance.choice((0, 0, 20)))
            )
            distances_m |= {hop: chance.choice((160, 400)) for hop in itertools.pairwise(path) if "P" in hop}
    return runs, distances_m


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 16, 23, *thorough(*range(2, 10))])
def test_any_network_runs_to_its_end_and_survives_an_export(tmp_path, seed):
    runs, distances_m = random_runs(seed)
    site = imported(tmp_path / "site", *runs, distances_m=distances_m)
    assert {each.id for each in runs} <= {trip.id for trip in site.timetable.trips}
    stops = random.Random(seed).sample(sorted(site.railway.line.stops), 3)
    worked(site, *(hold(stop, 600) for stop in stops), scenario="everyday")

    assert metropace("export", "gtfs", site.path, "--out", tmp_path / "feed.zip").status == 0
    again = metropace(
        "import",
        "gtfs",
        tmp_path / "feed.zip",
        "--route",
        "R",
        "--date",
        "2026-01-07",
        "--out",
        tmp_path / "again",
    )
    assert again.status == 0, again.err
    assert platform_times(load_site(tmp_path / "again")) == platform_times(site)
