"""Cunha's planner against the thesis's tables, and judged from the timetables that it writes."""

import csv
import itertools
import shutil
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from metropace.config.files.writing import write_table
from metropace.config.problems import BadInput
from metropace.config.site import load_site
from metropace.planning.timetable.cunha.bill import bill_of, buses_m, metered_kwh, reach_m
from metropace.planning.timetable.cunha.circuit import Circuit
from metropace.planning.timetable.cunha.model import riders
from metropace.planning.timetable.cunha.pattern import Journey, Kind, Pattern
from metropace.planning.timetable.cunha.plan import plan_decomposed, plan_whole
from metropace.planning.timetable.cunha.programme import Programme, solve_whole
from metropace.planning.timetable.loads import loads_of
from metropace.planning.timetable.request import Infeasible, Request
from metropace.railway.demand import Demand
from metropace.railway.line import Leg
from metropace.railway.settings.cunha import Cunha
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Call, Timetable, Trip, clock_text

HOUR_S = 3600
ORIGIN, FAR_END, DEPOT = "Botafogo shunting", "Saens Peña", "Central depot"
with (Path(__file__).parent / "data/cunha-printed-trips.csv").open() as file:
    PRINTED = list(csv.DictReader(file))  # tables IV.4, IV.5, V.5 and V.6
TERMINALS = [(0, "botafogo"), (15, "saens_pena")]


@pytest.fixture(scope="module")
def rio():
    return load_site("rio-line1")


def request_of(site, from_h, until_h):
    railway, service = site.railway, site.service
    span_s = from_h * HOUR_S, until_h * HOUR_S
    return Request(railway, railway.demand, service.routes, *span_s, service.trains, service.margin)


@pytest.fixture(scope="module")
def express(rio):
    """Rio with three stations, and a peak that calls for more trains from 17:00 to 17:40."""
    line = rio.railway.line
    places_m = {ORIGIN: 0, "Botafogo 1": 250, "Central 1": 6985, FAR_END: 11880}
    places_m |= {"Central 2": 6985, "Botafogo 2": 250}
    stops = [*places_m, ORIGIN]
    legs = {key: leg for key, leg in line.legs.items() if DEPOT in key}
    for number, (start, end) in enumerate(itertools.pairwise(stops)):
        legs[start, end] = Leg(start, end, "12"[number > 2], places_m[start], places_m[end])
    line = replace(line, legs=legs, routes={"Out": tuple(stops[:4]), "Back": tuple(stops[3:])})
    limits = rio.railway.timetabling.model_copy(update={"door_rate_per_s": 40.0})
    rates = np.array([1.3, 2.0, 1.3])[:, None, None] * (1 - np.eye(3))
    demand = Demand(("Botafogo", "Central", FAR_END), np.array([15, 17, 17.67, 20]) * HOUR_S, rates)
    railway = replace(rio.railway, line=line, timetabling=limits)
    return Request(railway, demand, ("Out", "Back"), 16.2 * HOUR_S, 18.3 * HOUR_S, 9, 0.06)


@pytest.fixture(scope="module")
def whole(express, rio):
    return plan_whole(express, rio.cunha)


@pytest.fixture(scope="module")
def decomposed(express, rio):
    return plan_decomposed(express, rio.cunha)


@pytest.mark.parametrize(("point", "name"), TERMINALS)
def test_printed_slacks_are_the_most_that_the_terminals_allow(rio, point, name):
    circuit = Circuit(request_of(rio, 7, 9), rio.cunha)
    most_s = [circuit.most_slack_s(point, float(row[f"headway_{name}_s"])) for row in PRINTED]
    assert most_s == pytest.approx([float(row[f"slack_{name}_s"]) for row in PRINTED], abs=0.1001)


@pytest.mark.parametrize(("point", "name"), TERMINALS)
def test_printed_times_give_the_printed_headways(rio, point, name):
    circuit = Circuit(request_of(rio, 7, 9), rio.cunha)
    times_s = [np.full(31, np.array(row[name].split(":"), float) @ [3600, 60, 1]) for row in PRINTED]
    journeys = [Journey(Kind.ROUND, range(31), each, each, each) for each in times_s]
    pattern = Pattern(journeys, [], np.zeros(31), 300)
    headways_s = [riders(circuit, pattern, journey)[1][point] for journey in journeys[1:]]
    assert headways_s == pytest.approx([float(row[f"headway_{name}_s"]) for row in PRINTED[1:]], abs=0.8001)


@pytest.mark.parametrize(
    ("reference_s", "expected_s"),
    [(300, 285.7), (325, 310.7), (350, 335.6), (400, 385.5), (425, 410.5), (500, 485.4)],
)
def test_waiting_against_trains_gives_the_printed_headways(reference_s, expected_s):
    """The thesis's run had each dwell 45 s longer than the one before. Its trip 14 is misprinted."""
    programme = Programme()
    headway = programme.variable(0, reference_s)
    programme.charge_square(10, headway + 45)
    programme.charge_inverse(10 * reference_s**3, headway, reference_s)
    best_s = headway.at(solve_whole(programme)[0])
    assert best_s == pytest.approx(expected_s, abs=0.05)
    for row in PRINTED:
        if float(row["reference_headway_s"]) == reference_s and row["trip"] != "14":
            assert best_s == pytest.approx(float(row["mean_headway_s"]), abs=3)


def test_the_reach_of_regeneration_gives_the_five_printed_buses(rio):
    assert reach_m(rio.railway) == pytest.approx(3725, abs=0.5)
    assert buses_m(rio.railway) == [0, 3174, 5338, 8912, 11880]


def test_a_lone_train_pays_for_all_that_it_draws_and_sells_nothing(rio):
    railway = replace(rio.railway, stock=replace(rio.railway.stock, auxiliary_w=0.0))
    run = railway.levels["Botafogo 1", "Flamengo 1"][2]
    calls = Call("Botafogo 1", 1000, 1020), Call("Flamengo 1", 1020 + run.run_s, 1200)
    metered = metered_kwh(railway, Timetable((Trip("1", "", "1", calls),)))
    assert metered == pytest.approx({1: run.drawn_j / 3.6e6}, rel=0.01)


def test_the_bill_charges_each_band_its_energy_and_its_highest_quarter():
    tariff = Cunha(price_per_kwh=1, peak_price_per_kwh=2, price_per_kw=3, peak_price_per_kw=5)
    bill = bill_of(tariff, {68: 10, 69: 30, 70: 20, 81: 7, 82: 1})  # the peak is quarters 70 to 81
    assert (bill["energy_charge"], bill["demand_charge"]) == (41 + 2 * 27, 3 * 120 + 5 * 80)


def test_the_decomposition_reaches_the_whole_cost(whole, decomposed):
    assert whole.figures["inserted_trips"] > 0
    assert whole.figures["withdrawn_trips"] > 0
    assert decomposed.figures["cost"] == pytest.approx(whole.figures["cost"], rel=1e-3)
    assert decomposed.figures["bill"] == pytest.approx(whole.figures["bill"], rel=5e-3)


def assert_runs(request, settings, planned):
    railway, timetable, stays = request.railway, planned.timetable, defaultdict(list)
    assert len(timetable.duties) <= request.fleet
    for duty in timetable.duties.values():
        for before, after in itertools.pairwise(duty.visits):
            times_s = railway.level_times_s[before.stop, after.stop]
            assert times_s[0] - 0.01 <= after.arrival_s - before.departure_s <= times_s[-1] + 0.11
        for visit in duty.visits:
            assert visit.departure_s - visit.arrival_s >= railway.line.stops[visit.stop].min_dwell_s - 0.01
            stays[visit.stop].append(visit)
    for name in stays.keys() - {DEPOT, ORIGIN}:
        stop, visits = railway.line.stops[name], sorted(stays[name], key=lambda visit: visit.arrival_s)
        clear_s = settings.signalling_s.get(name, 0) - stop.min_dwell_s
        for ahead, behind in itertools.pairwise(visits):
            assert (
                behind.arrival_s - ahead.arrival_s >= max(settings.least_headways_s.get(name, 0), 90) - 0.01
            )
            assert behind.arrival_s - ahead.departure_s >= max(clear_s, settings.clearance_s) - 0.01
    assert max(planned.loads.values()) <= railway.timetabling.capacity


@pytest.mark.parametrize("method", ["whole", "decomposed"])
def test_the_plan_can_be_run(request, method, express, rio):
    planned = request.getfixturevalue(method)
    assert_runs(express, rio.cunha, planned)
    trips = planned.timetable.trips
    departures_s = [trip.calls[0].departure_s for trip in trips if trip.route == "Out"]
    assert (min(departures_s), max(departures_s)) == pytest.approx((express.start_s, express.end_s))
    assert {trip.calls[1].stop for trip in trips if trip.calls[0].stop == DEPOT} == {"Central 2"}
    assert {trip.calls[-1].stop for trip in trips if trip.route == EMPTY_ROUTE} == {DEPOT}


def test_loads_agree_with_a_count_of_the_passengers(whole, express):
    in_service = Timetable(tuple(trip for trip in whole.timetable.trips if trip.route != EMPTY_ROUTE))
    first = {"01-001", "01-002"}  # how long the first train's passengers have waited is a convention
    counted = {key: load for key, load in loads_of(express, in_service).items() if key[0] not in first}
    assert {key: whole.loads[key] for key in counted} == pytest.approx(counted, abs=0.01)


def test_the_plan_loads_as_a_timetable(rio, tmp_path):
    request = request_of(rio, 6, 6.9)
    planned = plan_whole(request, rio.cunha)
    assert planned.figures["inserted_trips"] > 0
    assert_runs(request, rio.cunha, planned)
    site = shutil.copytree(rio.path, tmp_path / "site")
    before, after = (site / "site.toml").read_text(encoding="utf-8").split("[service]")
    (site / "site.toml").write_text(before + after[after.index("[levels]") :], encoding="utf-8")
    rows = [
        (trip.id, trip.train, trip.route, call.stop, clock_text(call.arrival_s), clock_text(call.departure_s))
        for trip in planned.timetable.trips
        for call in trip.calls
    ]
    write_table(site / "timetable.csv", ["trip", "train", "route", "stop", "arrival", "departure"], rows)
    assert len(load_site(site).timetable.trips) == len(planned.timetable.trips)


@pytest.mark.parametrize(
    ("price", "figure"), [("peak_price_per_kwh", "peak_energy_kwh"), ("peak_price_per_kw", "peak_demand_kw")]
)
def test_a_price_lowers_what_it_is_charged_on(express, rio, price, figure):
    request = express._replace(start_s=17.5 * HOUR_S)
    free = Cunha(**rio.cunha.model_dump(include={"signalling_s", "least_headways_s"}))
    priced = free.model_copy(update={price: 2.0})
    assert plan_whole(request, priced).figures[figure] < 0.97 * plan_whole(request, free).figures[figure]


@pytest.mark.parametrize(
    ("fleet", "settings", "limits", "named"),
    [
        (4, {}, {"capacity": 1000.0}, r"fleet of 4 .* timetabling\.capacity"),
        (2, {}, {}, r"fleet of 2 .* timetabling\.max_headway_s"),
        (9, {"signalling_s": {FAR_END: 450.0}}, {}, r"cunha\.signalling_s at Saens Peña"),
        (9, {"withdraw_at": "Glória 1"}, {}, r"cunha\.withdraw_at"),
        (9, {}, {"door_rate_per_s": 8.0}, r"timetabling\.door_rate_per_s at [\w ]+ near 17:"),
    ],
)
@pytest.mark.parametrize("plan", [plan_whole, plan_decomposed])
def test_an_infeasible_request_names_its_limit(express, rio, plan, fleet, settings, limits, named):
    railway = replace(express.railway, timetabling=express.railway.timetabling.model_copy(update=limits))
    request = express._replace(railway=railway if limits else express.railway, fleet=fleet)
    with pytest.raises(Infeasible, match=named):
        plan(
            request._replace(start_s=17 * HOUR_S, end_s=17.3 * HOUR_S), rio.cunha.model_copy(update=settings)
        )


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ('insert_at = "Centrl 2"', r"site\.toml:\d+: cunha\.insert_at: .*Central 2"),
        ('insert_at = "Glória 2"', "no leg leads from 'Central depot' to 'Glória 2'"),
        ("", "give all or none"),
    ],
)
def test_a_wrong_depot_connection_is_refused(rio, tmp_path, new, cause):
    toml = shutil.copytree(rio.path, tmp_path / "site") / "site.toml"
    toml.write_text(
        toml.read_text(encoding="utf-8").replace('insert_at = "Central 2"', new), encoding="utf-8"
    )
    with pytest.raises(BadInput, match=cause):
        load_site(toml.parent)
