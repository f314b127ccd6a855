"""What the injection planners answer."""

import itertools
import statistics
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from metropace.railway.errors import RailwayError
from metropace.railway.timetable import Timetable


class NoInjectionPlan(RailwayError):
    """The message names the limit that binds."""


class Move(NamedTuple):
    """One train's empty run from a pool, or back to one."""

    time_s: float  # when it leaves the pool, or reaches it
    train: str
    pool: str
    way: str  # the entry; for a withdrawal, the last stop before the pool
    place: str  # its target; for a withdrawal, where its service ends
    running_s: float
    shift_s: float  # after the time that it would have if it were alone


@dataclass(frozen=True)
class InjectionPlan:
    opening_s: float
    injections: tuple[Move, ...]  # in order of time
    withdrawals: tuple[Move, ...] = ()
    timetable: Timetable | None = None  # with the empty trips, if the targets came from one

    @property
    def period_s(self) -> float:
        return self.injections[-1].time_s - self.injections[0].time_s

    @property
    def lead_s(self) -> float:
        return self.opening_s - self.injections[0].time_s

    @property
    def empty_running_s(self) -> float:
        return sum(move.running_s for move in self.injections)

    @property
    def mean_gap_s(self) -> float | None:
        return statistics.fmean(self._gaps_s) if self._gaps_s else None

    @property
    def gap_deviation_s(self) -> float | None:
        return statistics.stdev(self._gaps_s) if len(self._gaps_s) > 1 else None

    @property
    def _gaps_s(self) -> list[float]:
        return [after.time_s - before.time_s for before, after in itertools.pairwise(self.injections)]

    def trains_out(self, pool: str) -> list[tuple[float, int]]:
        """How many of the pool's trains are away, after each time at which that changes."""
        changes: Counter[float] = Counter()
        for moves, change in ((self.injections, 1), (self.withdrawals, -1)):
            for move in moves:
                if move.pool == pool:
                    changes[move.time_s] += change
        times_s = sorted(changes)
        return list(zip(times_s, itertools.accumulate(changes[each] for each in times_s), strict=True))

    def overnight(self, pool: str) -> int:
        """The trains that the plan needs there before opening."""
        return max([0, *(away for _, away in self.trains_out(pool))])
