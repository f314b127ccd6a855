"""Finds how far each train's times must move for the headways to be even.

Take three trains that leave one stop in a row, at t₁, t₂ and t₃, and move each train's times by its own x.
The shifts minimise, over all such threes at all stops,

    Σ ((t₃ + x₃) − 2 (t₂ + x₂) + (t₁ + x₁))²

which is the square of the difference between one headway and the next. On a loop that reaches zero. Where
branches share a trunk it may not. Moving all trains alike changes nothing, so the median shift
is made zero: one late train then moves nobody else.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from metropace.control.headway.path import Path
from metropace.control.tuning.estimation import PAST_DEPARTURES, UNEVEN_SHARE

SMALLNESS = 1e-4  # the weight of the shifts' own squares. It only settles ties


class Slot(NamedTuple):
    """A train is to leave some stop at this time."""

    time_s: float
    path: int  # its place among the paths


def coming_slots(paths: Sequence[Path], now_s: float, until_s: float) -> list[list[Slot]]:
    """Return each stop's departures up to `until_s`, which every path must cover."""
    by_stop: dict[str, list[Slot]] = defaultdict(list)
    for index, path in enumerate(paths):
        for visit in path.visits:
            if now_s <= visit.departure_s <= until_s:
                by_stop[visit.stop].append(Slot(visit.departure_s, index))
    return [sorted(slots) for slots in by_stop.values()]


def past_slots(paths: Sequence[Path]) -> list[list[Slot]]:
    """Return each stop's last few departures. Where trains take different ways, only these are certain."""
    by_stop: dict[str, list[Slot]] = defaultdict(list)
    for index, path in enumerate(paths):
        for visit in path.visits[1 : path.number]:  # the first visit may be a guess
            by_stop[visit.stop].append(Slot(visit.departure_s, index))
    return [sorted(slots)[-PAST_DEPARTURES:] for slots in by_stop.values()]


def evening_shifts_s(by_stop: Iterable[Sequence[Slot]], paths: int) -> list[float]:
    """Return a shift for each path."""
    identity = np.eye(paths)
    normal = SMALLNESS * identity
    pull_s = np.zeros(paths)
    for slots in by_stop:
        effect = np.diff(identity[[slot.path for slot in slots]], n=2, axis=0)
        normal += effect.T @ effect
        pull_s -= effect.T @ np.diff([slot.time_s for slot in slots], n=2)
    shifts_s = np.linalg.solve(normal, pull_s)
    # Rounding keeps a replay on another machine the same, whatever its linear algebra does to the last bits.
    return [round(shift_s, 2) for shift_s in (shifts_s - np.median(shifts_s)).tolist()]


def would_be_even(by_stop: Iterable[Sequence[Slot]], shifts_s: Sequence[float]) -> bool:
    """Tell whether these shifts are known to leave every stop's headways nearly equal.

    If not, the branches have services of their own, which are meant to make the trunk uneven.
    """
    for slots in by_stop:
        headways_s = np.diff([slot.time_s + shifts_s[slot.path] for slot in slots])
        if len(headways_s) < 2 or np.ptp(headways_s) > UNEVEN_SHARE * headways_s.mean():
            return False
    return True
