import itertools
import zipfile
from datetime import date

import pytest

from metropace.config.exchange.gtfs import archive
from metropace.config.exchange.gtfs.feed import read_feed
from metropace.config.problems import BadInput
from support.feeds import CALLS, DAY, TABLES, write_feed

FREQUENCIES = "trip_id,start_time,end_time,headway_secs"
EXCEPTIONS = "service_id,date,exception_type"
SHAPES = "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence"
# North to B, then to C by a detour of 0.005° east: 1112 m, and 1112 + 2 × 547.5 m.
DETOUR = [(10, 20), (10.01, 20), (10.01, 20.005), (10.02, 20.005), (10.02, 20)]


@pytest.fixture
def read(tmp_path):
    return lambda routes=("M",), day=DAY, **feed: read_feed(
        write_feed(tmp_path / "f.zip", **feed), routes, day
    )


def times(run):
    return [(call.station, call.arrival_s - 21600, call.departure_s - 21600) for call in run.calls]


def stated(*values):
    return [CALLS, *(f"{row}{value}" for row, value in zip(TABLES["stop_times"][1:], values, strict=True))]


def shape(points):
    return [SHAPES, *(f"s,{north},{east},{number}" for number, (north, east) in enumerate(points))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "day", "route", "stations", "runs", "patterns", "trip", "lasts_s", "length_m"),
    [
        ("sao-paulo-2019", "2019-10-02", "METRÔ L1", 23, 1420, 2, "METRÔ L1-0@04:00:00", 2464, None),
        ("nyc-l-7-2018", "2018-09-12", "L", 24, 546, 5, None, None, None),
        ("nyc-l-7-2018", "2018-09-12", "7", 22, 534, 5, None, None, None),
        ("hyderabad-2026", "2026-01-07", "RED", 27, 425, 9, "WK_136971", 2849, 27952),
        ("bart-2019", "2019-08-07", "1", 28, 178, 20, None, None, None),
        ("porto-2026", "2026-04-15", "D", 19, 417, 4, "DU0", 1980, None),
    ],
)
def test_public_feeds(public_data, name, day, route, stations, runs, patterns, trip, lasts_s, length_m):
    feed = read_feed(public_data(f"gtfs/{name}/gtfs.zip"), [route], date.fromisoformat(day))
    called = {run.id: tuple(call.station for call in run.calls) for run in feed.runs}
    assert (len(feed.stations), len(called), len(set(called.values()))) == (stations, runs, patterns)
    assert not feed.distances_assumed
    if trip:
        (calls,) = (run.calls for run in feed.runs if run.id == trip)
        assert calls[-1].arrival_s - calls[0].departure_s == lasts_s
    if length_m:
        assert sum(feed.distances_m[pair] for pair in itertools.pairwise(called[trip])) == length_m


@pytest.mark.parametrize("name", ["feed", "feed.zip"])
@pytest.mark.parametrize(
    "form",
    [
        {"encoding": "utf-8-sig", "newline": "\r\n"},
        {"encoding": "cp1252"},
        {"encoding": "utf-16"},
        {"inside": "export/"},
        {
            "stops": [
                "Stop ID; Stop Name ;stop_lat;stop_lon",
                "A;Butantã;10,00;20",
                "B;;10,01;20",
                "C;;10,02;20",
            ]
        },
        {
            "stop_times": [
                CALLS,
                "t,6:04:00,6:04:20,C,70",
                "",
                "t,6:00,6:00:20,A,0",
                *["t,6:02:00,6:02:20,B,8"] * 2,
            ]
        },
        {"stop_times": [*TABLES["stop_times"], "other,noon,,nowhere,x,"]},
        {"calendar": None, "calendar_dates": [EXCEPTIONS, "week,20260107,1"]},
    ],
)
def test_forms_of_one_feed(tmp_path, name, form):
    feed = read_feed(write_feed(tmp_path / name, **form), ["LINHA LILA\u0301S"], DAY)
    assert (feed.name, feed.timezone, feed.stations["A"].name) == ("Metrô 1", "America/Sao_Paulo", "Butantã")
    assert [times(run) for run in feed.runs] == [[("A", 0, 20), ("B", 120, 140), ("C", 240, 260)]]
    assert feed.distances_m["A", "B"] == pytest.approx(1112, abs=1)


def test_litter_in_a_zip_is_passed_over(tmp_path):
    with zipfile.ZipFile(path := write_feed(tmp_path / "f.zip", inside="feed/"), "a") as packed:
        for name in TABLES:
            packed.writestr(f"__MACOSX/feed/{name}.txt", b"\0\5")
    assert len(read_feed(path, ["M"], DAY).runs) == 1


def test_frequencies_start_runs_strictly_before_their_end(read):
    feed = read(frequencies=[FREQUENCIES, *["t,23:50:00,24:10:00,600"] * 2])
    assert [(run.id, run.block, run.calls[1].arrival_s) for run in feed.runs] == [
        ("t@23:50:00", "", 85900),
        ("t@24:00:00", "", 86500),
    ]


def test_a_station_with_unusable_coordinates_is_named(read):
    feed = read(stops=[*TABLES["stops"][:3], "C,Luz,n/a,20,"])
    assert feed.stations["C"].latitude is None
    assert "no usable coordinates in stops.txt: C" in feed.notes[0]


def test_blank_times_follow_distance(read):
    feed = read(stop_times=[CALLS, "t,6:00:00,,A,1,0", "t,,,B,2,1200", "t,,6:05:00,C,3,3000"])
    assert times(feed.runs[0]) == [("A", 0, 0), ("B", 120, 120), ("C", 300, 300)]


def test_a_clock_that_starts_again_at_midnight_is_counted_on(read):
    feed = read(stop_times=[CALLS, "t,23:59:00,,A,1", "t,00:01:00,,B,2"])
    assert feed.runs[0].calls[1].arrival_s == 86460
    assert "past 24:00" in feed.notes[0]


def test_calls_at_one_station_merge_and_a_trip_that_goes_nowhere_is_named(read):
    feed = read(
        stops=[*TABLES["stops"], "B1,,,,B", "B1 front,,,,B1"],
        trips=[*TABLES["trips"], "M,week,shunt,,"],
        stop_times=[
            CALLS,
            *("t,6:00,,A,1", "t,6:02,,B1 front,2", "t,6:03,,B1,3", "t,6:05,,C,4"),
            *("shunt,7:00,,B1,1", "shunt,7:01,,B,2"),
        ],
    )
    assert [times(run) for run in feed.runs] == [[("A", 0, 0), ("B", 120, 180), ("C", 300, 300)]]
    assert "fewer than two stations: shunt" in feed.notes[0]


@pytest.mark.parametrize(
    ("tables", "legs_m", "assumed"),
    [
        *(
            ({"stop_times": stated(*(m / unit_m for m in (500, 1700, 3000)))}, (1200, 1300), False)
            for unit_m in (1, 1000, 1609.344, 0.3048)
        ),
        ({"stop_times": stated(0, 0, 0)}, (1112, 1112), True),
        ({"stop_times": stated(0, 30, 60), "shapes": shape(DETOUR)}, (1112, 2207), False),
        ({"shapes": shape(DETOUR[::-1])}, (1112, 2207), False),
        ({"shapes": shape([*DETOUR[1:], (10.02, 19.99), (10, 19.99), *DETOUR[:2]])}, (1112, 2207), False),
        ({"shapes": shape([(11, 20), (11.02, 20)])}, (1112, 1112), True),
        ({"stops": ["stop_id", "A", "B", "C"]}, (1000, 1000), True),
    ],
)
def test_distances(read, tables, legs_m, assumed):
    feed = read(**tables)
    assert (feed.distances_m["A", "B"], feed.distances_m["B", "C"]) == pytest.approx(legs_m, abs=1)
    assert feed.distances_assumed == assumed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"routes": ["X"]}, r"unknown route 'X'; the feed has 'M' \(1, Linha Lilás\), 'bus'"),
        ({"routes": []}, "name one route or more; the feed has 'M'"),
        (
            {"calendar_dates": [EXCEPTIONS, "week,20260107,2"]},
            "valid dates are 2026-01-05 to 2026-01-06, 2026-01-08 to 2026-01-09, 2026-01-12 to 2026-01-16$",
        ),
        ({"stops": None}, "stops.txt is missing"),
        ({"calendar": None}, "both missing"),
        ({"trips": ["route_id,trip_id", "M,t"]}, "trips.txt:1: service_id: the column is missing"),
        (
            {"stop_times": [CALLS, "t,6:00,,A,1", "t,6:02,,Z,2"]},
            "stop_times.txt:3: stop_id: unknown stop 'Z'",
        ),
        (
            {"stop_times": [CALLS, "t,6:00,,A,1", "t,5:59,,B,2"]},
            "txt:3: arrival_time: trip 't' runs backwards",
        ),
        ({"stop_times": [CALLS, "t,6:00,,A,1", "t,,,B,2"]}, "txt:3: .*needs times"),
        ({"stop_times": [CALLS, "t,6:00,,A,1", "t,6:02,,B,1"]}, "txt:3: stop_sequence: .*line 2"),
        ({"stop_times": [CALLS, "t,six,,A,1"]}, "txt:2: arrival_time: 'six' is not a time"),
        ({"stop_times": [CALLS, 't,6:00,,"A,1', "t,6:02,,B,2"]}, "txt:2: a quotation mark"),
        ({"stop_times": [CALLS, "t" * 200_000]}, "txt:2: the line is longer"),
        ({"stop_times": ["\n" * (20 << 20)]}, "stop_times.txt unpacks to 20 MB, past the limit"),
        ({"frequencies": [FREQUENCIES, "t,0:00:00,999:00:00,1"]}, "frequencies.txt:2: .*past the limit"),
        ({"frequencies": [FREQUENCIES, "t,6:00:00,7:00:00,0"]}, "frequencies.txt:2: headway_secs"),
    ],
)
def test_broken_feeds(read, change, message):
    with pytest.raises(BadInput, match=message):
        read(**change)


def test_broken_archives(tmp_path, monkeypatch):
    whole = (path := write_feed(tmp_path / "f.zip")).read_bytes()
    body, flags = whole.index(b"stop_times.txt") + 20, whole.index(b"PK\1\2") + 8
    for content, message in (
        (whole[:-40], "cut short"),
        (whole[:body] + b"????" + whole[body + 4 :], "stop_times.txt: the file cannot be read"),
        (whole[:flags] + b"\1" + whole[flags + 1 :], "agency.txt is encrypted"),
    ):
        path.write_bytes(content)
        with pytest.raises(BadInput, match=message):
            read_feed(path, ["M"], DAY)
    monkeypatch.setattr(archive, "LARGEST_FEED_BYTES", 100)
    with pytest.raises(BadInput, match="unpacks to more than"):
        read_feed(write_feed(path), ["M"], DAY)
