"""The site's timetabled trips, found by the names that a realtime feed may give them."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

from metropace.adapters.gtfs.days import DAY_S, day_start_s, days_around
from metropace.adapters.gtfs.messages import Relationship, TripName
from metropace.config.readers.gtfs import FeedCall, feed_trip
from metropace.config.site import Site
from metropace.railway.line import StopKind
from metropace.railway.timetable import Call, Trip


class Working(NamedTuple):
    """A trip on one day, worked by a train of the same name. Its times are the daemon's."""

    trip: Trip
    name: TripName
    added: bool  # it has no published times
    feed_calls: tuple[FeedCall, ...]  # one for each call
    passed: frozenset[int] = frozenset()  # the calls of an added trip that only join its legs


class _Part(NamedTuple):
    """This is a trip of the site from its first platform to its last: a feed says nothing of sidings."""

    route: str
    calls: tuple[Call, ...]
    feed_calls: tuple[FeedCall, ...]


class _Run(NamedTuple):
    """A run is one trip of the static feed, or one start of a trip in frequencies.txt."""

    start_s: float  # as published
    parts: list[_Part]  # the site cuts a trip that passes a platform twice


class TimetabledTrips:
    """The daemon's time counts from `origin_s`, the start of the service day that `first_s` lies in."""

    def __init__(self, site: Site, first_s: float) -> None:
        self._gtfs = site.gtfs
        self._zone = ZoneInfo(site.timezone)
        self._day_s = max(site.timetable.end_s, DAY_S)
        yesterday, today, _ = days_around(first_s, self._zone)
        late = first_s - day_start_s(yesterday, self._zone) < site.timetable.end_s
        self.origin_s = day_start_s(yesterday if late else today, self._zone)
        self._runs: dict[str, dict[float, _Run]] = defaultdict(dict)  # by trip_id and start
        self._repeated = set()  # the trip_ids of frequencies.txt
        self._by_start: dict[float, list[str]] = defaultdict(list)  # the other trip_ids
        parts: dict[tuple[str, str], list[_Part]] = defaultdict(list)
        for trip in sorted(site.timetable.trips, key=lambda trip: trip.calls[0].departure_s):
            if part := _between_platforms(site, trip):
                parts[feed_trip(site.gtfs, trip.id)].append(part)
        for (trip_id, start_time), own in parts.items():
            start_s = _seconds(start_time)
            if start_s is None:
                start_s = round(own[0].feed_calls[0].published_s or 0.0)
                self._by_start[start_s].append(trip_id)
            else:
                self._repeated.add(trip_id)
            self._runs[trip_id][start_s] = _Run(start_s=start_s, parts=own)

    def train(self, name: TripName) -> str:
        """A real train need not follow the site's chains of trips, so each trip has its own."""
        return f"{name.id}@{name.start_time}" if name.start_time and name.id in self._repeated else name.id

    def starting(self, name: TripName) -> Iterator[str]:
        """Yield the id of each trip with this route and start, unless it is known to run the other way."""
        start_s = _seconds(name.start_time)
        if start_s is None:
            return
        for trip_id in self._by_start.get(start_s, ()):
            direction = self._gtfs.directions.get(trip_id, name.direction)
            route = self._runs[trip_id][start_s].parts[0].route
            if name.route == route and name.direction in (None, direction):
                yield trip_id

    def workings(self, name: TripName, now_s: float) -> Iterator[Working]:
        """Yield each part of the trip, on its date or else on each day around the present."""
        runs = self._runs.get(name.copy_of or name.id)
        if not runs or name.relationship in (Relationship.NEW, Relationship.REPLACEMENT):
            return
        run = next(iter(runs.values()))
        later_s = 0.0
        if name.relationship is Relationship.DUPLICATED or name.id in self._repeated:
            start_s = _seconds(name.start_time)
            if start_s is None:
                return
            run = runs.get(start_s) or min(runs.values(), key=lambda run: abs(run.start_s - start_s))
            later_s = start_s - run.start_s
        if name.id in self._gtfs.unscheduled or (later_s and name.id in self._repeated):
            name = name._replace(relationship=Relationship.UNSCHEDULED)
        for part in run.parts:
            for date in [name.date] if name.date else days_around(self.origin_s + now_s, self._zone):
                shift_s = self._day_start_s(date) + later_s
                yield self._working(part, name._replace(date=date, route=part.route), shift_s)

    def away_s(self, name: TripName, now_s: float) -> float:
        """Return how far the present is from the trip's timetabled times, or else from its service day."""
        scheduled = name._replace(relationship=Relationship.SCHEDULED) if not name.copy_of else name
        spans = [
            (working.trip.calls[0].arrival_s, working.trip.calls[-1].arrival_s)
            for working in self.workings(scheduled, now_s)
        ]
        if not spans and name.date:
            spans = [(self._day_start_s(name.date), self._day_start_s(name.date) + self._day_s)]
        return min((max(from_s - now_s, now_s - to_s, 0.0) for from_s, to_s in spans), default=0.0)

    def _day_start_s(self, date: datetime.date) -> float:
        return day_start_s(date, self._zone) - self.origin_s

    def _working(self, part: _Part, name: TripName, shift_s: float) -> Working:
        calls = tuple(
            Call(stop=call.stop, arrival_s=call.arrival_s + shift_s, departure_s=call.departure_s + shift_s)
            for call in part.calls
        )
        train = self.train(name)
        return Working(
            trip=Trip(id=train, route=part.route, train=train, calls=calls),
            name=name,
            added=False,
            feed_calls=tuple(
                call._replace(published_s=(call.published_s or 0.0) + shift_s) for call in part.feed_calls
            ),
        )


def _between_platforms(site: Site, trip: Trip) -> _Part | None:
    """Cut a trip to its platforms, and give each call its own time where none was published."""
    stops = site.railway.line.stops
    platforms = [n for n, call in enumerate(trip.calls) if stops[call.stop].kind is StopKind.PLATFORM]
    if len(platforms) < 2:
        return None
    listed = site.gtfs.calls.get(trip.id)
    feed_calls = []
    for number in range(platforms[0], platforms[-1] + 1):
        call = trip.calls[number]
        feed_call = listed[number] if listed else FeedCall(sequence=None, published_s=None, stop="")
        if feed_call.published_s is None:
            own_s = call.arrival_s if number == platforms[-1] else call.departure_s
            feed_call = feed_call._replace(published_s=own_s)
        feed_calls.append(feed_call)
    calls = trip.calls[platforms[0] : platforms[-1] + 1]
    return _Part(route=trip.route, calls=calls, feed_calls=tuple(feed_calls))


def _seconds(clock: str) -> int | None:
    match = re.fullmatch(r"([0-9]{1,3}):([0-5][0-9]):([0-5][0-9])", clock)
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3]) if match else None
