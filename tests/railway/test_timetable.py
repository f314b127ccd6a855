"""Duties, the regular service, and the corridors in which a timetable is drawn."""

import math
from dataclasses import replace

import pytest

from metropace.railway.corridors import corridors
from metropace.railway.errors import RailwayError
from metropace.railway.line import Leg
from metropace.railway.observations import Quality, Traffic, TrainReport
from metropace.railway.timetable import Call, Timetable, Trip, Visit, clock_text, most_at_once
from support.small_line import SERVICE, small_line, small_railway


def trip(name, train, start_s, stops):
    """It takes 100 s from stop to stop, of which it stands for 20."""
    calls = (Call(stop, start_s + 100 * n, start_s + 100 * n + 20) for n, stop in enumerate(stops.split()))
    return Trip(name, "", train, tuple(calls))


OUT = trip("out", "1", 0, "A A1 B1 C1 C")
BACK = trip("back", "1", 450, "C C2 B2 A2 A")


def test_where_one_trip_ends_and_the_next_begins_there_is_one_visit():
    duty = Timetable((BACK, OUT)).duties["1"]
    assert [visit.stop for visit in duty.visits] == ["A", "A1", "B1", "C1", "C", "C2", "B2", "A2", "A"]
    assert duty.visits[4] == Visit("C", 400, 470, arriving_trip="out", leaving_trip="back")
    assert [n for n, visit in enumerate(duty.visits) if visit.turns_back(small_line())] == [0, 4, 8]


def test_a_circular_trip_stands_at_its_first_call_and_runs_to_its_last():
    duty = Timetable((trip("ring", "1", 0, "A1 B1 C1 A1"),)).duties["1"]
    assert duty.find("ring", "A1", at_stop=True) == 0
    assert duty.find("ring", "A1", at_stop=False) == 3
    assert duty.find("ring", "B2", at_stop=False) is None


def test_a_trip_with_no_calls_or_no_real_times_is_in_no_duty():
    odd = (Trip("bare", "", "2", ()), trip("nan", "3", math.nan, "A A1"), trip("far", "4", 1e12, "A A1"))
    timetable = Timetable((OUT, BACK, *odd))
    assert list(timetable.duties) == ["1"]
    assert (timetable.start_s, timetable.end_s) == (0, 870)


def test_the_train_ahead_is_the_one_that_last_left_the_same_stop():
    joining = trip("joining", "2", 150, "B1 C1")  # it is at both stops 50 s before train 1
    assert Timetable((OUT, joining)).train_ahead == {("1", 2): ("2", 0), ("1", 3): ("2", 1)}


def test_spans_that_only_touch_do_not_overlap():
    assert most_at_once([(0, 10), (10, 20)]) == 1
    assert most_at_once([(0, 10), (5, 20), (9, 12), (15, 30)]) == 3
    assert most_at_once([]) == 0


def test_the_clock_runs_past_midnight():
    assert clock_text(25 * 3600 + 59.6) == "25:01:00"


def test_a_regular_service_spaces_its_trains_evenly_from_the_start():
    railway = small_railway()
    flat_out_s = sum(times_s[0] for times_s in railway.level_times_s.values())
    cycle_s = 2 * 60 + 6 * 24 + 1.04 * flat_out_s
    timetable = SERVICE.timetable(railway)
    visits = [visit for duty in timetable.duties.values() for visit in duty.visits]
    arrivals_s = sorted(visit.arrival_s for visit in visits if visit.stop == "A" and visit.arrival_s > 1001)
    assert SERVICE.cycle_s(railway) == pytest.approx(cycle_s)
    assert arrivals_s[:6] == pytest.approx([1000 + n * cycle_s / 3 for n in range(1, 7)])
    for duty in timetable.duties.values():
        assert duty.visits[0].arrival_s <= 1000 < duty.visits[1].arrival_s
        assert duty.visits[-1].stop in ("A", "C")  # the last trip is finished
    assert 4000 - cycle_s / 3 < max(each.calls[0].departure_s for each in timetable.trips) < 4000


def test_a_service_cut_short_keeps_one_call_beyond_the_cut():
    for duty in SERVICE.timetable(small_railway(), until_s=2000).duties.values():
        assert duty.visits[-2].arrival_s <= 2000 < duty.visits[-1].departure_s


def test_a_service_too_large_to_hold_is_refused():
    endless = replace(SERVICE, trains=10_000, end_s=1000 + 36_000)
    with pytest.raises(RailwayError, match=r"10000 trains .* in 10 hours, and the limit is 3,000,000"):
        endless.timetable(small_railway())


def seen(time_s, trip_name, stop, position_m, at_stop=False):
    report = TrainReport(
        train="1",
        trip=trip_name,
        stop=stop,
        at_stop=at_stop,
        ready=False,
        track="up",
        position_m=position_m,
        speed_m_s=0.0,
        arrival_s=None,
        departure_s=None,
        time_s=time_s,
        quality=Quality.GOOD,
    )
    return Traffic(time_s, (report,))


def test_a_corridor_measures_from_its_first_stop_and_breaks_a_path_that_leaves_it():
    samples = [
        seen(110, "out", "A1", 200, at_stop=True),
        seen(160, "out", "B1", 600),
        seen(170, "unknown", "B1", 700),
        seen(260, "out", "C1", 1300),
    ]
    (corridor,) = corridors(small_line(), Timetable((OUT, BACK)), samples)
    assert corridor.stations == {"A": 200, "B": 1000, "C": 1600}
    paths = [(path.times_s.tolist(), path.distances_m.tolist()) for path in corridor.paths]
    assert paths == [([110, 160], [200, 600]), ([260], [1300])]


def test_a_branch_has_a_corridor_of_its_own_with_the_trunk():
    line = small_line()
    line = replace(
        line,
        stops={**line.stops, "D1": replace(line.stops["C1"], id="D1", station="D")},
        legs={**line.legs, ("B1", "D1"): Leg("B1", "D1", "branch", 0, 500)},
    )
    timetable = Timetable((OUT, trip("branch", "1", 1000, "A1 B1 D1")))
    main, branch = corridors(line, timetable, [seen(1150, "branch", "D1", 100)])
    assert branch.stations == {"A": 0, "B": 800, "D": 1300}
    assert (main.paths, branch.paths[0].distances_m.tolist()) == ([], [900])


def test_the_leg_that_closes_a_ring_is_not_drawn_across_the_diagram():
    line = small_line()
    line = replace(line, legs={**line.legs, ("C1", "A1"): Leg("C1", "A1", "up", 1600, 1800)})
    timetable = Timetable((trip("ring", "1", 0, "A1 B1 C1 A1"),))
    (corridor,) = corridors(line, timetable, [seen(250, "ring", "A1", 1700)])
    assert corridor.paths == []
