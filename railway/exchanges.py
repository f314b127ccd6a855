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
    """Return the demand's stations that a train takes people to from the first of these stops.

    Nobody rides through a turn-back.
    """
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
    """Return the time until the platform is clear, with more coming (2.23), or until the train is full."""
    spare_per_s = limits.door_rate_per_s - coming_per_s
    cleared_s = (alighting + queue) / spare_per_s if spare_per_s > 0 else math.inf
    return min(cleared_s, (alighting + room) / limits.door_rate_per_s)


class Exchange(NamedTuple):
    """This is what passengers need of one visit."""

    needed_s: float
    dwell_per_headway: float  # the traffic constant, c


class _Flow(NamedTuple):
    """These passengers pass through a train's doors at one call, all in or all out."""

    passengers: float = 0.0
    per_s: float = 0.0  # of headway
    room: float = 0.0  # in the train, before they board


class _TripFlows(NamedTuple):
    """A trip's flows are kept by stop and time, because a circular trip names one stop twice."""

    alighting: dict[tuple[str, float], _Flow]
    boarding: dict[tuple[str, float], _Flow]


class _Departure(NamedTuple):
    time_s: float
    trip: str
    number: int  # of the call in its trip


class _Waiting(NamedTuple):
    """The passengers for these destinations have had no train since this time."""

    since_s: float
    destinations: list[int]


class Exchanges:
    """Exchanges are worked out a trip at a time, when asked for.

    Those whom a full train leaves behind do not wait for the next.
    """

    def __init__(self, line: Line, demand: Demand, limits: Timetabling, timetable: Timetable) -> None:
        self._line = line
        self._demand = demand
        self._limits = limits
        self.timetable = timetable
        self._trips = {trip.id: trip for trip in timetable.timed_trips}
        self._departures: dict[str, list[_Departure]] = defaultdict(list)  # by stop, in order of time
        for trip in self._trips.values():
            for number, call in enumerate(trip.calls[:-1]):
                self._departures[call.stop].append(_Departure(call.departure_s, trip.id, number))
        for departures in self._departures.values():
            departures.sort()
        self._served: dict[tuple[str, ...], list[int]] = {}
        self._flows: dict[str, _TripFlows] = {}
        self._known: dict[Visit, Exchange] = {}

    def at(self, visit: Visit) -> Exchange:
        if visit not in self._known:
            off = self._flows_of(visit.arriving_trip).alighting.get((visit.stop, visit.arrival_s), _Flow())
            on = self._flows_of(visit.leaving_trip).boarding.get((visit.stop, visit.departure_s), _Flow())
            queue = max(on.passengers - on.per_s * (visit.departure_s - visit.arrival_s), 0.0)
            self._known[visit] = Exchange(
                needed_s=exchange_s(self._limits, off.passengers, queue, coming_per_s=on.per_s, room=on.room),
                dwell_per_headway=(off.per_s + on.per_s) / self._limits.door_rate_per_s,
            )
        return self._known[visit]

    def served(self, visit: Visit) -> list[int]:
        """Return the destinations of those who board."""
        trip = self._trips[visit.leaving_trip]
        stops = [call.stop for call in trip.calls if call.departure_s >= visit.departure_s]
        if trip.route == EMPTY_ROUTE or stops[:1] != [visit.stop]:
            return []
        return self._destinations(tuple(stops))

    def opening_s(self, stop: str, departure_s: float) -> float:
        """Return when passengers start to gather for the first train to serve them: a headway before it."""
        departures = self._departures[stop]
        if earlier := self._count_before(stop, departure_s):
            return departures[earlier - 1].time_s
        if len(departures) > 1:
            return departure_s - (departures[1].time_s - departures[0].time_s)
        return departure_s - self._limits.max_headway_s

    def _count_before(self, stop: str, time_s: float) -> int:
        return bisect.bisect_left(self._departures[stop], time_s, key=lambda departure: departure.time_s)

    def _destinations(self, stops: tuple[str, ...]) -> list[int]:
        if stops not in self._served:
            self._served[stops] = destinations(self._line, self._demand, stops)
        return self._served[stops]

    def _destinations_from(self, trip: Trip, number: int) -> list[int]:
        stops = () if trip.route == EMPTY_ROUTE else tuple(call.stop for call in trip.calls[number:])
        return self._destinations(stops)

    def _flows_of(self, name: str) -> _TripFlows:
        if name not in self._trips:
            return _TripFlows(alighting={}, boarding={})
        if name not in self._flows:
            self._flows[name] = self._ride(self._trips[name])
        return self._flows[name]

    def _ride(self, trip: Trip) -> _TripFlows:
        """Follow a trip from its first call, keeping count of its passengers by destination."""
        demand = self._demand
        flows = _TripFlows(alighting={}, boarding={})
        riding = np.zeros(len(demand.stations))
        riding_per_s = np.zeros(len(demand.stations))
        for number, call in enumerate(trip.calls):
            stop = self._line.stops.get(call.stop)
            if stop is None or stop.kind is not StopKind.PLATFORM or stop.station not in demand.numbers:
                continue
            here = demand.numbers[stop.station]
            flows.alighting[call.stop, call.arrival_s] = _Flow(
                passengers=float(riding[here]), per_s=float(riding_per_s[here])
            )
            riding[here] = riding_per_s[here] = 0

            served = self._destinations_from(trip, number)
            come = np.zeros(len(riding))
            for group in self._waiting(call.stop, call.departure_s, served):
                since = demand.until(call.departure_s) - demand.until(group.since_s)
                come[group.destinations] = since[here, group.destinations]
            rates = demand.rates_at(call.departure_s)[here, served]
            wanting = float(come.sum())
            room = max(self._limits.capacity - float(riding.sum()), 0.0)
            flows.boarding[call.stop, call.departure_s] = _Flow(
                passengers=wanting, per_s=float(rates.sum()), room=room
            )
            share = room / wanting if wanting > room else 1.0
            riding += share * come
            riding_per_s[served] += share * rates
        return flows

    def _waiting(self, stop: str, departure_s: float, served: list[int]) -> list[_Waiting]:
        """Group these destinations by the last train that served them from this stop."""
        groups = []
        left = set(served)
        earlier = self._count_before(stop, departure_s)
        for departure in reversed(self._departures[stop][max(earlier - TRAINS_BACK, 0) : earlier]):
            if not left:
                break
            taken = left.intersection(self._destinations_from(self._trips[departure.trip], departure.number))
            groups.append(_Waiting(since_s=departure.time_s, destinations=sorted(taken)))
            left -= taken
        if left:
            groups.append(_Waiting(since_s=self.opening_s(stop, departure_s), destinations=sorted(left)))
        return groups
