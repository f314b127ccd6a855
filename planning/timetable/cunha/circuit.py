"""The points that a round trip passes, and who rides between them."""

import itertools

import numpy as np

from metropace.planning.timetable.request import Infeasible, Request
from metropace.railway.line import StopKind
from metropace.railway.physics.kernel import Floats
from metropace.railway.settings.cunha import Cunha


class Circuit:
    """Point 0 and the last point are one stop, the origin. Arrays are by point."""

    def __init__(self, request: Request, settings: Cunha) -> None:
        self.request, self.settings = request, settings
        line, self.limits = request.railway.line, request.railway.timetabling
        routes = [line.routes[route] for route in request.routes]
        names = [routes[0][0], *(stop for route in routes for stop in route[1:])]
        self.names, self.last = names, len(names) - 1
        self.stops = [line.stops[name] for name in names]
        self.legs = list(itertools.pairwise(names))
        self.route_ends = [0, *itertools.accumulate(len(route) - 1 for route in routes)]
        self.terminals = {
            point
            for point, stop in enumerate(self.stops)
            if point in self.route_ends or stop.kind is not StopKind.PLATFORM
        }
        self.runs_s = np.array([self.nominal_run_s(from_stop, to_stop) for from_stop, to_stop in self.legs])
        self.least_headways_s = [
            max(self.limits.min_headway_s, settings.least_headways_s.get(name, 0.0)) for name in names
        ]
        self.withdrawal, self.insertion = self._depot_points()
        self._rides = self._shortest_rides()

    def nominal_run_s(self, from_stop: str, to_stop: str) -> float:
        return self.request.railway.level_times_s[from_stop, to_stop][0] * (1 + self.request.running_margin)

    def signalling_s(self, point: int) -> float:
        """How long a train that takes no slack keeps a berth from the next."""
        stop = self.stops[point]
        return max(self.settings.signalling_s.get(stop.id, 0.0), stop.min_dwell_s + self.settings.clearance_s)

    def most_slack_s(self, point: int, headway_s: float) -> float:
        """At even headways. With more, the next train would wait outside."""
        return max(self.stops[point].berths * headway_s - self.signalling_s(point), 0.0)

    def rates(self, point: int, from_s: float, until_s: float) -> Floats:
        """Passengers a second who come to a point in that time, by the point where they alight."""
        demand, rates = self.request.demand, np.zeros(self.last + 1)
        if point in self._rides:
            origin, destinations, points = self._rides[point]
            until_s = max(until_s, from_s + 1)
            come = demand.until(until_s)[origin] - demand.until(from_s)[origin]
            rates[points] = come[destinations] / (until_s - from_s)
        return rates

    def _shortest_rides(self) -> dict[int, tuple[int, list[int], list[int]]]:
        numbers = {station: number for number, station in enumerate(self.request.demand.stations)}
        platforms = [
            (point, numbers[stop.station])
            for point, stop in enumerate(self.stops)
            if stop.kind is StopKind.PLATFORM and stop.station in numbers
        ]
        pairs = sorted(itertools.combinations(platforms, 2), key=lambda pair: pair[0][0] - pair[1][0])
        shortest = {(on[1], off[1]): (on[0], off[0]) for on, off in pairs if on[1] != off[1]}
        rides: dict[int, tuple[int, list[int], list[int]]] = {}
        for (origin, destination), (on, off) in shortest.items():
            _, destinations, points = rides.setdefault(on, (origin, [], []))
            destinations.append(destination)
            points.append(off)
        stations = self.request.demand.stations
        for origin, destination in np.argwhere(self.request.demand.rates.any(axis=0)).tolist():
            if origin != destination and (origin, destination) not in shortest:
                raise Infeasible(
                    f"service.routes: no round trip from {self.names[0]} takes passengers "
                    f"from {stations[origin]} to {stations[destination]}"
                )
        return rides

    def _depot_points(self) -> tuple[int, int]:
        """Both 0 without a depot."""
        withdraw_at, insert_at = self.settings.withdraw_at, self.settings.insert_at
        if withdraw_at is None or insert_at is None:
            return 0, 0
        between = self.names[1:-1]
        if withdraw_at not in between or insert_at not in between[between.index(withdraw_at) + 1 :]:
            raise Infeasible(
                f"cunha.withdraw_at: a round trip from {self.names[0]} must call at {withdraw_at}, "
                f"and later at cunha.insert_at, {insert_at}"
            )
        withdrawal = self.names.index(withdraw_at)
        return withdrawal, self.names.index(insert_at, withdrawal + 1)


def loads_and_exchanges(riders: Floats) -> tuple[Floats, Floats]:
    """On leaving each point, and through the doors there, from riders by boarding and alighting point."""
    boarding, alighting = riders.sum(axis=-1), riders.sum(axis=-2)
    return np.cumsum(boarding - alighting, axis=-1), boarding + alighting
