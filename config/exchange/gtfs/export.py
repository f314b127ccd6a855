"""A site's timetable as a static feed of one service day."""

import io
import itertools
import zipfile
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from metropace.config.exchange.gtfs.archive import some
from metropace.config.exchange.gtfs.distances import PUBLISHER
from metropace.config.exchange.gtfs.ids import platform_ids, stop_sequences, unnamed_route_id
from metropace.config.exchange.gtfs.sketch import sketch
from metropace.config.files.writing import table_text
from metropace.config.problems import BadInput
from metropace.config.site import Site
from metropace.railway.line import Line
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Trip, clock_text

AGENCY = "agency"
SERVICE = "day"
AGENCY_URL = "https://example.org/"  # a feed needs one, and a site has none
METRO = 1  # route_type


class Table(NamedTuple):
    header: str  # as the file's first line
    rows: Sequence[Sequence[object]]


class Export(NamedTuple):
    content: bytes  # the zip
    trips: int
    stations: int
    left_out: tuple[str, ...]  # trips
    made_up: tuple[str, ...]  # stations whose coordinates are not real
    notes: tuple[str, ...]


class _Call(NamedTuple):
    stop: str
    arrival_s: int
    departure_s: int
    along_m: float


def export_feed(site: Site, day: date) -> Export:
    """Make the feed. The same site and day give the same bytes."""
    line = site.railway.line
    listed = [trip for trip in site.timetable.trips if trip.route != EMPTY_ROUTE]
    calls = {trip.id: _platform_calls(line, trip) for trip in listed}
    trips = [trip for trip in listed if len(calls[trip.id]) > 1]
    left_out = tuple(trip.id for trip in listed if len(calls[trip.id]) < 2)
    if not trips:
        raise BadInput(f"{site.path}: no trip calls at two platforms, so there is nothing to export")
    _part_turnarounds(trips, calls)
    platforms = {call.stop: line.stops[call.stop].station for trip in trips for call in calls[trip.id]}
    stop_ids = platform_ids(line)
    stops = _stops(site, platforms, stop_ids, [calls[trip.id] for trip in trips])
    unnamed = unnamed_route_id(site.timetable.trips)
    routes = dict.fromkeys(trip.route or unnamed for trip in trips)
    tables = {
        "agency": Table(
            "agency_id,agency_name,agency_url,agency_timezone",
            [(AGENCY, site.name, AGENCY_URL, site.timezone)],
        ),
        "feed_info": Table(
            "feed_publisher_name,feed_publisher_url,feed_lang", [(PUBLISHER, AGENCY_URL, "mul")]
        ),
        "stops": stops,
        "routes": Table(
            "route_id,agency_id,route_long_name,route_type",
            [(each, AGENCY, each, METRO) for each in routes],
        ),
        "calendar_dates": Table(
            "service_id,date,exception_type",
            [(SERVICE, day.isoformat().replace("-", ""), 1)],
        ),
        "trips": Table(
            "route_id,service_id,trip_id,block_id",
            [(trip.route or unnamed, SERVICE, trip.id, trip.train) for trip in trips],
        ),
        "stop_times": Table(
            "trip_id,arrival_time,departure_time,stop_id,stop_sequence,timepoint,shape_dist_traveled",
            [
                (
                    trip.id,
                    clock_text(call.arrival_s),
                    clock_text(call.departure_s),
                    stop_ids[call.stop],
                    number,
                    1,
                    call.along_m,
                )
                for trip in trips
                for number, call in enumerate(calls[trip.id], 1)
            ],
        ),
    }
    stations = dict.fromkeys(platforms.values())
    made_up = tuple(station for station in stations if station not in site.gtfs.coordinates)
    notes = [f"agency_url is the placeholder {AGENCY_URL}"]
    if made_up:
        notes.append(f"coordinates are made up for {some(made_up)}; give the real ones in stations.csv")
    if early := [trip.id for trip in listed if trip.calls[0].departure_s < -0.5]:
        notes.append(f"calls before 00:00:00 are left out, in trips {', '.join(early)}")
    if left_out:
        notes.append(f"trips left out, as they call at fewer than two platforms: {', '.join(left_out)}")
    return Export(
        content=_packed(tables),
        trips=len(trips),
        stations=len(stations),
        left_out=left_out,
        made_up=made_up,
        notes=tuple(notes),
    )


def _platform_calls(line: Line, trip: Trip) -> list[_Call]:
    legs_m = (line.legs[start.stop, end.stop].length_m for start, end in itertools.pairwise(trip.calls))
    places_m = list(itertools.accumulate(legs_m, initial=0.0))
    kept = [(trip.calls[number], places_m[number]) for number in stop_sequences(line, trip)]
    if not kept:
        return []
    _, first_m = kept[0]
    return [
        _Call(
            stop=call.stop,
            arrival_s=max(round(call.arrival_s), 0),
            departure_s=round(call.departure_s),
            along_m=round(along_m - first_m, 1),
        )
        for call, along_m in kept
    ]


def _part_turnarounds(trips: list[Trip], calls: Mapping[str, list[_Call]]) -> None:
    """Divide each stay that two trips of a site both hold, because the trips of a block may not overlap."""
    in_order = sorted(trips, key=lambda trip: (trip.train, calls[trip.id][0].departure_s))
    for before, after in itertools.pairwise(in_order):
        last = calls[before.id][-1]
        first = calls[after.id][0]
        if before.train == after.train and last.departure_s > first.arrival_s:
            handover_s = max(last.arrival_s, first.arrival_s)
            calls[before.id][-1] = last._replace(departure_s=handover_s)
            calls[after.id][0] = first._replace(arrival_s=handover_s)


def _stops(
    site: Site, platforms: Mapping[str, str], ids: Mapping[str, str], trips: list[list[_Call]]
) -> Table:
    """Return stops.txt. `platforms` gives the station of each platform in use."""
    stations = list(dict.fromkeys(platforms.values()))
    lengths_m = {
        (platforms[start.stop], platforms[end.stop]): end.along_m - start.along_m
        for calls in trips
        for start, end in itertools.pairwise(calls)
        if platforms[start.stop] != platforms[end.stop]
    }
    places = {
        station: [Decimal(f"{degrees:.6f}") for degrees in position]
        for station, position in sketch(stations, lengths_m, site.gtfs.coordinates).items()
    }
    rows = [(station, station, *places[station], 1, "") for station in stations]
    rows += [(ids[stop], station, *places[station], 0, station) for stop, station in platforms.items()]
    return Table("stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station", rows)


def _packed(tables: Mapping[str, Table]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        for name, table in tables.items():
            member = zipfile.ZipInfo(f"{name}.txt")
            member.external_attr = 0o644 << 16
            packed.writestr(member, table_text(table.header.split(","), table.rows), zipfile.ZIP_DEFLATED)
    return content.getvalue()
