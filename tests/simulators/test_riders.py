from dataclasses import replace

import pytest

from metropace.config.scenario import Mismatch, Passengers, Scenario
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Timetable
from metropace.simulators.plant.plant import Plant
from metropace.studies.measures.run import measure
from metropace.studies.reports.findings import findings
from metropace.studies.simulation.loop import Case, run_case
from support.demand import A, B, C, trips, with_demand

CALM = Scenario("", Passengers(base_s=0, mean_extra_s=0, incident_probability=0, dwell_per_headway=0))


def run(railway, timetable, scenario=CALM):
    plant = Plant(railway, timetable, scenario, seed=0)
    while not plant.finished:
        plant.step()
    return plant


def boardings(plant):
    return {(each.train, each.visit.stop[:-2]): each[3:] for each in plant.riders.boardings}


def stays_s(plant):
    return {(call.train, call.visit.stop[:-2]): call.ready_s - call.arrival_s for call in plant.calls}


def test_a_train_takes_a_headway_of_passengers_and_stands_for_their_exchange(line4):
    plant = run(with_demand(line4.railway), trips(C, C))
    for train in "01":
        assert boardings(plant)[train, A] == pytest.approx((600, 0, 600))
        assert boardings(plant)[train, B] == pytest.approx((400, 0, 800))
        # 160 s of passengers wait, and the doors gain 20 - 3 a second on those still coming.
        assert stays_s(plant)[train, A] == pytest.approx(480 / 17)
        assert stays_s(plant)[train, C] == pytest.approx(800 / 20)
    at_b = next(call for call in plant.calls if (call.train, call.visit.stop) == ("1", f"{B} 1"))
    assert stays_s(plant)["1", B] == pytest.approx((200 + 2 * (at_b.arrival_s - 1115)) / 18)
    assert plant.riders.alighted == pytest.approx(2000)


def test_passengers_let_a_train_go_that_ends_short_of_their_station(line4):
    found = boardings(run(with_demand(line4.railway), trips(C, B, C)))
    assert found["1", A] == pytest.approx((200, 0, 200))
    # It finds 160 s of those for B and 360 s of those for C, and overstays with its doors busy throughout.
    boarded = 20 * (160 + 2 * 360) / 17
    assert found["2", A] == pytest.approx((boarded, 0, boarded))


def test_a_full_train_leaves_the_rest_for_the_next(line4):
    plant = run(with_demand(line4.railway, capacity=450), trips(C, C))
    found = boardings(plant)
    assert found["0", A] == pytest.approx((450, 150, 450))
    assert found["0", B] == pytest.approx((150, 250, 450))  # a third of those on board alight
    assert found["1", A] == pytest.approx((450, 300, 450))
    assert stays_s(plant)["1", A] == pytest.approx(450 / 20)


def test_the_load_adds_to_the_mass(line4):
    plant = Plant(with_demand(line4.railway), trips(C, C), CALM, seed=0)
    while plant.time_s < 1010:
        plant.step()
    assert plant.fleet.movers["mass"][0] == pytest.approx(382_160 + 600 * 70)


def test_the_random_part_is_the_same_whatever_the_exchange(line4):
    railway = with_demand(line4.railway)
    scenario = Scenario("", Passengers(base_s=100, dwell_per_headway=0))
    opted_out = replace(scenario, passengers=scenario.passengers.model_copy(update={"from_demand": False}))
    plain = run(railway, trips(C, C), opted_out)
    assert plain.riders is None
    drawn_s = stays_s(plain)["0", A] - 100
    assert drawn_s > 0.1
    assert stays_s(run(railway, trips(C, C), scenario))["0", A] == pytest.approx(480 / 17 + drawn_s)


def test_a_scenario_scales_the_demand(line4):
    plant = run(with_demand(line4.railway), trips(C, C), replace(CALM, plant=Mismatch(demand_factor=0.5)))
    assert boardings(plant)["1", A] == pytest.approx((300, 0, 300))
    assert stays_s(plant)["1", A] == pytest.approx(18)  # the least dwell, since 240 / 18.5 is less


def test_a_study_reports_passengers_only_where_there_is_demand(line4):
    def study(railway):
        site = replace(line4, railway=railway, service=None, listed_timetable=trips(C, C))
        return measure(run_case(Case(site, "conventional", CALM, duration_s=None, warm_up_s=0)))

    found = study(with_demand(line4.railway, capacity=450))
    assert found["passengers_carried"] == pytest.approx(2 * (450 + 150))
    assert found["passengers_left_behind"] == pytest.approx(150 + 250 + 300 + 500)
    come = 3 * (found["end_s"] - 800) + 2 * (found["end_s"] - 915)
    assert found["passengers_waiting"] == pytest.approx(come - 1200)
    assert "1,200 passengers carried and 1,200 left behind by full trains; the peak load is 450" in next(
        findings([found])
    )
    assert "peak_load" not in study(line4.railway)


def test_a_short_study_keeps_whole_the_trips_that_passengers_board(line4):
    site = replace(line4, railway=with_demand(line4.railway))
    timetable = Case(site, "conventional", CALM, duration_s=60, warm_up_s=0).timetable()
    under_way = [trip for trip in timetable.trips if trip.calls[0].departure_s < site.start_s + 60]
    assert {trip.calls[-1].stop for trip in under_way} == {"Luz reversal", "Vila Sônia reversal"}


def test_nobody_boards_an_empty_run(line4):
    first, second = trips(C, C).trips
    plant = run(with_demand(line4.railway), Timetable((first._replace(route=EMPTY_ROUTE), second)))
    assert {each.train for each in plant.riders.boardings if each[3]} == {second.train}
