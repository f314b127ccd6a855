"""The calls of the chosen trips, at stations, checked and in order."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from metropace.config.gtfs.archive import Archive, Row, some
from metropace.config.gtfs.day import PublishedCall, Station
from metropace.config.gtfs.shapes import Position
from metropace.config.problems import BadInput, Problem, Where
from metropace.railway.timetable import clock_text

DAY_S = 86400
LONGEST_STEP_OVER_MIDNIGHT_S = 3600
TIMES = ("arrival_time", "departure_time")


class Place(NamedTuple):
    station: Station
    position: Position | None  # the platform's, or else the station's


class StopTime(NamedTuple):
    call: PublishedCall
    timed: bool  # if not, the call's times are provisional
    along: float | None  # shape_dist_traveled, in the feed's unit
    position: Position | None
    line: int


class Stops:
    """Only those that are called at are checked."""

    def __init__(self, archive: Archive) -> None:
        self._notes = archive.notes
        self._rows: dict[str, Row] = {}
        self._places: dict[str, Place] = {}
        self.stations: dict[str, Station] = {}
        for row in archive.rows(
            "stops", ("stop_id",), ("stop_name", "stop_lat", "stop_lon", "parent_station")
        ):
            self._rows.setdefault(row.cells["stop_id"], row)

    def place(self, call: Row) -> Place:
        stop = call.cells["stop_id"]
        if stop not in self._places:
            if not stop or stop not in self._rows:
                raise call.fault("stop_id", f"unknown stop {stop[:60]!r}: it is not in stops.txt")
            self._places[stop] = self._climb(stop)
        return self._places[stop]

    def _climb(self, stop: str) -> Place:
        """A boarding area's parent is a platform, whose parent is the station."""
        chain = {stop: self._rows[stop]}
        while (parent := chain[stop].cells["parent_station"]) and parent != stop:
            if parent in chain:
                raise chain[stop].fault(
                    "parent_station", f"{stop!r} and {parent!r} are each inside the other"
                )
            if parent not in self._rows:
                self._notes.append(
                    f"parent station {parent!r} is not in stops.txt, so a platform stands for it"
                )
                stop = parent
                break
            stop, chain[parent] = parent, self._rows[parent]
        positions = [at for row in chain.values() if (at := row.position("stop_lat", "stop_lon"))]
        names = [row.cells["stop_name"] for row in chain.values() if row.cells["stop_name"]]
        latitude, longitude = positions[-1] if positions else (None, None)
        station = self.stations.setdefault(
            stop, Station(stop, names[-1] if names else stop, latitude, longitude)
        )
        return Place(station, positions[0] if positions else None)


def read_stop_times(archive: Archive, trips: Collection[str], stops: Stops) -> dict[str, list[StopTime]]:
    """Of the trips that call at two stations or more."""
    listed: dict[str, dict[int, StopTime]] = {trip: {} for trip in trips}
    columns = ("trip_id", "stop_id", "stop_sequence", *TIMES)
    for row in archive.rows("stop_times", columns, ("shape_dist_traveled",), only=listed):
        new = _stop_time(row, stops)
        first = listed[row.cells["trip_id"]].setdefault(new.call.sequence, new)
        if first.call != new.call:
            cause = f"trip {row.cells['trip_id']!r} has another call of this number, on line {first.line}"
            raise row.fault("stop_sequence", cause)
    if unplaced := [station.id for station in stops.stations.values() if station.latitude is None]:
        archive.notes.append(f"stations with no usable coordinates in stops.txt: {some(unplaced)}")
    found, short, merged, wrapped, untimed = {}, [], [], [], []
    for trip, by_sequence in listed.items():
        published = [by_sequence[sequence] for sequence in sorted(by_sequence)]
        if len({each.call.station for each in published}) < 2:
            short.append(trip)
            continue
        rising = _rising(archive, trip, published)
        calls = _merged(rising)
        found[trip] = interpolated(calls, [1.0] * (len(calls) - 1))
        wrapped += [trip] * (rising != published)
        merged += [trip] * (len(calls) < len(published))
        untimed += [trip] * (not all(each.timed for each in calls))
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


def interpolated(calls: Sequence[StopTime], legs_m: Sequence[float]) -> list[StopTime]:
    result = list(calls)
    along_m = [0.0, *itertools.accumulate(legs_m)]
    for start, end in itertools.pairwise(number for number, each in enumerate(calls) if each.timed):
        leave_s, reach_s = calls[start].call.departure_s, calls[end].call.arrival_s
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
        place.station.id, row.cells["stop_id"], row.whole("stop_sequence"), arrival_s, departure_s
    )
    return StopTime(call, bool(times_s), row.number("shape_dist_traveled"), place.position, row.line)


def _at(stop_time: StopTime, arrival_s: int, departure_s: int) -> StopTime:
    return stop_time._replace(call=stop_time.call._replace(arrival_s=arrival_s, departure_s=departure_s))


def _rising(archive: Archive, trip: str, calls: list[StopTime]) -> list[StopTime]:
    def fault(at: StopTime, column: str, cause: str) -> BadInput:
        return BadInput(Problem(Where(archive.file("stop_times"), at.line), column, f"trip {trip!r} {cause}"))

    for end in (calls[0], calls[-1]):
        if not end.timed:
            raise fault(end, TIMES[0], "needs times at its first and last stops")
    result, latest_s = [], 0
    for each in calls:
        times_s = []
        for column, time_s in zip(TIMES, each.call[3:], strict=True) if each.timed else ():
            if time_s < latest_s:
                if not 0 <= time_s + DAY_S - latest_s <= LONGEST_STEP_OVER_MIDNIGHT_S:
                    cause = f"runs backwards in time, from {clock_text(latest_s)} to {clock_text(time_s)}"
                    raise fault(each, column, cause)
                time_s += DAY_S
            times_s.append(latest_s := time_s)
        result.append(_at(each, *times_s) if times_s else each)
    return result


def _merged(calls: list[StopTime]) -> list[StopTime]:
    result = []
    for _, group in itertools.groupby(calls, key=lambda each: each.call.station):
        stay = list(group)
        timed = [each for each in stay if each.timed] or stay
        result.append(
            _at(timed[0], timed[0].call.arrival_s, timed[-1].call.departure_s) if stay[1:] else stay[0]
        )
    return result
