"""Lay a branched line out on straight axes, for time-distance diagrams."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from metropace.railway.line import Line, StopKind
from metropace.railway.observations import Traffic, TrainReport
from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import Timetable

Stations = dict[str, float]  # each one's distance from the stop at which its corridor begins


class TrainPath(NamedTuple):
    """A train's path covers one unbroken stay in a corridor."""

    times_s: Floats
    distances_m: Floats


class Corridor(NamedTuple):
    """A corridor is one axis: a branch, together with its trunk."""

    stations: Stations
    paths: list[TrainPath]


def corridors(line: Line, timetable: Timetable, samples: Iterable[Traffic]) -> list[Corridor]:
    """Return the line's corridors, with the trains' paths in them. Tracks need not share a chainage."""
    samples = list(samples)
    return [Corridor(each, _paths(line, timetable, each, samples)) for each in _axes(line, timetable)]


def _axes(line: Line, timetable: Timetable) -> list[Stations]:
    """Return the longest stopping patterns that between them call at every station."""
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


def _paths(line: Line, timetable: Timetable, stations: Stations, samples: list[Traffic]) -> list[TrainPath]:
    # A stay is known by its train, and by how many reports had that train off the corridor before it.
    times_s: dict[tuple[str, int], list[float]] = defaultdict(list)
    distances_m: dict[tuple[str, int], list[float]] = defaultdict(list)
    breaks: dict[str, int] = defaultdict(int)
    for traffic in samples:
        for report in traffic.trains:
            at_m = _distance_m(line, timetable, stations, report)
            if at_m is None:
                breaks[report.train] += 1
            else:
                stay = (report.train, breaks[report.train])
                times_s[stay].append(traffic.time_s)
                distances_m[stay].append(at_m)
    return [TrainPath(np.array(times_s[stay], float), np.array(distances_m[stay])) for stay in times_s]


def _distance_m(line: Line, timetable: Timetable, stations: Stations, report: TrainReport) -> float | None:
    """Return how far along the corridor a train is, or None if it is off it."""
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
