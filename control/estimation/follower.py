"""Follows one train by its positions alone, and bounds the times of its arrivals and departures.

Let T(x) be the time that the train's run takes to the distance x. A report that puts the train between the
distances a and b at the time t says that

    t − T(b)  ≤  its departure  ≤  t − T(a)

and so bounds its arrival too. Each report narrows that window, most of all the first one from a new block.
In the block of a stop, a train may be coming in, standing or going out. A report from there says only that
it cannot have left earlier than it would need to clear the block.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from metropace.control.estimation.expectation import Expectation
from metropace.control.estimation.layout import Layout, Span, Stretch
from metropace.control.estimation.window import Window
from metropace.control.tuning.estimation import DRIFT, HINDERED_S
from metropace.control.tuning.tracking import OVERSPEED, POSITION_ERROR_M
from metropace.railway.line import Leg
from metropace.railway.model import Railway
from metropace.railway.physics.runs import Run


class Motion(Enum):
    UNKNOWN = auto()
    MOVING = auto()
    STANDING = auto()


class Fix(NamedTuple):
    """One report says this much."""

    time_s: float
    stretch: Stretch
    motion: Motion


class Follower:
    """It holds only what reports have shown. What is presumed between them is the work of `presumption`."""

    def __init__(self, railway: Railway, layout: Layout, fix: Fix, span: Span, expected: Expectation) -> None:
        """Begin with a train that is first seen on this span."""
        self._railway = railway
        self._layout = layout
        self._period_s = railway.ats.period_s
        self.fix = fix  # the last one that fitted
        self.leg = span.leg  # the one that it is on, or stands at an end of
        self.stop = span.leg.to_stop  # the one that it is at, or running to
        self.departure: Window | None = None  # from the stop before, if that was seen
        self.last_arrival_s: float | None = None  # at the stop before
        self.leaves_from_s = -math.inf  # it cannot have left `stop` before this
        self.was_seen_standing = False  # at `stop`
        self.is_overdue = False  # at `stop`. It stays so until it is seen to go
        self.is_near_stop = span.at_start or span.at_end
        self.has_advanced = False
        self._overstay_s = 0.0  # in its present block, between stops
        if self.is_near_stop:
            if not span.at_end:
                self.stop = span.leg.from_stop
            dwell_s = railway.line.stops[self.stop].dwell_s
            self.arrival = Window(fix.time_s, fix.time_s - dwell_s, fix.time_s + dwell_s)
            self._note_near_stop(fix, expected)
        else:
            run = expected.run(span.leg)
            earliest_s, latest_s = _departure_bounds_s(run, span, fix.time_s)
            self.arrival = Window((earliest_s + latest_s) / 2, earliest_s, latest_s).shifted(run.run_s)

    @property
    def is_hindered(self) -> bool:
        """Tell whether the train is taken to have stopped between two stops."""
        return not self.is_near_stop and (self._overstay_s > HINDERED_S or self.fix.motion is Motion.STANDING)

    def take(self, fix: Fix, expected: Expectation) -> bool:
        """Take in a newer report, and return whether it fits the train's way. If not, nothing changes."""
        if self._is_out_of_reach(fix):
            return False
        if self.is_behind(fix.stretch):
            # The tail of a train may hold a block for a while after its head has left it.
            if fix.stretch.gap_m(self.fix.stretch) > self._railway.stock.length_m:
                return False
            fix = fix._replace(stretch=self.fix.stretch)

        span = self._layout.span(self.leg, fix.stretch) if self.leg.to_stop == self.stop else None
        onward = self._layout.spans_out_of(self.stop, fix.stretch)
        if span and not span.at_end:
            self._note_running(fix, span, expected)
        elif onward and self._has_left(fix, onward[0]):
            self._note_departure(fix, onward[0], expected)
        elif span or onward:
            self._note_approach(fix, span, expected)
            self._note_near_stop(fix, expected)
        else:
            return False
        if fix.stretch != self.fix.stretch:
            self.has_advanced = True
        self.fix = fix
        return True

    def is_behind(self, stretch: Stretch) -> bool:
        """Tell whether a stretch lies back along the train's own track from where it was last seen."""
        last = self.fix.stretch
        if stretch.track != last.track or stretch.track != self.leg.track:
            return False
        return (stretch.low_m - last.low_m) * self.leg.direction < 0

    def wait_for_berth(self, free_s: float) -> None:
        """Note that the train cannot have arrived before then."""
        if not self.was_seen_standing and self.arrival.best_s < free_s:
            self.arrival = Window(free_s, free_s - self._period_s, free_s + 2 * self._period_s)

    def set_out(self, leg: Leg, departure: Window, run_s: float) -> None:
        """Begin the run over the next leg."""
        least_dwell_s = self._railway.line.stops[self.stop].min_dwell_s
        self.last_arrival_s = min(self.arrival.best_s, departure.best_s - least_dwell_s)
        self.leg = leg
        self.stop = leg.to_stop
        self.departure = departure
        self.arrival = departure.shifted(run_s)
        self.leaves_from_s = -math.inf
        self.was_seen_standing = False
        self.is_overdue = False
        self._overstay_s = 0.0

    def _is_out_of_reach(self, fix: Fix) -> bool:
        last = self.fix
        fastest_m_s = OVERSPEED * self._railway.stock.top_speed_m_s
        reach_m = POSITION_ERROR_M + fastest_m_s * (fix.time_s - last.time_s)
        return fix.stretch.track == last.stretch.track and fix.stretch.gap_m(last.stretch) > reach_m

    def _has_left(self, fix: Fix, onward: Span) -> bool:
        return not onward.at_start or (self.was_seen_standing and fix.motion is Motion.MOVING)

    def _note_running(self, fix: Fix, span: Span, expected: Expectation) -> None:
        run = expected.run(span.leg)
        earliest_s, latest_s = _departure_bounds_s(run, span, fix.time_s)
        before = self.arrival.widened(DRIFT * (fix.time_s - self.fix.time_s))
        self.arrival = before.narrowed(earliest_s + run.run_s, latest_s + run.run_s, period_s=self._period_s)
        self.is_near_stop = False
        # A train that stays put falls behind by all the time that passes, and a slow one by a little of it.
        lost_s = self.arrival.best_s - before.best_s
        if lost_s > (fix.time_s - self.fix.time_s) / 2 and fix.motion is not Motion.MOVING:
            self._overstay_s += lost_s
        else:
            self._overstay_s = 0.0

    def _note_approach(self, fix: Fix, span: Span | None, expected: Expectation) -> None:
        """Bound the arrival of a train that has come as far as the stop's block."""
        if self.was_seen_standing:
            return
        latest_s = fix.time_s
        if span and fix.motion is not Motion.STANDING:
            run = expected.run(span.leg)
            latest_s += run.run_s - run.time_at_s(span.near_m)
        earliest_s = fix.time_s if fix.motion is Motion.MOVING else -math.inf
        self.arrival = self.arrival.narrowed(earliest_s, latest_s, period_s=self._period_s)

    def _note_near_stop(self, fix: Fix, expected: Expectation) -> None:
        self.is_near_stop = True
        if fix.motion is Motion.STANDING:
            self.was_seen_standing = True
            self.leaves_from_s = fix.time_s
            return
        clearing_s = 0.0
        for span in self._layout.spans_out_of(self.stop, fix.stretch):
            # If the block holds the next stop too, the train may have gone there at any time.
            span_s = math.inf if span.at_end else expected.run(span.leg).time_at_s(span.far_m)
            clearing_s = max(clearing_s, span_s)
        self.leaves_from_s = max(self.leaves_from_s, fix.time_s - clearing_s)

    def _note_departure(self, fix: Fix, span: Span, expected: Expectation) -> None:
        run = expected.run(span.leg)
        leaving = expected.leaving(self.stop, self.arrival.best_s)
        from_s = min(max(self.leaves_from_s, self.arrival.earliest_s), fix.time_s)
        before = Window(
            best_s=leaving.departure_s if leaving else from_s, earliest_s=from_s, latest_s=fix.time_s
        )
        earliest_s, latest_s = _departure_bounds_s(run, span, fix.time_s)
        if span.at_end:  # it may have been standing at the next stop for some time
            earliest_s = min(from_s, earliest_s)
        self.set_out(span.leg, before.narrowed(earliest_s, latest_s, period_s=self._period_s), run.run_s)
        self.is_near_stop = False
        if span.at_end:
            self._note_near_stop(fix, expected)


def _departure_bounds_s(run: Run, span: Span, time_s: float) -> tuple[float, float]:
    """Return the earliest and the latest departure that bring a train on this run into the span by then."""
    return time_s - run.time_at_s(span.far_m), time_s - run.time_at_s(span.near_m)
