"""What the daemon's realtime feed calls each trip of the ATS, and each of its calls."""

import datetime
import itertools
from collections import defaultdict

from metropace.adapters.gtfs.messages import Relationship, TripName
from metropace.adapters.gtfs.timetabled import Working
from metropace.config.exchange.gtfs.ids import platform_ids, stop_sequences, unnamed_route_id
from metropace.config.readers.gtfs import FeedCall, feed_trip
from metropace.config.site import Site
from metropace.railway.line import LegKey
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Trip

UNLISTED_CALL = FeedCall(sequence=None, published_s=None, stop="")


class TripNames:
    """An imported site keeps the ids of the feed that it came from. Any other has those of `export gtfs`."""

    def __init__(self, site: Site) -> None:
        self._gtfs = site.gtfs
        self._railway = site.railway
        trips = site.timetable.trips if site.service or site.listed_timetable else ()
        self._listed = {trip.id: trip for trip in trips}
        self._route_legs: dict[str, set[LegKey]] = defaultdict(set)  # by route_id
        unnamed = unnamed_route_id(trips)
        for trip in trips:
            if trip.route != EMPTY_ROUTE:
                self._route_legs[trip.route or unnamed].update(itertools.pairwise(c.stop for c in trip.calls))
        self._platform_ids = platform_ids(site.railway.line)
        if site.gtfs.stations:
            self._platform_ids = _imported_platform_ids(site)

    def stop_id(self, stop: str) -> str:
        """Return a platform's stop_id, or "" if the imported feed has several for it."""
        return self._platform_ids.get(stop, "")

    def route_id(self, trip: Trip) -> str:
        """Return a new trip's route_id. If it has no route, that is the one whose trips share most legs."""
        if trip.route:
            return trip.route
        legs = {(start.stop, end.stop) for start, end in itertools.pairwise(trip.calls)}
        return max(self._route_legs, key=lambda route: len(legs & self._route_legs[route]), default="")

    def working(self, trip: Trip, date: datetime.date, shift_s: float) -> Working:
        """Name a trip. `shift_s` turns the static feed's times of day into the ATS's times."""
        gtfs = self._gtfs
        unlisted_calls = (UNLISTED_CALL,) * len(trip.calls)
        listed = self._listed.get(trip.id)
        is_our_own = not self._railway.ats.gives_timetable
        if is_our_own or (gtfs.calls and not listed):
            # The mark keeps a trip that the controller laid out from taking the id of a timetabled one.
            trip_id = f"metropace-{trip.id}" if is_our_own else trip.id
            name = TripName(id=trip_id, route=trip.route, date=date, relationship=Relationship.NEW)
            return Working(trip=trip, name=name, added=True, feed_calls=unlisted_calls)

        trip_id, start_time = feed_trip(gtfs, trip.id)
        name = TripName(
            id=trip_id,
            route=trip.route if gtfs.routes else "",
            date=date,
            start_time=start_time,
            relationship=Relationship.UNSCHEDULED if trip_id in gtfs.unscheduled else Relationship.SCHEDULED,
        )
        if listed and [call.stop for call in listed.calls] == [call.stop for call in trip.calls]:
            return Working(trip=trip, name=name, added=False, feed_calls=self._feed_calls(listed, shift_s))
        return Working(trip=trip, name=name, added=False, feed_calls=unlisted_calls)

    def _feed_calls(self, listed: Trip, shift_s: float) -> tuple[FeedCall, ...]:
        if imported := self._gtfs.calls.get(listed.id):
            return tuple(
                call if call.published_s is None else call._replace(published_s=call.published_s + shift_s)
                for call in imported
            )
        sequences = {} if self._gtfs.stations else stop_sequences(self._railway.line, listed)
        return tuple(UNLISTED_CALL._replace(sequence=sequences.get(n)) for n in range(len(listed.calls)))


def _imported_platform_ids(site: Site) -> dict[str, str]:
    """Give a platform the one stop_id that its timetabled calls have, or else its station's only one."""
    of_station = defaultdict(set)
    for feed_stop, station in site.gtfs.stations.items():
        of_station[station].add(feed_stop)
    of_calls = defaultdict(set)
    for trip in site.listed_timetable.trips if site.listed_timetable else ():
        for call, feed_call in zip(trip.calls, site.gtfs.calls.get(trip.id, ()), strict=False):
            if feed_call.stop:
                of_calls[call.stop].add(feed_call.stop)
    choices = {
        name: of_calls[name] or of_station[stop.station] for name, stop in site.railway.line.stops.items()
    }
    return {name: min(ids) for name, ids in choices.items() if len(ids) == 1}
