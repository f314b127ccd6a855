"""A regular service: a fleet, evenly spaced, working the same cycle of routes."""

import itertools
import math
from dataclasses import dataclass

from metropace.railway.errors import RailwayError
from metropace.railway.model import Railway
from metropace.railway.timetable import Call, Timetable, Trip

MOST_CALLS = 3_000_000  # about a gigabyte once they are duties


@dataclass(frozen=True)
class Service:
    routes: tuple[str, ...]  # each starts where the one before ends
    trains: int
    start_s: float
    end_s: float  # trips that start before it are finished
    margin: float  # added to each flat-out time, as a share

    def timetable(self, railway: Railway, until_s: float = math.inf) -> Timetable:
        """Each train enters at the stop that it would last have reached before the start.

        Calls after `until_s` are left out: a study of one hour need not hold a whole day.
        """
        self.check_size(railway, until_s)
        lap, cycle_s = self._lap(railway)
        trips = []
        for index in range(self.trains):
            train = f"{index + 1:02}"
            lap_start_s = self.start_s + cycle_s * (index / self.trains - 2)
            worked: list[Trip] = []
            for laps, (route, calls) in ((n, trip) for n in itertools.count() for trip in lap):
                shift_s = lap_start_s + laps * cycle_s
                timed = [
                    Call(stop, arrive_s + shift_s, leave_s + shift_s) for stop, arrive_s, leave_s in calls
                ]
                if timed[0].departure_s >= min(self.end_s, until_s) and worked:
                    break
                while len(timed) > 1 and timed[1].arrival_s <= self.start_s:
                    del timed[0]
                while len(timed) > 2 and timed[-2].arrival_s > until_s:
                    del timed[-1]
                if len(timed) > 1:
                    worked.append(Trip(f"{train}-{len(worked) + 1:03}", route, train, tuple(timed)))
            trips += worked
        return Timetable(tuple(trips))

    def check_size(self, railway: Railway, until_s: float = math.inf) -> None:
        """Raise RailwayError if the timetable would be too large to hold."""
        lap, cycle_s = self._lap(railway)
        hours = (min(self.end_s, until_s) - self.start_s) / 3600
        count = self.trains * (hours * 3600 / cycle_s + 1) * sum(len(calls) for _, calls in lap)
        if count > MOST_CALLS:
            raise RailwayError(
                f"{self.trains} trains on a cycle of {cycle_s:,.0f} s would make {count:,.0f} calls "
                f"in {hours:.3g} hours, and the limit is {MOST_CALLS:,}"
            )

    def cycle_s(self, railway: Railway) -> float:
        return self._lap(railway)[1]

    def _lap(self, railway: Railway) -> tuple[list[tuple[str, list[Call]]], float]:
        """One cycle, timed from the arrival at its first stop."""
        lap, arrival_s = [], 0.0
        for route in self.routes:
            stops, calls = railway.line.routes[route], []
            for stop, following in itertools.zip_longest(stops, stops[1:]):
                departure_s = arrival_s + railway.line.stops[stop].dwell_s
                calls.append(Call(stop, arrival_s, departure_s))
                if following:
                    arrival_s = departure_s + railway.level_times_s[stop, following][0] * (1 + self.margin)
            lap.append((route, calls))
        return lap, arrival_s
