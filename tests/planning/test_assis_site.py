"""Assis's programmes on a site, judged from the timetables that they write."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from metropace.config.site import load_site
from metropace.planning.timetable.assis.plan import plan_constant, plan_horizon, plan_variable
from metropace.planning.timetable.request import Infeasible, Request
from metropace.railway.demand import Demand
from metropace.railway.settings.timetabling import Timetabling

HOUR_S = 3600
each_planner = pytest.mark.parametrize("plan", [plan_constant, plan_variable, plan_horizon])


def end_to_end(line4, per_hour, trains=40, **limits):
    """From 06:00. The last train leaves in time to meet the last hour's demand."""
    rates = np.zeros((len(per_hour), 2, 2))
    rates[:, 0, 1] = np.divide(per_hour, HOUR_S)
    demand = Demand(("Vila Sônia", "Luz"), HOUR_S * (6.0 + np.arange(len(per_hour) + 1)), rates)
    limits = Timetabling(**{"door_rate_per_s": 60, "desired_percent": 80, **limits})
    railway = replace(line4.railway, demand=demand, timetabling=limits)
    return Request(railway, demand, line4.service.routes, 6 * HOUR_S, demand.edges_s[-1] - 300, trains, 0.04)


def starts_s(request, planned):
    trips = planned.timetable.trips
    return np.array([trip.calls[0].departure_s for trip in trips if trip.route == request.routes[0]])


def assert_keeps_the_limits(request, planned):
    railway, limits = request.railway, request.railway.timetabling
    assert max(planned.loads.values()) < limits.capacity + 1e-3
    starts = starts_s(request, planned)
    assert starts[0] == request.start_s and request.end_s - limits.max_headway_s < starts[-1] <= request.end_s
    leaving, spells = defaultdict(list), defaultdict(list)
    for name, duty in planned.timetable.duties.items():
        spells[name.split("/")[0]].append((duty.visits[0].arrival_s, duty.visits[-1].departure_s))
        for visit, following in itertools.pairwise(duty.visits):
            run_s = railway.level_times_s[visit.stop, following.stop][0] * (1 + request.running_margin)
            assert following.arrival_s - visit.departure_s == approx(run_s)
            assert visit.departure_s - visit.arrival_s > railway.line.stops[visit.stop].min_dwell_s - 1e-4
            leaving[visit.stop].append(visit.departure_s)
    for times_s in leaving.values():
        gaps_s = np.diff(sorted(times_s))
        assert limits.min_headway_s - 1e-4 < gaps_s.min() and gaps_s.max() < limits.max_headway_s + 1e-4
    assert len(spells) <= request.fleet
    for own in spells.values():
        assert all(before[1] < after[0] for before, after in itertools.pairwise(sorted(own)))


def test_the_constant_headway_serves_the_heaviest_hour_with_a_whole_fleet(line4):
    request = end_to_end(line4, [9000, 21600, 9000])
    planned = plan_constant(request)
    assert_keeps_the_limits(request, planned)
    headway_s, fleet = planned.figures["headway_s"], len(planned.timetable.duties)
    assert planned.figures["unrounded_headway_s"] == approx(1200 / 6)  # the desired load, at 6 a second
    assert np.diff(starts_s(request, planned)) == approx(headway_s)
    assert abs(fleet - planned.figures["unrounded_trains"]) < 1
    assert max(planned.loads.values()) == approx(6 * headway_s)


@pytest.mark.parametrize("plan", [plan_variable, plan_horizon])
def test_headways_follow_the_demand(line4, plan):
    request = end_to_end(line4, [10800, 21600, 10800])
    planned = plan(request)
    assert_keeps_the_limits(request, planned)
    starts = starts_s(request, planned)
    at_half_past = np.diff(starts)[np.searchsorted(starts, HOUR_S * np.array([6.5, 7.5, 8.5]))]
    assert at_half_past == approx([1200 / 3, 1200 / 6, 1200 / 3], rel=0.05)


def test_a_bridge_leads_to_each_steady_period(line4):
    request = end_to_end(line4, [10800, 10800, 21600, 21600])
    planned = plan_horizon(request)
    starts = starts_s(request, planned)
    assert planned.figures["bridges"] == 2
    assert np.diff(starts[(starts > 9 * HOUR_S) & (starts < 9.5 * HOUR_S)]) == approx(200)


@each_planner
def test_dwells_leave_the_control_margin(line4, plan):
    request = end_to_end(line4, [21600], door_rate_per_s=40)
    planned = plan(request)
    for trip in planned.timetable.trips[::2]:
        boards, alights = trip.calls[1], trip.calls[-2]
        exchange_s = planned.loads[trip.id, boards.stop] / 40
        if trip is not planned.timetable.trips[0]:
            assert alights.departure_s - alights.arrival_s > exchange_s + 5 - 1e-4 > 30


@each_planner
def test_a_small_fleet_runs_fuller_trains(line4, plan):
    fleet = len(plan_constant(end_to_end(line4, [14400, 14400])).timetable.duties) - 1
    request = end_to_end(line4, [14400, 14400], trains=fleet)
    planned = plan(request)
    assert_keeps_the_limits(request, planned)
    assert max(planned.loads.values()) > 1.02 * 1200


@each_planner
@pytest.mark.parametrize(
    ("per_hour", "changes", "cause"),
    [
        (21600, {"trains": 5}, "service.trains: 5 "),
        (72000, {}, "at 0[67]:.*timetabling.capacity: a train would leave .* with over 1500"),
        (21600, {"door_rate_per_s": 10}, "timetabling.max_dwell_s: .* over 50 s at Luz 1"),
        (100, {"min_headway_s": 40, "max_headway_s": 55}, "berths: Luz reversal"),
    ],
)
def test_an_infeasible_request_names_the_limit(line4, plan, per_hour, changes, cause):
    with pytest.raises(Infeasible, match=cause):
        plan(end_to_end(line4, [100, per_hour], **changes))


@pytest.fixture(scope="module")
def line1(_state_home):
    return load_site("sao-paulo-line1")


@each_planner
def test_line_1_goes_into_its_morning_peak(line1, plan):
    railway = line1.railway
    request = Request(railway, railway.demand, line1.service.routes, 5.5 * HOUR_S, 6.25 * HOUR_S, 42, 0.04)
    planned = plan(request)
    assert_keeps_the_limits(request, planned)
    assert max(planned.loads.values()) == approx(2600, rel=0.03)  # the thesis's threshold of comfort
