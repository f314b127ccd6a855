import csv
import itertools
import json
import zipfile

import pytest

from metropace.config.exchange.gtfs.feed import read_feed
from metropace.config.exchange.gtfs.shapes import straight_m
from metropace.config.exchange.gtfs.sketch import sketch
from metropace.studies.bench.site_copies import copy_site, rename
from support.cli import metropace
from support.feeds import DAY
from support.sites import SAMPLE


def export(site, out):
    result = metropace("export", "gtfs", site, "--out", out, "--date", DAY, "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)


def test_a_regular_service_comes_back(line4, tmp_path):
    summary = export("sao-paulo-line4", tmp_path / "feed.zip")
    feed = read_feed(tmp_path / "feed.zip", line4.service.routes, DAY)
    runs, stops = {run.id: run for run in feed.runs}, line4.railway.line.stops
    assert sorted([*runs, *summary["left_out"]]) == sorted(trip.id for trip in line4.timetable.trips)
    for trip in line4.timetable.trips:
        if run := runs.get(trip.id):
            assert (run.route, run.block) == (trip.route, trip.train)
            assert [(call.station, call.arrival_s, call.departure_s) for call in run.calls] == [
                (stops[stop].station, round(arrival_s), round(departure_s))
                for stop, arrival_s, departure_s in trip.calls
                if stops[stop].kind == "platform"
            ]
    assert feed.distances_m["Vila Sônia", "Morumbi"] == 3772 - 2356
    assert set(summary["made_up_coordinates"]) == set(line4.railway.line.stations)
    assert feed.notes == ()


def test_a_listed_timetable_comes_back_and_no_name_is_a_formula(tmp_path):
    site = copy_site(SAMPLE, tmp_path / "site")
    rename(site, "Praia", "=Praia")
    assert export(site, tmp_path / "feed.zip")["left_out"] == ["A1", "B1", "C1", "C4"]
    feed = read_feed(tmp_path / "feed.zip", ["Hill", "Hill back", "Beach"], DAY)
    (run,) = (run for run in feed.runs if run.id == "B3")
    assert [call.station for call in run.calls] == ["Oeste", "Junção", "=Praia", "Junção", "Oeste"]
    assert run.calls[2][3:] == (86363, 86423)
    assert feed.distances_m["Junção", "=Praia"] == 1200
    by_train = sorted(feed.runs, key=lambda run: run.block)
    for before, after in itertools.pairwise(by_train):
        assert before.block != after.block or before.calls[-1].departure_s <= after.calls[0].arrival_s
    with zipfile.ZipFile(tmp_path / "feed.zip") as packed:
        rows = [
            row for name in packed.namelist() for row in csv.reader(packed.read(name).decode().splitlines())
        ]
    assert not [cell for row in rows for cell in row if cell.startswith("=")]


def test_the_command_says_what_is_made_up_and_where_it_cannot_write(tmp_path):
    assert "coordinates are made up" in metropace("export", "gtfs", SAMPLE, "--out", tmp_path / "f.zip").out
    result = metropace("export", "gtfs", SAMPLE, "--out", tmp_path / "absent/f.zip")
    assert result.status == 2
    assert "cannot write" in result.err


@pytest.mark.parametrize("known", [{}, {"A": (50.0, 8.0)}, {"A": (50.0, 8.0), "C": (50.015, 8.0)}])
def test_made_up_coordinates_space_a_ring_with_a_branch_as_its_legs(known):
    legs_m = {tuple(pair): 800 + 100 * n for n, pair in enumerate(["AB", "BC", "CD", "DE", "EA", "CF", "FG"])}
    places = sketch(list("ABCDEFG"), legs_m, known)
    assert places.items() >= known.items()
    for (start, end), length_m in legs_m.items():
        assert straight_m(places[start], places[end]) == pytest.approx(length_m, rel=0.03)
