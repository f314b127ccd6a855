"""The times that the controller lays out for itself, with trains that are reported by hand."""

from dataclasses import replace

import pytest

from metropace.control.controller import Controller
from metropace.control.guard import guard
from metropace.control.headway.path import Ways
from metropace.control.headway.spacing import Slot, evening_shifts_s, would_be_even
from metropace.control.headway.timing import Timing, slide_s
from metropace.control.snapshot import Snapshot
from metropace.railway.ats import AtsTerms, Levers
from metropace.railway.commands import Command
from metropace.railway.directives import Directives, Scope
from metropace.railway.line import Leg, StopKind
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Timetable
from support import straight_line
from support.small_line import small_railway
from support.straight_line import running, straight_railway

# The usual run is 66 s and the usual dwell 24 s.
UNTIMETABLED = AtsTerms(gives_timetable=False, running_margin=0.1)


def standing(train, stop, arrival_s, ready=True):
    """Report a train that has run into a stop, or that is only known to be there if it has no arrival."""
    left_s = None if arrival_s is None else arrival_s - 66
    return straight_line.standing(train, stop, arrival_s, ready=ready, left_s=left_s)


def round_a_loop(*times_s, cycle_s=400):
    return [[Slot(time_s + lap * cycle_s, path) for lap in (0, 1) for path, time_s in enumerate(times_s)]]


@pytest.mark.parametrize(
    ("slots", "shifts_s"),
    [
        (round_a_loop(0, 100, 200, 300), [0, 0, 0, 0]),
        (round_a_loop(0, 130, 200, 300), [0, -30, 0, 0]),  # one late train moves no other
        (round_a_loop(0, 100, 200, cycle_s=450), [-50, 0, 50]),  # a train has left
        ([[Slot(0, 0), Slot(50, 1)]], [0, 0]),  # two departures make only one headway
    ],
)
def test_the_shifts_make_the_headways_even(slots, shifts_s):
    assert evening_shifts_s(slots, len(shifts_s)) == pytest.approx(shifts_s, abs=0.05)


def test_a_trunk_is_evened_only_if_its_branches_can_be_even_too():
    trunk = [Slot(0, 0), Slot(130, 1), Slot(200, 2), Slot(300, 3), Slot(400, 4)]
    by_turns = [trunk, [trunk[0], trunk[2], trunk[4]]]
    assert would_be_even(by_turns, evening_shifts_s(by_turns, 5))
    two_to_one = [trunk, [trunk[0], trunk[1], trunk[3], trunk[4]]]
    assert not would_be_even(two_to_one, evening_shifts_s(two_to_one, 5))
    assert not would_be_even([trunk[:2]], [0, 0])


def timings(delays_s, hurried_s=None):
    return [Timing(each, each, overdue_s=0, is_timed=True, hurried_s=hurried_s) for each in delays_s]


@pytest.mark.parametrize(
    ("seen", "is_followed", "by_s"),
    [
        (timings([180, 90, 5]), True, 0),  # one train has made its delay up, so the others can
        (timings([180, 90, 30]), True, 30),
        (timings([-30, -40]), True, 0),  # they will be held
        (timings([-30, -40]), False, -35),
        (timings([15, -5]), False, 0),
        (timings([0, 0], hurried_s=4), True, -4),
        (timings([0, 0], hurried_s=-4), True, 0),  # slow runs must not slow the line further
        ([], True, 0),
    ],
)
def test_all_the_times_slide_only_when_the_line_cannot_keep_them(seen, is_followed, by_s):
    assert slide_s(seen, is_followed=is_followed) == by_s


def test_the_times_come_forward_when_an_ats_that_chooses_the_levels_hurries_its_trains():
    terms = replace(UNTIMETABLED, takes=Levers(level=False))
    regulating = Controller(replace(straight_railway(), ats=terms), "conventional")
    flat_out = [standing(name, stop, 1000)._replace(departure_s=940) for name, stop in (("A", 3), ("B", 1))]
    stay(regulating, 1000, 1033, *flat_out)
    assert regulating.view().trains["A"].visit.departure_s == pytest.approx(1024 - 6, abs=0.1)


def controller(name="conventional", railway=None, **tables):
    return Controller(replace(railway or straight_railway(**tables), ats=UNTIMETABLED), name)


def step(controller, time_s, *reports, **others):
    stamped = tuple(report._replace(trip="", time_s=time_s) for report in reports)
    return controller.step(Snapshot(Timetable(()), Traffic(time_s, stamped), **others)).commands


def stay(controller, from_s, until_s, *reports, **others):
    return [
        each for time_s in range(from_s, until_s) for each in step(controller, time_s, *reports, **others)
    ]


def test_a_train_gets_the_usual_times_from_where_it_is_first_seen():
    regulating = controller()
    commands = stay(regulating, 1010, 1013, standing("A", 1, arrival_s=1000))
    assert [(each.stop, each.earliest_departure_s, each.level) for each in commands] == [("S1", 1024, 1)]
    visits = regulating.view().trains["A"].duty.visits[1:]
    assert [visit.departure_s for visit in visits] == pytest.approx([1024, 1114, 1204, 1294, 1384], abs=0.1)
    assert regulating.alarms == {}


def test_a_train_that_may_have_stood_for_long_is_left_alone_until_it_runs_but_can_be_held():
    regulating = controller("full")
    there = standing("A", 1, arrival_s=None, ready=False)
    assert stay(regulating, 1000, 1100, there) == []
    assert regulating.view().trains["A"].delay_s < 15
    (hold,) = step(regulating, 1100, there, directives=Directives(held=Scope(line=True)))
    assert (hold.stop, hold.reason) == ("S1", "held by the operator")


def test_a_train_that_never_leaves_its_platform_comes_to_count_as_late():
    regulating = controller()
    commands = stay(regulating, 1000, 1300, standing("A", 1, arrival_s=None, ready=False))
    assert commands[-1].stop == "S1"


@pytest.mark.parametrize("arrival_s", [None, 1000])
def test_a_train_that_stays_where_others_can_pass_is_out_of_service_until_it_moves(arrival_s):
    regulating = controller(two_berths=["S1"])
    stay(regulating, 1000, 1220, standing("A", 1, arrival_s=arrival_s))
    assert (regulating.view().stabled, regulating.alarms) == ({"A"}, {})
    stay(regulating, 1220, 1222, running("A", 2, left_s=1215, run_m=12, speed_m_s=0))
    assert list(regulating.view().trains) == ["A"]


def test_a_train_that_enters_service_is_sent_off_by_the_ats():
    assert stay(controller(), 1000, 1020, straight_line.standing("A", 0, arrival_s=1000)) == []


def test_a_train_that_is_too_early_to_be_held_back_is_timed_afresh():
    regulating = controller(limits={"max_hold_s": 20})
    stay(regulating, 1000, 1005, standing("A", 1, arrival_s=1000))
    commands = stay(regulating, 1060, 1065, standing("A", 2, arrival_s=1060))  # it was due at 1090
    assert commands[-1].earliest_departure_s == 1084


def test_a_train_that_gets_a_new_name_keeps_its_times():
    regulating = controller()
    stay(regulating, 1000, 1010, standing("A", 1, arrival_s=1000))
    (command,) = stay(regulating, 1010, 1012, standing("B", 1, arrival_s=None))
    assert (command.train, command.earliest_departure_s) == ("B", 1024)
    assert list(regulating.view().timetable.duties) == ["B"]


def test_the_last_train_may_leave_the_line_with_no_alarm():
    regulating = controller()
    stay(regulating, 1000, 1005, standing("A", 3, arrival_s=900))
    for time_s in range(1005, 1100):
        step(regulating, time_s)
        assert regulating.alarms == {}
    assert regulating.view().timetable.trips == ()


def test_the_leader_is_the_train_ahead_on_the_track_even_after_it_has_been_passed():
    regulating = controller(two_berths=["S1"])
    held = standing("A", 1, arrival_s=1000)
    hold = Directives(held=Scope(trains=("A",)))
    stay(regulating, 1000, 1005, held, standing("B", 0, arrival_s=1000), directives=hold)
    assert regulating.view().trains["B"].duty.visits[1].departure_s > held.arrival_s + 24
    for stop in (1, 2, 3):
        arrival_s = 1000 + 90 * stop
        stay(regulating, arrival_s - 85, arrival_s + 5, held, standing("B", stop, arrival_s), directives=hold)
    stay(regulating, 1275, 1340, running("A", 2, 1274, 0, speed_m_s=0), standing("B", 3, 1270))
    stay(regulating, 1340, 1375, standing("A", 2, 1340), standing("B", 4, 1340))
    assert regulating.view().trains["A"].ahead == "B"


def test_the_headway_aim_changes_nothing_since_the_times_are_even_already():
    def commands(aim):
        trains = [standing("A", 3, 1000), standing("B", 2, 1000), standing("C", 0, 1000)]
        return stay(controller("full", full={"aim": aim}), 1000, 1020, *trains)

    assert commands("headway") == commands("timetable") != []


def test_trips_end_where_trains_turn_even_on_a_site_with_no_routes_or_stations():
    railway = small_railway(ats=UNTIMETABLED)
    line = railway.line
    stops = {name: replace(stop, station=name, kind=StopKind.PLATFORM) for name, stop in line.stops.items()}
    ways = Ways(replace(railway, line=replace(line, stops=stops, routes={})))
    path = ways.begin("1", previous=None, stop="B1", now_s=0)
    ways.extend(path, 14)
    assert [trip.calls[0].stop for trip in path.trips()] == ["B1", "C", "A", "C", "A"]


def test_a_train_on_a_ring_gets_a_new_trip_for_each_lap():
    railway = straight_railway()
    line = railway.line
    track = replace(line.tracks["1"], end_m=4800.0)
    legs = {**line.legs, ("S5", "S0"): Leg("S5", "S0", "1", from_m=4000.0, to_m=4800.0)}
    ring = replace(railway, line=replace(line, tracks={"1": track}, legs=legs, routes={}))
    regulating = controller(railway=ring)
    commanded = []
    for number in range(1, 60):
        arrival_s = 1000 + 90 * number
        there = standing("A", number % 6, arrival_s)
        there = there._replace(position_m=there.position_m or 4800.0)
        commanded.append(stay(regulating, arrival_s, arrival_s + 3, there)[-1])
        stay(regulating, arrival_s + 45, arrival_s + 46, there)
        assert regulating.alarms == {}
    assert [each.stop for each in commanded] == [f"S{number % 6}" for number in range(1, 60)]
    assert len({(each.trip, each.stop) for each in commanded}) == len(commanded)


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_the_times_are_laid_afresh_when_the_clock_steps(step_s):
    regulating = controller()
    stay(regulating, 5000, 5005, standing("A", 1, arrival_s=5000))
    commands = stay(regulating, 5005 + step_s, 5010 + step_s, standing("A", 1, arrival_s=5000 + step_s))
    assert commands[-1].earliest_departure_s == 5024 + step_s


@pytest.mark.parametrize(
    ("asked_s", "sent_s"), [(0, 0), (1100, 1100), (5000, 1024 + 120), (float("nan"), 1024)]
)
def test_with_no_timetable_the_guard_counts_a_hold_from_the_end_of_the_usual_dwell(asked_s, sent_s):
    railway = straight_railway()
    asked = Command("A", "A/1", "S1", asked_s, level=0, sequence=1, expiry_s=1030, epoch=0, reason="")
    sent = guard(
        asked,
        railway.settings,
        timetabled_s=1024,
        arrival_s=1000,
        now_s=1000,
        slowest_level=1,
        has_timetable=False,
    )
    assert sent.earliest_departure_s == sent_s
