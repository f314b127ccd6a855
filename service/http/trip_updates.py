"""The daemon's forecasts as GTFS-Realtime trip updates."""

import datetime
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from google.transit import gtfs_realtime_pb2 as wire

from metropace.adapters.gtfs.days import DAY_S, day_start_s, days_around
from metropace.adapters.gtfs.messages import Relationship, TripName
from metropace.adapters.gtfs.timetabled import Working
from metropace.control.forecasts import ForecastCall, forecasts
from metropace.railway.line import StopKind
from metropace.railway.observations import Uncertainty
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.service.daemon.daemon import Daemon
from metropace.service.http.trip_names import TripNames
from metropace.service.text import encodable

CONTENT_TYPE = "application/x-protobuf"
# An ATS whose time is this far from ours has restarted its clock and kept an earlier day's start. A simulated
# one, which runs at any time of day, is always nearer.
FORGOTTEN_DAY_S = DAY_S - 600


class _Day(NamedTuple):
    """This is the service day that the ATS's times count in."""

    date: datetime.date
    origin_s: float  # the Unix time at which the ATS's time is 0


class _Published(NamedTuple):
    """A trip as the feed knows it."""

    working: Working
    skipped: frozenset[int]  # the numbers of the calls that its train runs through


class TripUpdates:
    """It builds the feed when it is asked for, and at most once a cycle."""

    def __init__(self, daemon: Daemon) -> None:
        site = daemon.site
        self._daemon = daemon
        self._site = site
        self._zone = ZoneInfo(site.timezone)
        self._feed: bytes | None = None
        self._feed_cycle: int | None = None
        self._timetable: Timetable | None = None
        self._trips: dict[str, Trip] = {}  # of that timetable, by id
        self._names = TripNames(site)

    def latest(self) -> bytes | None:
        """Return the feed, or None until there is traffic and while it is stale."""
        if self._feed_cycle != self._daemon.cycles:
            self._feed = self._build()
            self._feed_cycle = self._daemon.cycles
        return self._feed

    def _build(self) -> bytes | None:
        snapshot = self._daemon.snapshot
        if snapshot is None or not snapshot.traffic_age_s <= self._site.railway.stale_s:
            return None
        view = self._daemon.view
        day = self._day(view.time_s)
        if self._timetable is not view.timetable:
            self._timetable = view.timetable
            self._trips = {trip.id: trip for trip in view.timetable.trips}
        feed = wire.FeedMessage()
        feed.header.gtfs_realtime_version = "2.0"
        feed.header.incrementality = wire.FeedHeader.FULL_DATASET
        feed.header.timestamp = max(round(day.origin_s + view.time_s), 0)
        updates: dict[TripName, Any] = {}  # the parts of a trip that the site has cut share one
        for train, forecast in sorted(forecasts(view).items()):
            present = view.trains[train]
            for trip, calls in _by_trip(forecast).items():
                published = self._published(self._trips[trip], day)
                is_present = trip in (present.visit.arriving_trip, present.visit.leaving_trip)
                uncertainty = present.report.uncertainty if is_present else None
                name = published.working.name
                stops = list(self._stop_updates(published, calls, day.origin_s, uncertainty))
                if not stops:
                    continue
                if name in updates:
                    _continue(updates[name].stop_time_update, stops)
                    continue
                update = feed.entity.add(id=encodable(trip)).trip_update
                self._describe(update, published.working)
                update.vehicle.id = encodable(train)
                update.timestamp = feed.header.timestamp
                update.stop_time_update.extend(stops)
                updates[name] = update
        return bytes(feed.SerializeToString())

    def _day(self, now_s: float) -> _Day:
        """Find the service day. If the ATS does not give it, it is today, unless yesterday suits better."""
        unix_s = time.time()
        latest = self._daemon.ats.latest()
        origin_s = latest.origin_s if latest else None
        if origin_s is None:
            starts_s = [day_start_s(date, self._zone) for date in days_around(unix_s, self._zone)[:2]]
            origin_s = min(starts_s, key=lambda start_s: abs(start_s + now_s - unix_s))
        elif not self._daemon.links.realtime and abs(unix_s - origin_s - now_s) > FORGOTTEN_DAY_S:
            origin_s += round((unix_s - origin_s - now_s) / DAY_S) * DAY_S
        noon = datetime.datetime.fromtimestamp(origin_s + DAY_S / 2, self._zone)
        return _Day(date=noon.date(), origin_s=origin_s)

    def _published(self, trip: Trip, day: _Day) -> _Published:
        if realtime := self._daemon.links.realtime:
            train = realtime.trains[trip.train]
            return _Published(working=train.working, skipped=train.progress.passed)
        shift_s = day_start_s(day.date, self._zone) - day.origin_s
        return _Published(working=self._names.working(trip, day.date, shift_s), skipped=frozenset())

    def _stop_updates(
        self, published: _Published, calls: list[Call], origin_s: float, uncertainty: Uncertainty | None
    ) -> Iterator[Any]:
        """Yield an update for each forecast call at a platform. The calls are the last ones of the trip.

        `uncertainty` is that of the first call.
        """
        working = published.working
        stops = self._site.railway.line.stops
        timetabled = working.trip.calls
        platforms = [n for n, call in enumerate(timetabled) if stops[call.stop].kind is StopKind.PLATFORM]
        if len(platforms) < 2 or working.trip.route == EMPTY_ROUTE:  # it carries nobody, and is in no feed
            return
        first = len(timetabled) - len(calls)
        for number, call in enumerate(calls, first):
            feed_call = working.feed_calls[number]
            stop_id = feed_call.stop or self._names.stop_id(call.stop)
            can_be_named = stop_id or feed_call.sequence is not None
            if number not in platforms or number in working.passed or not can_be_named:
                continue
            sequence = number + 1 if working.added else feed_call.sequence
            update = wire.TripUpdate.StopTimeUpdate(stop_id=stop_id or None, stop_sequence=sequence)
            if number in published.skipped:
                update.schedule_relationship = update.SKIPPED
                yield update
                continue
            if working.name.relationship is Relationship.UNSCHEDULED:
                update.schedule_relationship = update.UNSCHEDULED
            error_s = math.ceil(uncertainty.arrival_s) if uncertainty and number == first else None
            if number != platforms[0] or working.added:  # a new trip must give both times at every stop
                update.arrival.CopyFrom(_event(origin_s + call.arrival_s, error_s))
            if number != platforms[-1] or working.added:
                update.departure.CopyFrom(_event(origin_s + call.departure_s, error_s))
            if not working.added and working.name.relationship is not Relationship.UNSCHEDULED:
                _add_delay(update, timetabled[number], feed_call.published_s, origin_s)
            yield update

    def _describe(self, update: Any, working: Working) -> None:
        name = working.name
        trip = update.trip
        trip.trip_id = encodable(name.copy_of or name.id)
        trip.schedule_relationship = trip.ScheduleRelationship.Value(name.relationship)
        if route := self._names.route_id(working.trip) if working.added else name.route:
            trip.route_id = encodable(route)
        dated = trip
        if name.copy_of:
            dated = update.trip_properties
            dated.trip_id = name.id
        if name.date:
            dated.start_date = f"{name.date:%Y%m%d}"
        if name.start_time:
            dated.start_time = name.start_time


def _event(unix_s: float, error_s: int | None) -> Any:
    return wire.TripUpdate.StopTimeEvent(time=round(unix_s), uncertainty=error_s)


def _add_delay(update: Any, timetabled: Call, published_s: float | None, origin_s: float) -> None:
    """Passengers are told of the departure, but at the last platform of the arrival."""
    leaves = update.HasField("departure")
    told = update.departure if leaves else update.arrival
    if published_s is None:
        published_s = timetabled.departure_s if leaves else timetabled.arrival_s
    told.delay = told.time - round(origin_s + published_s)


def _by_trip(forecast: list[ForecastCall]) -> dict[str, list[Call]]:
    """Split a train's forecast into trips, each of which runs to its end."""
    trips = defaultdict(list)
    for call in forecast:
        visit = call.visit
        for trip in dict.fromkeys((visit.arriving_trip, visit.leaving_trip)):
            trips[trip].append(Call(stop=visit.stop, arrival_s=call.arrival_s, departure_s=call.departure_s))
    if forecast:
        last = forecast[-1].visit
        if last.leaving_trip != last.arriving_trip:  # only the start of that trip is forecast
            del trips[last.leaving_trip]
    return trips


def _continue(updates: Any, more: list[Any]) -> None:
    """Add the next part of a trip, which begins at the call where the last part ends."""
    if updates[-1].stop_sequence == more[0].stop_sequence:
        updates[-1].MergeFrom(more.pop(0))
    updates.extend(more)
