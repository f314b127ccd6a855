"""The daemon's forecasts as GTFS-Realtime trip updates."""

import datetime
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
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


class TripUpdates:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._site = daemon, daemon.site
        self._zone = ZoneInfo(daemon.site.timezone)
        self._built: tuple[int, bytes | None] = (-1, None)
        self._trips: tuple[Timetable | None, dict[str, Trip]] = (None, {})
        self._listed = {trip.id: trip for trip in self._site.timetable.trips} if self._site.gtfs.calls else {}
        by_station = defaultdict(list)
        for feed_stop, station in self._site.gtfs.stations.items():
            by_station[station].append(feed_stop)
        self._only_ids = {station: ids[0] for station, ids in by_station.items() if len(ids) == 1}

    def latest(self) -> bytes | None:
        """None until there is traffic, and while it is stale."""
        if self._built[0] != self._daemon.cycles:
            self._built = (self._daemon.cycles, self._build())
        return self._built[1]

    def _build(self) -> bytes | None:
        snapshot, tracker = self._daemon.snapshot, self._daemon.controller.tracker
        if snapshot is None or not snapshot.traffic_age_s <= self._site.railway.settings.limits.stale_s:
            return None
        date, origin_s = self._day(tracker.now_s)
        if self._trips[0] is not tracker.timetable:
            self._trips = (tracker.timetable, {trip.id: trip for trip in tracker.timetable.trips})
        feed = wire.FeedMessage()
        feed.header.gtfs_realtime_version = "2.0"
        feed.header.incrementality = wire.FeedHeader.FULL_DATASET
        feed.header.timestamp = max(round(origin_s + tracker.now_s), 0)
        updates: dict[TripName, Any] = {}  # the parts of a trip that the site has cut share one
        for train, forecast in sorted(forecasts(self._daemon.view).items()):
            for trip, calls in _by_trip(forecast).items():
                working, passed = self._working(self._trips[1][trip], date)
                stops = list(self._stops(working, passed, calls, origin_s))
                if stops and working.name not in updates:
                    update = updates[working.name] = feed.entity.add(id=encodable(trip)).trip_update
                    _describe(update.trip, working)
                    update.vehicle.id = encodable(train)
                    update.timestamp = feed.header.timestamp
                    update.stop_time_update.extend(stops)
                elif stops:
                    _continue(updates[working.name].stop_time_update, stops)
        return bytes(feed.SerializeToString())

    def _day(self, now_s: float) -> tuple[datetime.date | None, float]:
        """An ATS gives only the time of day. The day is today, unless yesterday suits the clock better."""
        if realtime := self._daemon.links.realtime:
            return None, realtime.origin_s
        days = [(date, day_start_s(date, self._zone)) for date in days_around(time.time(), self._zone)[:2]]
        return min(days, key=lambda day: abs(day[1] + now_s - time.time()))

    def _working(self, trip: Trip, date: datetime.date | None) -> tuple[Working, frozenset[int]]:
        """With the calls that it runs through."""
        if realtime := self._daemon.links.realtime:
            train = realtime.trains[trip.train]
            return train.working, train.progress.passed
        gtfs, listed = self._site.gtfs, self._listed.get(trip.id)
        feed_calls = gtfs.calls.get(trip.id, ())
        if not listed or [call.stop for call in listed.calls] != [call.stop for call in trip.calls]:
            feed_calls = ()
        trip_id, start_time = feed_trip(gtfs, trip.id)
        name = TripName(trip_id, trip.route if gtfs.routes else "", date, start_time, False, False)
        feed_calls = feed_calls or (FeedCall(None, None, ""),) * len(trip.calls)
        return Working(trip, name, bool(self._listed) and not listed, feed_calls), frozenset()

    def _stops(
        self, working: Working, passed: frozenset[int], calls: list[Call], origin_s: float
    ) -> Iterator[Any]:
        stops, planned = self._site.railway.line.stops, working.trip.calls
        platforms = [n for n, call in enumerate(planned) if stops[call.stop].kind is StopKind.PLATFORM]
        if len(platforms) < 2:  # it carries nobody, and is in no feed
            return
        for number, call in enumerate(calls, len(planned) - len(calls)):
            sequence, published_s, stop_id = working.feed_calls[number]
            if not stop_id:
                imported = self._site.gtfs.stations
                stop_id = self._only_ids.get(stops[call.stop].station, "") if imported else call.stop
            if number not in platforms or number in working.passed or not (stop_id or sequence is not None):
                continue
            update = wire.TripUpdate.StopTimeUpdate(stop_id=stop_id or None, stop_sequence=sequence)
            if number in passed:
                update.schedule_relationship = update.SKIPPED
            else:
                last = number == platforms[-1]
                if number != platforms[0]:
                    update.arrival.time = round(origin_s + call.arrival_s)
                if not last:
                    update.departure.time = round(origin_s + call.departure_s)
                if not working.added:
                    event, side = (update.arrival, 1) if last else (update.departure, 2)
                    due_s = float(planned[number][side]) if published_s is None else published_s
                    event.delay = event.time - round(origin_s + due_s)
            yield update


def _by_trip(forecast: list[ForecastCall]) -> dict[str, list[Call]]:
    """Each list runs to its trip's end."""
    trips = defaultdict(list)
    for visit, arrival_s, departure_s in forecast:
        for trip in dict.fromkeys((visit.arriving_trip, visit.leaving_trip)):
            trips[trip].append(Call(visit.stop, arrival_s, departure_s))
    if forecast and (visit := forecast[-1][0]).leaving_trip != visit.arriving_trip:
        del trips[visit.leaving_trip]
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
    """One part ends at the call where the next begins."""
    if updates[-1].stop_sequence == more[0].stop_sequence:
        updates[-1].MergeFrom(more.pop(0))
    updates.extend(more)
