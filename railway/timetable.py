"""Trips, and the duty that each train works through them."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from metropace.railway.line import Line, StopKind

LATEST_TIME_S = 1e10  # either way. Beyond it, a number is not a time

VisitKey = tuple[str, int]  # a train, and the number of a visit in its duty


class Call(NamedTuple):
    """A call is a trip's times at one stop."""

    stop: str
    arrival_s: float
    departure_s: float


class Trip(NamedTuple):
    """A trip is one train's calls along one route."""

    id: str
    route: str
    train: str
    calls: tuple[Call, ...]


class Visit(NamedTuple):
    """A visit is one stay of a train at a stop. Where a trip ends and the next begins, it is two calls."""

    stop: str
    arrival_s: float
    departure_s: float
    arriving_trip: str
    leaving_trip: str

    def turns_back(self, line: Line) -> bool:
        return self.arriving_trip != self.leaving_trip or line.stops[self.stop].kind is not StopKind.PLATFORM


class Duty:
    """A duty is the chain of trips that one train works, as a sequence of visits."""

    def __init__(self, trips: list[Trip]) -> None:
        self.train = trips[0].train
        self.visits: list[Visit] = []
        self._arriving: dict[tuple[str, str], int] = {}
        self._leaving: dict[tuple[str, str], int] = {}
        for trip in sorted(trips, key=lambda trip: trip.calls[0].departure_s):
            self._append(trip)

    def _append(self, trip: Trip) -> None:
        visits = self.visits
        for number, call in enumerate(trip.calls):
            if number == 0 and visits and visits[-1].stop == call.stop:
                visits[-1] = visits[-1]._replace(departure_s=call.departure_s, leaving_trip=trip.id)
            else:
                arriving_trip = leaving_trip = trip.id
                visits.append(Visit(call.stop, call.arrival_s, call.departure_s, arriving_trip, leaving_trip))
                self._arriving[trip.id, call.stop] = len(visits) - 1
            self._leaving.setdefault((trip.id, call.stop), len(visits) - 1)

    def find(self, trip: str, stop: str, at_stop: bool) -> int | None:
        """Return the number of the visit that a train is at or bound for. A trip may name one stop twice."""
        first, second = (self._leaving, self._arriving) if at_stop else (self._arriving, self._leaving)
        return first.get((trip, stop), second.get((trip, stop)))


@dataclass(frozen=True)
class Timetable:
    """A timetable is the trips of a service day. Two are equal if their trips are."""

    trips: tuple[Trip, ...]

    @cached_property
    def timed_trips(self) -> tuple[Trip, ...]:
        """Return the trips that have calls, all at real times. No other trip is in a duty."""
        return tuple(
            trip
            for trip in self.trips
            if trip.calls
            and all(
                abs(call.arrival_s) < LATEST_TIME_S and abs(call.departure_s) < LATEST_TIME_S
                for call in trip.calls
            )
        )

    @cached_property
    def duties(self) -> Mapping[str, Duty]:
        """Return each train's duty, in the order of the trains' names."""
        by_train: dict[str, list[Trip]] = defaultdict(list)
        for trip in self.timed_trips:
            by_train[trip.train].append(trip)
        return {train: Duty(trips) for train, trips in sorted(by_train.items())}

    @cached_property
    def train_ahead(self) -> Mapping[VisitKey, VisitKey]:
        """Return, for each visit, the one that is timetabled to leave the same stop just before."""
        by_stop: dict[str, list[tuple[float, VisitKey]]] = defaultdict(list)
        for train, duty in self.duties.items():
            for number, visit in enumerate(duty.visits):
                by_stop[visit.stop].append((visit.departure_s, (train, number)))
        ahead = {}
        for departures in by_stop.values():
            departures.sort()
            for (_, before), (_, after) in itertools.pairwise(departures):
                ahead[after] = before
        return ahead

    @property
    def start_s(self) -> float:
        return min(duty.visits[0].arrival_s for duty in self.duties.values())

    @property
    def end_s(self) -> float:
        return max(duty.visits[-1].departure_s for duty in self.duties.values())


def most_at_once(spans_s: Iterable[tuple[float, float]]) -> int:
    """Count the spans of time that overlap at the peak. One that ends as another starts does not."""
    changes = []
    for start_s, end_s in spans_s:
        changes += [(start_s, 1), (end_s, -1)]
    return max(itertools.accumulate(step for _, step in sorted(changes)), default=0)


def clock_text(time_s: float) -> str:
    """Write a time of the service day as HH:MM:SS. The hours may pass 24."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
