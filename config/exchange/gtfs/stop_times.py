"""The calls of the chosen trips, at stations, checked and in order."""

import itertools
from collections.abc import Collection, Container, Mapping, Sequence
from typing import NamedTuple

from metropace.config.exchange.gtfs.archive import Archive, Row, some
from metropace.config.exchange.gtfs.day import PublishedCall
from metropace.config.exchange.gtfs.shapes import Position
from metropace.config.exchange.gtfs.stops import Stops
from metropace.config.problems import BadInput, Problem, Where
from metropace.railway.timetable import clock_text

DAY_S = 86400
LONGEST_STEP_OVER_MIDNIGHT_S = 3600
TIMES = ("arrival_time", "departure_time")
ACCESS = ("pickup_type", "drop_off_type")
NOT_AVAILABLE = 1  # in either of those columns
SHORTEST_HALT_S = 5  # less is rounding, since no train stops and starts again so soon


class StopTime(NamedTuple):
    """One row of stop_times.txt."""

    call: PublishedCall
    timed: bool  # if not, the call's times are provisional
    along: float | None  # shape_dist_traveled, in the feed's unit
    position: Position | None
    line: int
    public: bool  # passengers may get on or off

    @property
    def passes(self) -> bool:
        """Say whether the train runs through. One that stands with its doors shut still makes a call."""
        return not self.public and abs(self.call.departure_s - self.call.arrival_s) < SHORTEST_HALT_S


def read_stop_times(archive: Archive, trips: Collection[str], stops: Stops) -> dict[str, list[StopTime]]:
    """Return the calls of each trip that calls at two stations or more."""
    listed = _listed(archive, trips, stops)
    if not any(each.public for rows in listed.values() for each in rows) and any(listed.values()):
        archive.notes.append("no stop allows pickup or drop-off, so those columns are not believed")
        listed = {trip: [each._replace(public=True) for each in rows] for trip, rows in listed.items()}
    listed = _at_whole_stations(listed, stops)
    served = {each.call.station for rows in listed.values() for each in rows if each.public}
    found: dict[str, list[StopTime]] = {}
    short = []
    merged = []
    wrapped = []
    untimed = []
    passed: dict[str, None] = {}
    for trip, rows in listed.items():
        published = _calls_among(archive, trip, rows, served)
        kept = {each.line for each in published}
        passed |= {stops.stations[each.call.station].name: None for each in rows if each.line not in kept}
        if len({each.call.station for each in published}) < 2:
            short.append(trip)
            continue
        rising = _rising(archive, trip, published)
        calls = _merged(rising)
        found[trip] = interpolated(calls, [1.0] * (len(calls) - 1))
        if rising != published:
            wrapped.append(trip)
        if len(calls) < len(published):
            merged.append(trip)
        if not all(each.timed for each in calls):
            untimed.append(trip)
    called = dict.fromkeys(each.call.station for calls in found.values() for each in calls)
    if unplaced := [station for station in called if stops.stations[station].position is None]:
        archive.notes.append(f"stations with no usable coordinates in stops.txt: {some(unplaced)}")
    if passed:
        archive.notes.append(f"rows with no pickup and no drop-off are read as passing, at {some(passed)}")
    if short:
        archive.notes.append(f"trips left out, as they call at fewer than two stations: {', '.join(short)}")
    for which, what in (
        (wrapped, "times that start again from 00:00 are counted on past 24:00"),
        (merged, "calls in a row at one station are merged"),
        (untimed, "blank times are interpolated by distance"),
    ):
        if which:
            archive.notes.append(f"{what}, in trips {some(which)}")
    return found


def _listed(archive: Archive, trips: Collection[str], stops: Stops) -> dict[str, list[StopTime]]:
    """Return each trip's rows, in order."""
    listed: dict[str, dict[int, StopTime]] = {trip: {} for trip in trips}
    columns = ("trip_id", "stop_id", "stop_sequence", *TIMES)
    for row in archive.rows("stop_times", columns, ("shape_dist_traveled", *ACCESS), only=listed):
        new = _stop_time(row, stops)
        first = listed[row.cells["trip_id"]].setdefault(new.call.sequence, new)
        if first.call != new.call:
            cause = f"trip {row.cells['trip_id']!r} has another call of this number, on line {first.line}"
            raise row.fault("stop_sequence", cause)
    return {trip: [rows[sequence] for sequence in sorted(rows)] for trip, rows in listed.items()}


def _at_whole_stations(listed: Mapping[str, list[StopTime]], stops: Stops) -> dict[str, list[StopTime]]:
    """Return the same rows, with the platforms that no parent station joins put together."""
    patterns = dict.fromkeys(
        tuple(each.call.station for each in rows if not each.passes or each in (rows[0], rows[-1]))
        for rows in listed.values()
    )
    station_of = stops.join(list(patterns))
    return {
        trip: [
            each._replace(call=each.call._replace(station=station_of[each.call.station]))
            if each.call.station in station_of
            else each
            for each in rows
        ]
        for trip, rows in listed.items()
    }


def _calls_among(archive: Archive, trip: str, rows: list[StopTime], served: Container[str]) -> list[StopTime]:
    """Pick a trip's calls: its first and last stations, and wherever it stands between them."""
    at_stations = [number for number, each in enumerate(rows) if each.call.station in served]
    if not at_stations:
        return []
    first = at_stations[0]
    last = at_stations[-1]
    timed = [number for number, each in enumerate(rows) if each.timed]
    if timed and timed[0] <= first and last <= timed[-1] and not (rows[first].timed and rows[last].timed):
        # Only the points beyond it are timed, and they are about to go.
        between = _rising(archive, trip, rows[timed[0] : timed[-1] + 1])
        rows = rows[: timed[0]] + interpolated(between, [1.0] * (len(between) - 1))
        for end in (first, last):
            rows[end] = rows[end]._replace(timed=True)
    return [rows[n] for n in range(first, last + 1) if n in (first, last) or not rows[n].passes]


def interpolated(calls: Sequence[StopTime], legs_m: Sequence[float]) -> list[StopTime]:
    """Give the untimed calls times, in proportion to the lengths of the legs."""
    result = list(calls)
    along_m = [0.0, *itertools.accumulate(legs_m)]
    for start, end in itertools.pairwise(number for number, each in enumerate(calls) if each.timed):
        leave_s = calls[start].call.departure_s
        reach_s = calls[end].call.arrival_s
        for number in range(start + 1, end):
            share = (along_m[number] - along_m[start]) / (along_m[end] - along_m[start])
            time_s = round(leave_s + share * (reach_s - leave_s))
            result[number] = _at(calls[number], time_s, time_s)
    return result


def by_distance(calls: Sequence[StopTime], distances_m: Mapping[tuple[str, str], float]) -> list[StopTime]:
    pairs = itertools.pairwise(each.call.station for each in calls)
    return interpolated(calls, [distances_m[pair] for pair in pairs])


def _stop_time(row: Row, stops: Stops) -> StopTime:
    place = stops.place(row)
    times_s = [row.seconds(column) for column in TIMES if row.cells[column]]
    arrival_s, departure_s = (times_s[0], times_s[-1]) if times_s else (0, 0)
    call = PublishedCall(
        station=place.station.id,
        stop=row.cells["stop_id"],
        sequence=row.whole("stop_sequence"),
        arrival_s=arrival_s,
        departure_s=departure_s,
    )
    return StopTime(
        call=call,
        timed=bool(times_s),
        along=row.number("shape_dist_traveled"),
        position=place.position,
        line=row.line,
        public=any(row.number(column) != NOT_AVAILABLE for column in ACCESS),
    )


def _at(stop_time: StopTime, arrival_s: int, departure_s: int) -> StopTime:
    return stop_time._replace(call=stop_time.call._replace(arrival_s=arrival_s, departure_s=departure_s))


def _rising(archive: Archive, trip: str, calls: list[StopTime]) -> list[StopTime]:
    """Count on past midnight where times start again, and refuse any other step back."""

    def fault(at: StopTime, column: str, cause: str) -> BadInput:
        return BadInput(Problem(Where(archive.file("stop_times"), at.line), column, f"trip {trip!r} {cause}"))

    for end in (calls[0], calls[-1]):
        if not end.timed:
            raise fault(end, TIMES[0], "needs times at its first and last stops")
    result = []
    latest_s = 0
    for each in calls:
        if not each.timed:
            result.append(each)
            continue
        times_s = []
        for column, time_s in zip(TIMES, (each.call.arrival_s, each.call.departure_s), strict=True):
            if time_s < latest_s:
                if not 0 <= time_s + DAY_S - latest_s <= LONGEST_STEP_OVER_MIDNIGHT_S:
                    cause = f"runs backwards in time, from {clock_text(latest_s)} to {clock_text(time_s)}"
                    raise fault(each, column, cause)
                time_s += DAY_S
            latest_s = time_s
            times_s.append(time_s)
        arrival_s, departure_s = times_s
        result.append(_at(each, arrival_s, departure_s))
    return result


def _merged(calls: list[StopTime]) -> list[StopTime]:
    """Make one call of those that follow each other at one station."""
    result = []
    for _, group in itertools.groupby(calls, key=lambda each: each.call.station):
        stay = list(group)
        timed = [each for each in stay if each.timed] or stay
        result.append(
            _at(timed[0], timed[0].call.arrival_s, timed[-1].call.departure_s) if len(stay) > 1 else stay[0]
        )
    return result
