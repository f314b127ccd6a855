import pytest

from metropace.config.scenario import Scenario
from metropace.control.energy.expected_runs import ExpectedRuns
from metropace.control.energy.profiles import Profiles
from metropace.control.plans.limits import PlanLimits
from metropace.control.recovery.incidents import Incidents
from metropace.control.regulators.by_law import Law
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.dwells import Dwells
from metropace.control.tracking.tracker import Tracker
from metropace.simulators.plant.plant import Plant
from support.demand import A, B, C, trips, with_demand
from support.studies import conditions


def tracked(railway, timetable, time_s=1170):
    """By default, train 1 has just reached A."""
    plant, tracker = Plant(railway, timetable, Scenario(""), seed=0), Tracker(railway)
    while plant.time_s < time_s:
        plant.step()
    tracker.update(Snapshot(timetable, plant.traffic(), 0.0, {}))
    return tracker


def test_the_traffic_constant_follows_the_platform_and_the_time_of_day(line4):
    timetable = trips(C, C, C)
    dwells = Dwells(with_demand(line4.railway, (1, 0.1), (0, 1350, 9000)), timetable)
    # At A 3 board a second, at B 1 alights and 2 board, and at C 4 alight; the doors pass 20.
    for visit, constant in zip(timetable.duties["1"].visits, (0.15, 0.15, 0.2), strict=True):
        assert dwells.per_headway(visit) == pytest.approx((0.95 * constant, 1.05 * constant))
    quiet = timetable.duties["2"].visits[1]
    assert dwells.per_headway(quiet) == pytest.approx((0, 1.05 * 0.015))
    assert dwells.least_s(quiet) == dwells.needed_s(quiet) == 18


def test_a_train_after_a_short_working_expects_its_passengers_too(line4):
    timetable = trips(C, B, C)
    dwells = Dwells(with_demand(line4.railway), timetable)
    assert dwells.least_s(timetable.duties["2"].visits[0]) == pytest.approx((160 + 2 * 360) / 17)


def test_a_full_train_needs_no_longer_than_it_takes_to_fill(line4):
    timetable = trips(C, C)
    dwells = Dwells(with_demand(line4.railway, capacity=450), timetable)
    needed_s = [dwells.least_s(visit) for visit in timetable.duties["0"].visits]
    assert needed_s == pytest.approx([450 / 20, 18, 450 / 20])


def test_a_law_can_speed_up_by_the_margin_that_the_timetable_leaves(line4):
    timetable = trips(C, C)
    at_a, at_b, _ = timetable.duties["1"].visits
    running_margin_s = 75 - line4.railway.level_times_s[at_a.stop, at_b.stop][0]
    platform = Law(tracked(with_demand(line4.railway), timetable)).platform(at_a, at_b)
    # By equation 2.27, a dwell of 40 s = 600 / 20 + (1 - 2 / 20) M.
    assert platform.max_speed_up_s == pytest.approx(running_margin_s + 10 / 0.9)
    assert platform.dwell_per_headway == pytest.approx((0.1425, 0.1575))

    plain = Law(tracked(line4.railway, timetable)).platform(at_a, at_b)
    assert plain.max_speed_up_s == pytest.approx(running_margin_s + 40 - 18)
    assert plain.dwell_per_headway == (0, 0.05)


def test_full_expects_the_exchange(line4):
    railway = with_demand(line4.railway)
    tracker = tracked(railway, trips(C, C))
    train = tracker.trains["1"]
    expected = ExpectedRuns(tracker, Profiles(tracker.running.runs, railway.line.tracks))
    expected.update(delays_s={})
    stages = expected.stages(train)
    assert [stage.least_dwell_s for stage in stages] == pytest.approx([480 / 17, 520 / 18, 40])
    assert [stage.extra_dwell_s for stage in stages] == pytest.approx([3, 3, 3])
    lead_s = 4  # two thirds of the early departure allowed
    assert Incidents(tracker).least_delay_s(train) == pytest.approx(480 / 17 + 3 - 40 + lead_s)


def test_a_plan_keeps_the_dwell_that_the_busiest_period_needs(line4):
    circuit = conditions(line4, 19).circuit._replace(headway_s=100)
    limits = PlanLimits(with_demand(line4.railway, (0.5, 1), (0, 1000, 2000)), circuit)
    least_s = dict(zip(circuit.stops, limits.min_dwells_s, strict=True))
    assert least_s[f"{A} 1"] == least_s[f"{B} 1"] == pytest.approx(300 / 20 + 5)
    assert least_s[f"{B} 2"] == pytest.approx(24)  # it needs 30 s, but the timetable gives no more
    assert least_s[f"{C} 2"] == 18
