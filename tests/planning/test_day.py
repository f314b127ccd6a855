"""The whole-day planner, judged from the timetable that it writes."""

import csv
import itertools
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest

from metropace.config.files.writing import write_table
from metropace.config.site import load_site
from metropace.planning.timetable.day import plan_day
from metropace.planning.timetable.request import Infeasible, Request
from metropace.railway.demand import Demand
from metropace.railway.settings.timetabling import Timetabling
from metropace.studies.bench.site_copies import copy_site, edit
from support.cli import result_of

HOUR_S = 3600
# Namma Metro's Purple Line, from west to east through the centre.
PURPLE = (
    "Mysore Road",
    "Deepanjali Nagar",
    "Attiguppe",
    "Vijayanagar",
    "Sri Balagangadharanatha Swamiji Station, Hosahalli",
    "Magadi Road",
    "Krantivira Sangolli Rayanna Railway Station",
    "Nadaprabhu Kempegowda Station, Majestic",
    "Sir M. Visvesvaraya Stn., Central College",
    "Dr. B. R. Ambedkar Station, Vidhana Soudha",
    "Cubbon Park",
    "Mahatma Gandhi Road",
    "Trinity",
    "Halasuru",
    "Indiranagar",
    "Swami Vivekananda Road",
    "Baiyappanahalli",
    "Benniganahalli",
    "Krishnarajapura",
    "Singayyanapalya",
)


def request(line4, per_hour, trains=40, **limits):
    """Everyone rides from one end to the other, from 06:00."""
    rates = np.zeros((len(per_hour), 2, 2))
    rates[:, 0, 1] = np.divide(per_hour, HOUR_S)
    edges_s = HOUR_S * (6.0 + np.arange(len(per_hour) + 1))
    demand = Demand(("Vila Sônia", "Luz"), edges_s, rates)
    railway = replace(
        line4.railway, demand=demand, timetabling=Timetabling(**{"door_rate_per_s": 60, **limits})
    )
    return Request(railway, demand, line4.service.routes, edges_s[0], edges_s[-1], trains, 0.04)


def assert_runnable(railway, timetable, fleet):
    limits, stays = railway.timetabling, defaultdict(list)
    for duty in timetable.duties.values():
        assert duty.visits[0].stop == duty.visits[-1].stop
        for visit, following in itertools.pairwise(duty.visits):
            assert (
                following.arrival_s - visit.departure_s
                >= railway.level_times_s[visit.stop, following.stop][0]
            )
        for visit in duty.visits:
            assert visit.departure_s - visit.arrival_s >= railway.line.stops[visit.stop].min_dwell_s
            stays[visit.stop].append((visit.arrival_s, visit.departure_s, visit is duty.visits[-1]))
    for stop, own in stays.items():
        gaps_s = np.diff(sorted(leaves_s for _, leaves_s, ends in own if not ends))
        assert gaps_s.min() >= limits.min_headway_s
        present = np.cumsum(
            [step for _, step in sorted(e for a, d, _ in own for e in ((a, 1), (d + 29, -1)))]
        )
        assert present.max() <= railway.line.stops[stop].berths, stop
    spells = defaultdict(list)
    for name, duty in timetable.duties.items():
        spells[name.split("/")[0]].append((duty.visits[0].arrival_s, duty.visits[-1].departure_s))
    assert len(spells) <= fleet
    for own in spells.values():
        assert all(before[1] < after[0] for before, after in itertools.pairwise(sorted(own)))


def departures_s(timetable, stop):
    return sorted(call.departure_s for trip in timetable.trips for call in trip.calls if call.stop == stop)


def test_headways_follow_the_demand_and_loads_are_those_who_came(line4):
    asked = request(line4, [3000, 30_000, 30_000, 3000, 3000])
    planned = plan_day(asked)
    assert_runnable(asked.railway, planned.timetable, asked.fleet)
    leaves_s = np.array(departures_s(planned.timetable, "Vila Sônia 1"))
    headway_at = {hour: np.diff(leaves_s)[np.searchsorted(leaves_s, hour * HOUR_S)] for hour in (8, 10)}
    # 30,000 an hour fill the desired 1,290 places in 155 s, and the comfortable 1,395 in 167 s.
    assert 145 < headway_at[8] <= 168
    assert 450 < headway_at[10] <= 600
    boarded = [load for (_, stop), load in planned.loads.items() if stop == "Vila Sônia 1"]
    assert (sum(boarded), max(boarded) <= 1500) == (pytest.approx(69_000), True)


def test_a_dwell_lets_everyone_through_the_doors_and_leaves_the_margin(line4):
    planned = plan_day(request(line4, [30_000], door_rate_per_s=40, control_margin_s=7))
    dwells_s = [
        (call.departure_s - call.arrival_s, planned.loads[trip.id, call.stop])
        for trip in planned.timetable.trips
        for call in trip.calls
        if call.stop == "Vila Sônia 1"
    ]
    assert all(dwell_s >= load / 40 + 7 for dwell_s, load in dwells_s)
    assert max(dwells_s)[0] > 35


@pytest.mark.parametrize(
    ("per_hour", "settings", "limit"),
    [
        (30_000, {"trains": 10}, "service.trains"),
        (100, {"trains": 3}, "service.trains"),
        (70_000, {}, "timetabling.capacity"),
        (30_000, {"door_rate_per_s": 10}, "timetabling.max_dwell_s"),
        (50_000, {"min_headway_s": 30, "capacity": 600, "trains": 90}, "berths"),
    ],
)
def test_an_infeasible_request_names_its_limit(line4, per_hour, settings, limit):
    with pytest.raises(Infeasible, match=limit):
        plan_day(request(line4, [per_hour] * 2, **settings))


@pytest.mark.slow
def test_bengalurus_demand_fills_no_train_over_capacity(public_data, tmp_path):
    """Its journeys within twenty stations, on the tracks of the shipped twenty-station line."""
    site = copy_site("sao-paulo-line1", tmp_path / "site")
    names = dict(zip(PURPLE, load_site(site).railway.line.stations, strict=True))
    with public_data("demand/bengaluru-2025-08-06/od_hourly.csv").open(encoding="utf-8") as file:
        rows = [
            (names[o], names[d], int(hour), int(count))
            for _, hour, o, d, count in csv.reader(file)
            if {o, d} <= names.keys() and o != d
        ]
    assert {row[0] for row in rows} == set(names.values())
    table = ((o, d, f"{hour}:00", f"{hour + 1}:00", count) for o, d, hour, count in rows)
    write_table(site / "demand.csv", ("origin", "destination", "start", "end", "passengers"), table)
    edit(site / "site.toml", "capacity = 2800", "capacity = 700")

    result = result_of("plan", "timetable", site, "--no-energy", "--out", tmp_path / "plan")
    planned = load_site(tmp_path / "plan/site")
    assert_runnable(planned.railway, planned.timetable, load_site(site).service.trains)
    # Counted again, from the published rows and the written times alone.
    by_pair, last_s, fullest = defaultdict(Counter), {}, 0
    for origin, destination, hour, count in rows:
        by_pair[origin, destination][hour] += count
    for trip in sorted(planned.timetable.trips, key=lambda trip: trip.calls[0].departure_s):
        stops, aboard = planned.railway.line.stops, Counter()
        calls = [
            (stops[c.stop].station, c.stop, c.departure_s)
            for c in trip.calls
            if stops[c.stop].kind == "platform"
        ]
        for index, (station, stop, leaves_s) in enumerate(calls[:-1]):
            since_s, last_s[stop], aboard[station] = last_s.get(stop, leaves_s), leaves_s, 0
            for hour in range(int(since_s // HOUR_S), int(leaves_s // HOUR_S) + 1):
                share = min(leaves_s / HOUR_S, hour + 1) - max(since_s / HOUR_S, hour)
                aboard.update(
                    {later: by_pair[station, later][hour] * share for later, *_ in calls[index + 1 :]}
                )
            fullest = max(fullest, aboard.total())
    assert 500 < fullest <= 700
    assert result["peak_load"] == pytest.approx(fullest, abs=1)
    assert result["least_headway_s"] < result["longest_headway_s"]
