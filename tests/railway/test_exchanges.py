"""Demand, and what trains exchange at platforms, against counts by hand."""

import numpy as np
import pytest

from metropace.railway.demand import Demand
from metropace.railway.exchanges import Exchanges, destinations, exchange_s
from metropace.railway.settings.timetabling import Timetabling
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Call, Timetable, Trip
from support.small_line import small_demand, small_line

WHOLE = "A A1 B1 C1"
SHORT = "A A1 B1"


def exchanges_of(*patterns, empty=(), **limits):
    """Trains leave 200 s apart and stand for 20 s. Between any two stations, 0.5 travel a second."""
    trips = []
    for number, stops in enumerate(patterns):
        start_s = 1000 + 200 * number
        calls = (
            Call(stop, start_s + 100 * n, start_s + 100 * n + 20) for n, stop in enumerate(stops.split())
        )
        route = EMPTY_ROUTE if number in empty else "up"
        trips.append(Trip(f"T{number}", route, str(number), tuple(calls)))
    timetabling = Timetabling(door_rate_per_s=10, **limits)
    return Exchanges(small_line(), small_demand(0.5), timetabling, Timetable(tuple(trips)))


def visit(exchanges, train, stop):
    return next(each for each in exchanges.timetable.duties[str(train)].visits if each.stop == stop)


def test_demand_is_steady_within_a_period_and_absent_outside():
    rates = np.array([[[0, 1.0], [0, 0]], [[0, 3.0], [0, 0]]])
    demand = Demand(("A", "B"), np.array([100.0, 200, 300]), rates)
    assert [demand.rates_at(time_s)[0, 1] for time_s in (99, 100, 200, 300)] == [0, 1, 3, 0]
    assert [demand.until(time_s)[0, 1] for time_s in (0, 150, 250, 999)] == [0, 50, 250, 400]


@pytest.mark.parametrize(
    ("stops", "numbers"),
    [
        ("A1 B1 C1", [1, 2]),
        ("B1 C1 C C2 B2 A2", [2]),  # nobody rides through the turn-back
        ("B1 C1 C2 B2 A2", [2]),  # nor back to a station that the train has served
        ("A1 nowhere C1", [2]),
        ("A A1 B1", []),
    ],
)
def test_a_trains_destinations(stops, numbers):
    assert destinations(small_line(), small_demand(), stops.split()) == numbers


def test_an_exchange_ends_when_the_platform_is_clear_or_the_train_is_full():
    limits = Timetabling(door_rate_per_s=10)
    assert exchange_s(limits, alighting=30, queue=50, coming_per_s=2, room=1000) == 80 / 8
    assert exchange_s(limits, alighting=30, queue=50, coming_per_s=2, room=20) == 50 / 10
    assert exchange_s(limits, alighting=30, queue=50, coming_per_s=12, room=1000) == 1030 / 10


def test_a_train_takes_those_who_came_in_a_headway():
    exchanges = exchanges_of(WHOLE, WHOLE)
    for train in (0, 1):  # the first one's passengers have gathered for a headway too
        found = [exchanges.at(visit(exchanges, train, stop)) for stop in WHOLE.split()]
        # 180 wait at A. At B, 100 alight and 90 wait. At C, 200 alight.
        assert [each.needed_s for each in found] == pytest.approx([0, 180 / 9, 190 / 9.5, 200 / 10])
        assert [each.dwell_per_headway for each in found] == pytest.approx([0, 0.1, 0.1, 0.1])
    assert exchanges.at(visit(exchanges, 1, "C1")) == found[-1]


def test_passengers_let_a_train_go_that_does_not_serve_their_station():
    exchanges = exchanges_of(WHOLE, SHORT, WHOLE)
    assert exchanges.served(visit(exchanges, 1, "A1")) == [1]
    assert exchanges.at(visit(exchanges, 2, "A1")).needed_s == pytest.approx((100 + 200 - 20) / 9)


def test_nobody_boards_an_empty_trip():
    exchanges = exchanges_of(WHOLE, WHOLE, WHOLE, empty=[1])
    assert exchanges.served(visit(exchanges, 1, "A1")) == []
    assert exchanges.at(visit(exchanges, 1, "A1")).needed_s == 0
    assert exchanges.at(visit(exchanges, 2, "A1")).needed_s == pytest.approx((400 - 20) / 9)


def test_a_full_train_carries_its_share_of_each_destination():
    exchanges = exchanges_of(WHOLE, WHOLE, WHOLE, capacity=100)
    # 100 of 200 board at A. At B, 50 alight and 50 of 100 board.
    needed_s = [exchanges.at(visit(exchanges, 2, stop)).needed_s for stop in ("A1", "B1", "C1")]
    assert needed_s == pytest.approx([10, 10, 10])


def test_passengers_gather_for_a_lone_train_over_the_longest_headway():
    assert exchanges_of(WHOLE, max_headway_s=500).opening_s("A1", 1120) == 620
    assert exchanges_of(SHORT, WHOLE).opening_s("A1", 1320) == 1120


def test_a_visit_of_another_timetable_exchanges_nobody():
    exchanges = exchanges_of(WHOLE)
    foreign = visit(exchanges, 0, "B1")._replace(arriving_trip="other", leaving_trip="other")
    assert exchanges.at(foreign).needed_s == 0
