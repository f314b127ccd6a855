"""What a timetable's trains exchange at each platform if all run on time (Assis, 2.6 to 2.29)."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from metropace.railway.demand import Demand
from metropace.railway.line import Line, StopKind
from metropace.railway.settings.timetabling import Timetabling
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Timetable, Trip, Visit

TRAINS_BACK = 8  # searched for the last one that served the same destination


def destinations(line: Line, demand: Demand, stops: Iterable[str]) -> list[int]:
    """The demand's stations that a train takes people to from the first stop. Nobody rides a turn-back."""
    stations: list[str] = []
    for stop in map(line.stops.get, stops):
        if stop is None or (stop.kind is StopKind.SIDING and stations):
            continue
        if stop.kind is not StopKind.PLATFORM or stop.station in stations:
            break
        stations.append(stop.station)
    numbers = demand.numbers
    if not stations or stations[0] not in numbers:
        return []
    return [numbers[station] for station in stations[1:] if station in numbers]


def exchange_s(
    limits: Timetabling, alighting: float, queue: float, coming_per_s: float, room: float
) -> float:
    """Until the platform is clear, with more coming all the while (2.23), or until the train is full."""
    spare_per_s = limits.door_rate_per_s - coming_per_s
    cleared_s = (alighting + queue) / spare_per_s if spare_per_s > 0 else math.inf
    return min(cleared_s, (alighting + room) / limits.door_rate_per_s)


class Exchange(NamedTuple):
    needed_s: float
    dwell_per_headway: float  # the traffic constant, c


class _Flow(NamedTuple):
    passengers: float = 0.0
    per_s: float = 0.0  # of headway
    room: float = 0.0  # in the train, before they board


_Call = tuple[str, float]  # a stop and a time: a circular trip names one stop twice


class Exchanges:
    """Worked out a trip at a time, when asked. Those whom a full train leaves do not wait for the next."""

    def __init__(self, line: Line, demand: Demand, limits: Timetabling, timetable: Timetable) -> None:
        self._line, self._demand, self._limits, self.timetable = line, demand, limits, timetable
        self._trips = {trip.id: trip for trip in timetable.timed_trips}
        self._departures: dict[str, list[tuple[float, str, int]]] = defaultdict(list)
        for trip in self._trips.values():
            for number, call in enumerate(trip.calls[:-1]):
                self._departures[call.stop].append((call.departure_s, trip.id, number))
        for departures in self._departures.values():
            departures.sort()
        self._served: dict[tuple[str, ...], list[int]] = {}
        self._flows: dict[str, tuple[dict[_Call, _Flow], dict[_Call, _Flow]]] = {}
        self._known: dict[Visit, Exchange] = {}

    def at(self, visit: Visit) -> Exchange:
        if visit not in self._known:
            off = self._flows_of(visit.arriving_trip)[0].get((visit.stop, visit.arrival_s), _Flow())
            on = self._flows_of(visit.leaving_trip)[1].get((visit.stop, visit.departure_s), _Flow())
            queue = max(on.passengers - on.per_s * (visit.departure_s - visit.arrival_s), 0.0)
            self._known[visit] = Exchange(
                exchange_s(self._limits, off.passengers, queue, on.per_s, on.room),
                (off.per_s + on.per_s) / self._limits.door_rate_per_s,
            )
        return self._known[visit]

    def served(self, visit: Visit) -> list[int]:
        """The destinations of those who board."""
        trip = self._trips[visit.leaving_trip]
        stops = [call.stop for call in trip.calls if call.departure_s >= visit.departure_s]
        return (
            self._destinations(tuple(stops))
            if stops[:1] == [visit.stop] and trip.route != EMPTY_ROUTE
            else []
        )

    def opening_s(self, stop: str, departure_s: float) -> float:
        """When passengers start to gather for the first train to serve them: a headway before it."""
        times_s = [time_s for time_s, *_ in self._departures[stop]]
        number = bisect.bisect_left(times_s, departure_s)
        if number:
            return times_s[number - 1]
        return departure_s - (times_s[1] - times_s[0] if len(times_s) > 1 else self._limits.max_headway_s)

    def _destinations(self, stops: tuple[str, ...]) -> list[int]:
        if stops not in self._served:
            self._served[stops] = destinations(self._line, self._demand, stops)
        return self._served[stops]

    def _after(self, trip: Trip, number: int) -> list[int]:
        stops = () if trip.route == EMPTY_ROUTE else tuple(call.stop for call in trip.calls[number:])
        return self._destinations(stops)

    def _flows_of(self, name: str) -> tuple[dict[_Call, _Flow], dict[_Call, _Flow]]:
        """Those who alight, and those who board."""
        if name in self._flows or name not in self._trips:
            return self._flows.get(name, ({}, {}))
        trip, demand, off, on = self._trips[name], self._demand, {}, {}
        riding, riding_per_s = np.zeros((2, len(demand.stations)))
        for number, call in enumerate(trip.calls):
            stop = self._line.stops.get(call.stop)
            if stop is None or stop.kind is not StopKind.PLATFORM or stop.station not in demand.numbers:
                continue
            here, served = demand.numbers[stop.station], self._after(trip, number)
            off[call.stop, call.arrival_s] = _Flow(float(riding[here]), float(riding_per_s[here]))
            riding[here] = riding_per_s[here] = 0
            come = np.zeros(len(riding))
            for since_s, stations in self._gathering(call.stop, call.departure_s, served):
                come[stations] = (demand.until(call.departure_s) - demand.until(since_s))[here, stations]
            rates = demand.rates_at(call.departure_s)[here, served]
            wanting, room = float(come.sum()), max(self._limits.capacity - float(riding.sum()), 0.0)
            on[call.stop, call.departure_s] = _Flow(wanting, float(rates.sum()), room)
            share = room / wanting if wanting > room else 1.0
            riding += share * come
            riding_per_s[served] += share * rates
        self._flows[name] = off, on
        return off, on

    def _gathering(self, stop: str, departure_s: float, served: list[int]) -> list[tuple[float, list[int]]]:
        """Since when the passengers for each of these destinations have had no train."""
        departures, groups, left = self._departures[stop], [], set(served)
        place = bisect.bisect_left(departures, (departure_s,))
        for time_s, name, number in reversed(departures[max(place - TRAINS_BACK, 0) : place]):
            if not left:
                break
            taken = left.intersection(self._after(self._trips[name], number))
            groups.append((time_s, sorted(taken)))
            left -= taken
        return [*groups, (self.opening_s(stop, departure_s), sorted(left))] if left else groups
