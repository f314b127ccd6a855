"""A planned timetable, laid out for a planner to read."""

import itertools
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from metropace.config.problems import BadInput
from metropace.config.site import Site
from metropace.planning.timetable.request import Planned, Request
from metropace.railway.line import StopKind
from metropace.railway.timetable import Trip, clock_text
from metropace.service.study import charts
from metropace.service.study.findings import assumed_text

TRIP_COLUMNS = ("trip", "train", "route", "departure", "arrival", "headway_s", "peak_load", "fullest_after")
WIDE = (1100, 230)
DIAGRAM_S = 7200


def request_for(site: Site, start_s: float | None, end_s: float | None, trains: int | None) -> Request:
    service, demand = site.service, site.railway.demand
    if service is None:
        raise BadInput(f"{site.path / 'site.toml'}: this needs [service], for the routes, hours and fleet")
    if demand is None:
        raise BadInput(f"{site.path / 'demand.csv'}: the file is missing, and a timetable is planned from it")
    start_s, end_s = (
        service.start_s if start_s is None else start_s,
        service.end_s if end_s is None else end_s,
    )
    if not 0 < end_s - start_s <= 48 * 3600:
        raise BadInput(
            f"--from and --until: {clock_text(end_s)} must be after {clock_text(start_s)}, within 48 hours"
        )
    return Request(
        site.railway, demand, service.routes, start_s, end_s, trains or service.trains, service.margin
    )


class Summary:
    def __init__(self, request: Request, planned: Planned) -> None:
        self.request, self.planned = request, planned
        self.trips = sorted(planned.timetable.trips, key=lambda trip: trip.calls[0].departure_s)
        self._fullest = {trip.id: max(self._loads(trip)) for trip in self.trips}
        self._headways_s: dict[str, float] = {}
        last_s: dict[str, float] = {}
        for trip in self.trips:
            stop, _, departure_s = trip.calls[0]
            if stop in last_s:
                self._headways_s[trip.id] = departure_s - last_s[stop]
            last_s[stop] = departure_s
        spells = [
            (d.visits[0].departure_s, d.visits[-1].arrival_s) for d in planned.timetable.duties.values()
        ]
        changes = sorted((at_s, step) for spell in spells for at_s, step in zip(spell, (1, -1), strict=True))
        self._fleet_s, self._fleet = [at_s for at_s, _ in changes], np.cumsum([step for _, step in changes])

    @cached_property
    def busiest_s(self) -> float:
        """The middle of the longest stretch with the most trains."""
        spans_s = np.diff(self._fleet_s) * (self._fleet[:-1] == self._fleet.max())
        return float(self._fleet_s[spans_s.argmax()] + spans_s.max() / 2)

    def figures(self) -> dict[str, Any]:
        legs, headways_s = self.request.railway.line.legs, self._headways_s.values()
        pairs = (pair for trip in self.trips for pair in itertools.pairwise(trip.calls))
        return {
            "trips": len(self.trips),
            "peak_trains": int(self._fleet.max()),
            "train_km": sum(legs[one.stop, other.stop].length_m for one, other in pairs) / 1e3,
            "least_headway_s": min(headways_s, default=None),
            "longest_headway_s": max(headways_s, default=None),
            "peak_load": max(load for load, _ in self._fullest.values()),
            "capacity": self.request.railway.timetabling.capacity,
        }

    def trip_rows(self) -> list[tuple[object, ...]]:
        return [
            (
                *(trip.id, trip.train, trip.route),
                *(clock_text(trip.calls[0].departure_s), clock_text(trip.calls[-1].arrival_s)),
                round(self._headways_s[trip.id]) if trip.id in self._headways_s else "",
                *(round(self._fullest[trip.id][0]), self._fullest[trip.id][1]),
            )
            for trip in self.trips
        ]

    def write_report(self, path: Path, site: Site, lines: list[str]) -> None:
        by_route = defaultdict(list)
        for trip in self.trips:
            by_route[trip.route].append(trip)

        def by_departure(values: dict[str, float]) -> list[charts.Series]:
            points = {
                r: [(t.calls[0].departure_s, values[t.id]) for t in own if t.id in values]
                for r, own in by_route.items()
            }
            return [charts.Series(route, *zip(*each, strict=True)) for route, each in points.items() if each]

        ends_s, capacity = (self._fleet_s[0], self._fleet_s[-1]), self.request.railway.timetabling.capacity
        loads = by_departure({trip: load for trip, (load, _) in self._fullest.items()})
        fleet = charts.Series("", np.repeat(self._fleet_s, 2)[1:], np.repeat(self._fleet, 2)[:-1])
        parts = [
            *map(charts.paragraph, lines),
            charts.chart("Headway, s", charts.TIME_OF_DAY, by_departure(self._headways_s), WIDE),
            charts.chart(
                "Peak load of each trip",
                charts.TIME_OF_DAY,
                [*loads, charts.Series("capacity", ends_s, [capacity] * 2)],
                WIDE,
            ),
            charts.chart("Trains in service", charts.TIME_OF_DAY, [fleet], WIDE),
            self._diagram(),
        ]
        if site.assumed:
            parts += [charts.heading("Assumed values"), charts.paragraph(assumed_text(site.assumed))]
        charts.write_page(path, f"{site.name}: planned timetable", parts)

    def _diagram(self) -> str:
        line, places = self.request.railway.line, dict[str, float]()
        for route in self.request.routes:
            stops, at_m = line.routes[route], places.get(line.stops[line.routes[route][0]].station, 0.0)
            for stop, following in itertools.zip_longest(stops, stops[1:]):
                if line.stops[stop].kind is StopKind.PLATFORM:
                    at_m = places.setdefault(line.stops[stop].station, at_m)
                at_m += line.legs[stop, following].length_m if following else 0
        series = []
        for trip in self.trips:
            points = [
                (time_s, places[line.stops[stop].station])
                for stop, *times_s in trip.calls
                for time_s in times_s
                if line.stops[stop].station in places and abs(time_s - self.busiest_s) < DIAGRAM_S / 2
            ]
            series += [charts.Series(trip.route, *zip(*points, strict=True))] if points else []
        names = {at_m: station for station, at_m in places.items()}
        return charts.chart("The busiest two hours", charts.TIME_OF_DAY, series, (WIDE[0], 520), names)

    def _loads(self, trip: Trip) -> list[tuple[float, str]]:
        return [(self.planned.loads.get((trip.id, call.stop), 0.0), call.stop) for call in trip.calls[:-1]]
