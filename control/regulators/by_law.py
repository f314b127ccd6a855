"""The regulators that follow Assis's laws, which weigh a train's own delay against that of the train ahead.

A law gives one correction for a run and the next dwell together. Here it is spent on the run first, as a
level, because running slower saves energy and standing does not. What is left goes into the dwell.
"""

import functools
import math

from metropace.control.order import Order
from metropace.control.plans.schedule import Schedule
from metropace.control.reasons import lateness_text
from metropace.control.regulators.base import Regulator
from metropace.control.regulators.fixed_gains import fixed_gains
from metropace.control.regulators.laws import Correction, Fallback, Platform, Weights, clamp
from metropace.control.regulators.real_time import real_time
from metropace.control.tracking.predictor import Predictor
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.tracking import LEAST_CONTROL_S
from metropace.railway.timetable import Visit

# A waiting train asks the same question every cycle, and a punctual one the same as the train before.
ANSWERS_KEPT = 128
_real_time = functools.lru_cache(maxsize=ANSWERS_KEPT)(real_time)


class Law(Regulator):
    """Follows the real-time law. A subclass gives another by replacing `correction`."""

    def __init__(self, tracker: Tracker) -> None:
        super().__init__(tracker)
        self.settings = tracker.railway.settings.regulation
        self.weights = Weights(
            deviation=self.settings.deviation_weight,
            headway=self.settings.headway_weight,
            control=self.settings.control_weight,
            load=0.0,  # no ATS tells us how full a train is
            max_contraction=self.settings.max_contraction,
        )
        self._platform = functools.lru_cache(maxsize=ANSWERS_KEPT)(_platform)

    def correction(self, platform: Platform, own_s: float, leader_s: float) -> Correction:
        """Return the time to add to a run and dwell, given this train's delay and its leader's."""
        return _real_time(platform, self.weights, round(own_s, 3), round(leader_s, 3))

    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        tracker = self.tracker
        visit = train.visit
        planned_s = tracker.schedule.departure_s(visit)
        departure_s = planned_s
        if tracker.levers.departure:
            departure_s = max(planned_s, self._regulated_departure_s(train))
        leave_s = self.expected_departure_s(train, departure_s)
        reason = lateness_text(leave_s - planned_s)
        review_s = self.review_s(train, departure_s)
        if following.turns_back(tracker.railway.line):  # no passengers board there, so the law does not apply
            level = self.level_on_time(visit, following, leave_s)
            return Order(departure_s=departure_s, level=level, reason=reason, review_s=review_s)

        leader_s = tracker.leader_delay_s(train, train.number + 1)
        correction = self.correction(self.platform(visit, following), leave_s - planned_s, leader_s)
        run_s = tracker.schedule.arrival_s(following) - planned_s
        level = tracker.predictor.level_for(visit, following, run_s + correction.seconds)
        if leader_s >= 1:
            reason += f"; the train ahead is {leader_s:.0f} s late"
        return Order(
            departure_s=departure_s,
            level=level,
            reason=reason,
            fallback=correction.fallback,
            review_s=review_s,
        )

    def platform(self, previous: Visit, visit: Visit) -> Platform:
        """Describe a run and the dwell after it in the terms of the laws."""
        return self._platform(previous, visit, self.tracker.schedule, self.tracker.predictor)

    def _regulated_departure_s(self, train: TrackedTrain) -> float:
        """Return the departure that completes the last run's correction, now that the run is known."""
        tracker = self.tracker
        visit = train.visit
        previous = train.previous
        left_s = train.report.departure_s
        if previous is None or left_s is None or visit.turns_back(tracker.railway.line):
            return -math.inf
        own_s = left_s - tracker.schedule.departure_s(previous)
        leader_s = tracker.leader_delay_s(train, train.number)
        platform = self.platform(previous, visit)
        corrected_s = own_s + self.correction(platform, own_s, leader_s).seconds

        # A longer headway brings more passengers, and so a longer dwell.
        per_headway = sum(platform.dwell_per_headway) / 2
        boarding_s = per_headway * (corrected_s - leader_s) / (1 - per_headway)
        target_s = tracker.schedule.departure_s(visit) + corrected_s + boarding_s

        arrival_s = tracker.predictor.arrival_s(train)
        least_dwell_s = tracker.railway.line.stops[visit.stop].min_dwell_s
        return arrival_s + clamp(target_s - arrival_s, least_dwell_s, self.settings.max_dwell_s)


class Rorr(Law):
    """Follows the optimal robust law, whose gains are fixed for each platform."""

    def correction(self, platform: Platform, own_s: float, leader_s: float) -> Correction:
        gains = fixed_gains(platform, self.weights)
        guaranteed = not gains.shortfall_s and max(abs(own_s), abs(leader_s)) <= platform.deviation_limit_s
        return Correction(
            seconds=gains.correction_s(platform, own_s, leader_s),
            cost=gains.cost,
            fallback=Fallback.NONE if guaranteed else Fallback.LIMITS_DROPPED,
        )


class Rrr(Rorr):
    """Follows the symmetric robust law, which uses no more of either control limit than the smaller."""

    def correction(self, platform: Platform, own_s: float, leader_s: float) -> Correction:
        usable_s = min(platform.max_speed_up_s, platform.max_slow_down_s)
        symmetric = platform._replace(max_speed_up_s=usable_s, max_slow_down_s=usable_s)
        return super().correction(symmetric, own_s, leader_s)


def _platform(previous: Visit, visit: Visit, schedule: Schedule, predictor: Predictor) -> Platform:
    settings = predictor.railway.settings.regulation
    level_times_s = predictor.possible_runs_s(previous, visit)
    arrival_s = schedule.arrival_s(visit)
    run_s = arrival_s - schedule.departure_s(previous)
    dwell_s = schedule.departure_s(visit) - arrival_s
    speed_up_s = run_s - level_times_s[0] + dwell_s - predictor.dwells.least_s(visit)
    slow_down_s = level_times_s[-1] - run_s
    if predictor.levers.departure:
        slow_down_s += max(0.0, settings.max_dwell_s - dwell_s)
    return Platform(
        dwell_per_headway=predictor.dwells.per_headway(visit),
        max_speed_up_s=max(speed_up_s, LEAST_CONTROL_S),
        max_slow_down_s=max(slow_down_s, LEAST_CONTROL_S),
        early_disturbance_s=settings.disturbance_s,
        late_disturbance_s=settings.disturbance_s,
        deviation_limit_s=settings.deviation_limit_s,
        headway_limit_s=settings.headway_deviation_limit_s,
    )
