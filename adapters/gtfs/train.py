"""A train moved along the site's legs, second by second, to keep the times that a feed last gave."""

import bisect
from typing import NamedTuple

import numpy as np

from metropace.adapters.gtfs.progress import Progress
from metropace.adapters.gtfs.timetabled import Working
from metropace.railway.model import Railway
from metropace.railway.observations import Quality, TrainReport
from metropace.railway.physics.runs import Run

UNSEEN_S = 1.5  # a train that the feed has moved is left out for a cycle, and so is then believed afresh
FASTEST_CATCH_UP = 2.0  # times flat out


class _Place(NamedTuple):
    """Places compare in the order in which a train passes them."""

    number: int  # of the call that the train is at or running to
    at_stop: bool


class _Anchor(NamedTuple):
    """Where a running train was when its times last changed."""

    number: int  # of the call that it was running to
    time_s: float
    into_s: float  # how far into the flat-out run it was


class _Pace(NamedTuple):
    into_s: float  # how far into the flat-out run the train is
    rate: float  # how many of that run's seconds it makes in one


class Train:
    """Between stops it follows the leg's flat-out run, slowed or hastened so as to arrive when due."""

    def __init__(self, railway: Railway, working: Working, progress: Progress) -> None:
        self.working = working
        self.progress = progress
        self._railway = railway
        self._anchor: _Anchor | None = None
        self._unseen_until_s = -np.inf

    def revise(self, working: Working, progress: Progress, now_s: float) -> None:
        """Take new times. The train carries on from where it is, if it can."""
        before = self._place(now_s)
        into_s = self._pace(before.number, now_s).into_s if before and not before.at_stop else 0.0
        same_calls = working.trip == self.working.trip
        self.working = working
        self.progress = progress
        self._anchor = None
        after = self._place(now_s)
        if before is None or after is None:
            return
        follows = same_calls and before <= after and after.number <= before.number + 1
        if follows and before == after and not after.at_stop:
            left_s = progress.calls[after.number].arrival_s - now_s
            follows = self._run(after.number).run_s - into_s <= FASTEST_CATCH_UP * left_s
            if follows:
                self._anchor = _Anchor(number=after.number, time_s=now_s, into_s=into_s)
        if not follows:
            self._unseen_until_s = now_s + UNSEEN_S

    def report(self, now_s: float) -> TrainReport | None:
        """Return the train as an ATS would report it, or None before its trip and after it."""
        place = self._place(now_s)
        if place is None or now_s < self._unseen_until_s:
            return None
        calls = self.progress.calls
        number = place.number
        stop = self._railway.line.stops[calls[number].stop]
        leg = self._run(max(number, 1)).course.leg
        if place.at_stop:
            position_m = leg.to_m if number else leg.from_m
            speed_m_s = 0.0
            arrival_s = calls[number].arrival_s
        else:
            pace = self._pace(number, now_s)
            distance_m, speed, _ = self._run(number).at(np.array([pace.into_s]))
            position_m = leg.from_m + leg.direction * float(distance_m[0])
            speed_m_s = min(float(speed[0]) * pace.rate, self._railway.stock.top_speed_m_s)
            arrival_s = calls[number - 1].arrival_s
        return TrainReport(
            train=self.working.trip.train,
            trip=self.working.trip.id,
            stop=stop.id,
            at_stop=place.at_stop,
            ready=place.at_stop and now_s >= arrival_s + stop.min_dwell_s,
            track=leg.track,
            position_m=position_m,
            speed_m_s=speed_m_s,
            arrival_s=arrival_s,
            departure_s=calls[number - 1].departure_s if number else None,
            time_s=now_s,
            quality=Quality.GOOD,
        )

    def _place(self, now_s: float) -> _Place | None:
        calls = self.progress.calls
        number = bisect.bisect_right(calls, now_s, key=lambda call: call.departure_s)
        if number == len(calls) or now_s < calls[0].arrival_s:
            return None
        return _Place(number=number, at_stop=now_s >= calls[number].arrival_s)

    def _run(self, number: int) -> Run:
        calls = self.progress.calls
        return self._railway.levels[calls[number - 1].stop, calls[number].stop][0]

    def _pace(self, number: int, now_s: float) -> _Pace:
        calls = self.progress.calls
        anchor = self._anchor
        if anchor is None or anchor.number != number:
            anchor = _Anchor(number=number, time_s=calls[number - 1].departure_s, into_s=0.0)
        rate = (self._run(number).run_s - anchor.into_s) / (calls[number].arrival_s - anchor.time_s)
        return _Pace(into_s=anchor.into_s + rate * (now_s - anchor.time_s), rate=rate)
