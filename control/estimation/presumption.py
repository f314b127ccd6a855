"""Says what a followed train is doing now, between reports and inside a block.

A train is presumed to arrive as its run says, and to leave when it is both ready and allowed to. That
departure is seen only when the train clears the block. If the train stays there for too long, the
presumption is taken back, and the train stands unready until it is seen to go.
"""

import math

from metropace.control.estimation.expectation import Expectation, Leaving
from metropace.control.estimation.follower import Follower
from metropace.control.estimation.placing import place_on, position_error_m
from metropace.control.estimation.window import Window
from metropace.control.tuning.estimation import CLOSING_UP_M_S2, INSET_S, OVERDUE_S
from metropace.railway.model import Railway
from metropace.railway.observations import Quality, TrainReport, Uncertainty
from metropace.railway.physics.runs import Run


def closing_up_s(railway: Railway) -> float:
    """Return the least time from one train's departure to the arrival of the next at the same berth."""
    apart_m = railway.stock.length_m + railway.settings.limits.separation_m
    return 2 * math.sqrt(apart_m / CLOSING_UP_M_S2)


class Presumption:
    """One train in one cycle. `free_s` is the soonest that the train ahead lets it arrive at its stop."""

    def __init__(self, follower: Follower, expected: Expectation, *, now_s: float, free_s: float) -> None:
        self._follower = follower
        self._expected = expected
        self._now_s = now_s
        self._arrival = follower.arrival
        if follower.is_hindered:
            self._arrival = self._arrival.shifted(now_s - follower.fix.time_s)
        self._closing_up_s = closing_up_s(expected.predictor.railway)
        is_close = now_s > self._arrival.best_s - self._closing_up_s
        self._queues = is_close and free_s > self._arrival.best_s and follower.leg.to_stop == follower.stop
        if self._queues:
            self._arrival = Window(free_s, self._arrival.earliest_s, free_s + self._closing_up_s)
        self._leaving = self._next_departure()

    @property
    def leaves_s(self) -> float:
        """Return when the train left its stop, or the soonest that it will."""
        if self._leaving:
            return self._leaving.departure_s
        return max(self._now_s, self._arrival.best_s)

    def report(self, given: TrainReport) -> TrainReport:
        """Complete the ATS's last report of the train."""
        follower = self._follower
        if self._now_s < self._arrival.best_s and follower.leg.to_stop == follower.stop:
            return self._running(given)
        if self._leaving and self._now_s > self._leaving.departure_s:
            return self._presumed_gone(given, self._leaving)
        return self._standing(given)

    def _next_departure(self) -> Leaving | None:
        """Return the departure to presume, or None if the train must be seen to leave."""
        follower = self._follower
        if follower.is_overdue or self._now_s < self._arrival.best_s:
            return None
        leaving = self._expected.leaving(follower.stop, self._arrival.best_s)
        if leaving is None or follower.leaves_from_s < leaving.departure_s:
            return leaving
        if follower.leaves_from_s > leaving.departure_s + OVERDUE_S:
            follower.is_overdue = True
            return None
        return leaving._replace(departure_s=follower.leaves_from_s + INSET_S)

    def _running(self, given: TrainReport) -> TrainReport:
        follower = self._follower
        run = self._expected.run(follower.leg)
        to_go_s = self._arrival.best_s - self._now_s
        is_stopped = follower.is_hindered or (self._queues and to_go_s >= self._closing_up_s)
        if self._queues:
            to_go_s = min(to_go_s, self._closing_up_s)
        report = self._on_run(given, run, run.run_s - to_go_s, self._arrival, follower.departure)
        return report._replace(speed_m_s=0.0) if is_stopped else report

    def _presumed_gone(self, given: TrainReport, leaving: Leaving) -> TrainReport:
        follower = self._follower
        left_s = leaving.departure_s
        earliest_s = min(max(follower.leaves_from_s, self._arrival.earliest_s), left_s)
        departure = Window(best_s=left_s, earliest_s=earliest_s, latest_s=self._now_s)
        run = leaving.run
        if self._now_s >= left_s + run.run_s:  # one block holds both stops, so no report can tell
            follower.set_out(run.course.leg, departure, run.run_s)
        return self._on_run(
            given,
            run,
            self._now_s - left_s,
            departure.shifted(run.run_s),
            departure,
            presumed_from_s=self._arrival.best_s,
        )

    def _on_run(
        self,
        given: TrainReport,
        run: Run,
        elapsed_s: float,
        arrival: Window,
        departure: Window | None,
        presumed_from_s: float | None = None,
    ) -> TrainReport:
        """`presumed_from_s` is the arrival at a stop that the train is only presumed to have left."""
        leg = run.course.leg
        place = place_on(run, elapsed_s)
        is_seen = presumed_from_s is None
        return TrainReport(
            train=given.train,
            trip=given.trip,
            stop=leg.to_stop,
            at_stop=False,
            ready=False,
            track=leg.track,
            position_m=place.position_m,
            speed_m_s=place.speed_m_s,
            arrival_s=self._follower.last_arrival_s if is_seen else presumed_from_s,
            departure_s=departure.best_s if departure else None,
            time_s=self._now_s,
            quality=Quality.GOOD,
            due_s=arrival.best_s,
            uncertainty=Uncertainty(
                position_m=position_error_m(run, elapsed_s, arrival.error_s),
                arrival_s=arrival.error_s,
                departure_s=departure.error_s if departure else 0.0,
                departure_seen=is_seen,
            ),
        )

    def _standing(self, given: TrainReport) -> TrainReport:
        follower = self._follower
        leg = follower.leg
        departure = follower.departure
        position_m = leg.to_m if leg.to_stop == follower.stop else leg.from_m
        stretch = follower.fix.stretch
        error_m = 0.0
        if stretch.track == leg.track and not follower.was_seen_standing:
            error_m = max(abs(position_m - stretch.low_m), abs(stretch.high_m - position_m))
        error_m += CLOSING_UP_M_S2 * (self._now_s - follower.fix.time_s) ** 2 / 2  # it may have started since
        ready = given.ready
        if not self._expected.predictor.railway.ats.gives_ready:
            ready = self._leaving is not None and self._now_s >= self._leaving.ready_s
        return TrainReport(
            train=given.train,
            trip=given.trip,
            stop=follower.stop,
            at_stop=True,
            ready=ready,
            track=leg.track,
            position_m=position_m,
            speed_m_s=0.0,
            arrival_s=min(self._arrival.best_s, self._now_s),
            departure_s=departure.best_s if departure else None,
            time_s=self._now_s,
            quality=Quality.GOOD,
            uncertainty=Uncertainty(
                position_m=error_m,
                arrival_s=self._arrival.error_s,
                departure_s=departure.error_s if departure else 0.0,
            ),
        )
