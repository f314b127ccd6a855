"""One service day of some routes, as a feed publishes it. Times are seconds from the day's start."""

import math
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from metropace.config.exchange.gtfs.shapes import straight_m


class Station(NamedTuple):
    id: str  # the parent station's, or else the stop's
    name: str
    latitude: float | None
    longitude: float | None

    @property
    def position(self) -> tuple[float, float] | None:
        if self.latitude is None or self.longitude is None:
            return None
        return self.latitude, self.longitude

    def apart_m(self, other: "Station") -> float:
        """Return the straight distance to another station, or infinity if either has no coordinates."""
        start = self.position
        end = other.position
        return straight_m(start, end) if start and end else math.inf


class PublishedCall(NamedTuple):
    station: str
    stop: str  # the feed's stop_id
    sequence: int  # its stop_sequence
    arrival_s: int
    departure_s: int


class Run(NamedTuple):
    """One journey of two calls or more. Times never fall, and no call is at the station of the one before."""

    id: str  # the trip_id, or TRIP_ID@HH:MM:SS for a run of frequencies.txt
    route: str
    block: str  # empty if there is none
    calls: tuple[PublishedCall, ...]


class FeedTrip(NamedTuple):
    """A realtime feed may rely on these parts of a trip."""

    id: str
    direction: int | None
    exact_times: bool | None  # None unless it is in frequencies.txt


class FeedDay(NamedTuple):
    name: str  # for the site, from the agency and the routes
    timezone: str
    date: date
    stations: Mapping[str, Station]  # those that the runs call at
    runs: tuple[Run, ...]  # by first departure, then id
    distances_m: Mapping[tuple[str, str], float]  # for each pair of stations that a run calls at in turn
    distances_assumed: bool  # some are from straight lines or running times
    notes: tuple[str, ...]  # for the user: all that was left out, repaired or guessed
    is_export: bool = False  # of a site, so its blocks are trains
    trips: tuple[FeedTrip, ...] = ()
