"""However a publisher writes a railway, it imports as that railway."""

import copy
import math
import random
import zipfile
from pathlib import Path

import pytest

from metropace.config.exchange.gtfs.feed import read_feed
from metropace.config.exchange.gtfs.stop_names import common_name
from metropace.config.problems import BadInput
from metropace.config.site import load_site
from support.cli import metropace, result_of
from support.feeds import CALLS, DAY, TABLES, write_feed
from support.odd_feeds import (
    NAMES,
    PLATFORM_NAMES,
    Feed,
    add_passing_points,
    railway_in,
    rewrite_blocks,
    split_platforms,
    strip_parents,
    winding,
)
from support.thorough import thorough

SAMPLES = Path(__file__).parent / "samples/gtfs"
SEEDS = [0, 1, *thorough(*range(2, 20))]
ACCESS = "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type"


def shuttles(chance, turn_s=200, laps=4):
    stations = "ABCDEFGHIJKL"[: chance.randint(4, 12)]
    feed = Feed.made(winding(chance, stations, bend=0.6))
    return feed.shuttle(stations, trains=chance.randint(2, 5), laps=laps, turn_s=turn_s)


def straight(stations, spacing_m=1000):
    return {station: (spacing_m * number, 0) for number, station in enumerate(stations)}


def both_ways(feed, patterns, line=None):
    for number, pattern in enumerate(patterns):
        feed.run(pattern, 25_000 + 400 * number, line=line)
        feed.run(pattern[::-1], 25_200 + 400 * number, direction=1, line=line)
    return feed


def assert_same_railway(plain, odd, folder):
    plain.imported(folder / "plain")
    assert odd.imported(folder / "odd").warnings == []
    assert railway_in(folder / "odd") == railway_in(folder / "plain")


def assert_runs_safely(folder):
    (run,) = result_of("simulate", folder, "--controller", "rt", "--whole-day")["runs"]
    assert (run["violations"], run["trips_unfinished"], run["train_km"] > 0) == (0, [], True)


def stations_of(feed, folder):
    feed.imported(folder / "site")
    return load_site(folder / "site").railway.line.stations


def branches_of(site):
    return {track.partition(".")[0] for track in site.railway.line.tracks if track.startswith("branch")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stations", "substations", "trains"),
    [
        ("platforms-without-parent", 5, 2, 10),
        ("platforms-of-one-name", 5, 2, 4),
        ("express-off-trunk", 8, 9, 9),
        ("blocks-per-direction", 5, 2, 4),
        ("passing-points", 5, 2, 4),
        ("nested-folder", 5, 2, 4),
    ],
)
def test_the_samples(tmp_path, name, stations, substations, trains):
    found = result_of(
        "import", "gtfs", SAMPLES / name, "--route", "R", "--date", "2026-03-04", "--out", tmp_path
    )
    assert (found["stations"], found["substations"], found["trains"]) == (stations, substations, trains)
    assert (found["times_moved"], found["warnings"]) == (0, [])
    site = load_site(tmp_path)
    assert {"Alder", "Elder"} <= set(site.railway.line.stations)
    assert branches_of(site) == set()
    assert_runs_safely(tmp_path)


# Platforms


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("style", PLATFORM_NAMES)
def test_platforms_need_no_parent(tmp_path, style, seed):
    chance = random.Random(f"{style} {seed}")
    plain = shuttles(chance, laps=2)
    odd = copy.deepcopy(plain)
    apart_m = chance.choice((0, 8, 40, 90) if style == "unrelated" else (0, 8, 40, 90, 180))
    split_platforms(plain, chance, style, apart_m)
    split_platforms(odd, chance, style, apart_m, parents=chance.choice(([0], [0, 1, 2])))
    assert_same_railway(plain, odd, tmp_path)
    if style != "unrelated":
        assert set(load_site(tmp_path / "odd").railway.line.stations) <= set(NAMES)


def test_platforms_with_no_coordinates_are_joined_by_name_and_neighbours(tmp_path):
    feed = Feed.made(straight("ABCDEFG"), names={"B": "Western", "F": "Western"}).shuttle("ABCDEFG", 2, 1)
    split_platforms(feed, random.Random(0), "bound", 10, parents=[0])
    for stop in feed.tables["stops"]:
        del stop["stop_lat"]
    assert len(stations_of(feed, tmp_path)) == 7


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(
    ("places_m", "names", "patterns"),
    [
        pytest.param(
            straight("ABCDE"), {"A": "Western", "E": "Western"}, ["ABCDE"], id="one name, far apart"
        ),
        pytest.param(straight("ABCDE", 300), {"B": "Park", "C": "Park"}, ["ABCDE"], id="one name, in a row"),
        pytest.param(
            straight("ABCDE", 200), {"B": "Park", "D": "Park"}, ["ABCDE"], id="one name, next but one"
        ),
        pytest.param(straight("ABCD") | {"C": (1070, 0)}, {}, ["ABCD"], id="in a row, 70 m apart"),
        pytest.param(
            straight("ABCD") | {"C": (1200, 0)},
            {"B": "Park North", "C": "Park South"},
            ["ABD", "ACD"],
            id="called at by turns",
        ),
        pytest.param(
            straight("ABC") | {"X": (1040, -900), "Y": (1040, 30), "Z": (1040, 900)},
            {},
            ["ABC", "XYZ"],
            id="where lines cross",
        ),
        pytest.param(
            straight("ABC") | {"X": (0, 300), "Y": (1000, 300), "Z": (2000, 300)},
            dict(zip("ABCXYZ", ["14 St", "23 St", "34 St"] * 2, strict=True)),
            ["ABC", "XYZ"],
            id="under parallel avenues",
        ),
    ],
)
def test_different_stations_stay_apart(tmp_path, places_m, names, patterns, split):
    feed = both_ways(Feed.made(places_m, names), patterns)
    if split:
        split_platforms(feed, random.Random(0), "bound", 12, parents=[0])
    assert len(stations_of(feed, tmp_path)) == len(places_m)


def test_one_placeholder_for_all_coordinates_joins_only_platforms_of_one_name(tmp_path):
    feed = Feed.made(straight("ABCDE")).shuttle("ABCDE", trains=2, laps=1)
    split_platforms(feed, random.Random(0), "bound", 10, parents=[0])
    for stop in feed.tables["stops"]:
        stop.update(stop_lat=1, stop_lon=1)
    assert len(stations_of(feed, tmp_path)) == 5


def test_the_platforms_of_a_terminus_are_one_station_though_each_is_used_both_ways(tmp_path):
    feed = Feed.made(
        straight("ABC") | {"D": (2000, 140)}, {"C": "Central Platform 1", "D": "Central Platform 14"}
    )
    assert "Central" in stations_of(both_ways(feed, ["ABC", "ABD"]), tmp_path)


def test_a_trip_out_and_back_joins_the_platforms_that_it_calls_at(tmp_path):
    places_m = straight("ABC") | {"c": (2000, 9), "b": (1000, 9), "a": (0, 9)}
    feed = Feed.made(
        places_m,
        dict(zip("ABCcba", ["Ash", "Bay", "Cob Arrival", "Cob Departure", "Bay", "Ash"], strict=True)),
    )
    feed.run("ABCcba", 25_000)
    assert sorted(stations_of(feed, tmp_path)) == ["Ash", "Bay", "Cob"]


@pytest.mark.parametrize(
    ("names", "name"),
    [
        (["Bay Street (EB)", "BAY STREET (WB)"], "Bay Street"),
        (["Pl. de la Via - Voie 1", "Pl. de la Via - Voie 2"], "Pl. de la Via"),
        (["Westbound", "Westbound"], "Westbound"),
        (["Park North 1", "Park North 2"], "Park North"),
        (["Main & 1st", "1st & Main"], "Main & 1st"),
        (["Sé → Luz", "Sé → Brás"], "Sé"),
    ],
)
def test_a_station_is_named_without_its_platforms_marks(names, name):
    assert common_name(names) == name


# Expresses


def expresses(chance, line, trunk):
    """Each calls at both ends of the line and at some of the trunk, and one or another at every station."""
    calls = [{line[0], chance.choice(trunk), line[-1]} for _ in range(chance.randint(1, 4))]
    for station in line:
        if station not in trunk or chance.random() < 0.2:
            chance.choice(calls).add(station)
    return ["".join(sorted(each)) for each in calls]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("before", "beyond"), [(1, 0), (0, 1), (1, 1), (2, 3)])
def test_expresses_that_overhang_the_stopping_trains_run_on_one_line(tmp_path, before, beyond, seed):
    chance = random.Random(f"{before} {beyond} {seed}")
    line = "ABCDEFGHIJKLMN"[: chance.randint(9, 14)]
    trunk = line[before : len(line) - beyond]
    places_m = winding(chance, line)
    feed = both_ways(Feed.made(places_m), [trunk, *expresses(chance, line, trunk)], line)
    assert feed.imported(tmp_path / "site").warnings == []
    site = load_site(tmp_path / "site")
    length_m = sum(map(math.dist, list(places_m.values())[1:], places_m.values()))
    track = site.railway.line.tracks["1"]
    assert branches_of(site) == set()
    assert track.end_m - track.start_m == pytest.approx(length_m, rel=0.02)
    assert len(site.railway.network.substations) == pytest.approx(length_m / 2500 + 0.5, abs=0.7)
    if seed == 0 and before and beyond:
        assert_runs_safely(tmp_path / "site")


HORSESHOE = dict(
    zip(
        "ABCDEFG",
        [(0, 0), (1500, 0), (3000, 0), (4000, 1000), (3000, 2000), (1500, 2000), (0, 2000)],
        strict=True,
    )
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("places_m", "patterns"),
    [
        pytest.param(straight("ABCDEFG"), ["ABDFG", "ACEG"], id="skip-stop"),
        pytest.param(straight("ABCDEFG"), ["ABCEFG", "ADG"], id="a station for expresses only"),
        pytest.param(straight("ABCDEFG"), ["ABCDE", "CDEFG"], id="overlapping"),
        pytest.param(straight("ABCDEFG"), ["ABC", "EFG", "CDE", "AG"], id="end to end"),
        pytest.param(straight("ABCDEFG"), ["BCDEF", "AB", "AG"], id="non-stop past both ends"),
        pytest.param(HORSESHOE, ["ABCDEFG", "ABFG"], id="round a bend"),
    ],
)
def test_any_stopping_patterns_on_one_line(tmp_path, places_m, patterns):
    assert both_ways(Feed.made(places_m), patterns, "ABCDEFG").imported(tmp_path / "site").warnings == []
    site = load_site(tmp_path / "site")
    assert branches_of(site) == set()
    assert len(site.railway.network.substations) == (4 if places_m is HORSESHOE else 3)
    assert_runs_safely(tmp_path / "site")


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [25, 45, 90, 150])
def test_a_real_branch_stays_one_and_its_expresses_add_no_more(tmp_path, degrees):
    east, north = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    branch = {name: (6000 + m * east, m * north) for name, m in (("P", 2400), ("Q", 4800))}
    feed = both_ways(Feed.made(straight("ABCDEFG", 2000) | branch), ["ABCDEFG"])
    for number, pattern in enumerate(["ABCDPQ", "AQ", "ABQ", "ACPQ"], 1):
        feed.run(pattern, 25_000 + 600 * number, line="ABCDPQ")
        feed.run(pattern[::-1], 25_300 + 600 * number, line="ABCDPQ")
    assert feed.imported(tmp_path / "site").warnings == []
    site = load_site(tmp_path / "site")
    assert branches_of(site) == {"branch 1"}
    assert len(site.railway.network.substations) == 5 + 2  # on 12 km and 4.8 km
    if degrees == 45:
        assert_runs_safely(tmp_path / "site")


def test_a_branch_that_only_expresses_reach_has_power(tmp_path):
    feed = both_ways(Feed.made(straight("ABCDEFG", 2000) | {"Q": (11_000, 4000)}), ["ABCDEFG", "AQ", "BQ"])
    assert feed.imported(tmp_path / "site").warnings == []
    site = load_site(tmp_path / "site")
    assert (branches_of(site), site.warnings) == ({"branch 1"}, ())
    assert_runs_safely(tmp_path / "site")


def test_a_short_cut_is_no_express(tmp_path):
    feed = both_ways(Feed.made(HORSESHOE), ["ABCDEFG", "ABFG"])
    feed.imported(tmp_path / "site")
    assert branches_of(load_site(tmp_path / "site")) == {"branch 1"}


@pytest.mark.parametrize("seed", SEEDS)
def test_any_patterns_on_any_map_make_a_site_that_loads(tmp_path, seed):
    chance = random.Random(seed)
    places_m = {station: (chance.uniform(0, 6000), chance.uniform(0, 1500)) for station in "ABCDEFGHIJ"}
    patterns = [chance.sample(sorted(places_m), chance.randint(2, 6)) for _ in range(chance.randint(2, 8))]
    both_ways(Feed.made(places_m), patterns).imported(tmp_path / "site")
    site = load_site(tmp_path / "site")
    assert site.warnings == ()
    places_m = dict(zip(NAMES, places_m.values(), strict=False))
    line = site.railway.line
    for (start, end), leg in line.legs.items():
        ends_m = [places_m[line.stops[stop].station] for stop in (start, end)]
        assert leg.length_m > 0.74 * math.dist(*ends_m)


# Blocks


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("share", [1.0, 0.5])
@pytest.mark.parametrize(
    "style", ["direction", "trip", "round trip", "line", "line and direction", "blank", "some blank"]
)
def test_blocks_that_are_not_trains(tmp_path, style, share, seed):
    chance = random.Random(f"{style} {share} {seed}")
    plain = shuttles(chance, turn_s=chance.choice((130, 200, 280)), laps=chance.randint(2, 5))
    odd = copy.deepcopy(plain)
    rewrite_blocks(odd, chance, style, share)
    assert_same_railway(plain, odd, tmp_path)


@pytest.mark.parametrize("turn_s", [60, 2400])
def test_a_lone_train_that_turns_very_quickly_or_slowly(tmp_path, turn_s):
    feed = Feed.made(straight("ABCDEFGHIJKL", 2000)).shuttle("ABCDEFGHIJKL", trains=1, laps=5, turn_s=turn_s)
    rewrite_blocks(feed, random.Random(0), "direction")
    assert feed.imported(tmp_path / "site").trains == 1


def test_a_whole_block_is_not_joined_to_the_next_that_happens_to_start_there(tmp_path):
    feed = Feed.made(straight("ABCD")).shuttle("ABCD", trains=4, laps=3)
    time_s = 29_000
    for way in ("ABCD", "DCBA", "ABCD"):
        time_s = feed.run(way, time_s, "late") + 200
    feed.imported(tmp_path / "site")
    assert list(load_site(tmp_path / "site").timetable.duties) == ["A0", "A1", "A2", "A3", "late"]


# Passing points


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("split", [False, True])
def test_passing_points_are_no_stations(tmp_path, split, seed):
    chance = random.Random(seed)
    plain = shuttles(chance)
    if split:
        split_platforms(plain, chance, "bound", 30, parents=[0])
    odd = copy.deepcopy(plain)
    add_passing_points(odd, chance)
    assert_same_railway(plain, odd, tmp_path)


@pytest.mark.parametrize(
    ("rows", "calls"),
    [
        pytest.param(["6:00,,A,1", "6:02,,B,2,1,1", "6:04,,C,3"], {"A": 0, "C": 240}, id="an express"),
        pytest.param(
            ["6:00,,A,1", "6:02,6:03,B,2,1,1", "6:05,,C,3"], {"A": 0, "B": 180, "C": 300}, id="a halt"
        ),
        pytest.param(
            ["6:00,,A,1,0,1", "6:02,,B,2,1,0", "6:04,,C,3,3,3"], {"A": 0, "B": 120, "C": 240}, id="one way"
        ),
        pytest.param(
            ["6:00,,A,1,1,1", "6:02,,B,2,1,1", "6:04,,C,3,1,1"], {"A": 0, "C": 240}, id="empty stock"
        ),
        pytest.param(["6:00,,A,1", "0:00,,X,2,1,1", "6:04,,C,3"], {"A": 0, "C": 240}, id="a time of no use"),
        pytest.param(
            ["6:00,,X,1,1,1", ",,A,2", "6:04,,B,3"], {"A": 120, "B": 240}, id="timed only at the depot"
        ),
    ],
)
def test_rows_with_no_pickup_or_drop_off(tmp_path, rows, calls):
    path = write_feed(
        tmp_path,
        stops=[*TABLES["stops"], "X,Depot,9.99,20,"],
        trips=[*TABLES["trips"], "M,week,u,,"],
        stop_times=[ACCESS, *(f"t,{row}" for row in rows), "u,7:00,,A,1", "u,7:02,,B,2", "u,7:04,,C,3"],
    )
    run, _ = read_feed(path, ["M"], DAY).runs
    assert {call.station: call.departure_s - 21600 for call in run.calls} == calls


def test_a_feed_that_lets_nobody_on_or_off_is_not_believed(tmp_path):
    rows = [f"{row}1,1" for row in TABLES["stop_times"][1:]]
    day = read_feed(write_feed(tmp_path, stop_times=[ACCESS, *rows]), ["M"], DAY)
    assert len(day.stations) == 3
    assert "not believed" in day.notes[0]


# Folders


@pytest.mark.parametrize("name", ["feed", "feed.zip"])
@pytest.mark.parametrize("inside", ["a/b/", "Google Transit/2026 v2/gtfs [final]/x/y/z/"])
def test_tables_deep_among_litter(tmp_path, name, inside):
    path = write_feed(tmp_path / name, inside=inside)
    litter = [
        f"{folder}{table}.txt" for table in TABLES for folder in (f"__MACOSX/{inside}", f"{inside}old/")
    ]
    litter += ["stops.txt", f"{inside}._stops.txt", ".DS_Store"]
    for each in litter:
        if path.is_dir():
            (path / each).parent.mkdir(parents=True, exist_ok=True)
            (path / each).write_bytes(b"\0\5")
        else:
            with zipfile.ZipFile(path, "a") as packed:
                packed.writestr(each, b"\0\5")
    if path.is_dir():
        (path / "again").symlink_to(path)
    assert len(read_feed(path, ["M"], DAY).runs) == 1


def test_two_feeds_in_one_folder_are_named(tmp_path):
    write_feed(tmp_path, inside="2025/rail/gtfs/")
    write_feed(tmp_path, inside="2026/gtfs/")
    with pytest.raises(BadInput, match="several feeds; give one of 2025/rail/gtfs, 2026/gtfs"):
        read_feed(tmp_path, ["M"], DAY)


# The test for sense


def one_way_only():
    feed = Feed.made(straight("ABCD"))
    for number in range(12):
        feed.run("ABCD", 25_000 + 300 * number)
    return feed


def laid_twice():
    places_m = straight("ABCDEF") | {name: (east_m, 150) for name, (east_m, _) in straight("UVWXYZ").items()}
    return both_ways(Feed.made(places_m), ["ABCDEF", "UVWXYZ"])


def side_by_side():
    return both_ways(Feed.made(straight("ABCD") | {"C": (1030, 0)}), ["ABCD"])


def with_times(*times):
    feed = both_ways(Feed.made(straight("ABCDEFGH", 3000)), ["ABCDEFGH"])
    for row, time in zip(feed.tables["stop_times"], times * 2, strict=True):
        row["arrival_time"] = row["departure_time"] = time
    return feed


def too_quick():
    return with_times(*(f"7:0{minute}" for minute in range(8)))


def too_slow():
    return with_times(*(f"{hour}:00" for hour in range(7, 15)))


@pytest.mark.parametrize(
    ("feed", "warning"),
    [
        (one_way_only, "12 trains work 12 runs, though at most 2 are under way at once"),
        (laid_twice, "4 substations feed 10.0 km of line, though 5.9 km would join the stations"),
        (laid_twice, "Route 'M' falls into 2 railways"),
        (side_by_side, "less than 50 m apart: Birch Road and Cedar"),
        (too_quick, "The typical run ends"),
        (too_slow, "No levels fit the timetable"),
        (too_slow, "Trains average 3.0 km/h"),
    ],
)
def test_a_result_that_makes_no_sense_is_warned_of(tmp_path, feed, warning):
    command = ("import", "gtfs", feed().write(tmp_path / "feed"), "--route", "M", "--date", DAY, "--out")
    status, _, error = metropace(*command, tmp_path / "site")
    assert (status, error.startswith("warning: "), warning in error) == (0, True, True), error
    assert warning in (tmp_path / "site/import/notes.txt").read_text()
    assert any(warning in each for each in result_of(*command, tmp_path / "again")["warnings"])


def test_a_feed_that_makes_no_valid_site_is_named_and_leaves_none(tmp_path):
    path = write_feed(
        tmp_path / "feed", stop_times=[CALLS, "t,6:00,,A,1", "t,6:02,40:00,B,2", "t,40:03,,C,3"]
    )
    status, _, error = metropace(
        "import", "gtfs", path, "--route", "M", "--date", DAY, "--out", tmp_path / "site"
    )
    assert (status, list(tmp_path.iterdir())) == (2, [path])
    assert error.startswith(f"{path}: ")
    assert "\nstops.csv:3: dwell_s" in error


def test_a_sequence_number_too_large_for_a_site_is_left_out(tmp_path):
    path = write_feed(tmp_path / "feed", stop_times=[CALLS, "t,6:00,,A,1", "t,6:02,,B,202601070602"])
    result_of("import", "gtfs", path, "--route", "M", "--date", DAY, "--out", tmp_path / "site")
    assert [call.sequence for call in load_site(tmp_path / "site").gtfs.calls["t"]] == [1, None]


# Published feeds

RED = ("hyderabad-2026", ("RED",), "2026-01-07")
FLUSHING = ("nyc-l-7-2018", ("7", "7X"), "2018-09-12")
PORTO = ("porto-2026", ("A", "B"), "2026-04-15")
BART = ("bart-2019", ("1", "3"), "2019-08-07")
SAO_PAULO = ("sao-paulo-2019", ("METRÔ L1",), "2019-10-02")


def published(public_data, name, routes, day):
    return Feed.published(public_data(f"gtfs/{name}/gtfs.zip"), routes, day)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", [RED, PORTO, *thorough((FLUSHING,), (BART,), (SAO_PAULO,))], ids=lambda line: line[0]
)
def test_a_published_line_with_no_parents_and_with_passing_points(public_data, tmp_path, line):
    chance = random.Random(0)
    plain = published(public_data, *line)
    if not any(stop.get("parent_station") for stop in plain.tables["stops"]):
        split_platforms(plain, chance, "bound", 25)
    plain.imported(tmp_path / "plain")
    strip_parents(plain, chance, share=0.8)
    add_passing_points(plain, chance)
    assert plain.imported(tmp_path / "odd", inside="a/b/c/").warnings == []
    assert railway_in(tmp_path / "odd") == railway_in(tmp_path / "plain")


@pytest.mark.slow
@pytest.mark.parametrize("style", ["direction", *thorough("trip", "line and direction")])
def test_a_published_line_with_blocks_that_link_nothing(public_data, tmp_path, style):
    plain = published(public_data, *RED)
    odd = copy.deepcopy(plain)
    rewrite_blocks(plain, random.Random(0), "blank")
    rewrite_blocks(odd, random.Random(0), style)
    assert_same_railway(plain, odd, tmp_path)
    assert len(railway_in(tmp_path / "odd")["duties"]) == pytest.approx(26, abs=3)  # the publisher's blocks
