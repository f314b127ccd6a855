"""Lengths on the ground: between two points, and along a feed's shapes."""

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from metropace.config.exchange.gtfs.archive import Archive
from metropace.config.problems import BadInput

Position = tuple[float, float]  # latitude, longitude
METRES_PER_DEGREE = 111_195.0  # on a sphere of the Earth's mean radius
FURTHEST_OFF_M = 250.0  # a stop further from a shape is not on it
DETOUR_COST = 1e-3  # per metre: of two fits as close, the shorter wins
LARGEST_FIT = 20_000_000  # stops × points


def straight_m(start: Position, end: Position) -> float:
    east = ((end[1] - start[1] + 180) % 360 - 180) * math.cos(math.radians((start[0] + end[0]) / 2))
    return METRES_PER_DEGREE * math.hypot(end[0] - start[0], east)


def read_shapes(archive: Archive, wanted: Collection[str]) -> dict[str, list[Position]]:
    """Read the wanted shapes. A feed is of use without them, so a fault here is only a note."""
    points: dict[str, dict[int, Position]] = {}
    columns = ("shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence")
    try:
        for row in archive.rows("shapes", columns, only=wanted) if wanted else ():
            if position := row.position("shape_pt_lat", "shape_pt_lon"):
                points.setdefault(row.cells["shape_id"], {})[row.whole("shape_pt_sequence")] = position
    except BadInput as failure:
        archive.notes.append(f"the shapes are not used: {failure.problems[0]}")
        return {}
    return {shape: [at for _, at in sorted(each.items())] for shape, each in points.items() if len(each) > 1}


def legs_along(shape: Sequence[Position], stops: Sequence[Position]) -> list[float | None]:
    """Measure each leg along a shape, which may be drawn either way. One with an end off it gets None."""
    if len(shape) * len(stops) > LARGEST_FIT:
        return [None] * (len(stops) - 1)
    if straight_m(shape[0], shape[-1]) < FURTHEST_OFF_M:
        shape = [*shape, *shape]  # a trip may join a ring anywhere
    points = _flat(shape, stops[0])
    targets = _flat(stops, stops[0])
    _, along_m = min(_fit(points, targets), _fit(points[::-1], targets), key=lambda fit: fit[0])
    return [
        None if start is None or end is None else end - start for start, end in itertools.pairwise(along_m)
    ]


def _flat(positions: Sequence[Position], origin: Position) -> NDArray[np.complex128]:
    """Return each position as metres east, plus i times metres north."""
    north, east = np.array(positions).T
    east = ((east - origin[1] + 180) % 360 - 180) * np.cos(np.radians((north + origin[0]) / 2))
    return np.asarray(METRES_PER_DEGREE * (east + 1j * (north - origin[0])), dtype=np.complex128)


def _fit(points: NDArray[np.complex128], stops: NDArray[np.complex128]) -> tuple[float, list[float | None]]:
    """Put the stops on segments, in order, with the least total offset. The nearest may be on another lap."""
    steps = np.diff(points)
    lengths_m = np.abs(steps)
    starts_m = np.cumsum(lengths_m) - lengths_m

    def project(stop: complex) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        share = np.clip(((stop - points[:-1]) * steps.conj()).real / np.maximum(lengths_m**2, 1e-9), 0, 1)
        offsets_m = np.abs(points[:-1] + share * steps - stop)
        return np.minimum(offsets_m, FURTHEST_OFF_M), starts_m + share * lengths_m

    offsets_m, along_m = project(stops[0])
    costs = [offsets_m - DETOUR_COST * along_m]
    for stop in stops[1:]:
        before_m = along_m
        offsets_m, along_m = project(stop)
        from_earlier = np.concatenate(([np.inf], np.minimum.accumulate(costs[-1])[:-1]))
        from_same = costs[-1] + np.clip(before_m - along_m, 0, FURTHEST_OFF_M)
        costs.append(offsets_m + np.minimum(from_earlier, from_same))
    costs[-1] = costs[-1] + DETOUR_COST * along_m
    segment = len(steps) - 1
    after_m = math.inf
    placed: list[float | None] = []
    for stop, cost in zip(stops[::-1], costs[::-1], strict=True):
        offsets_m, along_m = project(stop)
        backwards_m = np.clip(along_m - after_m, 0, FURTHEST_OFF_M)
        segment = int(np.argmin((cost + backwards_m)[: segment + 1]))
        after_m = float(along_m[segment])
        placed.append(after_m if offsets_m[segment] < FURTHEST_OFF_M else None)
    return float(costs[-1].min()), placed[::-1]
