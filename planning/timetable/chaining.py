"""From round trips to a timetable: which train works each, and when trains go to and from the depot."""

import bisect
import itertools
from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metropace.planning.timetable.request import Infeasible, Request
from metropace.railway.physics.kernel import Floats
from metropace.railway.settings.timetabling import CLEARANCE_S
from metropace.railway.timetable import Call, Timetable, Trip, clock_text

DEPOT_S = 120.0  # from leaving service to entering it again, at the least
LONGEST_LAYOVER_S = 1200.0


def cycle_stops(request: Request) -> list[str]:
    return [stop for route in request.routes for stop in request.railway.line.routes[route][:-1]]


class Pick(NamedTuple):
    """The train for a departure."""

    returned: int | None  # its place among those that are back, or None for one from the depot
    fits: bool  # whether the first stop has a berth for it meanwhile


class Terminus:
    """The cycle's first stop, with the depot behind it. Give it the round trips in order."""

    def __init__(self, request: Request) -> None:
        self.stop = request.railway.line.stops[cycle_stops(request)[0]]
        self._returning: deque[tuple[float, int]] = deque()  # when, and which train
        self._stabled = deque((-np.inf, train) for train in range(1, request.fleet + 1))
        self._departures_s: list[float] = []

    def pick(self, departure_s: float) -> Pick | None:
        """The train that has waited longest without filling the berths. None if all are out."""
        arrivals_s = [arrival_s for arrival_s, _ in self._returning]
        ready = bisect.bisect_right(arrivals_s, departure_s - self.stop.min_dwell_s + 1e-6)
        due = bisect.bisect_left(arrivals_s, departure_s + CLEARANCE_S - 1e-6)  # before it has drawn clear
        for place in range(max(0, due - self.stop.berths), ready):
            waited_s = departure_s - arrivals_s[place]
            if waited_s <= LONGEST_LAYOVER_S and self._left_since(arrivals_s[place]) < self.stop.berths:
                return Pick(place, True)
        back_s = [self._stabled[0][0]] if self._stabled else []
        back_s += [arrival_s + self.stop.min_dwell_s for arrival_s in arrivals_s[:1]]
        if min(back_s, default=np.inf) + DEPOT_S <= departure_s - self.stop.min_dwell_s:
            enters_s = departure_s - self.stop.min_dwell_s
            gone = bisect.bisect_right(arrivals_s, enters_s - self.stop.min_dwell_s - CLEARANCE_S)
            return Pick(None, due - gone + self._left_since(enters_s) < self.stop.berths)
        return Pick(ready - 1, False) if ready else None

    def dispatch(self, departure_s: float, pick: Pick, returns_s: float) -> tuple[int, float | None]:
        """Gives the train, and when it came back, unless it comes from the depot."""
        arrivals_s = [arrival_s for arrival_s, _ in self._returning]
        ready = bisect.bisect_right(arrivals_s, departure_s - self.stop.min_dwell_s + 1e-6)
        for _ in range(ready if pick.returned is None else pick.returned):
            arrival_s, train = self._returning.popleft()
            self._stabled.append((arrival_s + self.stop.min_dwell_s, train))
        if pick.returned is None:
            since_s = departure_s - self.stop.min_dwell_s - DEPOT_S
            rested = min((entry for entry in self._stabled if entry[0] <= since_s), key=lambda e: e[1])
            self._stabled.remove(rested)
            came_s, train = None, rested[1]
        else:
            came_s, train = self._returning.popleft()
        self._returning.append((returns_s, train))
        self._departures_s.append(departure_s)
        return train, came_s

    def _left_since(self, arrival_s: float) -> int:
        """Trains that still hold a berth when this one arrives."""
        return len(self._departures_s) - bisect.bisect_right(
            self._departures_s, arrival_s - CLEARANCE_S + 1e-6
        )


def chain(
    request: Request, departures_s: Sequence[float], dwells_s: Floats, runs_s: Floats
) -> tuple[Timetable, list[list[str]]]:
    """A row is a round trip, and a column one of `cycle_stops`; the first column's dwell is not used.

    Also gives the trip on which each round trip leaves each stop. A train that comes back from the depot
    is a new duty: 07, then 07/2.
    """
    terminus, routes = Terminus(request), request.railway.line.routes
    trips: list[Trip] = []
    leaving, spells, laps = [], Counter[int](), Counter[int]()
    least_s = terminus.stop.min_dwell_s
    for departure_s, dwells, runs in zip(departures_s, dwells_s, runs_s, strict=True):
        stays_s = np.append(dwells[1:], least_s)
        leaves_s = departure_s + np.cumsum(np.add(runs, stays_s))
        pick = terminus.pick(departure_s)
        if pick is None:
            raise Infeasible(
                f"service.trains: all {request.fleet} trains are out at {clock_text(departure_s)}"
            )
        number, came_s = terminus.dispatch(departure_s, pick, float(leaves_s[-1] - least_s))
        if came_s is None:
            spells[number] += 1
        train = f"{number:02}/{spells[number]}" if spells[number] > 1 else f"{number:02}"
        times = iter(zip((leaves_s - stays_s).tolist(), leaves_s.tolist(), strict=True))
        first = (float(departure_s) - least_s, float(departure_s))
        leaving.append(list[str]())
        for route in request.routes:
            own = [first, *itertools.islice(times, len(routes[route]) - 1)]
            calls = tuple(
                Call(stop, arrives_s, departs_s)
                for stop, (arrives_s, departs_s) in zip(routes[route], own, strict=True)
            )
            laps[number] += 1
            trips.append(Trip(f"{number:02}-{laps[number]:03}", route, train, calls))
            leaving[-1] += [trips[-1].id] * (len(calls) - 1)
            first = own[-1]
    return Timetable(tuple(trips)), leaving
