"""A planned timetable in words, and as one self-contained page."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from metropace.config.site import Site
from metropace.railway.line import StopKind
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import clock_text
from metropace.railway.units import J_PER_KWH
from metropace.studies.plans.assumed import DEMAND_TABLES, DWELL_TABLES, SERVICE_TABLES
from metropace.studies.plans.timetables import Summary
from metropace.studies.reports import charts, pages
from metropace.studies.reports.assumptions import assumed_values

DIAGRAM_S = 7200
SETTING = re.compile(r" \([^()]*\w\.\w+_\w[^()]*\)")  # an obstacle's aside, which names a key of site.toml
DwellPlan = Mapping[str, Any]  # as `plan_report` gives it


def findings(summary: Summary, site: Site, dwells: DwellPlan | None) -> list[str]:
    """Return sentences that are each true alone. What only the optimiser cares about is left to the JSON."""
    figures = summary.figures()
    empty = [trip.route for trip in summary.trips].count(EMPTY_ROUTE)
    trips = f"{figures['trips']} trips" + (f", {empty} of them empty," if empty else "")
    lines = [
        f"{trips} and {figures['train_km']:,.0f} train-km, with {figures['peak_trains']} trains at the peak.",
        _load_text(summary, figures),
        *_headway_texts(figures["least_headway_s"], figures["longest_headway_s"]),
        *_method_texts(summary.planned.figures),
        *_bill_texts(summary.planned.figures, site.rates.currency),
    ]
    if dwells:
        lines.append(SETTING.sub("", dwell_text(dwells, site)))
    return [*lines, *summary.notes]


def dwell_text(dwells: DwellPlan, site: Site) -> str:
    service = f"{dwells['trains']} trains, {dwells['headway_s']:.0f} s apart"
    before_kwh = dwells["timetabled_lap_kwh"]
    after_kwh = dwells["planned_lap_kwh"]
    if dwells["obstacle"]:
        return (
            f"No dwell plan keeps the limits for {service}, so the timetable's own times stand. "
            f"What binds is {dwells['obstacle']}."
        )
    if before_kwh is None or after_kwh is None:
        return f"The network cannot feed this service of {service}."
    cycle_s = sum(stop["timetabled_dwell_s"] + stop["timetabled_run_s"] for stop in dwells["stops"])
    auxiliary_kwh = site.railway.stock.auxiliary_w * cycle_s / J_PER_KWH
    return (
        f"With {service}, the modelled traction energy of one train's lap is "
        f"{before_kwh:.0f} kWh as timetabled, {after_kwh:.0f} kWh as planned. "
        f"Its auxiliaries add {auxiliary_kwh:.0f} kWh."
    )


def _load_text(summary: Summary, figures: Mapping[str, Any]) -> str:
    if figures["peak_load"] > 0:
        return "The fullest train carries {peak_load:.0f} of {capacity:.0f} passengers.".format(**figures)
    first, last = (clock_text(summary.request.demand.edges_s[index]) for index in (0, -1))
    return f"These trains carry nobody: the site's demand runs from {first} to {last}."


def _headway_texts(least_s: float | None, longest_s: float | None) -> Iterator[str]:
    if least_s is None or longest_s is None:
        return
    if round(least_s) == round(longest_s):
        yield f"Passengers see a headway of {least_s:.0f} s at every platform."
    else:
        yield f"Headways run from {least_s:.0f} to {longest_s:.0f} s for passengers at the platforms."


def _method_texts(figures: Mapping[str, float]) -> Iterator[str]:
    if "unrounded_trains" in figures:
        yield (
            "The best constant headway is {unrounded_headway_s:.1f} s, which would take "
            "{unrounded_trains:.1f} trains. A whole number of trains makes it {headway_s:.1f} s."
        ).format(**figures)
    if figures.get("bridges"):
        yield "Stretches of steady demand that reach their constant headway: {bridges:.0f}.".format(**figures)
    if figures.get("inserted_trips") or figures.get("withdrawn_trips"):
        yield (
            "Trains make {round_trips:.0f} whole round trips. In mid-line, {inserted_trips:.0f} come from "
            "the depot and {withdrawn_trips:.0f} go to it."
        ).format(**figures)


def _bill_texts(figures: Mapping[str, float], currency: str) -> Iterator[str]:
    for band, hours in (
        ("off_peak", "outside the tariff's peak hours"),
        ("peak", "in the tariff's peak hours"),
    ):
        if energy_kwh := figures.get(f"{band}_energy_kwh"):
            yield (
                f"The modelled energy bought {hours} is {energy_kwh:,.0f} kWh, "
                f"with {figures[f'{band}_demand_kw']:,.0f} kW in the highest quarter of an hour."
            )
    if figures.get("bill"):
        bill = f"{figures['bill']:,.0f} {currency}".strip()
        yield (
            f"The modelled electricity bill is {bill}: {figures['energy_charge']:,.0f} for energy and "
            f"{figures['demand_charge']:,.0f} for demand."
        )


def tables_that_bear(summary: Summary, dwells: DwellPlan | None) -> list[str]:
    """Name the tables of the site whose assumed values affect this plan."""
    tables = [*SERVICE_TABLES, *DEMAND_TABLES]
    if "bill" in summary.planned.figures:
        tables += ["cunha", "levels", "substations"]
    return [*tables, *DWELL_TABLES] if dwells else tables


def write_report(summary: Summary, site: Site, dwells: DwellPlan | None, path: Path) -> None:
    planned_dwells = dwells if dwells and not dwells["obstacle"] else None
    fleet = charts.Series(x=np.repeat(summary.fleet_times_s, 2)[1:], y=np.repeat(summary.fleet, 2)[:-1])
    pages.write_page(
        path,
        "timetable.html",
        title=f"{site.name}: planned timetable",
        findings=findings(summary, site, dwells),
        headways=charts.chart("Headway, s", _headways(summary), width_px=charts.WIDE_PX),
        loads=charts.chart("Peak load of each trip", _loads(summary), width_px=charts.WIDE_PX),
        fleet=charts.chart("Trains in service", [fleet], width_px=charts.WIDE_PX),
        diagram=_diagram(summary),
        peak_trains=planned_dwells["trains"] if planned_dwells else None,
        dwells=_dwell_table(summary, planned_dwells),
        assumed=assumed_values(site.assumed, site, tables_that_bear(summary, dwells)),
    )


def _headways(summary: Summary) -> list[charts.Series]:
    """Return the headways at each route's first platform, and wherever trains join it from the depot."""
    first_stops = {each.trip.id: each.call.stop for each in reversed(summary.boardings)}
    shown = set(first_stops.values())
    points = defaultdict(list)
    for boarding in summary.boardings:
        call = boarding.call
        if call.stop in shown and boarding.headway_s is not None:
            label = f"{boarding.trip.route}, at {call.stop}"
            points[label].append((call.departure_s, round(boarding.headway_s, 1)))
    return [charts.Series.through(own, label) for label, own in points.items()]


def _loads(summary: Summary) -> list[charts.Series]:
    points = defaultdict(list)
    for trip in summary.trips:
        if trip.route != EMPTY_ROUTE:
            points[trip.route].append((trip.calls[0].departure_s, summary.fullest[trip.id].passengers))
    capacity = summary.request.railway.timetabling.capacity
    ends_s = (summary.fleet_times_s[0], summary.fleet_times_s[-1])
    series = [charts.Series.through(own, route) for route, own in points.items()]
    return [*series, charts.Series(x=ends_s, y=[capacity, capacity], label="capacity")]


def _dwell_table(summary: Summary, planned: DwellPlan | None) -> pages.Table:
    """Tabulate each platform's dwells through the day, beside those planned for the peak if there are any."""
    extremes = {
        stop: [f"{min(dwells_s):.0f}", f"{max(dwells_s):.0f}"]
        for stop, dwells_s in summary.dwells_by_platform_s().items()
    }
    columns = ["Stop", "Shortest", "Longest"]
    if planned is None:
        return pages.Table(columns, [[stop, *cells] for stop, cells in extremes.items()])
    columns += ["Peak dwell", "Planned dwell", "Peak run to next", "Planned run"]
    rows = []
    for stop in planned["stops"]:
        row = [stop["stop"], *extremes.get(stop["stop"], ["", ""])]
        row += [f"{stop[key]:.0f}" for key in ("timetabled_dwell_s", "dwell_s", "timetabled_run_s", "run_s")]
        rows.append(row)
    return pages.Table(columns, rows)


def _diagram(summary: Summary) -> charts.Chart:
    stops = summary.request.railway.line.stops
    places = _station_places_m(summary)
    series = []
    for trip in summary.trips:
        points = [
            (time_s, places[stops[call.stop].station])
            for call in trip.calls
            for time_s in (call.arrival_s, call.departure_s)
            if stops[call.stop].station in places and abs(time_s - summary.busiest_s) < DIAGRAM_S / 2
        ]
        if points:
            series.append(charts.Series.through(points, trip.route))
    names = {at_m: station for station, at_m in places.items()}
    return charts.chart(
        "The busiest two hours", series, width_px=charts.WIDE_PX, height_px=520, y_names=names
    )


def _station_places_m(summary: Summary) -> dict[str, float]:
    """Place each station by its distance along the first route that calls at it."""
    line = summary.request.railway.line
    places: dict[str, float] = {}
    for route in summary.request.routes:
        stops = line.routes[route]
        at_m = places.get(line.stops[stops[0]].station, 0.0)
        for stop, following in itertools.zip_longest(stops, stops[1:]):
            if line.stops[stop].kind is StopKind.PLATFORM:
                at_m = places.setdefault(line.stops[stop].station, at_m)
            if following:
                at_m += line.legs[stop, following].length_m
    return places
