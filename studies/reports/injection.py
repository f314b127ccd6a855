"""An injection plan as one self-contained page."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from metropace.planning.injection.plan import InjectionPlan
from metropace.railway.corridors import Stations, corridors
from metropace.railway.line import Line
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Timetable, Trip
from metropace.studies.plans.assumed import INJECTION_TABLES
from metropace.studies.plans.injection import Injection, move_cells
from metropace.studies.reports import charts, pages
from metropace.studies.reports.assumptions import assumed_values

INJECTION_HEADINGS = ("Leaves", "Train", "Pool", "Entry", "Target", "Empty s", "Shift s")
WITHDRAWAL_HEADINGS = ("Back", "Train", "Pool", "Last stop", "Service ends", "Empty s", "Shift s")
POOL_HEADINGS = ("Pool", "Capacity", "Stock", "Needed overnight", "Injections", "Withdrawals")
ROW_PX = 16  # for each injection
STATION_PX = 22
SERVICE_SHOWN_S = 900  # after the last injection, and before the first withdrawal
LONGEST_DIAGRAM_S = 3 * 3600


def texts(rows: Iterable[Sequence[object]]) -> list[list[str]]:
    """Turn cells into text. None stands for no limit."""
    return [["any" if cell is None else str(cell) for cell in row] for row in rows]


def write_report(injection: Injection, path: Path) -> None:
    plan = injection.plan
    site = injection.site
    if plan.timetable:
        opening = _opening(site.railway.line, plan, plan.timetable)
        closing = _closing(site.railway.line, plan, plan.timetable)
        withdrawals = pages.Table(WITHDRAWAL_HEADINGS, texts(map(move_cells, plan.withdrawals)))
    else:
        opening = [_empty_running(plan)]
        closing = []
        withdrawals = None
    pages.write_page(
        path,
        "injection.html",
        title=injection.title,
        findings=injection.findings,
        opening=opening,
        injections=pages.Table(INJECTION_HEADINGS, texts(map(move_cells, plan.injections))),
        pools=pages.Table(POOL_HEADINGS, texts(injection.pool_rows)),
        away=_away(injection),
        closing=closing,
        withdrawals=withdrawals,
        assumed=assumed_values(site.assumed, site, INJECTION_TABLES),
    )


def _empty_running(plan: InjectionPlan) -> charts.Chart:
    """Draw a row for each train, from its leaving the pool until opening."""
    rows = {-float(row): move for row, move in enumerate(plan.injections)}
    series = [
        charts.Series(x=(move.time_s, plan.opening_s), y=(row, row), label=move.pool)
        for row, move in rows.items()
    ]
    return charts.chart(
        "Empty running until opening, by pool",
        series,
        width_px=charts.WIDE_PX,
        height_px=60 + ROW_PX * len(rows),
        y_names={row: f"{move.train}: {move.way} to {move.place}" for row, move in rows.items()},
    )


def _away(injection: Injection) -> charts.Chart:
    series = []
    for pool in injection.stabling.pools:
        points: list[tuple[float, float]] = []
        before = 0
        for time_s, away in injection.plan.trains_out(pool):
            points += [(time_s, before), (time_s, away)]
            before = away
        if points:
            series.append(charts.Series.through(points, pool))
    return charts.chart("Trains away from each pool", series, width_px=charts.WIDE_PX)


def _opening(line: Line, plan: InjectionPlan, timetable: Timetable) -> list[charts.Chart]:
    from_s = plan.injections[0].time_s
    to_s = min(plan.injections[-1].time_s + SERVICE_SHOWN_S, from_s + LONGEST_DIAGRAM_S)
    return list(_diagrams("Opening", line, timetable, from_s=from_s, to_s=to_s))


def _closing(line: Line, plan: InjectionPlan, timetable: Timetable) -> list[charts.Chart]:
    first_back_s = min(duty.visits[-1].arrival_s for duty in timetable.duties.values())
    to_s = plan.withdrawals[-1].time_s
    from_s = max(first_back_s - SERVICE_SHOWN_S, to_s - LONGEST_DIAGRAM_S)
    return list(_diagrams("Closing", line, timetable, from_s=from_s, to_s=to_s))


def _diagrams(
    title: str, line: Line, timetable: Timetable, *, from_s: float, to_s: float
) -> Iterator[charts.Chart]:
    """Yield a diagram of time and distance for each branch with its trunk."""
    trips = sorted(timetable.trips, key=lambda trip: trip.route == EMPTY_ROUTE)
    in_service = Timetable(tuple(trip for trip in trips if trip.route != EMPTY_ROUTE))
    for corridor in corridors(line, in_service, ()):
        stations = corridor.stations
        first, *_, last = stations
        yield charts.chart(
            f"{title}, {first} to {last}",
            [path for trip in trips for path in _paths(trip, line, stations, from_s=from_s, to_s=to_s)],
            width_px=charts.WIDE_PX,
            height_px=max(300, STATION_PX * len(stations)),
            y_names={at_m: station for station, at_m in stations.items()},
        )


def _paths(
    trip: Trip, line: Line, stations: Stations, *, from_s: float, to_s: float
) -> Iterator[charts.Series]:
    """Yield each stretch of a trip along these stations. Legs from and to the pools lie off the axis."""
    label = "empty" if trip.route == EMPTY_ROUTE else "in service"
    for on_axis, calls in itertools.groupby(
        trip.calls, lambda call: line.stops[call.stop].station in stations
    ):
        if not on_axis:
            continue
        points = [
            (time_s, stations[line.stops[call.stop].station])
            for call in calls
            for time_s in (call.arrival_s, call.departure_s)
            if from_s <= time_s <= to_s
        ]
        if points:
            yield charts.Series.through(points, label)
