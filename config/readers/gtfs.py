"""What ties a site to a GTFS feed: `[gtfs]`, `stations.csv`, two tables of ids, and a timetable's columns."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pydantic import Field

from metropace.config import columns, schema
from metropace.config.files.tables import Flag, Row
from metropace.config.problems import unknown
from metropace.config.readers.folder import Folder
from metropace.railway.line import Line


class GtfsTripRow(Row):
    """A row for each trip of a GTFS feed, for its realtime feed. `import gtfs` writes this table."""

    gtfs_trip: str = Field(description="The `trip_id` in the feed.")
    direction_id: Annotated[int, Field(ge=0, le=1)] | None = Field(
        default=None, description="Its `direction_id`, by which a realtime feed may name it."
    )
    exact_times: Flag | None = Field(
        default=None, description="For a trip of `frequencies.txt`, whether its runs start at fixed times."
    )


class FeedCall(NamedTuple):
    """Each is None or empty where the timetable leaves it out."""

    sequence: int | None
    published_s: float | None  # the departure; at a trip's last platform, the arrival
    stop: str  # the feed's stop_id


@dataclass(frozen=True)
class Gtfs:
    """All empty on a site that came from no feed."""

    date: datetime.date | None = None  # the service day that was imported
    routes: tuple[str, ...] = ()
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # latitude, longitude
    stations: Mapping[str, str] = field(default_factory=dict)  # by the feed's stop or parent id
    calls: Mapping[str, tuple[FeedCall, ...]] = field(default_factory=dict)  # by trip, one for each call
    directions: Mapping[str, int] = field(default_factory=dict)  # by the feed's trip_id
    unscheduled: frozenset[str] = frozenset()  # the trip_ids whose runs may start at any time


def feed_trip(gtfs: Gtfs, trip: str) -> tuple[str, str]:
    """The feed's trip_id for a trip of the site, and the start_time if it is a run of `frequencies.txt`."""
    if (part := re.fullmatch(r"(.+)\+\d+", trip)) and part[1] in gtfs.calls:
        trip = part[1]
    run = re.fullmatch(r"(.+)@(\d{2,3}:\d\d:\d\d)", trip) if gtfs.routes else None
    return (run[1], run[2]) if run else (trip, "")


def read_gtfs(folder: Folder, line: Line) -> Gtfs:
    """After the stops and the timetable."""
    section = folder.section("gtfs", schema.Gtfs)
    places = list(folder.unique(folder.table("stations", columns.StationRow), "station"))
    stops = list(folder.unique(folder.table("gtfs_stops", columns.GtfsStopRow), "gtfs_stop"))
    trips = [row for _, row in folder.unique(folder.table("gtfs_trips", GtfsTripRow), "gtfs_trip")]
    stations = {stop.station for stop in line.stops.values()}
    named = [(where, row.station) for where, row in places] + [(where, row.station) for where, row in stops]
    for where, station in named if folder.tables["stops"].whole else ():
        if station not in stations:
            folder.problems.error(where, "station", unknown("station", station, stations))
    calls: dict[str, list[FeedCall]] = {}
    for _, call in folder.tables["timetable"]:
        calls.setdefault(call.trip, []).append(
            FeedCall(call.gtfs_sequence, call.published_departure, call.gtfs_stop)
        )
    blank = FeedCall(None, None, "")
    return Gtfs(
        date=section.date if section else None,
        routes=section.routes if section else (),
        coordinates={row.station: (row.latitude, row.longitude) for _, row in places},
        stations={row.gtfs_stop: row.station for _, row in stops},
        calls={trip: tuple(own) for trip, own in calls.items() if any(call != blank for call in own)},
        directions={row.gtfs_trip: row.direction_id for row in trips if row.direction_id is not None},
        unscheduled=frozenset(row.gtfs_trip for row in trips if row.exact_times is False),
    )
