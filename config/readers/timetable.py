"""The timetable: a regular `[service]`, or every call in `timetable.csv`."""

import itertools
from collections import defaultdict

from metropace.config import columns, schema
from metropace.config.problems import Where
from metropace.config.readers.folder import Folder
from metropace.config.readers.line import check_leg_exists
from metropace.railway.line import Line
from metropace.railway.regular_service import Service
from metropace.railway.timetable import Call, Timetable, Trip

LONGEST_GAP_S = 72 * 3600  # of one run or stay: a weekend in the depot passes, and 605:00 for 6:05 does not


def read_service(folder: Folder, line: Line) -> Service | None:
    section = folder.section("service", schema.RegularService)
    if section is None:
        return None
    where = folder.document.where("service", "routes")
    for route in section.routes:
        folder.known(where, "service.routes", "routes", "route", route)
    if folder.tables["routes"].whole and all(route in line.routes for route in section.routes):
        for before, after in itertools.pairwise([*section.routes, section.routes[0]]):
            ends = {line.routes[before][-1], line.routes[after][0]}
            if len(ends) > 1 and ends <= line.stops.keys():
                folder.problems.error(
                    where, "service.routes", f"{after!r} does not start where {before!r} ends"
                )
    return Service(section.routes, section.trains, section.start, section.end, section.margin_percent / 100)


def read_timetable(folder: Folder) -> Timetable | None:
    table = folder.table("timetable", columns.CallRow)
    error = folder.problems.error
    if table.cells and folder.has_section("service"):
        error(
            folder.document.where("service"), "service", "give either this table or timetable.csv, not both"
        )
    by_trip: dict[str, list[tuple[Where, columns.CallRow]]] = defaultdict(list)
    for where, row in table:
        folder.known(where, "stop", "stops", "stop", row.stop)
        if row.departure < row.arrival:
            error(where, "departure", "is before the arrival")
        elif row.departure - row.arrival > LONGEST_GAP_S:
            error(where, "departure", f"is more than {LONGEST_GAP_S // 3600} hours after the arrival")
        by_trip[row.trip].append((where, row))
    if not table.whole or not by_trip:
        return None

    stops = folder.tables["stops"].values("stop")
    by_train = defaultdict(list)
    for rows in by_trip.values():
        trip = _trip(folder, rows)
        by_train[trip.train].append((trip.calls[0].departure_s, rows[0][0], trip))
    for trips in by_train.values():
        for (*_, before), (_, where, after) in itertools.pairwise(sorted(trips)):
            last, first = before.calls[-1], after.calls[0]
            if first.departure_s < last.arrival_s:
                error(where, "departure", f"train {after.train!r} is still working trip {before.id!r}")
            elif first.stop != last.stop and {first.stop, last.stop} <= stops.keys():
                error(
                    where, "stop", f"train {after.train!r} ends trip {before.id!r} at {last.stop!r}, not here"
                )
    return Timetable(tuple(trip for trips in by_train.values() for *_, trip in trips))


def _trip(folder: Folder, rows: list[tuple[Where, columns.CallRow]]) -> Trip:
    error = folder.problems.error
    top, first = rows[0]
    if len(rows) < 2:
        error(top, "trip", "a trip needs two calls or more")
    seen = set()
    for (_, before), (where, row) in itertools.pairwise(rows):
        check_leg_exists(folder, where, before.stop, row.stop)
        if row.arrival <= before.departure:
            error(
                where, "arrival", "is not after the previous departure; past midnight, count on, as in 24:05"
            )
        if row.arrival - before.departure > LONGEST_GAP_S:
            error(
                where, "arrival", f"is more than {LONGEST_GAP_S // 3600} hours after the previous departure"
            )
        if row.train != first.train:
            error(where, "train", f"the trip began with train {first.train!r}")
        if row.stop in seen:
            error(where, "stop", "a trip calls at a stop once, or ends where it began")
        seen.add(row.stop)
    calls = tuple(Call(row.stop, row.arrival, row.departure) for _, row in rows)
    return Trip(first.trip, first.route, first.train, calls)
