"""The planners and their parts, on a line small enough to work through by hand."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from metropace.control.plans import annealing, limits
from metropace.control.plans.actrem import Overlap, Zone, plan_dwells, timetabled_runs, zone_of
from metropace.control.plans.annealing import plan_service
from metropace.control.plans.circuit import alike, find_circuit, fits
from metropace.control.plans.lap import Lap
from metropace.control.plans.limits import PlanLimits
from metropace.control.plans.plan import Circuit, Conditions, Offset, Plan
from metropace.railway.physics.runs import flat_out
from metropace.railway.stock import Effort
from metropace.railway.timetable import Call, Timetable, Trip
from support.small_line import NETWORK, SETTINGS, STOCK, small_conditions, small_line, small_railway

# The platforms' dwells add up to 144 s, and the cycle is 1000 s.
CIRCUIT = Circuit(
    stops=("A", "A1", "B1", "C1", "C", "C2", "B2", "A2"),
    dwells_s=(116.0, 24.0, 24.0, 24.0, 100.0, 24.0, 24.0, 24.0),
    runs_s=(80.0,) * 8,
    turns=(True, False, False, False, True, False, False, False),
    trains=4,
    headway_s=250.0,
)


def railway_with(network=NETWORK, **tables):
    changed = {name: getattr(SETTINGS, name).model_copy(update=keys) for name, keys in tables.items()}
    return small_railway(settings=SETTINGS.model_copy(update=changed), network=network)


def added(times_s, **seconds):
    return np.array(
        [time_s + seconds.get(stop, 0) for stop, time_s in zip(CIRCUIT.stops, times_s, strict=True)]
    )


def test_a_plans_earliest_departure_is_on_time():
    dwells_s = added(CIRCUIT.dwells_s, A=-2, B1=3, C=1)
    plan = Plan(Conditions(CIRCUIT), tuple(dwells_s), tuple(added(CIRCUIT.runs_s, C1=-2)))
    assert [plan.offsets_s[stop] for stop in ("A", "A1", "B1", "C")] == [
        Offset(arrival_s=2, departure_s=0),
        Offset(arrival_s=0, departure_s=0),
        Offset(arrival_s=0, departure_s=3),
        Offset(arrival_s=1, departure_s=2),
    ]


def broken(railway, dwells, runs):
    plan_limits = PlanLimits(railway, CIRCUIT)
    runs_s = added(CIRCUIT.runs_s, **runs)
    dwells_s = plan_limits.closed(added(CIRCUIT.dwells_s, **dwells), runs_s)
    assert dwells_s.sum() + runs_s.sum() == 1000
    return {name: float(each) for name, each in plan_limits.excesses_s(dwells_s, runs_s).items() if each}


@pytest.mark.parametrize(
    ("dwells", "runs", "excesses_s"),
    [
        ({}, {}, {}),
        ({"A1": -6, "B1": 4}, {}, {}),
        ({"A1": -7, "B1": 4}, {}, {limits.LEAST_DWELLS: 1}),
        ({"A1": -6, "B1": 6}, {}, {limits.LONGEST_DWELL: 2}),
        ({"A1": -5, "B1": -5}, {}, {limits.LEAST_SUM: 10 - 7.2}),
        ({"A1": 3}, {}, {limits.GREATEST_SUM: 3 - 1.44}),
        ({"C": -55}, {}, {limits.SHORTEST_CYCLE: 5}),
        ({}, {"B1": 12}, {limits.LONGEST_CYCLE: 2}),
        ({"C": -70}, {"A": 70}, {"moving the timetable by at most 60 s (limits.max_plan_offset_s)": 10}),
    ],
)
def test_each_limit_measures_its_own_excess(dwells, runs, excesses_s):
    assert broken(small_railway(), dwells, runs) == pytest.approx(excesses_s, abs=1e-5)


def test_public_times_limit_the_mean_lateness_at_platforms():
    public = railway_with(limits={"early_departure_s": 0})
    assert broken(public, {"C": -4}, {"A": 4}) == {}  # three of six are 4 s late
    assert broken(public, {}, {"A": 4}) == pytest.approx({limits.PUBLIC_TIMES: 4 - 2.5}, abs=1e-5)


def test_a_zone_lies_between_two_substations():
    zones = [zone_of(NETWORK, "up", at_m) for at_m in (50, 100, 1750)]
    assert zones == [Zone("", "West"), Zone("West", "East"), Zone("East", "")]
    assert zone_of(None, "up", 50) == Zone("", "")


@pytest.mark.parametrize(("headway_s", "overlap_s"), [(100, 0), (50, 10), (40, 20), (25, 5 + 10)])
def test_overlap_on_one_leg(headway_s, overlap_s):
    """The train accelerates until 20 s, and brakes from 40 s to 60 s. Others follow it at the headway."""
    plain = replace(STOCK, traction=Effort(1e6), resistance=(0, 0, 0), acceleration_m_s2=1)
    run = flat_out(small_railway(stock=plain).courses["A1", "B1"])
    found_s = Overlap(None, [run]).seconds(np.array([20.0]), np.array([60.0]), headway_s)
    assert found_s == pytest.approx(overlap_s, abs=1.6)  # a phase ends at 98 % of the top speed


def test_the_genetic_algorithm_finds_the_best_of_all_genomes_when_there_are_few():
    railway = railway_with(actrem={"gene_bits": 1, "population": 60, "generations": 30, "min_dwell_s": 20})
    conditions = small_conditions(railway)
    circuit = conditions.circuit
    overlap = Overlap(NETWORK, timetabled_runs(railway, conditions))

    def fitness(platform_dwells_s):
        added_s = sum(platform_dwells_s) - 144
        dwells_s = np.array([60 - added_s, *platform_dwells_s[:3], 60, *platform_dwells_s[3:]])
        return overlap.seconds(dwells_s, np.array(circuit.runs_s), circuit.headway_s) - added_s

    # Only three short dwells with three long ones keep the limits on their sum.
    allowed = [each for each in itertools.product((20, 28), repeat=6) if sum(each) == 144]
    dwells_s = plan_dwells(railway, conditions).dwells_s
    assert fitness(dwells_s[1:4] + dwells_s[5:]) == pytest.approx(max(map(fitness, allowed)))
    assert max(map(fitness, allowed)) > fitness((24,) * 6)


def test_actrem_leaves_a_shuttle_as_it_is():
    railway = small_railway()
    shuttle = Conditions(small_conditions(railway).circuit._replace(turns=(True,) * 8))
    assert plan_dwells(railway, shuttle) == Plan(shuttle, shuttle.circuit.dwells_s, shuttle.circuit.runs_s)


def lap_cost(railway, plan):
    """The planned runs are each 2 s less than their level's, and the timetable's are those of level 2."""
    lap = Lap(railway, plan.conditions)
    gain_s = 0 if plan.runs_s == plan.conditions.circuit.runs_s else 2
    levels = np.abs(lap.level_runs_s - gain_s - np.array(plan.runs_s)[:, None]).argmin(axis=1)
    return lap.cost(np.array(plan.dwells_s), np.array(plan.runs_s), levels)


def test_with_no_network_a_lap_costs_its_runs_and_its_auxiliaries():
    railway = railway_with(network=None)
    conditions = small_conditions(railway)
    expected_j = sum(runs[2].net_j for runs in railway.levels.values()) + 100e3 * conditions.circuit.cycle_s
    assert lap_cost(railway, Plan.as_timetabled(conditions)).energy_j == pytest.approx(expected_j)


def test_annealing_saves_energy_within_the_limits():
    railway = small_railway()
    conditions = small_conditions(railway)
    plan = plan_service(railway, conditions)
    assert (
        PlanLimits(railway, conditions.circuit).excess_s(np.array(plan.dwells_s), np.array(plan.runs_s)) == 0
    )
    assert lap_cost(railway, plan).energy_j < lap_cost(railway, Plan.as_timetabled(conditions)).energy_j


def test_a_new_search_starts_from_the_previous_plan_unless_that_has_other_stops():
    conditions = small_conditions(small_railway())
    first = plan_service(small_railway(), conditions)
    brief = railway_with(full={"planner_steps": 1})
    changes_s = np.subtract(plan_service(brief, conditions, first).dwells_s, first.dwells_s)
    assert np.count_nonzero(changes_s[1:]) <= 3  # one move
    foreign = first._replace(conditions=Conditions(conditions.circuit._replace(stops=("X", "Y"))))
    assert plan_service(small_railway(), conditions, foreign) == first


@pytest.mark.parametrize(
    ("railway", "tripped", "obstacle"),
    [
        (railway_with(actrem={"min_dwell_s": 27}), (), limits.GREATEST_SUM),
        (railway_with(limits={"early_departure_s": 60}), (), annealing.LONGEST_JOURNEY),
        (
            railway_with(full={"planner_steps": 0}, actrem={"min_cycle_percent": 50}),
            (),
            annealing.SEARCH_LENGTH,
        ),
        (railway_with(), ("West", "East"), annealing.POWER_NETWORK),
    ],
)
def test_with_no_plan_the_timetable_stands_and_the_obstacle_is_named(railway, tripped, obstacle):
    conditions = small_conditions(railway)._replace(tripped=tripped)
    circuit = conditions.circuit
    assert plan_service(railway, conditions) == Plan(conditions, circuit.dwells_s, circuit.runs_s, obstacle)


def test_a_trip_with_only_one_platform_has_no_journey_to_limit():
    circuit = CIRCUIT._replace(turns=(True, False, True, False, True, True, True, True))
    rows = annealing._journey_rows(small_railway(), circuit)
    # The journeys are A1 to B1, B1 to C1, C2 to B2 and B2 to A2: one run each, and no dwell.
    assert [np.flatnonzero(row).tolist() for row in rows] == [[8 + 1], [8 + 2], [8 + 5], [8 + 6]]


def laps(*starts_s, stops=CIRCUIT.stops, run_s=80.0):
    """Each train makes three laps in one trip, and stands 20 s everywhere but 40 s at C."""
    trips = []
    for train, time_s in enumerate(starts_s):
        calls = []
        for stop in stops * 3:
            calls.append(Call(stop, time_s, time_s + (40 if stop == "C" else 20)))
            time_s = calls[-1].departure_s + run_s
        trips.append(Trip(f"T{train}", "", str(train), tuple(calls)))
    return Timetable(tuple(trips))


def test_the_circuit_starts_at_the_roomiest_turn_back_and_has_the_median_headway():
    circuit = find_circuit(laps(0, 100, 200, 350, 9000), small_line(), now_s=360)
    assert circuit.stops == ("C", "C2", "B2", "A2", "A", "A1", "B1", "C1")
    assert (circuit.trains, circuit.headway_s, circuit.cycle_s) == (4, 100, 820)


def test_a_lone_trains_headway_is_its_cycle():
    assert find_circuit(laps(0), small_line(), now_s=0).headway_s == 820


@pytest.mark.parametrize(
    ("timetable", "now_s"),
    [
        pytest.param(laps(0), 2000, id="no lap is left"),
        pytest.param(laps(0, stops=("A", "B1", "C")), 0, id="the line has no such legs"),
        pytest.param(laps(0, run_s=0), 0, id="runs take no time"),
    ],
)
def test_no_circuit_is_found(timetable, now_s):
    assert find_circuit(timetable, small_line(), now_s) is None


def test_a_circuit_fits_a_timetable_to_within_a_second():
    circuit = find_circuit(laps(0), small_line(), now_s=0)
    assert fits(circuit, laps(0, 300, run_s=81), now_s=400)
    assert not fits(circuit, laps(0, 300, run_s=81.5), now_s=400)
    assert not fits(circuit, laps(0, stops=("A", "B1", "C")), now_s=0)


def test_circuits_are_alike_with_the_same_fleet_and_nearly_the_same_times():
    assert alike(CIRCUIT, CIRCUIT._replace(headway_s=250.9))
    assert not alike(CIRCUIT, CIRCUIT._replace(runs_s=(81.0,) * 8))
    assert not alike(CIRCUIT, CIRCUIT._replace(trains=5))


def test_a_dead_network_makes_a_lap_infinitely_dear():
    railway = small_railway()
    conditions = small_conditions(railway)._replace(tripped=("West", "East"))
    assert lap_cost(railway, Plan.as_timetabled(conditions)).energy_j == math.inf
