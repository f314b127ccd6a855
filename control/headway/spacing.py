"""Finds how far each train's times must move for the headways to be even.

Take three trains that leave one stop in a row, at t₁, t₂ and t₃, and move each train's times by its own x.
The shifts minimise, over all such threes at all stops,

    Σ ((t₃ + x₃) − 2 (t₂ + x₂) + (t₁ + x₁))²

which is the square of the difference between one headway and the next. On a loop that reaches zero. Where
branches share a trunk it is a compromise. Of all the best shifts, the smallest are taken.
"""

import bisect
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from metropace.control.headway.path import Path

SMALLNESS = 1e-7  # the weight of the shifts' own squares. It only settles ties


def evening_shifts_s(paths: Sequence[Path], now_s: float, until_s: float) -> list[float]:
    """Return a shift for each path, from the departures up to `until_s`, which every path must cover."""
    departures: dict[str, list[tuple[float, int]]] = defaultdict(list)
    for index, path in enumerate(paths):
        first = bisect.bisect_left(path.visits, now_s, key=lambda visit: visit.departure_s)
        for visit in path.visits[first:]:
            if visit.departure_s <= until_s:
                departures[visit.stop].append((visit.departure_s, index))

    normal = SMALLNESS * np.eye(len(paths))
    pull_s = np.zeros(len(paths))
    for at_stop in departures.values():
        at_stop.sort()
        if len(at_stop) < 3:
            continue
        times_s = np.array([time_s for time_s, _ in at_stop])
        whose = np.eye(len(paths))[[index for _, index in at_stop]]
        effect = np.diff(whose, n=2, axis=0)
        normal += effect.T @ effect
        pull_s -= effect.T @ np.diff(times_s, n=2)
    # Rounding keeps a replay on another machine the same, whatever its linear algebra does to the last bits.
    return [round(shift_s, 2) for shift_s in np.linalg.solve(normal, pull_s).tolist()]
