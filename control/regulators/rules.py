"""Regulators choose a train's departure and its level for the next leg."""

import functools
import math
from typing import NamedTuple

from metropace.control.regulators import laws
from metropace.control.regulators.laws import Correction, Fallback, Platform, Weights, clamp
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import TrackedTrain, Tracker
from metropace.railway.timetable import Visit

LEAST_CONTROL_S = 0.1  # the laws divide by their control limits

# A waiting train asks the same question every cycle, and a punctual one the same as the train before.
_real_time = functools.lru_cache(maxsize=128)(laws.real_time)


class Order(NamedTuple):
    departure_s: float
    level: int
    reason: str
    fallback: Fallback = Fallback.NONE
    review_s: float = math.inf  # when to decide again, if nothing happens before


class Regulator:
    """Leaves at the planned time, on the slowest level that keeps the next arrival."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.tripped: tuple[str, ...] = ()  # substations, if it watches them
        self.alarms: dict[str, str] = {}  # those that stand now, each with its cause

    def observe(self, snapshot: Snapshot) -> None:
        """Once a cycle, before any decision."""

    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        departure_s = self.tracker.schedule.departure_s(train.visit)
        leave_s = self.expected_departure_s(train, departure_s)
        level = self.level_on_time(train.visit, following, leave_s)
        reason = lateness_text(leave_s - departure_s)
        return Order(departure_s, level, reason, review_s=self.review_s(train, departure_s))

    def level_on_time(self, visit: Visit, following: Visit, leave_s: float) -> int:
        allowed_s = self.tracker.schedule.arrival_s(following) - leave_s
        return self.tracker.level_within((visit.stop, following.stop), allowed_s)

    def expected_departure_s(self, train: TrackedTrain, commanded_s: float) -> float:
        tracker = self.tracker
        leave_s = max(commanded_s, tracker.ready_s(train))
        # Once overdue, this level is used only if the train leaves before the next cycle.
        return leave_s if leave_s >= tracker.now_s else tracker.now_s + 0.5

    @staticmethod
    def review_s(train: TrackedTrain, departure_s: float) -> float:
        """Every cycle from just before it may leave, so that the level suits the real departure."""
        return departure_s - 1 if train.report.at_stop else math.inf


class FlatOut(Regulator):
    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        return Order(self.tracker.schedule.departure_s(train.visit), 0, "flat out")


class Law(Regulator):
    """Splits a law's correction into a level and a dwell. Spare time goes to slower running first."""

    def __init__(self, tracker: Tracker) -> None:
        super().__init__(tracker)
        self.settings = settings = tracker.railway.settings.regulation
        self.weights = Weights(
            settings.deviation_weight,
            settings.headway_weight,
            settings.control_weight,
            0.0,
            settings.max_contraction,
        )

    def correction(self, platform: Platform, own_s: float, leader_s: float) -> Correction:
        return _real_time(platform, self.weights, round(own_s, 3), round(leader_s, 3))

    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        tracker, visit = self.tracker, train.visit
        planned_s = tracker.schedule.departure_s(visit)
        departure_s = max(planned_s, self._regulated_departure_s(train))
        leave_s = self.expected_departure_s(train, departure_s)
        reason, review_s = lateness_text(leave_s - planned_s), self.review_s(train, departure_s)
        if following.turns_back(tracker.railway.line):
            return Order(
                departure_s, self.level_on_time(visit, following, leave_s), reason, review_s=review_s
            )
        leader_s = tracker.leader_delay_s(train, train.number + 1)
        correction = self.correction(self.platform(visit, following), leave_s - planned_s, leader_s)
        run_s = tracker.schedule.arrival_s(following) - planned_s
        level = tracker.level_within((visit.stop, following.stop), run_s + correction.seconds)
        if leader_s >= 1:
            reason += f"; the train ahead is {leader_s:.0f} s late"
        return Order(departure_s, level, reason, correction.fallback, review_s)

    def _regulated_departure_s(self, train: TrackedTrain) -> float:
        """What is left of the correction for the last run and this dwell, now that the run is known."""
        tracker, visit, previous = self.tracker, train.visit, train.previous
        if previous is None or train.report.departure_s is None or visit.turns_back(tracker.railway.line):
            return -math.inf
        own_s = train.report.departure_s - tracker.schedule.departure_s(previous)
        leader_s = tracker.leader_delay_s(train, train.number)
        platform = self.platform(previous, visit)
        corrected_s = own_s + self.correction(platform, own_s, leader_s).seconds
        usual = sum(platform.dwell_per_headway) / 2
        target_s = (
            tracker.schedule.departure_s(visit) + corrected_s + usual * (corrected_s - leader_s) / (1 - usual)
        )
        arrival_s = tracker.arrival_s(train)
        least_s = tracker.railway.line.stops[visit.stop].min_dwell_s
        return arrival_s + clamp(target_s - arrival_s, least_s, self.settings.max_dwell_s)

    def platform(self, previous: Visit, visit: Visit) -> Platform:
        tracker, settings = self.tracker, self.settings
        times_s = tracker.run_times_s[previous.stop, visit.stop]
        arrival_s = tracker.schedule.arrival_s(visit)
        run_s = arrival_s - tracker.schedule.departure_s(previous)
        dwell_s = tracker.schedule.departure_s(visit) - arrival_s
        speed_up_s = run_s - times_s[0] + dwell_s - tracker.dwells.least_s(visit)
        slow_down_s = times_s[-1] - run_s + max(0.0, settings.max_dwell_s - dwell_s)
        return Platform(
            tracker.dwells.per_headway(visit),
            max(speed_up_s, LEAST_CONTROL_S),
            max(slow_down_s, LEAST_CONTROL_S),
            settings.disturbance_s,
            settings.disturbance_s,
            settings.deviation_limit_s,
            settings.headway_deviation_limit_s,
        )


class Rorr(Law):
    def correction(self, platform: Platform, own_s: float, leader_s: float) -> Correction:
        gains = laws.fixed_gains(platform, self.weights)
        guaranteed = not gains.shortfall_s and max(abs(own_s), abs(leader_s)) <= platform.deviation_limit_s
        fallback = Fallback.NONE if guaranteed else Fallback.LIMITS_DROPPED
        return Correction(gains.correction_s(platform, own_s, leader_s), gains.cost, fallback)


class Rrr(Rorr):
    """Symmetric: it uses no more of either control limit than the smaller allows."""

    def correction(self, platform: Platform, own_s: float, leader_s: float) -> Correction:
        usable_s = min(platform.max_speed_up_s, platform.max_slow_down_s)
        return super().correction(
            platform._replace(max_speed_up_s=usable_s, max_slow_down_s=usable_s), own_s, leader_s
        )


def lateness_text(delay_s: float) -> str:
    if abs(delay_s) < 1:
        return "on time"
    return f"{delay_s:.0f} s late" if delay_s > 0 else f"{-delay_s:.0f} s early"
