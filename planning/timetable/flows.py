"""Demand as the trains of one cycle meet it. Arrays have an entry for each of the cycle's stops."""

import numpy as np

from metropace.planning.timetable.chaining import cycle_stops
from metropace.planning.timetable.request import Request
from metropace.railway.kernel import Floats
from metropace.railway.line import StopKind


class Flows:
    def __init__(self, request: Request) -> None:
        demand, line = request.demand, request.railway.line
        numbers = {station: number for number, station in enumerate(demand.stations)}
        count = len(cycle_stops(request))
        self._edges_s, self._stops = demand.edges_s, np.arange(count)
        # By period, boarding stop and alighting stop. The last of those is the first stop, reached again.
        self._rates = np.zeros((len(demand.rates), count, count + 1))
        served, first = set(), 0
        for route in request.routes:
            calls = [
                (first + index, numbers[stop.station])
                for index, stop in enumerate(line.stops[name] for name in line.routes[route])
                if stop.kind is StopKind.PLATFORM and stop.station in numbers
            ]
            for place, (boards, origin) in enumerate(calls):
                for alights, destination in calls[place + 1 :]:
                    if origin != destination and (origin, destination) not in served:
                        served.add((origin, destination))
                        self._rates[:, boards, alights] = demand.rates[:, origin, destination]
            first += len(line.routes[route]) - 1
        within = self._rates * np.diff(self._edges_s)[:, None, None]
        self._totals = np.cumsum(within, axis=0) - within
        self.unserved = float(demand.until(np.inf).sum() - within.sum())  # no one route takes them

    def between(self, before_s: Floats, after_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Those who board, those who alight and the load on leaving, for a train that follows another."""
        journeys = self._until(after_s) - self._until(before_s)
        boarding, alighting = journeys.sum(axis=1), journeys.sum(axis=0)[:-1]
        return boarding, alighting, np.cumsum(boarding - alighting)

    def _until(self, times_s: Floats) -> Floats:
        times_s = times_s.clip(self._edges_s[0], self._edges_s[-1])
        periods = np.minimum(np.searchsorted(self._edges_s, times_s, side="right"), len(self._rates)) - 1
        since_s = (times_s - self._edges_s[periods])[:, None]
        come: Floats = self._totals[periods, self._stops] + self._rates[periods, self._stops] * since_s
        return come
