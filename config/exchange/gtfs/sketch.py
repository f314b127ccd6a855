"""Made-up coordinates for stations that have none, spaced as the track between them is long."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from metropace.config.exchange.gtfs.day import FeedDay
from metropace.config.exchange.gtfs.shapes import METRES_PER_DEGREE, Position, straight_m

OPEN_SEA = (-20.0, -20.0)  # so that nobody takes them for real. Validators refuse points near 0, 0
OPEN_SEA_M = 500_000.0  # there is no land so near to it
SWEEPS = 200
BETWEEN_NETWORKS_M = 5000.0


def sketch(
    stations: Sequence[str], lengths_m: Mapping[tuple[str, str], float], known: Mapping[str, Position]
) -> dict[str, Position]:
    """Return a position for each station. Those that are known stay where they are."""
    fixed = np.array([station in known for station in stations])
    if fixed.all():
        return {station: known[station] for station in stations}
    index = {station: number for number, station in enumerate(stations)}
    legs = [(index[start], index[end], length_m) for (start, end), length_m in lengths_m.items()]
    points = _spread(len(stations), legs)
    real = [known[station] for station in stations if station in known]
    north, east = real[0] if real else OPEN_SEA
    east_m = METRES_PER_DEGREE * math.cos(math.radians(north))
    if real:
        targets = np.array(
            [complex((at[1] - east) * east_m, (at[0] - north) * METRES_PER_DEGREE) for at in real]
        )
        points -= points[fixed].mean()
        turn = np.angle(np.vdot(points[fixed], targets - targets.mean()))
        points = points * np.exp(1j * turn) + targets.mean()
        points[fixed] = targets
    _relax(points, legs, fixed)
    return {
        station: known.get(station, (north + point.imag / METRES_PER_DEGREE, east + point.real / east_m))
        for station, point in zip(stations, points.tolist(), strict=True)
    }


def has_real_coordinates(day: FeedDay) -> bool:
    """Return False for the export of a site that had no coordinates."""
    positions = [station.position for station in day.stations.values() if station.position]
    return any(straight_m(position, OPEN_SEA) > OPEN_SEA_M for position in positions)


def _spread(count: int, legs: list[tuple[int, int, float]]) -> NDArray[np.complex128]:
    """Place points by classical scaling of their distances by rail.

    That is exact for a plain line, and a start for any other.
    """
    graph = np.zeros((count, count))
    for start, end, length_m in legs:
        graph[start, end] = length_m
    apart_m = shortest_path(graph, directed=False)
    apart_m[np.isinf(apart_m)] = apart_m[np.isfinite(apart_m)].max() + BETWEEN_NETWORKS_M
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ apart_m**2 @ centring / 2)
    axes = vectors * np.sqrt(np.maximum(values, 0))
    return np.asarray(axes[:, -1] + 1j * axes[:, max(count - 2, 0)], dtype=np.complex128)


def _relax(
    points: NDArray[np.complex128], legs: list[tuple[int, int, float]], fixed: NDArray[np.bool_]
) -> None:
    """Nudge the ends of each leg towards its true length, again and again."""
    for _ in range(SWEEPS):
        for start, end, length_m in legs:
            step = complex(points[end] - points[start]) or 1j
            excess = step * (1 - length_m / abs(step)) / 2
            if not fixed[start]:
                points[start] += excess
            if not fixed[end]:
                points[end] -= excess
