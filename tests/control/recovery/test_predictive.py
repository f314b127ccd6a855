"""Recovery on the straight line, against hand calculations and against scipy on the stated equations.

The weights are those of `control.tuning.recovery`. At an energy priority of 0.5 under the timetable aim, a
delay d costs ½ 0.03 d² + 3.5 d, and a change of pace ½ 0.1 (d − p)².
"""

import numpy as np
import pytest
from scipy import optimize

from metropace.control.recovery.incidents import Incidents
from metropace.control.recovery.predictive import Recovery
from metropace.railway.settings.regulation import Aim
from support.straight_line import STOPS, running, standing, straight_railway, timetable, tracked

# B is ready at S0, 110 s late. A is on time at S3, and its departure from there is its last.
SHORT_TRIPS = timetable(STOPS[:5], A=850, B=1000)
LATE_BEHIND = (1110, standing("A", 3, 1096, left_s=1030), standing("B", 0, 976))


def posed(railway, trips, time_s, *reports):
    tracker = tracked(railway, trips, time_s, *reports)
    settings = railway.settings.full
    return Recovery(tracker, Incidents(tracker)).pose(settings.aim, settings.energy_priority)


def delays_s(railway, trips, time_s, *reports):
    """Solve, and give each train's delays in order."""
    by_train = {}
    for (train, _), delay_s in posed(railway, trips, time_s, *reports).solve(iterations=40).items():
        by_train.setdefault(train, []).append(delay_s)
    return by_train


def about(*values_s):
    """Allow for the solver's tolerance."""
    return pytest.approx(list(values_s), abs=0.3)


def test_a_lone_train_makes_up_its_margin_at_each_stop_until_it_is_on_time():
    found = delays_s(straight_railway(), timetable(A=1000), 1030, standing("A", 0, 976))
    assert found == {"A": about(30, 18, 6, 0, 0)}


def test_a_running_train_is_as_late_as_its_arrival_and_its_dwell_make_it():
    # On level 1 it passes 400 m after 33 s. So it arrives at 1133, and is ready at 1151 and not 1090.
    found = delays_s(straight_railway(), timetable(A=1000), 1100, running("A", 1, left_s=1067, run_m=400))
    assert found == {"A": about(61, 49, 37, 25)}


@pytest.mark.parametrize(
    ("tables", "held_s"),
    [
        # B leaves S3 74 s late. ½ (74 − a)² + ½ 0.03 a² + 3.5 a is least at a = 70.5 / 1.03.
        ({}, 68.4),
        # Beyond 151.5 s the headway is weighed again, by ½ (72.5 − a)². So a = (70.5 + 72.5) / 2.03.
        ({"full": {"max_headway_percent": 101}}, 70.4),
        ({"limits": {"max_hold_s": 30}}, 30),
    ],
)
def test_the_train_ahead_of_a_gap_is_held(tables, held_s):
    found = delays_s(straight_railway(**tables), SHORT_TRIPS, *LATE_BEHIND)
    assert found == {"A": about(held_s), "B": about(110, 98, 86, 74)}


@pytest.mark.parametrize(
    ("max_hold_s", "wanted_s"),
    [
        # A slow run brings A to S4 24 s before it is due out. With so much slack, the hold counts from then.
        (30, [30, 30]),
        # With less slack than half a hold, it counts from the arrival, which is 50 − 24 s after that.
        (50, [50, 76]),
    ],
)
def test_a_later_hold_counts_from_the_aim_or_from_the_arrival(max_hold_s, wanted_s):
    # B is 200 s late, so A would be held for far longer if it could be.
    railway = straight_railway(limits={"max_hold_s": max_hold_s})
    reports = (standing("A", 3, 1186, left_s=1120), standing("B", 0, 976))
    assert delays_s(railway, timetable(A=940, B=1000), 1200, *reports)["A"] == about(*wanted_s)


def test_a_train_waits_at_the_platform_before_one_that_is_blocked():
    # A has overstayed at S1 by 90 s, and 65 s of that is unexplained. So it is expected to leave at 1090,
    # 150 s late, and B can stop there 40 s later. B runs for 66 s at most, so it must stay at S0 until 1064.
    trips = timetable(STOPS[:3], A=850, B=1000)
    reports = (standing("A", 1, 917, ready=False), standing("B", 0, 976))
    found = delays_s(straight_railway(full={"energy_priority": 0}), trips, 1025, *reports)
    assert found["A"] == about(150)
    # At S1 B would rather be 150 s late like A: ½ (d − 150)² + ½ 0.03 d² + 3.5 d is least at 146.5 / 1.03.
    assert found["B"] == about(64, 142.2)


def test_a_train_need_not_wait_for_a_stop_with_a_second_berth():
    trips = timetable(STOPS[:3], A=850, B=1000)
    reports = (standing("A", 1, 917, ready=False), standing("B", 0, 976))
    railway = straight_railway(two_berths=("S1",), full={"energy_priority": 0}, limits={"max_hold_s": 300})
    assert delays_s(railway, trips, 1025, *reports)["B"] == about(25, 142.2)


def test_a_queue_is_no_hold_so_it_may_outlast_the_longest():
    # A has overstayed by 365 s, so it is expected to leave at 1640, 700 s late. B cannot leave S1 until
    # 40 + 18 s after that, which is 608 s late. It is held at S0 only up to the 300 s that it has stood.
    trips = timetable(STOPS[:3], A=850, B=1000)
    reports = (standing("A", 1, 917, ready=False), standing("B", 0, 976))
    found = delays_s(straight_railway(limits={"max_hold_s": 20}), trips, 1300, *reports)
    assert found["A"] == about(700)
    assert found["B"] == pytest.approx([300, 608], abs=1.1)  # Each bound has half a second of tolerance.


def test_the_headway_aim_names_the_train_behind_the_widest_gap():
    trips = timetable(A=700, B=850, C=1150)
    reports = (standing("A", 3, 946), standing("B", 1, 916), standing("C", 0, 900))
    assert posed(straight_railway(full={"aim": "headway"}), trips, 950, *reports).behind_gap == "C"
    assert posed(straight_railway(), trips, 950, *reports).behind_gap == ""
    assert posed(straight_railway(full={"aim": "headway"}), trips, 950, reports[0]).behind_gap == ""


def test_departures_stop_at_a_stop_that_the_site_does_not_know():
    trips = timetable(("S0", "S1", "S2", "elsewhere", "S4", "S5"), A=1000)
    assert delays_s(straight_railway(), trips, 1030, standing("A", 0, 976)) == {"A": about(30, 18, 6)}


def test_no_time_is_made_up_over_a_leg_that_the_site_does_not_know():
    trips = timetable(("S0", "S1", "S3", "S4", "S5"), A=1000)
    assert delays_s(straight_railway(), trips, 1030, standing("A", 0, 976)) == {"A": about(30, 18, 18, 6)}


def test_there_is_nothing_to_pose_when_every_duty_has_ended():
    assert posed(straight_railway(), timetable(A=1000), 1430, standing("A", 5, 1426)) is None


def by_scipy(first_departures_s, next_stops, least_s, left_late_s, aim, growth, closest_s):
    """Write the equations out one departure at a time, and solve them by SLSQP. No hold reaches its bound."""
    trains = list(first_departures_s)
    keys = [(train, stop) for train in trains for stop in range(next_stops[train], 5)]
    headways_s = {}  # of the departures whose leaders are known
    leaders = {}
    for train, stop in keys:
        if train != trains[0]:
            leader = (trains[trains.index(train) - 1], stop)
            if leader in keys or leader in left_late_s:
                leaders[train, stop] = leader
                headways_s[train, stop] = first_departures_s[train] - first_departures_s[leader[0]]
    wanted_s = dict(headways_s)
    if aim is Aim.HEADWAY:
        wanted_s = {key: np.mean([s for at, s in headways_s.items() if at[1] == key[1]]) for key in leaders}
    delay_weight, delay_price = (0.001, 0) if aim is Aim.HEADWAY else (0.03, 3.5)

    def terms(values):
        delay = left_late_s | dict(zip(keys, values, strict=True))
        cost = 0.0
        floors = []
        for key in keys:
            train, stop = key
            own = delay[key]
            previous = delay[train, stop - 1] if stop > next_stops[train] else None
            cost += delay_weight * own**2 / 2 + delay_price * own
            floors.append(own - (least_s[train] if previous is None else 0))
            longer_dwell = 0.0
            if key in leaders:
                leader = delay[leaders[key]]
                headway = headways_s[key] + own - leader
                cost += (headway - wanted_s[key]) ** 2 / 2 + max(headway - 1.5 * wanted_s[key], 0) ** 2 / 2
                floors.append(headway - min(closest_s, headways_s[key]))
                longer_dwell = growth * (own - leader)
                if (
                    previous is not None
                ):  # It must not arrive, on a 66 s run, within 40 s of the leader's start.
                    floors.append(previous - leader + max(headways_s[key] - 90 + 66 - 40, 0))
            if previous is not None:
                cost += 0.1 * (own - previous) ** 2 / 2
                floors.append(own - previous + 12 - longer_dwell)
        return cost / 1000, np.array(floors)

    found = optimize.minimize(
        lambda values: terms(values)[0],
        x0=np.full(len(keys), 200.0),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda values: terms(values)[1]},
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert found.success
    return dict(zip(keys, found.x, strict=True))


@pytest.mark.parametrize("aim", Aim)
@pytest.mark.parametrize(("growth", "min_headway_s"), [(0.0, 0), (0.1, 0), (0.1, 148)])
def test_three_trains_agree_with_scipy_on_the_stated_equations(aim, growth, min_headway_s):
    railway = straight_railway(
        full={"aim": aim, "min_headway_s": min_headway_s},
        limits={"max_hold_s": 1000},
        regulation={"min_dwell_per_headway": growth, "max_dwell_per_headway": growth},
    )
    first_departures_s = {"A": 830, "B": 1000, "C": 1150}
    # A left S2 5 s late. B has overstayed at S1 by 106 s, so it is expected to stay 81 s more.
    reports = (
        standing("A", 3, 1081, left_s=1015),
        standing("B", 1, 1066, ready=False, left_s=1000),
        standing("C", 0, 1126),
    )
    ours = posed(railway, timetable(**first_departures_s), 1190, *reports).solve(iterations=40)
    theirs = by_scipy(
        first_departures_s,
        next_stops={"A": 3, "B": 1, "C": 0},
        least_s={"A": 90, "B": 181, "C": 40},
        left_late_s={("A", 2): 5, ("B", 0): 0},
        aim=aim,
        growth=growth,
        closest_s=max(40 + 18, min_headway_s),
    )
    assert ours == pytest.approx(theirs, abs=0.5)
