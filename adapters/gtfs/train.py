"""A train as a feed tells of it: by its stops and times, and never by its place."""

import bisect
import math
from typing import NamedTuple

from metropace.adapters.gtfs.progress import Progress
from metropace.adapters.gtfs.timetabled import Working
from metropace.railway.observations import Quality, TrainReport


class Train(NamedTuple):
    """This is a trip, with the times that the feed last gave for it."""

    working: Working
    progress: Progress

    def report(self, now_s: float) -> TrainReport | None:
        """Return the call that those times put it at or before, or None before its trip and after it.

        The report has no track, position or speed. The controller estimates them, because it has `due_s`.
        """
        calls = self.progress.calls
        number = bisect.bisect_right(calls, now_s, key=lambda call: call.departure_s)
        if number == len(calls) or now_s < calls[0].arrival_s:
            return None
        call = calls[number]
        at_stop = now_s >= call.arrival_s
        return TrainReport(
            train=self.working.trip.train,
            trip=self.working.trip.id,
            stop=call.stop,
            at_stop=at_stop,
            ready=False,
            track="",
            position_m=math.nan,
            speed_m_s=0.0,
            arrival_s=call.arrival_s if at_stop else calls[number - 1].arrival_s,
            departure_s=calls[number - 1].departure_s if number else None,
            time_s=now_s,
            quality=Quality.GOOD,
            due_s=call.arrival_s,
        )
