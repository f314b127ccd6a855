"""Read one service day of some routes from a static feed."""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from pathlib import Path

from metropace.config.exchange.gtfs import distances
from metropace.config.exchange.gtfs.archive import Archive, Row, some
from metropace.config.exchange.gtfs.day import FeedDay, FeedTrip, PublishedCall, Run
from metropace.config.exchange.gtfs.routes import choose_routes, name_and_timezone
from metropace.config.exchange.gtfs.service_days import ServiceDays
from metropace.config.exchange.gtfs.stop_times import StopTime, by_distance, read_stop_times
from metropace.config.exchange.gtfs.stops import Stops
from metropace.config.problems import BadInput, Problem, Where
from metropace.railway.timetable import clock_text

MOST_FREQUENCY_RUNS = 20_000  # a train a minute each way, all day, is 2,880
MOST_FREQUENCY_CALLS = 1_000_000


def read_feed(path: Path, routes: Sequence[str], day: date) -> FeedDay:
    """Read a zip or a folder. Raises BadInput, but not for faults in other routes or days."""
    with contextlib.closing(Archive(path)) as archive:
        chosen = choose_routes(archive, routes)
        name, timezone = name_and_timezone(archive, chosen)
        trips = _trips_of_day(archive, chosen, day)
        stops = Stops(archive)
        stop_times = read_stop_times(archive, trips, stops)
        starts_s = _frequency_starts(archive, stop_times)
        stop_times = {trip: calls for trip, calls in stop_times.items() if starts_s.get(trip, True)}
        if not stop_times:
            cause = f"no trip of {some(map(repr, chosen))} runs between two stations on {day}"
            raise BadInput(Problem(Where(archive.file("stop_times")), "", cause))
        paths = [
            distances.Path(
                route=trips[trip].cells["route_id"], shape=trips[trip].cells["shape_id"], calls=calls
            )
            for trip, calls in stop_times.items()
        ]
        distances_m, assumed = distances.measure(archive, paths)
        described = _described({trip: trips[trip] for trip in stop_times}, archive)
        is_export = distances.is_our_own(archive)
    runs = []
    for trip, listed in stop_times.items():
        calls = tuple(each.call for each in by_distance(listed, distances_m))
        route = trips[trip].cells["route_id"]
        if trip in starts_s:  # one train cannot work them all, so the template's block means nothing
            runs += [
                Run(id=f"{trip}@{clock_text(at_s)}", route=route, block="", calls=_moved(calls, at_s))
                for at_s in starts_s[trip]
            ]
        else:
            runs.append(Run(id=trip, route=route, block=trips[trip].cells["block_id"], calls=calls))
    runs.sort(key=lambda run: (run.calls[0].departure_s, run.id))
    stations = {station: stops.stations[station] for pair in distances_m for station in pair}
    notes = tuple(dict.fromkeys(archive.notes))
    return FeedDay(
        name=name,
        timezone=timezone,
        date=day,
        stations=stations,
        runs=tuple(runs),
        distances_m=distances_m,
        distances_assumed=assumed,
        notes=notes,
        is_export=is_export,
        trips=described,
    )


def _trips_of_day(archive: Archive, routes: Collection[str], day: date) -> dict[str, Row]:
    """Return the row of each trip of these routes that runs on the day, by its id."""
    rows = list(
        archive.rows(
            "trips", ("route_id", "service_id", "trip_id"), ("block_id", "shape_id", "direction_id"), routes
        )
    )
    if not rows:
        raise BadInput(Problem(Where(archive.file("trips")), "", f"{some(map(repr, routes))} has no trips"))
    services: dict[str, set[str]] = {route: set() for route in routes}
    for row in rows:
        services[row.cells["route_id"]].add(row.cells["service_id"])
    every = set().union(*services.values())
    days = ServiceDays(archive, every)
    if undated := [row for row in rows if not days.knows(row.cells["service_id"])]:
        if len(undated) == len(rows):
            raise rows[0].fault("service_id", f"{rows[0].cells['service_id']!r} is in neither calendar file")
        names = some(sorted({repr(row.cells["service_id"]) for row in undated}))
        archive.notes.append(f"{len(undated)} trips are left out, as no calendar has their service: {names}")
    running = {service for service in every if days.runs(service, day)}
    if not running:
        cause = f"no service of {some(map(repr, routes))} on {day}; {days.describe(every, day)}"
        raise BadInput(Problem(Where(archive.path), "", cause))
    for route, its in services.items():
        if not its & running:
            archive.notes.append(f"route {route!r} has no service on {day}; {days.describe(its, day)}")
    trips: dict[str, Row] = {}
    for row in rows:
        if row.cells["service_id"] in running:
            if not (trip := row.cells["trip_id"]):
                raise row.fault("trip_id", "a value is required")
            first = trips.setdefault(trip, row)
            if first.cells["route_id"] != row.cells["route_id"]:
                raise row.fault("trip_id", f"{trip!r} is also a trip of another route, on line {first.line}")
    return trips


def _described(trips: Mapping[str, Row], archive: Archive) -> tuple[FeedTrip, ...]:
    """Return what a realtime feed may need of each trip. A bad value counts as none."""
    exact: dict[str, bool] = {}
    for row in archive.rows("frequencies", ("trip_id",), ("exact_times",), only=trips):
        trip = row.cells["trip_id"]
        exact[trip] = exact.get(trip, True) and row.cells["exact_times"] == "1"
    directions = {"0": 0, "1": 1}
    return tuple(
        FeedTrip(id=trip, direction=directions.get(row.cells["direction_id"]), exact_times=exact.get(trip))
        for trip, row in sorted(trips.items())
    )


def _frequency_starts(archive: Archive, trips: Mapping[str, list[StopTime]]) -> dict[str, set[int]]:
    """Return the times at which each trip of frequencies.txt starts."""
    starts_s: dict[str, set[int]] = {}
    periods = set()
    runs = calls = 0
    for row in archive.rows("frequencies", ("trip_id", "start_time", "end_time", "headway_secs"), only=trips):
        trip = row.cells["trip_id"]
        start_s = row.seconds("start_time")
        end_s = row.seconds("end_time")
        if not (headway_s := row.whole("headway_secs")):
            raise row.fault("headway_secs", "must be above 0")
        if end_s < start_s:
            raise row.fault("end_time", "is before start_time; past midnight, count on, as in 24:30:00")
        period = range(start_s, end_s, headway_s)
        if (trip, period) in periods:
            continue
        periods.add((trip, period))
        runs += len(period)
        calls += len(period) * len(trips[trip])
        if runs > MOST_FREQUENCY_RUNS or calls > MOST_FREQUENCY_CALLS:
            limit = f"{MOST_FREQUENCY_RUNS} runs or {MOST_FREQUENCY_CALLS} calls"
            raise row.fault("headway_secs", f"the frequencies expand past the limit of {limit}")
        if not starts_s.setdefault(trip, set()).isdisjoint(period):
            archive.notes.append(f"frequencies of trip {trip!r} overlap; a start given twice makes one run")
        starts_s[trip].update(period)
    if idle := [trip for trip, each in starts_s.items() if not each]:
        archive.notes.append(f"trips left out, as their frequencies end when they start: {', '.join(idle)}")
    return starts_s


def _moved(calls: Sequence[PublishedCall], start_s: int) -> tuple[PublishedCall, ...]:
    shift_s = start_s - calls[0].departure_s
    return tuple(
        call._replace(arrival_s=max(call.arrival_s + shift_s, 0), departure_s=call.departure_s + shift_s)
        for call in calls
    )
