"""The performance levels of every leg as one self-contained page."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from metropace.railway.model import Railway
from metropace.railway.physics.runs import Run
from metropace.railway.units import KM_H_PER_M_S
from metropace.studies.level_tables import cell_powers_kw, level_figures, level_labels
from metropace.studies.reports import charts, pages

COLUMNS = ("Level", "Run, s", "Drawn, kWh", "Regenerated, kWh", "Top speed, km/h")
KEYS = ("run_s", "drawn_kwh", "regenerated_kwh", "top_speed_km_h")


class _Leg(NamedTuple):
    """The section of the page for one leg."""

    name: str
    speed: charts.Chart
    power: charts.Chart
    levels: pages.Table


def write_report(railway: Railway, title: str, path: Path, assumed: str) -> None:
    labels = level_labels(railway)
    legs = [
        _leg({labels[level]: run for level, run in enumerate(runs) if railway.level_on(key, level) == level})
        for key, runs in railway.levels.items()
    ]
    pages.write_page(path, "levels.html", title=title, assumed=assumed, legs=legs)


def _leg(runs: Mapping[str, Run]) -> _Leg:
    """Draw the runs of one leg, which are keyed by their level's label."""
    course = next(iter(runs.values())).course
    speeds, powers, rows = [], [], []
    for label, run in runs.items():
        speeds.append(charts.Series(x=course.distance_m, y=run.speed_m_s * KM_H_PER_M_S, label=label))
        # Power is constant within a cell, so it is drawn in steps.
        powers.append(
            charts.Series(x=run.time_s.repeat(2)[1:-1], y=cell_powers_kw(run).repeat(2), label=label)
        )
        figures = level_figures(run)
        rows.append([label] + [f"{figures[key]:.1f}" for key in KEYS])
    speeds.append(
        charts.Series(x=course.distance_m[1:-1], y=course.limit_m_s[1:-1] * KM_H_PER_M_S, label="limit")
    )
    return _Leg(
        name=course.leg.name,
        speed=charts.chart("Speed, km/h", speeds, x_label="metres from the stop"),
        power=charts.chart("Power, kW", powers, x_label="seconds from departure"),
        levels=pages.Table(COLUMNS, rows),
    )
