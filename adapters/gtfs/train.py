"""A train moved along the site's legs, second by second, to keep the times that a feed last gave."""

import bisect

import numpy as np

from metropace.adapters.gtfs.matching import Working
from metropace.adapters.gtfs.progress import Progress
from metropace.railway.model import Railway
from metropace.railway.observations import Quality, TrainReport
from metropace.railway.physics.runs import Run

UNSEEN_S = 1.5  # a train that the feed has moved is left out for a cycle, and so is then believed afresh
FASTEST_CATCH_UP = 2.0  # times flat out


class Train:
    def __init__(self, railway: Railway, working: Working, progress: Progress) -> None:
        self._railway, self.working, self.progress = railway, working, progress
        self._anchor = (0, 0.0, 0.0)  # a call, a time, and how far into the flat-out run to it the train was
        self._unseen_until_s = -np.inf

    def revise(self, working: Working, progress: Progress, now_s: float) -> None:
        """It carries on from where it is, if it can."""
        before = self._place(now_s)
        into_s = self._into_s(before[0], now_s)[0] if before and not before[1] else 0.0
        same_calls = working.trip == self.working.trip
        self.working, self.progress, self._anchor = working, progress, (0, 0.0, 0.0)
        after = self._place(now_s)
        if before is None or after is None:
            return
        follows = same_calls and before <= after and after[0] <= before[0] + 1
        if follows and before == after and not after[1]:
            left_s = progress.calls[after[0]].arrival_s - now_s
            follows = self._run(after[0]).run_s - into_s <= FASTEST_CATCH_UP * left_s
            self._anchor = (after[0], now_s, into_s) if follows else self._anchor
        if not follows:
            self._unseen_until_s = now_s + UNSEEN_S

    def report(self, now_s: float) -> TrainReport | None:
        """None before its trip and after it."""
        place, calls, trip = self._place(now_s), self.progress.calls, self.working.trip
        if place is None or now_s < self._unseen_until_s:
            return None
        number, at_stop = place
        leg = self._run(max(number, 1)).course.leg
        position_m, speed_m_s = leg.to_m if number else leg.from_m, 0.0
        if not at_stop:
            into_s, rate = self._into_s(number, now_s)
            distance_m, speed, _ = self._run(number).at(np.array([into_s]))
            position_m = leg.from_m + leg.direction * float(distance_m[0])
            speed_m_s = min(float(speed[0]) * rate, self._railway.stock.top_speed_m_s)
        arrival_s = calls[number if at_stop else number - 1].arrival_s
        ready = at_stop and now_s >= arrival_s + self._railway.line.stops[calls[number].stop].min_dwell_s
        return TrainReport(
            *(trip.train, trip.id, calls[number].stop, at_stop, ready, leg.track, position_m, speed_m_s),
            *(arrival_s, calls[number - 1].departure_s if number else None, now_s, Quality.GOOD),
        )

    def _place(self, now_s: float) -> tuple[int, bool] | None:
        """The call that it is at or running to, and whether it is there."""
        calls = self.progress.calls
        number = bisect.bisect_right(calls, now_s, key=lambda call: call.departure_s)
        if number == len(calls) or now_s < calls[0].arrival_s:
            return None
        return number, now_s >= calls[number].arrival_s

    def _run(self, number: int) -> Run:
        calls = self.progress.calls
        return self._railway.levels[calls[number - 1].stop, calls[number].stop][0]

    def _into_s(self, number: int, now_s: float) -> tuple[float, float]:
        """How far into the flat-out run it is, and how many of that run's seconds it makes in one."""
        calls = self.progress.calls
        anchored, since_s, into_s = self._anchor
        if anchored != number:
            since_s, into_s = calls[number - 1].departure_s, 0.0
        rate = (self._run(number).run_s - into_s) / (calls[number].arrival_s - since_s)
        return into_s + rate * (now_s - since_s), rate
