"""Leaves in an order only what has an effect on the train, and tests the levers that are in doubt."""

import math

from metropace.control.obedience.watch import Obedience
from metropace.control.order import Order
from metropace.control.reasons import TESTS_DEPARTURE, TESTS_LEVEL
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.obedience import LEAST_TESTED_GAP_S, TEST_PERIOD_S
from metropace.railway.timetable import Visit


class _Turns:
    """One departure in each period has its turn to test a lever."""

    def __init__(self) -> None:
        self._stops: dict[str, str] = {}  # by train, where it has its turn
        self._chosen_s = -math.inf

    def falls_to(self, train: TrackedTrain, tracker: Tracker, period_s: float) -> bool:
        """A train is chosen at its first decision for a stop, so that the test stands before it leaves."""
        is_due = math.isfinite(period_s) and abs(tracker.now_s - self._chosen_s) >= period_s
        if is_due and train.command is None:
            self._chosen_s = tracker.now_s
            self._stops = {
                name: stop
                for name, stop in self._stops.items()
                if name in tracker.trains and tracker.trains[name].visit.stop == stop
            }
            self._stops[train.duty.train] = train.visit.stop
        if self._stops.get(train.duty.train) == train.visit.stop:
            return True
        self._stops.pop(train.duty.train, None)
        return False

    def is_idle(self, period_s: float) -> bool:
        """Tell whether no train has a turn, or can get one."""
        return math.isinf(period_s) and not self._stops


class LeverUse:
    """A command always has a departure and a level. For a lever that does not work, it has the ATS's own.

    Such commands could never show that trains obey again, so now and then one carries a test.
    """

    def __init__(self, tracker: Tracker, obedience: Obedience) -> None:
        self._obedience = obedience
        self._tracker = tracker
        self._takes = tracker.railway.ats.takes
        self._level_turns = _Turns()
        self._departure_turns = _Turns()

    def effective(self, train: TrackedTrain, following: Visit, order: Order) -> Order | None:
        """Return the order to send in place of this one, or None if no part of it would have an effect."""
        levers = self._tracker.levers
        tests = []
        level = self._test_level(train, following)
        if level is not None:
            order = order._replace(level=level)
            tests.append(TESTS_LEVEL)
        elif not levers.level:
            order = order._replace(level=self._tracker.predictor.ats_level(train.visit, following))
        if not levers.departure:
            departure_s = self._test_departure_s(train)
            if departure_s is None:
                departure_s = self._tracker.predictor.ats_departure_s(train)
            else:
                tests.append(TESTS_DEPARTURE)
            order = order._replace(departure_s=departure_s)
        if tests:
            return order._replace(reason="; ".join([order.reason, *tests]))
        return order if levers.level or levers.departure else None

    def _test_level(self, train: TrackedTrain, following: Visit) -> int | None:
        """Prefer the slowest level, since nothing but disobedience makes a train faster than its level."""
        tracker = self._tracker
        period_s = self._obedience.level_test_period_s
        if not tracker.sending or self._level_turns.is_idle(period_s):
            return None
        times_s = tracker.running.run_times_s[train.visit.stop, following.stop]
        own_s = times_s[tracker.predictor.ats_level(train.visit, following)]
        least_gap_s = LEAST_TESTED_GAP_S + (tracker.railway.ats.period_s - 1) / 2
        slowest = len(times_s) - 1
        for level in (slowest,) if tracker.levers.level else (slowest, 0):
            if abs(times_s[level] - own_s) >= least_gap_s:
                return level if self._level_turns.falls_to(train, tracker, period_s) else None
        return None

    def _test_departure_s(self, train: TrackedTrain) -> float | None:
        """Hold the train for just long enough to tell from its own departure, whatever the reports' error."""
        tracker = self._tracker
        can_test = self._takes.departure and tracker.sending
        if not (can_test and self._departure_turns.falls_to(train, tracker, TEST_PERIOD_S)):
            return None
        limits = tracker.railway.settings.limits
        arrival_s = tracker.predictor.arrival_s(train)
        own_s = tracker.predictor.ats_departure_s(train)
        unheld_s = max(own_s, tracker.predictor.usual_ready_s(train.visit, arrival_s))
        hold_s = 2 * (limits.departure_tolerance_s + tracker.railway.ats.period_s)
        return min(unheld_s + hold_s, max(train.visit.departure_s, arrival_s) + limits.max_hold_s)
