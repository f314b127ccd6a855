"""A regular service: a fleet, evenly spaced, working the same cycle of routes."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

from metropace.railway.errors import RailwayError
from metropace.railway.model import Railway
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.railway.units import S_PER_H

MOST_CALLS = 3_000_000  # about a gigabyte once they are duties


class _Lap(NamedTuple):
    """A lap is one cycle of a train, timed from the arrival at its first stop."""

    calls: list[list[Call]]  # of each route
    cycle_s: float


@dataclass(frozen=True)
class Service:
    """A site that lists no trips has its timetable made from this."""

    routes: tuple[str, ...]  # each starts where the one before ends
    trains: int
    start_s: float
    end_s: float  # trips that start before it are finished
    margin: float  # added to each leg's time on its fastest level, as a share

    def timetable(self, railway: Railway, until_s: float = math.inf) -> Timetable:
        """Return the trips. Each train enters at the stop that it would last have reached before the start.

        Calls after `until_s` are left out: a study of one hour need not hold a whole day.
        """
        self.check_size(railway, until_s)
        lap = self._lap(railway)
        return Timetable(
            tuple(trip for index in range(self.trains) for trip in self._trips(index, lap, until_s))
        )

    def check_size(self, railway: Railway, until_s: float = math.inf) -> None:
        """Raise RailwayError if the timetable would be too large to hold."""
        lap = self._lap(railway)
        span_s = min(self.end_s, until_s) - self.start_s
        count = self.trains * (span_s / lap.cycle_s + 1) * sum(map(len, lap.calls))
        if count > MOST_CALLS:
            raise RailwayError(
                f"{self.trains} trains on a cycle of {lap.cycle_s:,.0f} s would make {count:,.0f} calls "
                f"in {span_s / S_PER_H:.3g} hours, and the limit is {MOST_CALLS:,}"
            )

    def cycle_s(self, railway: Railway) -> float:
        return self._lap(railway).cycle_s

    def _trips(self, index: int, lap: _Lap, until_s: float) -> list[Trip]:
        """Return the trips of one train. Its laps are counted from well before the start."""
        train = f"{index + 1:02}"
        first_lap_s = self.start_s + lap.cycle_s * (index / self.trains - 2)
        trips: list[Trip] = []
        for number in itertools.count():
            laps, place = divmod(number, len(self.routes))
            shift_s = first_lap_s + laps * lap.cycle_s
            calls = [
                Call(call.stop, call.arrival_s + shift_s, call.departure_s + shift_s)
                for call in lap.calls[place]
            ]
            if trips and calls[0].departure_s >= min(self.end_s, until_s):
                break
            while len(calls) > 1 and calls[1].arrival_s <= self.start_s:
                del calls[0]
            while len(calls) > 2 and calls[-2].arrival_s > until_s:
                del calls[-1]
            if len(calls) > 1:
                name = f"{train}-{len(trips) + 1:03}"
                trips.append(Trip(id=name, route=self.routes[place], train=train, calls=tuple(calls)))
        return trips

    def _lap(self, railway: Railway) -> _Lap:
        calls_by_route = []
        arrival_s = 0.0
        for route in self.routes:
            stops = railway.line.routes[route]
            calls = []
            for stop, following in itertools.zip_longest(stops, stops[1:]):
                departure_s = arrival_s + railway.line.stops[stop].dwell_s
                calls.append(Call(stop, arrival_s, departure_s))
                if following:
                    arrival_s = departure_s + railway.level_times_s[stop, following][0] * (1 + self.margin)
            calls_by_route.append(calls)
        return _Lap(calls=calls_by_route, cycle_s=arrival_s)
