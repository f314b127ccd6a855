"""Which of the site's trips a feed's trip is; or else, a trip made from what the feed says of it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import StrEnum

from metropace.adapters.gtfs.messages import Relationship, StopUpdate, TripName, TripUpdate
from metropace.adapters.gtfs.paths import Paths
from metropace.adapters.gtfs.timetabled import TimetabledTrips, Working
from metropace.config.exchange.gtfs.ids import platform_ids
from metropace.config.readers.gtfs import FeedCall
from metropace.config.site import Site
from metropace.railway.line import StopKind
from metropace.railway.timetable import Call, Trip


class LeftOut(StrEnum):
    OTHER_ROUTE = "on another route"
    CANCELLED = "cancelled"
    NAMELESS = "without a trip id, or a route, direction and start that fit just one trip"
    ELSEWHERE = "not in the timetable, and calling at stops that the site lacks"
    NO_WAY = "not in the timetable, and its stops show no one way over the site's legs"
    NO_TIMES = "without usable times or position"
    OVER = "ended before it was first seen"


class Matcher:
    def __init__(self, site: Site, first_s: float) -> None:
        """The daemon's time counts from the start of the service day that `first_s` lies in."""
        self._site = site
        self._line = site.railway.line
        timetable = site.timetable
        gtfs = site.gtfs
        self.timetabled = TimetabledTrips(site, first_s)
        self.origin_s = self.timetabled.origin_s
        self._exported = {stop_id: stop for stop, stop_id in platform_ids(self._line).items()}
        self._routes = set(gtfs.routes)
        self._paths = Paths(self._line, timetable)
        served: dict[str, dict[str, None]] = defaultdict(dict)
        for trip in timetable.trips:
            for call, feed_call in zip(trip.calls, gtfs.calls.get(trip.id, ()), strict=False):
                served[feed_call.stop][call.stop] = None
        self._served = {name: list(stops) for name, stops in served.items() if name}
        self._platforms: dict[str, list[str]] = defaultdict(list)
        for stop in self._line.stops.values():
            if stop.kind is StopKind.PLATFORM:
                self._platforms[stop.station].append(stop.id)

    def identified(self, update: TripUpdate, now_s: float) -> TripName:
        """Return the trip's name. One with no id gets that of the only trip to fit its start and stops."""
        name = update.trip
        if name.id:
            return name
        options = [name._replace(id=trip_id) for trip_id in self.timetabled.starting(name)]
        if len(options) > 1:  # the site does not know their directions
            known = [stop for stop in update.stops if self._station(stop.stop)]
            fits = [self._stops_fitting(each, known, now_s) for each in options]
            options = [each for each, fit in zip(options, fits, strict=True) if fit == max(fits)]
        return options[0] if len(options) == 1 else name

    def _stops_fitting(self, name: TripName, updates: Sequence[StopUpdate], now_s: float) -> int:
        """Count the updates that a trip calls at in their order, and once more those at its own platforms."""
        counts = [0]
        for working in self.timetabled.workings(name, now_s):
            pairs = list(self.pair(working, updates))
            own = [number for number, update in pairs if working.feed_calls[number].stop == update.stop]
            counts.append(len(pairs) + len(own))
        return max(counts)

    def match(self, update: TripUpdate, now_s: float, before: Working | None) -> Working | LeftOut:
        name = update.trip
        if not name.id:
            return LeftOut.NAMELESS
        if name.route and self._routes and name.route not in self._routes:
            return LeftOut.OTHER_ROUTE
        if name.relationship is Relationship.CANCELED:
            return LeftOut.CANCELLED
        known = [stop for stop in update.stops if self._station(stop.stop)]
        if before and before.added and len(list(self.pair(before, known))) == len(known):
            return before
        options = list(self.timetabled.workings(name, now_s))
        options = [each for each in options if not known or any(self.pair(each, known))]
        if options:
            return min(options, key=lambda working: self._misfit_s(working, update, now_s))
        if not name.route and any(stop.stop and stop not in known for stop in update.stops):
            return LeftOut.ELSEWHERE
        return self._added(name, known) if known or not update.stops else LeftOut.ELSEWHERE

    def pair(self, working: Working, updates: Sequence[StopUpdate]) -> Iterator[tuple[int, StopUpdate]]:
        """Each update that fits, with the number of its call."""
        start = 0
        for update in updates:
            if (number := self.find(working, update.stop, update.sequence, start)) is not None:
                start = number + 1
                yield number, update

    def find(self, working: Working, stop: str, sequence: int | None, start: int = 0) -> int | None:
        """The id outranks the sequence number, which some feeds count otherwise than their timetable."""
        calls = working.trip.calls
        stops = self._line.stops
        station = self._station(stop)
        numbers = [n for n in range(start, len(calls)) if stops[calls[n].stop].kind is StopKind.PLATFORM]
        if stop:
            numbers = [n for n in numbers if stops[calls[n].stop].station == station]
            numbers = [n for n in numbers if calls[n].stop == self._own_name(stop)] or numbers
        counted = [n for n in numbers if sequence is not None and working.feed_calls[n].sequence == sequence]
        return next(iter(counted or (numbers if stop else ())), None)

    def _station(self, stop: str) -> str | None:
        if stations := self._site.gtfs.stations:
            return stations.get(stop)
        own = self._line.stops.get(self._own_name(stop))
        return own.station if own else None

    def _own_name(self, stop: str) -> str:
        """Return the site's name for a stop_id of `export gtfs`. Any other id stays as it is."""
        return self._exported.get(stop, stop)

    def _misfit_s(self, working: Working, update: TripUpdate, now_s: float) -> float:
        """Tells the days apart, and the parts of a trip that the site has cut."""
        calls = working.trip.calls
        for number, stop in self.pair(working, update.stops[:1]):
            if (time_s := self._time_s(stop)) is not None:
                return abs(time_s - calls[number].departure_s)
        return max(calls[0].arrival_s - now_s, now_s - calls[-1].arrival_s, 0.0)

    def _time_s(self, stop: StopUpdate) -> float | None:
        times_s = [event.time_s for event in (stop.departure, stop.arrival) if event and event.time_s]
        return times_s[0] - self.origin_s if times_s and not stop.skipped else None

    def _added(self, name: TripName, updates: Sequence[StopUpdate]) -> Working | LeftOut:
        """Its timetable is what the feed first forecast."""
        timed = [stop for stop in updates if self._time_s(stop) is not None]
        timed = [next(same) for _, same in itertools.groupby(timed, lambda stop: self._station(stop.stop))]
        if not timed:
            return LeftOut.NO_TIMES
        anywhere = [self._platforms[self._station(stop.stop) or ""] for stop in timed]
        usual = [
            [self._own_name(stop.stop)]
            if self._own_name(stop.stop) in stops
            else self._served.get(stop.stop, stops)
            for stop, stops in zip(timed, anywhere, strict=True)
        ]
        way = self._paths.through(usual) or self._paths.through(anywhere)
        if way and (previous := self._paths.before(way)):
            way = (previous, *way)
        if not way or len(way) < 2:
            return LeftOut.NO_WAY
        stations = [self._line.stops[stop].station for stop in way]
        by_number = {stations.index(self._station(stop.stop) or ""): stop for stop in timed}
        train = self.timetabled.train(name)
        return Working(
            trip=Trip(id=train, route=name.route, train=train, calls=self._calls(way, by_number)),
            name=name
            if name.relationship is Relationship.REPLACEMENT
            else name._replace(relationship=Relationship.NEW),
            added=True,
            feed_calls=tuple(
                FeedCall(None, None, by_number[n].stop if n in by_number else "") for n in range(len(way))
            ),
            passed=frozenset(range(min(by_number), len(way))) - by_number.keys(),
        )

    def _calls(self, way: Sequence[str], updates: dict[int, StopUpdate]) -> tuple[Call, ...]:
        runs_s = [self._site.railway.level_times_s[key][0] for key in itertools.pairwise(way)]
        calls: list[Call] = []
        for number, update in sorted(updates.items()):
            stop = self._line.stops[way[number]]
            departure_s = self._time_s(update) or 0.0
            arrival_s = self._time_s(update._replace(departure=None))
            if arrival_s is None or arrival_s >= departure_s:
                is_last = number == len(way) - 1
                arrival_s = departure_s if is_last else departure_s - stop.min_dwell_s
            if not calls and number:
                left_s = arrival_s - runs_s[0]
                calls.append(
                    Call(
                        stop=way[0],
                        arrival_s=left_s - self._line.stops[way[0]].min_dwell_s,
                        departure_s=left_s,
                    )
                )
            if calls:
                left_s = calls[-1].departure_s
                legs_s = runs_s[len(calls) - 1 : number]
                arrival_s = max(arrival_s, left_s + len(legs_s))
                for run_s in itertools.accumulate(legs_s[:-1]):
                    passing_s = left_s + (arrival_s - left_s) * run_s / sum(legs_s)
                    calls.append(Call(stop=way[len(calls)], arrival_s=passing_s, departure_s=passing_s))
            calls.append(Call(stop=stop.id, arrival_s=arrival_s, departure_s=max(arrival_s, departure_s)))
        return tuple(calls)
