"""A branched line, laid out on straight axes for time-distance diagrams."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from metropace.railway.line import Line, StopKind
from metropace.railway.observations import Traffic, TrainReport
from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import Timetable

Stations = dict[str, float]  # each one's distance from the first


class Corridor(NamedTuple):
    stations: Stations
    paths: list[tuple[Floats, Floats]]  # times and distances, for each unbroken stay of a train in it


def corridors(line: Line, timetable: Timetable, samples: Iterable[Traffic]) -> list[Corridor]:
    """One for each branch, with its trunk. Tracks need not share a chainage."""
    samples = list(samples)
    return [Corridor(each, _paths(line, timetable, each, samples)) for each in _axes(line, timetable)]


def _axes(line: Line, timetable: Timetable) -> list[Stations]:
    """The longest patterns that between them call at every station."""
    candidates = []
    for stops in dict.fromkeys(tuple(call.stop for call in trip.calls) for trip in timetable.trips):
        lengths_m = (line.legs[key].length_m for key in itertools.pairwise(stops))
        stations: Stations = {}
        for stop, at_m in zip(stops, itertools.accumulate(lengths_m, initial=0.0), strict=True):
            if line.stops[stop].kind is StopKind.PLATFORM:
                stations.setdefault(line.stops[stop].station, at_m)
        candidates.append(stations)
    axes: list[Stations] = []
    for stations in sorted(candidates, key=len, reverse=True):
        if len(stations) > 1 and set(stations).difference(*axes):
            axes.append(stations)
    return axes


def _paths(
    line: Line, timetable: Timetable, stations: Stations, samples: list[Traffic]
) -> list[tuple[Floats, Floats]]:
    points: dict[tuple[str, int], list[tuple[float, float]]] = defaultdict(list)
    breaks: dict[str, int] = defaultdict(int)
    for traffic in samples:
        for report in traffic.trains:
            at_m = _distance_m(line, timetable, stations, report)
            if at_m is None:
                breaks[report.train] += 1
            else:
                points[report.train, breaks[report.train]].append((traffic.time_s, at_m))
    return [(path[:, 0], path[:, 1]) for path in map(np.array, points.values())]


def _distance_m(line: Line, timetable: Timetable, stations: Stations, report: TrainReport) -> float | None:
    """None off the corridor."""
    to_m = stations.get(line.stops[report.stop].station)
    if to_m is None or report.at_stop:
        return to_m
    duty = timetable.duties[report.train]
    number = duty.find(report.trip, report.stop, at_stop=False)
    if not number:
        return None
    leg = line.legs[duty.visits[number - 1].stop, report.stop]
    from_m = stations.get(line.stops[leg.from_stop].station)
    if from_m is None or abs(to_m - from_m) > 2 * leg.length_m:  # as where a ring closes
        return None
    return from_m + (to_m - from_m) * abs(report.position_m - leg.from_m) / leg.length_m
