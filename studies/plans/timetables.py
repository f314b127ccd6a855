"""A planned timetable's figures: its headways, its loads and the trains that it needs."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from metropace.config.problems import BadInput
from metropace.config.site import Site
from metropace.control.plans.circuit import find_circuit
from metropace.control.plans.plan import Circuit
from metropace.planning.timetable.chaining import LONGEST_LAYOVER_S, cycle_stops
from metropace.planning.timetable.request import Planned, Request
from metropace.railway.line import StopKind
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Call, Duty, Timetable, Trip, clock_text
from metropace.studies.plans.dwells import plan_report

TRIP_COLUMNS = ("trip", "train", "route", "departure", "arrival", "headway_s", "peak_load", "fullest_after")
PEAK_SAMPLES = 24  # times tried, over the busiest stretch, for a lap that the whole fleet works


class Boarding(NamedTuple):
    """A departure that passengers can take."""

    trip: Trip
    call: Call
    headway_s: float | None  # since the last such departure from this platform


class Load(NamedTuple):
    """The passengers on a train as it leaves a stop. The number comes first, so that loads sort by it."""

    passengers: float
    stop: str


def request_for(site: Site, start_s: float | None, end_s: float | None, trains: int | None) -> Request:
    service = site.service
    demand = site.railway.demand
    if service is None:
        raise BadInput(f"{site.path / 'site.toml'}: this needs [service], for the routes, hours and fleet")
    if demand is None:
        raise BadInput(f"{site.path / 'demand.csv'}: the file is missing, and a timetable is planned from it")
    if start_s is None:
        start_s = service.start_s
    if end_s is None:
        end_s = service.end_s
    if not 0 < end_s - start_s <= 48 * 3600:
        raise BadInput(
            f"--from and --until: {clock_text(end_s)} must be after {clock_text(start_s)}, within 48 hours"
        )
    return Request(
        railway=site.railway,
        demand=demand,
        routes=service.routes,
        start_s=start_s,
        end_s=end_s,
        fleet=trains or service.trains,
        running_margin=service.margin,
    )


class Summary:
    """The figures of one planned timetable."""

    def __init__(self, request: Request, planned: Planned) -> None:
        self.request = request
        self.planned = planned
        self.notes = list(planned.notes)
        self.trips = sorted(planned.timetable.trips, key=lambda trip: trip.calls[0].departure_s)
        self.fullest = {trip.id: max(self._loads(trip)) for trip in self.trips}
        self.boardings = list(self._boardings())
        spells = [spell for duty in planned.timetable.duties.values() for spell in self._spells(duty)]
        changes = sorted((at_s, step) for spell in spells for at_s, step in zip(spell, (1, -1), strict=True))
        self.fleet_times_s = [at_s for at_s, _ in changes]
        self.fleet = np.cumsum([step for _, step in changes])  # in service from each of those times
        self.peak_trains = int(self.fleet.max())

    @cached_property
    def peak_span_s(self) -> tuple[float, float]:
        """Return the longest stretch with the most trains."""
        spans_s = np.where(self.fleet[:-1] == self.peak_trains, np.diff(self.fleet_times_s), 0)
        longest = int(spans_s.argmax())
        return self.fleet_times_s[longest], self.fleet_times_s[longest + 1]

    @property
    def busiest_s(self) -> float:
        return sum(self.peak_span_s) / 2

    def figures(self) -> dict[str, Any]:
        legs = self.request.railway.line.legs
        headways_s = [each.headway_s for each in self.boardings if each.headway_s is not None]
        pairs = (pair for trip in self.trips for pair in itertools.pairwise(trip.calls))
        return {
            "trips": len(self.trips),
            "peak_trains": self.peak_trains,
            "train_km": sum(legs[one.stop, other.stop].length_m for one, other in pairs) / 1e3,
            "least_headway_s": min(headways_s, default=None),
            "longest_headway_s": max(headways_s, default=None),
            "peak_load": max(load.passengers for load in self.fullest.values()),
            "capacity": self.request.railway.timetabling.capacity,
        }

    def trip_rows(self) -> Iterator[tuple[object, ...]]:
        """A trip's headway is that at its first platform. An empty trip has none."""
        first_headways_s = {each.trip.id: each.headway_s for each in reversed(self.boardings)}
        for trip in self.trips:
            headway_s = first_headways_s.get(trip.id)
            fullest = self.fullest[trip.id]
            yield (
                trip.id,
                trip.train,
                trip.route,
                clock_text(trip.calls[0].departure_s),
                clock_text(trip.calls[-1].arrival_s),
                "" if headway_s is None else round(headway_s),
                round(fullest.passengers),
                fullest.stop,
            )

    def dwells_by_platform_s(self) -> dict[str, list[float]]:
        """Return the dwells of trains that call on their way with passengers. A layover is not a dwell."""
        stops = self.request.railway.line.stops
        dwells_s = defaultdict(list)
        for trip in self.trips:
            for call in trip.calls[1:-1]:
                if trip.route != EMPTY_ROUTE and stops[call.stop].kind is StopKind.PLATFORM:
                    dwells_s[call.stop].append(call.departure_s - call.arrival_s)
        return {stop: dwells_s[stop] for stop in cycle_stops(self.request) if stop in dwells_s}

    def plan_peak_dwells(self, site: Site) -> dict[str, Any] | None:
        """Plan a lap for the whole of the peak's fleet. None if no train then works a whole loop."""
        timetable = self.planned.timetable
        # Late in the peak, trains that are bound for the depot have no whole lap ahead of them.
        from_s, until_s = self.peak_span_s
        times_s = np.linspace(from_s, until_s, PEAK_SAMPLES, endpoint=False).tolist()
        times_s.sort(key=lambda at_s: abs(at_s - self.busiest_s))
        circuits = {at_s: find_circuit(timetable, site.railway.line, at_s) for at_s in times_s}
        found = [(at_s, circuit) for at_s, circuit in circuits.items() if circuit]
        if not found:
            return None
        at_s, circuit = max(found, key=lambda each: each[1].trains)
        if circuit.trains != self.peak_trains:  # the peak is shorter than a lap
            timetable = _steady_service(circuit, self.peak_trains, at_s)
        return plan_report(replace(site, service=None, listed_timetable=timetable), "full", None, at_s)

    def _boardings(self) -> Iterator[Boarding]:
        stops = self.request.railway.line.stops
        departures = []
        for trip in self.trips:
            if trip.route != EMPTY_ROUTE:
                platforms = [call for call in trip.calls if stops[call.stop].kind is StopKind.PLATFORM]
                departures += [(trip, call) for call in platforms[:-1]]
        last_s: dict[str, float] = {}
        for trip, call in sorted(departures, key=lambda each: each[1].departure_s):
            headway_s = call.departure_s - last_s[call.stop] if call.stop in last_s else None
            yield Boarding(trip=trip, call=call, headway_s=headway_s)
            last_s[call.stop] = call.departure_s

    def _spells(self, duty: Duty) -> Iterator[tuple[float, float]]:
        """Yield each stretch in service. Between two, the train is in a depot, or idle at a terminus."""
        stops = self.request.railway.line.stops
        on_cycle = set(cycle_stops(self.request))
        from_s = duty.visits[0].departure_s
        for visit in duty.visits[1:-1]:
            idle_s = visit.departure_s - visit.arrival_s - stops[visit.stop].dwell_s
            if visit.stop not in on_cycle or idle_s > LONGEST_LAYOVER_S:
                yield from_s, visit.arrival_s
                from_s = visit.departure_s
        yield from_s, duty.visits[-1].arrival_s

    def _loads(self, trip: Trip) -> list[Load]:
        return [
            Load(passengers=self.planned.loads.get((trip.id, call.stop), 0.0), stop=call.stop)
            for call in trip.calls[:-1]
        ]


def _steady_service(circuit: Circuit, trains: int, at_s: float) -> Timetable:
    """Space the trains evenly on this lap, from a lap before `at_s` until two after it."""
    trips: list[Trip] = []
    lap = list(zip(circuit.stops, circuit.dwells_s, circuit.runs_s, circuit.turns, strict=True))
    for train in range(trains):
        arrival_s = at_s - circuit.cycle_s * (1 + train / trains)
        calls: list[Call] = []
        for stop, dwell_s, run_s, turns in lap * 4:
            calls.append(Call(stop=stop, arrival_s=arrival_s, departure_s=arrival_s + dwell_s))
            if turns and len(calls) > 1:
                trips.append(Trip(id=f"{train}-{len(trips)}", route="", train=str(train), calls=tuple(calls)))
                calls = calls[-1:]
            arrival_s += dwell_s + run_s
    return Timetable(tuple(trips))
