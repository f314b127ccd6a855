"""One distance for each pair of stations, from the best source that is believable.

A stated or drawn distance is believed from 0.85 times the straight line less 100 m, up to 3 times that line
plus 500 m. The unit of a route's stated distances is judged against the coordinates, or without them against
the running times. A shape may be reversed, or a ring.
"""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import median, median_low
from typing import NamedTuple

from metropace.config.exchange.gtfs.archive import Archive, some
from metropace.config.exchange.gtfs.shapes import legs_along, read_shapes, straight_m
from metropace.config.exchange.gtfs.stop_times import StopTime
from metropace.config.problems import BadInput

Pair = tuple[str, str]
UNITS_M = {"metres": 1.0, "feet": 0.3048, "kilometres": 1000.0, "miles": 1609.344}
PUBLISHER = "metropace"  # whose distances are metres, whatever its made-up coordinates suggest
SHORTEST_LEG_M = 20.0
USUAL_SPEED_M_S = 10.0  # from start to stop
FASTEST_M_S = 100.0
ROUNDING_S = 60  # of published times
AGREEING_SHARE = 0.7  # of a route's legs, for its stated distances to be believed


class Path(NamedTuple):
    route: str
    shape: str
    calls: Sequence[StopTime]


class Leg(NamedTuple):
    """One trip's way from a station to the next."""

    pair: Pair
    stated: float | None  # in the feed's unit
    straight_m: float | None
    run_s: int

    def allows(self, length_m: float) -> bool:
        """Say whether this length is believable, by the straight line or else by the running time."""
        if length_m < SHORTEST_LEG_M:
            return False
        if self.straight_m is None:
            return length_m <= FASTEST_M_S * (self.run_s + ROUNDING_S)
        return 0.85 * self.straight_m - 100 <= length_m <= 3 * self.straight_m + 500


def measure(archive: Archive, paths: Sequence[Path]) -> tuple[dict[Pair, float], bool]:
    """Return the distances, and whether any is assumed."""
    legs = [_legs(path.calls) for path in paths]
    by_route: dict[str, list[Leg]] = defaultdict(list)
    by_pair: dict[Pair, list[Leg]] = defaultdict(list)
    for path, each in zip(paths, legs, strict=True):
        by_route[path.route] += each
        for leg in each:
            by_pair[leg.pair].append(leg)
    stated = _medians(found for route, each in by_route.items() for found in _stated(archive, route, each))
    lacking = [
        (path, each)
        for path, each in zip(paths, legs, strict=True)
        if any(leg.pair not in stated for leg in each)
    ]
    drawn = _medians(_drawn(archive, lacking))
    measured = drawn | stated
    distances_m = {}
    straight = []
    timed = []
    for pair, each in by_pair.items():
        if length_m := measured.get(pair) or measured.get((pair[1], pair[0])):
            distances_m[pair] = length_m
        elif lines_m := [leg.straight_m for leg in each if leg.straight_m]:
            distances_m[pair] = round(median_low(lines_m), 1)
            straight.append(pair)
        else:
            distances_m[pair] = USUAL_SPEED_M_S * max(median(leg.run_s for leg in each), ROUNDING_S / 2)
            timed.append(pair)
    for pairs, source in ((straight, "straight lines"), (timed, f"running times at {USUAL_SPEED_M_S:g} m/s")):
        if pairs:
            names = some((" → ".join(pair) for pair in pairs), 5)
            archive.notes.append(
                f"{len(pairs)} of {len(by_pair)} distances are assumed from {source}: {names}"
            )
    return distances_m, bool(straight or timed)


def _legs(calls: Sequence[StopTime]) -> list[Leg]:
    legs = []
    for start, end in itertools.pairwise(calls):
        run_s = end.call.arrival_s - start.call.departure_s
        line_m = straight_m(start.position, end.position) if start.position and end.position else None
        if line_m is not None and not SHORTEST_LEG_M <= line_m <= FASTEST_M_S * (run_s + ROUNDING_S):
            line_m = None  # one of the two is misplaced
        stated = None if start.along is None or end.along is None else end.along - start.along
        legs.append(
            Leg(pair=(start.call.station, end.call.station), stated=stated, straight_m=line_m, run_s=run_s)
        )
    return legs


def _medians(lengths_m: Iterable[tuple[Pair, float]]) -> dict[Pair, float]:
    by_pair = defaultdict(list)
    for pair, length_m in lengths_m:
        by_pair[pair].append(length_m)
    return {pair: round(median_low(each), 1) for pair, each in by_pair.items()}


def _stated(archive: Archive, route: str, legs: list[Leg]) -> list[tuple[Pair, float]]:
    """Return the lengths by shape_dist_traveled, as far as they are believable."""
    given = [(leg, leg.stated) for leg in legs if leg.stated is not None]
    if not given:
        return []
    if is_our_own(archive):
        return [(leg.pair, stated) for leg, stated in given if stated > 0]
    unit = _unit(archive, route, [(leg, stated) for leg, stated in given if stated > 0])
    unit_m = UNITS_M[unit] if unit else 0.0
    believed = [(leg.pair, stated * unit_m) for leg, stated in given if leg.allows(stated * unit_m)]
    if len(believed) < AGREEING_SHARE * len(given):
        archive.notes.append(
            f"shape_dist_traveled of route {route!r} is believable in no unit, so it is not used"
        )
        return []
    if unit != "metres":
        archive.notes.append(f"shape_dist_traveled of route {route!r} is read as {unit}")
    if doubted := sorted({leg.pair for leg, _ in given} - {pair for pair, _ in believed}):
        names = some(" → ".join(pair) for pair in doubted)
        archive.notes.append(f"shape_dist_traveled of route {route!r} is not believable for {names}")
    return believed


def is_our_own(archive: Archive) -> bool:
    """Say whether metropace exported this feed."""
    with contextlib.suppress(BadInput):  # nothing else needs this table
        column = "feed_publisher_name"
        return any(row.cells[column] == PUBLISHER for row in archive.rows("feed_info", [column]))
    return False


def _unit(archive: Archive, route: str, given: list[tuple[Leg, float]]) -> str | None:
    """Find the unit in which track is a little longer than the straight line, and never much shorter."""
    if ratios := [stated / leg.straight_m for leg, stated in given if leg.straight_m]:
        ratio = median(ratios)
        fitting = [unit for unit, unit_m in UNITS_M.items() if 0.9 <= ratio * unit_m <= 2.5]
        return min(fitting, key=UNITS_M.__getitem__, default=None)
    speed = median([stated / leg.run_s for leg, stated in given if leg.run_s] or [0.0])
    unit = next((unit for unit, unit_m in UNITS_M.items() if 2 <= speed * unit_m <= 40), None)
    if unit:
        archive.notes.append(
            f"route {route!r} has no coordinates, so its unit of distance is a guess: {unit}"
        )
    return unit


def _drawn(archive: Archive, paths: list[tuple[Path, list[Leg]]]) -> Iterable[tuple[Pair, float]]:
    """Yield the believable lengths along the feed's shapes."""
    shapes = read_shapes(archive, {path.shape for path, _ in paths if path.shape})
    fits: dict[object, list[float | None]] = {}
    for path, legs in paths:
        placed = {number: call.position for number, call in enumerate(path.calls) if call.position}
        if path.shape not in shapes or len(placed) < 2:
            continue
        if (key := (path.shape, *placed.values())) not in fits:
            fits[key] = legs_along(shapes[path.shape], list(placed.values()))
        for (start, end), length_m in zip(itertools.pairwise(placed), fits[key], strict=True):
            if end == start + 1 and length_m and legs[start].allows(length_m):
                yield legs[start].pair, length_m
