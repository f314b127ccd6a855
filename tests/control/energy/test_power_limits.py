"""The allowance of 40 s that power limits may cost a train, and the alarm of a limit."""

import pytest

from metropace.control.energy.power_limits import Allowances, Overloads
from metropace.control.energy.search import Choice
from metropace.railway.directives import PowerLimit
from support.straight_line import standing, straight_railway, timetable, tracked

WEST = PowerLimit("West", 4e6)
LINE = PowerLimit(None, 9e6)


def train_at(stop):
    return tracked(straight_railway(), timetable(A=1000), 1000, standing("A", stop, 976)).trains["A"]


def after_a_wait_of_thirty_seconds(train):
    allowances = Allowances()
    assert allowances.left_s(train, now_s=1000, earliest_s=1000, planned_s=1000) == 40
    choice = Choice(1030, level=1, wait_s=30, limit=WEST, lost_s=30)
    allowances.charge(train, choice, now_s=1000, earliest_s=1000, left_s=40)
    return allowances


def test_a_waiting_train_spends_its_allowance_from_when_it_could_first_have_left():
    train = train_at(0)
    allowances = after_a_wait_of_thirty_seconds(train)
    assert allowances.left_s(train, now_s=1025, earliest_s=1025, planned_s=1000) == 15
    choice = Choice(1035, level=1, wait_s=10, limit=WEST, lost_s=10)
    allowances.charge(train, choice, now_s=1025, earliest_s=1025, left_s=15)
    assert allowances.left_s(train, now_s=1030, earliest_s=1030, planned_s=1000) == 10
    assert allowances.left_s(train, now_s=1050, earliest_s=1050, planned_s=1000) == 0


@pytest.mark.parametrize(("late_s", "left_s"), [(60, 12), (18, 22), (-5, 40)])
def test_the_allowance_comes_back_with_time_and_as_the_train_makes_it_up(late_s, left_s):
    # After 100 s, 2 of the 30 s are forgiven. It owes the other 28, or its lateness if that is less.
    allowances = after_a_wait_of_thirty_seconds(train_at(0))
    assert allowances.left_s(train_at(1), now_s=1100, earliest_s=1090 + late_s, planned_s=1090) == left_s


def test_the_alarm_stands_from_twelve_cycles_over_in_two_minutes_until_three_are_left():
    overloads = Overloads()
    standing_in = []
    for cycle in range(200):
        overloads.watch([WEST, LINE], {"West": 5e6 if cycle < 12 else 4e6, None: 5e6})
        if overloads.cause:
            standing_in.append(cycle)
    assert standing_in == list(range(11, 128))  # In cycle 128, only cycles 9 to 11 are still watched.


def test_the_alarm_names_each_limit_and_ends_when_it_is_lifted():
    overloads = Overloads()
    for _ in range(15):
        overloads.watch([WEST, LINE], {"West": 5e6, None: 10e6})
    assert overloads.cause == (
        "in the last 120 s, West was over 4000 kW for 15 s, the whole line was over 9000 kW for 15 s; "
        "trains are not stopped to keep a limit"
    )
    overloads.watch([], {})
    assert overloads.cause == ""
