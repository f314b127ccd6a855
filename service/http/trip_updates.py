"""The daemon's forecasts as GTFS-Realtime trip updates."""

import datetime
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from google.transit import gtfs_realtime_pb2 as wire

from metropace.adapters.gtfs.days import day_start_s, days_around
from metropace.adapters.gtfs.matching import Working
from metropace.adapters.gtfs.messages import TripName
from metropace.config.readers.gtfs import FeedCall, feed_trip
from metropace.control.forecasts import ForecastCall, forecasts
from metropace.railway.line import StopKind
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.service.daemon.daemon import Daemon
from metropace.service.text import encodable

CONTENT_TYPE = "application/x-protobuf"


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
        self._listed = {trip.id: trip for trip in site.timetable.trips} if site.gtfs.calls else {}
        by_station = defaultdict(list)
        for feed_stop, station in site.gtfs.stations.items():
            by_station[station].append(feed_stop)
        self._only_ids = {station: ids[0] for station, ids in by_station.items() if len(ids) == 1}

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
        date, origin_s = self._day(view.time_s)
        if self._timetable is not view.timetable:
            self._timetable = view.timetable
            self._trips = {trip.id: trip for trip in view.timetable.trips}
        feed = wire.FeedMessage()
        feed.header.gtfs_realtime_version = "2.0"
        feed.header.incrementality = wire.FeedHeader.FULL_DATASET
        feed.header.timestamp = max(round(origin_s + view.time_s), 0)
        updates: dict[TripName, Any] = {}  # the parts of a trip that the site has cut share one
        for train, forecast in sorted(forecasts(view).items()):
            for trip, calls in _by_trip(forecast).items():
                published = self._published(self._trips[trip], date)
                name = published.working.name
                stops = list(self._stop_updates(published, calls, origin_s))
                if not stops:
                    continue
                if name in updates:
                    _continue(updates[name].stop_time_update, stops)
                    continue
                update = feed.entity.add(id=encodable(trip)).trip_update
                _describe(update.trip, published.working)
                update.vehicle.id = encodable(train)
                update.timestamp = feed.header.timestamp
                update.stop_time_update.extend(stops)
                updates[name] = update
        return bytes(feed.SerializeToString())

    def _day(self, now_s: float) -> tuple[datetime.date | None, float]:
        """Return the service day and the Unix time of its start.

        An ATS gives only the time of day. The day is today, unless yesterday suits the clock better.
        """
        if realtime := self._daemon.links.realtime:
            return None, realtime.origin_s
        unix_s = time.time()
        starts_s = {date: day_start_s(date, self._zone) for date in days_around(unix_s, self._zone)[:2]}
        date = min(starts_s, key=lambda date: abs(starts_s[date] + now_s - unix_s))
        return date, starts_s[date]

    def _published(self, trip: Trip, date: datetime.date | None) -> _Published:
        if realtime := self._daemon.links.realtime:
            train = realtime.trains[trip.train]
            return _Published(working=train.working, skipped=train.progress.passed)
        gtfs = self._site.gtfs
        listed = self._listed.get(trip.id)
        feed_calls = gtfs.calls.get(trip.id, ())
        is_as_listed = listed and [call.stop for call in listed.calls] == [call.stop for call in trip.calls]
        if not (is_as_listed and feed_calls):
            feed_calls = (FeedCall(sequence=None, published_s=None, stop=""),) * len(trip.calls)
        trip_id, start_time = feed_trip(gtfs, trip.id)
        name = TripName(
            id=trip_id,
            route=trip.route if gtfs.routes else "",
            date=date,
            start_time=start_time,
            cancelled=False,
            extra=False,
        )
        added = bool(self._listed) and not listed
        working = Working(trip=trip, name=name, added=added, feed_calls=feed_calls)
        return _Published(working=working, skipped=frozenset())

    def _stop_updates(self, published: _Published, calls: list[Call], origin_s: float) -> Iterator[Any]:
        """Yield an update for each forecast call at a platform. The calls are the last ones of the trip."""
        working = published.working
        stops = self._site.railway.line.stops
        timetabled = working.trip.calls
        platforms = [n for n, call in enumerate(timetabled) if stops[call.stop].kind is StopKind.PLATFORM]
        if len(platforms) < 2:  # it carries nobody, and is in no feed
            return
        for number, call in enumerate(calls, len(timetabled) - len(calls)):
            feed_call = working.feed_calls[number]
            stop_id = feed_call.stop or self._stop_id(call.stop)
            can_be_named = stop_id or feed_call.sequence is not None
            if number not in platforms or number in working.passed or not can_be_named:
                continue
            update = wire.TripUpdate.StopTimeUpdate(stop_id=stop_id or None, stop_sequence=feed_call.sequence)
            if number in published.skipped:
                update.schedule_relationship = update.SKIPPED
                yield update
                continue
            if number != platforms[0]:
                update.arrival.time = round(origin_s + call.arrival_s)
            # Passengers are told of the departure, but at the last platform of the arrival.
            if number == platforms[-1]:
                told = update.arrival
                timetabled_s = timetabled[number].arrival_s
            else:
                update.departure.time = round(origin_s + call.departure_s)
                told = update.departure
                timetabled_s = timetabled[number].departure_s
            if not working.added:
                due_s = timetabled_s if feed_call.published_s is None else feed_call.published_s
                told.delay = told.time - round(origin_s + due_s)
            yield update

    def _stop_id(self, stop: str) -> str:
        """Return a stop's own name. On an imported site, return its station's stop_id if it has just one."""
        if not self._site.gtfs.stations:
            return stop
        return self._only_ids.get(self._site.railway.line.stops[stop].station, "")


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


def _describe(trip: Any, working: Working) -> None:
    name = working.name
    trip.trip_id = name.id
    trip.schedule_relationship = trip.ADDED if working.added else trip.SCHEDULED
    if name.route:
        trip.route_id = name.route
    if name.date:
        trip.start_date = f"{name.date:%Y%m%d}"
    if name.start_time:
        trip.start_time = name.start_time


def _continue(updates: Any, more: list[Any]) -> None:
    """Add the next part of a trip, which begins at the call where the last part ends."""
    if updates[-1].stop_sequence == more[0].stop_sequence:
        updates[-1].MergeFrom(more.pop(0))
    updates.extend(more)
