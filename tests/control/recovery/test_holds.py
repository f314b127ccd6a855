"""When the traffic releases a train. A is due out of S0 at 1000 and of S1 at 1090, and B follows by 150 s."""

import pytest

from metropace.control.reasons import HELD
from metropace.control.recovery.holds import Cause, Holds, Release
from metropace.control.recovery.incidents import Incidents
from metropace.control.tracking.tracker import Tracker
from metropace.railway.commands import Command
from support.straight_line import running, snapshot, standing, straight_railway, timetable

TRIPS = timetable(A=1000, B=1150, C=1300)
STUCK_AT_S1 = standing("A", 1, 1066, ready=False)


class Line:
    def __init__(self, **changes):
        self.tracker = Tracker(straight_railway(**changes))
        self._holds = Holds(self.tracker, Incidents(self.tracker))

    def see(self, time_s, *reports, trips=TRIPS):
        self.tracker.update(snapshot(trips, time_s, *reports))
        self._holds.update()
        return self

    def release(self, name, recovery_s, early_s=0.0, latest_s=9999.0):
        train = self.tracker.trains[name]
        return self._holds.release(train, recovery_s=recovery_s, early_s=early_s, latest_s=latest_s)

    def hold(self, name):
        train = self.tracker.trains[name]
        until_s = self.tracker.now_s + 30
        command = Command(
            train=name,
            trip=name,
            stop=train.visit.stop,
            earliest_departure_s=until_s,
            level=0,
            sequence=1,
            expiry_s=until_s,
            epoch=0,
            reason=HELD,
        )
        self.tracker.note_sent(train, command)


def test_a_train_that_nothing_keeps_may_leave_early():
    assert Line().see(995, standing("A", 0, 976)).release("A", 1000, early_s=6) == Release(994)


@pytest.mark.parametrize(
    ("time_s", "report", "latest_s", "wanted"),
    [
        (995, standing("A", 0, 976), 9999, Release(1040, Cause.GAP, held_s=40)),
        (995, standing("A", 0, 976), 1020, Release(1020, Cause.GAP, held_s=20)),
        (1012, standing("A", 0, 1010), 9999, Release(1040, Cause.GAP, held_s=15)),  # It needs 15 s anyway.
        (1030, standing("A", 0, 1028), 9999, Release(1040)),
        # Unready at 1005, it is taken to be so until its next review at 1008.
        (1005, standing("A", 0, 976, ready=False), 9999, Release(1040, Cause.GAP, held_s=32)),
    ],
)
def test_a_hold_for_a_gap_counts_only_the_time_that_it_adds(time_s, report, latest_s, wanted):
    assert Line().see(time_s, report).release("A", 1040, latest_s=latest_s) == wanted


@pytest.mark.parametrize(
    ("time_s", "arrival_s", "detained"),
    [(1012, 976, False), (1013, 976, True), (1030, 1000, False), (1031, 1000, True)],
)
def test_a_train_is_detained_twelve_seconds_after_both_its_time_and_its_dwell(time_s, arrival_s, detained):
    release = Line().see(time_s, standing("A", 0, arrival_s, ready=False)).release("A", 1000)
    assert (release.cause is Cause.DETAINED) == detained


def test_a_freed_train_is_not_held_by_the_delay_that_was_guessed_for_it():
    line = Line().see(1100, standing("A", 0, 976, ready=False))
    assert line.release("A", 1180) == Release(1000, Cause.DETAINED)
    assert line.see(1110, standing("A", 0, 976)).release("A", 1180) == Release(1000)
    assert line.see(1111, standing("A", 0, 976)).release("A", 1180) == Release(1180, Cause.GAP, held_s=77)


def test_having_been_kept_outlasts_a_new_timetable_but_not_a_departure_or_a_lost_report():
    def kept():
        line = Line().see(1100, standing("A", 0, 976, ready=False))
        line.release("A", 1180)
        return line

    assert kept().see(1101, standing("A", 0, 976), trips=timetable(A=1005)).release("A", 1180) == Release(
        1005
    )
    assert kept().see(1101).see(1102, standing("A", 0, 976)).release("A", 1180).allowed_s == 1180
    assert kept().see(1105, running("A", 1, left_s=1101, run_m=8)).release("A", 1270).allowed_s == 1270


def test_a_train_is_kept_six_seconds_at_a_time_while_a_detained_one_fills_its_next_stop():
    line = Line().see(1150, STUCK_AT_S1, standing("B", 0, 1126))
    assert line.release("B", 1150) == Release(1156, Cause.BLOCKED, blocker=line.tracker.trains["A"])
    assert line.release("B", 1150, latest_s=1153).allowed_s == 1153
    assert line.release("B", 1190).cause is Cause.GAP


@pytest.mark.parametrize(
    ("ahead", "two_berths"),
    [
        (STUCK_AT_S1, ("S1",)),
        (standing("A", 1, 1066), ()),
        (standing("A", 2, 1100, ready=False), ()),
        (running("A", 1, left_s=1100, run_m=600), ()),
    ],
    ids=["a second berth", "ready to leave", "a stop further on", "still running"],
)
def test_no_other_train_ahead_blocks_the_way(ahead, two_berths):
    line = Line(two_berths=two_berths).see(1150, ahead, standing("B", 0, 1126))
    assert line.release("B", 1150) == Release(1150)


def test_an_operators_hold_keeps_the_whole_queue_behind_it():
    line = Line().see(1300, standing("A", 2, 1156), standing("B", 1, 1216), standing("C", 0, 1276))
    assert line.release("C", 1300) == Release(1300)
    line.hold("A")
    assert line.release("C", 1300).blocker is line.tracker.trains["B"]
    assert line.release("A", 1400) == Release(1180)
