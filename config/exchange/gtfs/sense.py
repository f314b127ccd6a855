"""Tests an imported line for sense. A misread feed still gives a site that loads, but not a railway."""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from metropace.config.exchange.gtfs import margins, power
from metropace.config.exchange.gtfs.archive import some
from metropace.config.exchange.gtfs.day import FeedDay, Run
from metropace.config.exchange.gtfs.layout import Layout
from metropace.config.exchange.gtfs.shapes import straight_m
from metropace.config.exchange.gtfs.sketch import has_real_coordinates
from metropace.config.exchange.gtfs.working import Working, WorkingCall
from metropace.railway.timetable import most_at_once

# These limits are loose, so that a warning is worth reading: the published lines in the tests keep them all.
FEWEST_RUNS_JUDGED = 6
FEWEST_RUNS_A_TRAIN = 2
MOST_TRAINS_OVER_PEAK = 2.5  # two peaks may each have their own trains
MOST_LINE_OVER_STRAIGHT = 1.6  # a line that is laid twice gives 2, and a ring of three stations 1.5
NEAREST_STATIONS_M = 50
LATE_END_S = 120
MOST_MOVE_S = 900
MOST_EARLY_S = 15
SLOWEST_KM_H = 8


def doubts(
    day: FeedDay,
    layout: Layout,
    working: Working,
    calls: Sequence[WorkingCall],
    margins_percent: Sequence[int],
) -> list[str]:
    """Return a warning for each way in which the line does not look like a railway."""
    return [
        *_check_trains(day.runs, len(working.duties)),
        *_check_length(day, layout),
        *_check_parts(day),
        *_check_neighbours(day, layout),
        *_check_moves(calls),
        *_check_slack(working, margins_percent),
        *_check_speed(day),
    ]


def _check_trains(runs: Sequence[Run], trains: int) -> Iterator[str]:
    peak = max(1, most_at_once((run.calls[0].departure_s, run.calls[-1].arrival_s) for run in runs))
    too_many = trains > MOST_TRAINS_OVER_PEAK * peak and len(runs) < FEWEST_RUNS_A_TRAIN * trains
    if too_many and len(runs) >= FEWEST_RUNS_JUDGED:
        yield (
            f"{trains} trains work {len(runs)} runs, though at most {peak} are under way at once. Few runs "
            "start where and when another ends: check that --route names the routes of both directions."
        )


def _check_length(day: FeedDay, layout: Layout) -> Iterator[str]:
    """Compare the line with the shortest network between its stations, which owes nothing to the trips."""
    positions = [station.position for station in day.stations.values() if station.position]
    if len(positions) < len(day.stations) or not has_real_coordinates(day):
        return
    apart_m = np.array([[max(straight_m(one, other), 1.0) for other in positions] for one in positions])
    least_m = float(minimum_spanning_tree(apart_m).sum())
    laid_m = sum(corridor.length_m for corridor in layout.tracks.corridors)
    if laid_m > MOST_LINE_OVER_STRAIGHT * least_m:
        yield (
            f"{len(list(power.substations(layout)))} substations feed {laid_m / 1000:.1f} km of line, though "
            f"{least_m / 1000:.1f} km would join the stations. Some of the line may be laid twice, or the "
            "feed's distances or coordinates are wrong: check tracks.csv."
        )


def _check_parts(day: FeedDay) -> Iterator[str]:
    numbers = {station: number for number, station in enumerate(day.stations)}
    joined = np.zeros((len(numbers), len(numbers)))
    for start, end in day.distances_m:
        joined[numbers[start], numbers[end]] = 1
    _, part_of = connected_components(joined, directed=False)
    parts = defaultdict(set)
    for run in day.runs:
        parts[run.route].add(part_of[numbers[run.calls[0].station]])
    for route, own in parts.items():
        if len(own) > 1:
            yield (
                f"Route {route!r} falls into {len(own)} railways that share no station and no power. "
                "If it is one, give the platforms of each station a parent_station in stops.txt."
            )


def _check_neighbours(day: FeedDay, layout: Layout) -> Iterator[str]:
    names = layout.station_names
    close = [
        f"{names[one.id]} and {names[other.id]}"
        for one, other in itertools.combinations(day.stations.values(), 2)
        if one.apart_m(other) < NEAREST_STATIONS_M
    ]
    if close and has_real_coordinates(day):
        yield (
            f"These are taken for different stations, though less than {NEAREST_STATIONS_M} m apart: "
            f"{some(close, 5)}. If they are one, give them a parent_station in stops.txt."
        )


def _check_moves(calls: Sequence[WorkingCall]) -> Iterator[str]:
    ends_s = {call.run.id: call.shift_s for call in calls if call.published}  # the last of each run stays
    usual_s = statistics.median(ends_s.values())
    worst = max(calls, key=lambda call: call.shift_s)
    advice = "The feed may list points that trains only pass, or its times or distances are wrong."
    if usual_s > LATE_END_S:
        yield f"The typical run ends {usual_s:.0f} s later than published. {advice}"
    elif worst.shift_s > MOST_MOVE_S:
        yield f"Trip {worst.run.id!r} is {worst.shift_s} s later than published at {worst.stop}. {advice}"


def _check_slack(working: Working, margins_percent: Sequence[int]) -> Iterator[str]:
    early_s = margins.mean_early_s(working.timed_runs, margins_percent)
    if early_s > MOST_EARLY_S:
        yield (
            f"No levels fit the timetable: trains arrive {early_s:.0f} s early on average, so savings "
            "against `conventional` are overstated. Put in the line's speed limits and its train."
        )


def _check_speed(day: FeedDay) -> Iterator[str]:
    length_m = 0.0
    running_s = 0
    for run in day.runs:
        for call, following in itertools.pairwise(run.calls):
            length_m += day.distances_m[call.station, following.station]
            running_s += following.arrival_s - call.departure_s
    speed_km_h = 3.6 * length_m / running_s if running_s else math.inf
    if speed_km_h < SLOWEST_KM_H:
        yield f"Trains average {speed_km_h:.1f} km/h between stops. Distances or times may be wrong."
