"""The exact choice of pools: the latest first injection, and then the least empty running.

Trains flow from pools into duties and back, so each pool's count is followed through the day. A bisection
finds the latest start for which there is such a flow.
"""

import bisect
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from metropace.planning.injection.plan import NoInjectionPlan
from metropace.railway.stabling import Pool


class Option(NamedTuple):
    """One way for a train to come out, or to go back."""

    train: str
    pool: str
    way: str
    time_s: float  # when the pool loses the train, or has it ready again
    running_s: float
    out: bool = True


def assign(options: Sequence[Option], pools: Mapping[str, Pool]) -> list[Option]:
    """One option for each train and direction. If trains go back, each pool ends the day as it began."""
    flow = _Flow(options, pools)
    starts_s = sorted({option.time_s for option in options if option.out})
    chosen = flow.solve(starts_s[0])
    if chosen is None:
        raise NoInjectionPlan(_shortage(options, pools))
    # No start is later than the best that the worst-placed train can have.
    latest_s: dict[str, float] = {}
    for option in options:
        if option.out:
            latest_s[option.train] = max(option.time_s, latest_s.get(option.train, -math.inf))
    starts_s = [start_s for start_s in starts_s if start_s <= min(latest_s.values())]
    too_late = bisect.bisect_left(starts_s, True, 1, key=lambda start_s: flow.solve(start_s) is None)
    return flow.solve(starts_s[too_late - 1]) or chosen


class _Flow:
    """A column for each option, then for each pool's count overnight and after each of its options."""

    def __init__(self, options: Sequence[Option], pools: Mapping[str, Pool]) -> None:
        self._options = options
        moves = {key: row for row, key in enumerate(dict.fromkeys((o.train, o.out) for o in options))}
        terms = [(moves[option.train, option.out], column, 1) for column, option in enumerate(options)]
        bounds: list[tuple[float, float]] = [(0, 1)] * len(options)
        row, round_trip = len(moves), not all(option.out for option in options)
        in_order = sorted(enumerate(options), key=lambda each: (each[1].time_s, each[1].out))
        for name, pool in pools.items():
            room = (0, math.inf if pool.capacity is None else pool.capacity)
            overnight = len(bounds)
            bounds.append(room if pool.stock is None else (pool.stock, pool.stock))
            for column, option in in_order:
                if option.pool == name:
                    count = len(bounds)
                    terms += [(row, count, 1), (row, count - 1, -1), (row, column, 1 if option.out else -1)]
                    bounds.append(room)
                    row += 1
            if round_trip:
                terms += [(row, overnight, 1), (row, len(bounds) - 1, -1)]
                row += 1
        rows, columns, values = np.array(terms, np.int32).T
        sums = np.arange(row) < len(moves)
        self._balance = LinearConstraint(coo_array((values, (rows, columns)), (row, len(bounds))), sums, sums)
        self._lower, self._upper = np.array(bounds, float).T
        self._costs = np.zeros(len(bounds))
        self._costs[: len(options)] = [option.running_s for option in options]

    def solve(self, start_s: float) -> list[Option] | None:
        upper = self._upper.copy()
        upper[: len(self._options)] = [not option.out or option.time_s >= start_s for option in self._options]
        # It is a network, so the simplex method's vertices are whole.
        result = milp(self._costs, constraints=self._balance, bounds=Bounds(self._lower, upper))
        if not result.success:
            return None
        return [option for option, share in zip(self._options, result.x, strict=False) if share > 0.5]


def _shortage(options: Sequence[Option], pools: Mapping[str, Pool]) -> str:
    held = {name: pool.capacity if pool.stock is None else pool.stock for name, pool in pools.items()}
    listed = ", ".join(f"{name} {'unlimited' if count is None else count}" for name, count in held.items())
    # Each train is away for the least time if it leaves last and is back first.
    best_s: dict[tuple[str, bool], float] = {}
    for option in options:
        key = (option.train, option.out)
        best_s[key] = (max if option.out else min)(option.time_s, best_s.get(key, option.time_s))
    changes = [1 if out else -1 for _, out in sorted((time_s, out) for (_, out), time_s in best_s.items())]
    needed, total = max(np.cumsum(changes)), sum(math.inf if n is None else n for n in held.values())
    if needed > total:
        return f"the service needs {needed} trains at once, and the pools hold {total} ({listed})"
    return f"the pools that these trains can reach have too few trains or too little room ({listed})"
