"""Performance levels that span a timetable's slack.

A train that is driven to the timetable takes the slowest level that keeps its arrival. If every level is much
quicker than the timetable, it races and then waits, and any controller looks good beside it.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metropace.config.exchange.gtfs.retime import TOLERANCE_S
from metropace.railway.settings.regulation import Levels

USUAL_PERCENT = tuple(round(margin) for margin in Levels().margins_percent)
# The widest that a site may state.
WIDEST_PERCENT = int(Levels.model_json_schema()["properties"]["margins_percent"]["items"]["maximum"])
MOST_LEVELS = 12  # each is computed for every leg, and weighed at every departure
SPANNED_SHARE = 0.99  # of the runs. The rest mostly hide a wait for a connection, and deserve no level
WORTHWHILE_S = 0.25  # that a further level must take off the mean early arrival
# A train that leaves late needs a level too. These are delays, with the share of departures given to each.
DELAYS_S = {0: 0.6, 5: 0.2, 15: 0.1, 40: 0.1}


class TimedRun(NamedTuple):
    """One train's run over one leg."""

    timetabled_s: int
    fastest_s: float

    @property
    def margin_percent(self) -> int:
        """Return the widest whole margin that keeps the arrival."""
        return math.floor(100 * ((self.timetabled_s + TOLERANCE_S) / self.fastest_s - 1))


def spanning_margins(runs: Sequence[TimedRun]) -> tuple[int, ...]:
    """Choose the usual margins, one for the slowest runs, and those between that save the most waiting."""
    ordered = sorted(run.margin_percent for run in runs)
    widest = min(ordered[math.ceil(SPANNED_SHARE * len(ordered)) - 1], WIDEST_PERCENT)
    if widest <= USUAL_PERCENT[-1]:
        return USUAL_PERCENT
    arrivals = _Arrivals(runs, DELAYS_S)
    fixed = [*USUAL_PERCENT, widest]
    candidates = range(USUAL_PERCENT[-1] + 1, widest)
    added: list[int] = []
    while candidates and len(fixed) + len(added) < MOST_LEVELS:
        best = arrivals.best_to_add(fixed + added, candidates)
        if arrivals.early_s(fixed + added) - arrivals.early_s([*fixed, *added, best]) < WORTHWHILE_S:
            break
        added.append(best)
    for _ in range(len(added)):  # each was chosen without knowing the later ones, so choose it again
        del added[0]
        added.append(arrivals.best_to_add(fixed + added, candidates))
    return tuple(sorted({*fixed, *added}))


def mean_early_s(runs: Sequence[TimedRun], margins_percent: Sequence[int]) -> float:
    """Return how long before its time a train arrives, on average, if it leaves on time."""
    return _Arrivals(runs, {0: 1.0}).early_s(margins_percent)


class _Arrivals:
    """The distinct runs of a day at each delay, and how often each occurs."""

    def __init__(self, runs: Sequence[TimedRun], delays_s: dict[int, float]) -> None:
        counts = Counter(runs)
        cases = [(run, delay_s) for run in counts for delay_s in delays_s]
        self._allowed_s = np.array([run.timetabled_s - delay_s for run, delay_s in cases])
        self._fastest_s = np.array([run.fastest_s for run, _ in cases])
        self._shares = np.array([counts[run] * delays_s[delay_s] / len(runs) for run, delay_s in cases])

    def early_s(self, margins_percent: Sequence[int]) -> float:
        spare_s = self._allowed_s - self._driven_s(margins_percent).max(axis=0)
        return float(self._shares @ np.maximum(spare_s, 0))

    def best_to_add(self, margins_percent: Sequence[int], candidates: Sequence[int]) -> int:
        return min(candidates, key=lambda candidate: self.early_s([*margins_percent, candidate]))

    def _driven_s(self, margins_percent: Sequence[int]) -> NDArray[np.float64]:
        """Return each run's time at each margin, or flat out if that would be late."""
        times_s = np.outer(1 + np.array(margins_percent) / 100, self._fastest_s)
        return np.where(times_s <= self._allowed_s + TOLERANCE_S, times_s, self._fastest_s)
