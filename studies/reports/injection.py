"""An injection plan as one self-contained page."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from metropace.planning.injection.plan import InjectionPlan
from metropace.railway.corridors import corridors
from metropace.railway.line import Line
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Timetable
from metropace.studies.plans.assumed import INJECTION_TABLES, assumed_parts
from metropace.studies.plans.injection import Injection, move_cells
from metropace.studies.reports import charts

INJECTION_HEADINGS = ("Leaves", "Train", "Pool", "Entry", "Target", "Empty s", "Shift s")
WITHDRAWAL_HEADINGS = ("Back", "Train", "Pool", "Last stop", "Service ends", "Empty s", "Shift s")
POOL_HEADINGS = ("Pool", "Capacity", "Stock", "Needed overnight", "Injections", "Withdrawals")
WIDE_PX, ROW_PX, SERVICE_SHOWN_S, LONGEST_S = 1100, 16, 900, 3 * 3600


def texts(rows: Iterable[Sequence[object]]) -> list[list[str]]:
    return [["any" if cell is None else str(cell) for cell in row] for row in rows]


def write_report(injection: Injection, path: Path) -> None:
    plan, line = injection.plan, injection.site.railway.line
    parts = list(map(charts.paragraph, injection.findings))
    if plan.timetable:
        first_s, last_s = plan.injections[0].time_s, plan.withdrawals[-1].time_s
        closing_s = min(duty.visits[-1].arrival_s for duty in plan.timetable.duties.values())
        morning_s = (first_s, min(plan.injections[-1].time_s + SERVICE_SHOWN_S, first_s + LONGEST_S))
        evening_s = (max(closing_s - SERVICE_SHOWN_S, last_s - LONGEST_S), last_s)
        parts += _diagrams("Opening", line, plan.timetable, morning_s)
    else:
        parts.append(_bars(plan))
    parts += [
        charts.heading("Dispatch sheet"),
        charts.paragraph("A shift is how much later a train goes than it would with no other in its way."),
        charts.table(INJECTION_HEADINGS, texts(map(move_cells, plan.injections))),
        charts.heading("Stabling"),
        charts.table(POOL_HEADINGS, texts(injection.pool_rows)),
        _away(injection),
    ]
    if plan.timetable:
        parts += [charts.heading("Withdrawal"), *_diagrams("Closing", line, plan.timetable, evening_s)]
        parts.append(charts.table(WITHDRAWAL_HEADINGS, texts(map(move_cells, plan.withdrawals))))
    parts += assumed_parts(injection.site.assumed, injection.site, INJECTION_TABLES)
    charts.write_page(path, injection.title, parts)


def _bars(plan: InjectionPlan) -> str:
    rows = {-float(row): move for row, move in enumerate(plan.injections)}
    series = [
        charts.Series(move.pool, (move.time_s, plan.opening_s), (row, row)) for row, move in rows.items()
    ]
    names = {row: f"{move.train}: {move.way} to {move.place}" for row, move in rows.items()}
    size = (WIDE_PX, 60 + ROW_PX * len(rows))
    return charts.chart("Empty running until opening, by pool", charts.TIME_OF_DAY, series, size, names)


def _away(injection: Injection) -> str:
    series = []
    for pool in injection.stabling.pools:
        points: list[tuple[float, int]] = []
        for time_s, away in injection.plan.trains_out(pool):
            points += [(time_s, points[-1][1] if points else 0), (time_s, away)]
        if points:
            series.append(charts.Series(pool, *zip(*points, strict=True)))
    return charts.chart("Trains away from each pool", charts.TIME_OF_DAY, series, (WIDE_PX, 230))


def _diagrams(title: str, line: Line, timetable: Timetable, span_s: tuple[float, float]) -> Iterator[str]:
    """Time and distance, for each branch with its trunk. Legs from and to the pools lie off the axis."""
    trips = sorted(timetable.trips, key=lambda trip: trip.route == EMPTY_ROUTE)
    in_service = Timetable(tuple(trip for trip in trips if trip.route != EMPTY_ROUTE))
    for axis, _ in corridors(line, in_service, ()):
        series = []
        for trip in trips:
            points = [
                (time_s, axis.get(line.stops[call.stop].station))
                for call in trip.calls
                for time_s in call[1:]
                if span_s[0] <= time_s <= span_s[1]
            ]
            label = "empty" if trip.route == EMPTY_ROUTE else "in service"
            for shown, stretch in itertools.groupby(points, key=lambda point: point[1] is not None):
                if shown:
                    series.append(charts.Series(label, *zip(*stretch, strict=True)))
        first, *_, last = axis
        size = (WIDE_PX, max(300, 22 * len(axis)))
        names = {at_m: station for station, at_m in axis.items()}
        yield charts.chart(f"{title}, {first} to {last}", charts.TIME_OF_DAY, series, size, names)
