"""The ids that a site's stops and calls have in the feed that `export gtfs` writes.

The daemon's realtime feed uses them too, so that the two feeds fit together.
"""

from collections.abc import Container, Iterable

from metropace.railway.line import Line, StopKind
from metropace.railway.timetable import Trip


def platform_ids(line: Line) -> dict[str, str]:
    """Return each platform's stop_id. A site may give one its station's name, but a feed may not."""
    stations = set(line.stations)
    platforms = [stop.id for stop in line.stops.values() if stop.kind is StopKind.PLATFORM]
    taken = {*stations, *platforms}
    return {stop: _unused(f"{stop} platform", taken) if stop in stations else stop for stop in platforms}


def stop_sequences(line: Line, trip: Trip) -> dict[int, int]:
    """Return the stop_sequence of each call that a feed holds, by its number in the trip."""
    held = [
        number
        for number, call in enumerate(trip.calls)
        if line.stops[call.stop].kind is StopKind.PLATFORM and round(call.departure_s) >= 0
    ]
    return {number: sequence for sequence, number in enumerate(held, 1)}


def unnamed_route_id(trips: Iterable[Trip]) -> str:
    """Return the route_id of the trips that have no route."""
    return _unused("line", {trip.route for trip in trips})


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
