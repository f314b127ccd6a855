"""When recovery runs. One train is due out of S0 at 1000, and a delay of over 100 s is large."""

import pytest

from metropace.control.recovery.cadence import Gap, RecoveryCadence
from metropace.control.recovery.incidents import Incidents
from metropace.control.tracking.tracker import Tracker
from metropace.railway.settings.regulation import Aim
from support.straight_line import snapshot, standing, straight_railway, timetable

TRIPS = timetable(A=1000, B=1150)
WAITING = standing("A", 0, 976)


class Line:
    def __init__(self, **full):
        self._tracker = Tracker(straight_railway(full=full))
        self.cadence = RecoveryCadence(self._tracker, Incidents(self._tracker))

    def see(self, times_s, *reports, trips=TRIPS, aim=Aim.TIMETABLE):
        """Run a cycle at each time, and give A's delay from S4 after each."""
        delays_s = []
        for time_s in times_s:
            self._tracker.update(snapshot(trips, time_s, *reports))
            self.cadence.update(aim, energy_priority=0.5)
            delay_s = self.cadence.delays_s.get(("A", 4))
            delays_s.append(None if delay_s is None else round(delay_s))
        return delays_s


def test_it_looks_every_five_seconds_and_solves_in_the_cycle_after():
    # At 1099 the delay is not large. At 1104 it is, and A will make up 4 × 12 s of it by S4.
    line = Line()
    assert line.see(range(1099, 1112), WAITING) == [None] * 6 + [56] * 5 + [61] * 2
    assert line.cadence.gap == Gap(caused_by="A")


@pytest.mark.parametrize(("late_s", "wanted"), [(25, [62, 25]), (15, [None, None])])
def test_once_begun_it_goes_on_until_no_delay_is_over_twenty_seconds(late_s, wanted):
    line = Line()
    assert line.see([1110, 1111], WAITING) == [None, 62]
    line.see([1112])  # A is lost from view, so it is believed wherever it turns up.
    now_s = 1360 + late_s
    assert line.see([now_s, now_s + 1], standing("A", 4, 1340)) == wanted


def test_a_new_timetable_drops_the_delays_and_is_looked_at_at_once():
    line = Line()
    line.see([1110, 1111], WAITING)
    assert line.see([1112, 1113], WAITING, trips=timetable(A=990)) == [None, 122 - 48]


def test_the_headway_aim_needs_no_delay_and_blames_no_train():
    line = Line()
    assert line.see([990, 991], WAITING, standing("B", 0, 985), aim=Aim.HEADWAY)[1] is not None
    assert line.cadence.gap == Gap(ahead_of="B")


def test_a_failure_stands_until_recovery_is_no_longer_needed():
    line = Line(solver_iterations=1)
    assert line.see(range(1110, 1117), WAITING) == [None] * 7
    assert line.cadence.failed
    line.see([1120])
    assert not line.cadence.failed


def test_the_first_train_keeps_the_blame_until_another_is_stuck_for_long():
    line = Line()
    line.see([1110, 1111], WAITING)
    line.see([1112])
    # B is now the later of the two. It is due out at 1150, so by 1255 it has been stuck for over 100 s.
    line.see([1245, 1246], standing("A", 2, 1240), standing("B", 0, 1126, ready=False))
    assert line.cadence.gap == Gap(caused_by="A")
    line.see([1255], standing("A", 2, 1240), standing("B", 0, 1126, ready=False))
    assert line.cadence.gap == Gap(caused_by="B")
