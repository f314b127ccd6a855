"""Demand and dwells as one cycle's trains meet them. Arrays have an entry for each of the cycle's stops."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from metropace.planning.timetable.chaining import cycle_stops
from metropace.planning.timetable.request import Request
from metropace.railway.line import StopKind
from metropace.railway.physics.kernel import Floats


class Journeys:
    def __init__(self, request: Request) -> None:
        demand, count = request.demand, len(cycle_stops(request))
        self._edges_s, self._stops = demand.edges_s, np.arange(count)
        # By period, boarding stop and alighting stop. The last of those is the first stop, reached again.
        self.rates = np.zeros((len(demand.rates), count, count + 1))
        served = set()
        for boards, alights, origin, destination in _journeys(request):
            if (origin, destination) not in served:
                served.add((origin, destination))
                self.rates[:, boards, alights] = demand.rates[:, origin, destination]
        within = self.rates * np.diff(self._edges_s)[:, None, None]
        self._totals = np.cumsum(within, axis=0) - within
        self.unserved = float(demand.until(np.inf).sum() - within.sum())  # no one route takes them

    def between(self, before_s: Floats, after_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Those who board, those who alight and the load on leaving, for a train that follows another."""
        journeys = self._until(after_s) - self._until(before_s)
        boarding, alighting = journeys.sum(axis=1), journeys.sum(axis=0)[:-1]
        return boarding, alighting, np.cumsum(boarding - alighting)

    def _until(self, times_s: Floats) -> Floats:
        times_s = times_s.clip(self._edges_s[0], self._edges_s[-1])
        periods = np.minimum(np.searchsorted(self._edges_s, times_s, side="right"), len(self.rates)) - 1
        since_s = (times_s - self._edges_s[periods])[:, None]
        come: Floats = self._totals[periods, self._stops] + self.rates[periods, self._stops] * since_s
        return come


def _journeys(request: Request) -> Iterator[tuple[int, int, int, int]]:
    """Two stops of the cycle that one route links, and the demand's numbers for their stations."""
    line, numbers, first = request.railway.line, request.demand.numbers, 0
    for route in request.routes:
        stops = [line.stops[name] for name in line.routes[route]]
        calls = [
            (index, numbers[stop.station])
            for index, stop in enumerate(stops, first)
            if stop.kind is StopKind.PLATFORM and stop.station in numbers
        ]
        for place, (boards, origin) in enumerate(calls):
            yield from ((boards, at, origin, station) for at, station in calls[place:] if station != origin)
        first += len(stops) - 1


def least_dwells_s(request: Request) -> tuple[Floats, NDArray[np.bool_]]:
    """With the control margin, and whether each is a platform that trains pass through."""
    line, margin_s = request.railway.line, request.railway.timetabling.control_margin_s
    stops = [line.stops[name] for name in cycle_stops(request)]
    turns = {line.routes[route][0] for route in request.routes}
    through = np.array([stop.kind is StopKind.PLATFORM and stop.id not in turns for stop in stops])
    return np.where(through, [s.min_dwell_s + margin_s for s in stops], [s.dwell_s for s in stops]), through
