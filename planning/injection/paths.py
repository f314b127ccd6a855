"""The quickest empty runs between the pools and the line, at the timetable's own pace."""

import heapq
import itertools
import statistics
from collections import defaultdict
from typing import NamedTuple

from metropace.railway.line import LegKey
from metropace.railway.model import Railway
from metropace.railway.stabling import Stabling
from metropace.railway.timetable import Timetable


class Path(NamedTuple):
    """From a stop of the line to a pool's stop. An injection runs it backwards."""

    stops: tuple[str, ...]
    runs_s: tuple[float, ...]  # to each stop after the first
    dwells_s: tuple[float, ...]  # there

    @property
    def time_s(self) -> float:
        return sum(self.runs_s) + sum(self.dwells_s)


class Pace:
    """An empty train that keeps the others' pace keeps its slot between them."""

    def __init__(self, railway: Railway, timetable: Timetable, stabling: Stabling) -> None:
        runs_s, dwells_s = defaultdict(list), defaultdict(list)
        for duty in timetable.duties.values():
            for before, after in itertools.pairwise(duty.visits):
                runs_s[before.stop, after.stop].append(after.arrival_s - before.departure_s)
            for visit in duty.visits[1:-1]:
                dwells_s[visit.stop].append(visit.departure_s - visit.arrival_s)
        factor = 1 + stabling.dispatching.margin_percent / 100
        self._runs_s = {key: times_s[0] * factor + 1 for key, times_s in railway.level_times_s.items()}
        self._runs_s |= {key: statistics.median(times_s) for key, times_s in runs_s.items()}
        self._least_dwells_s = railway.needed_dwells_s
        self._dwells_s = {name: stop.dwell_s for name, stop in railway.line.stops.items()}
        self._dwells_s |= {name: statistics.median(times_s) for name, times_s in dwells_s.items()}
        self._pool_stops = {entry.from_stop for entry in stabling.entries.values()}

    def paths(self, leg: LegKey, out: bool) -> dict[str, Path]:
        """By the stop of the line: those that leave the pool over this leg, or else that reach it so."""
        step = 1 if out else -1
        onward = defaultdict(list)
        for key, run_s in self._runs_s.items():
            near, far = key[::step]
            onward[near].append((far, run_s))
        pool, first = leg[::step]
        found: dict[str, Path] = {}
        queue = [(0.0, Path((first, pool), (self._runs_s[leg],), (0.0,)))]
        while queue:
            _, path = heapq.heappop(queue)
            stop = path.stops[0]
            if stop in found or stop in self._pool_stops:
                continue
            found[stop] = path
            # Next to the pool there is no slot to keep, so a terminus's layover is not served.
            dwell_s = (self._least_dwells_s if stop == first else self._dwells_s)[stop]
            for far, run_s in onward[stop]:
                longer = Path((far, *path.stops), (run_s, *path.runs_s), (dwell_s, *path.dwells_s))
                heapq.heappush(queue, (longer.time_s, longer))
        return found
