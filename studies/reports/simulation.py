"""A study as one self-contained page."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from metropace.config.site import Site
from metropace.railway.corridors import Corridor
from metropace.studies.measures.equal_service import (
    MOST_LATENESS_ADDED_S,
    MOST_PASSENGER_TIME_ADDED_PERCENT,
    MOST_TRAIN_KM_LOST_PERCENT,
)
from metropace.studies.measures.results import Bottleneck, Measures
from metropace.studies.reports import charts, comparison, pages
from metropace.studies.reports.findings import findings, verdicts
from metropace.studies.reports.pictures import LONGEST_DIAGRAM_S, Pictures
from metropace.studies.reports.premises import premises
from metropace.studies.reports.wording import first_warnings
from metropace.studies.simulation.batch import Result
from metropace.studies.simulation.design import Outcome

SMALL_HEIGHT_PX = 170
LEAST_DIAGRAM_HEIGHT_PX = 420
STATION_PX = 24
USE_COLUMNS = (
    "Controller",
    "Trains",
    "Rectifiers",
    "Inverters",
    "Auxiliaries",
    "Moving the trains",
    "Rheostats",
    "Line and substation loss",
)
ZONE_COLUMNS = ("Controller", "Trains", "Consumed", "Regenerated", "Reused, by zones", "Reused, by load flow")
BOTTLENECK_COLUMNS = ("Queues for", "Seconds lost", "Most around", "Timetabled headway then, s")


class _Energy(NamedTuple):
    """The sections of the page that need a load flow."""

    uses: pages.Table
    zones: pages.Table


class _RunSection(NamedTuple):
    """The section of the page for one run."""

    heading: str
    bottlenecks: pages.Table
    through_the_day: list[charts.Chart]  # only for a run too long for its diagrams to show whole
    diagrams: list[charts.Chart]
    substations: list[charts.Chart]
    spell_s: int


def write_report(path: Path, outcome: Outcome) -> None:
    case = outcome.study.case
    site = case.site
    finished = [result for result in outcome.results if not result.measures.failure]
    energy = None
    if site.railway.network and finished:
        energy = _Energy(uses=_uses(site, [result.measures for result in finished]), zones=_zones(finished))
    pages.write_page(
        path,
        "simulation.html",
        title=f"{site.name}: {case.scenario.name}",
        opening=outcome.opening,
        warnings=first_warnings(outcome.warnings),
        comparison=pages.Table(comparison.COLUMNS, [comparison.cells(row) for row in outcome.comparison]),
        verdicts=verdicts(outcome.comparison),
        equal_service_rule=_equal_service_rule(outcome),
        service=pages.Table(
            comparison.SERVICE_COLUMNS, [comparison.service_cells(row) for row in outcome.comparison]
        ),
        findings=findings(outcome.runs),
        premises=premises(case, outcome.study.controllers, priced=True),
        has_substations=bool(site.railway.network),
        energy=energy,
        runs=[_run_section(site, result.measures, result.pictures) for result in finished if result.pictures],
    )


def _equal_service_rule(outcome: Outcome) -> str:
    rule = (
        f"Service is equal if, for each fleet, train-km is at most {MOST_TRAIN_KM_LOST_PERCENT:g} % less and "
        f"passenger time at most {MOST_PASSENGER_TIME_ADDED_PERCENT:g} % more than the baseline's, "
    )
    if outcome.runs[0].public_times:
        rule += f"trains are at most {MOST_LATENESS_ADDED_S:g} s later against the public timetable, "
    return rule + "and no run has a violation, a gridlock or a missing measure."


def _uses(site: Site, runs: Sequence[Measures]) -> pages.Table:
    """Tabulate where the energy went, for each controller and fleet."""
    groups = defaultdict(list)
    for run in runs:
        groups[run.controller, run.trains].append(run)
    rates = site.rates
    rows = []
    for (controller, trains), group in groups.items():
        bought = statistics.fmean(run["rectifier_kwh"] for run in group)
        sold = statistics.fmean(run["inverter_kwh"] for run in group)
        auxiliary = statistics.fmean(run["auxiliary_kwh"] for run in group)
        rheostat = statistics.fmean(run["rheostat_kwh"] for run in group)
        loss = statistics.fmean(run["loss_kwh"] for run in group)
        moving = bought - sold - auxiliary - rheostat - loss
        row = [controller, str(trains)]
        row += [f"{kwh:,.0f}" for kwh in (bought, sold, auxiliary, moving, rheostat, loss)]
        for rate in (rates.price_per_kwh, rates.co2e_kg_per_kwh):
            row.append("no rate" if rate is None else f"{rate * (bought - sold):,.0f}")
        rows.append(row)
    return pages.Table([*USE_COLUMNS, f"Cost {rates.currency}", "CO2e kg"], rows)


def _zones(results: Sequence[Result]) -> pages.Table:
    """Tabulate the braking energy that was reused, by ACTREM's zones and by the load flow."""
    rows = []
    for result in results:
        if not (result.pictures and result.pictures.zones.consumed):
            continue
        run = result.measures
        zones = result.pictures.zones
        row = [run.controller, str(run.trains), f"{zones.consumed:,.0f}", f"{zones.regenerated:,.0f}"]
        for reused_kwh in (zones.reused_in_zone, zones.regenerated - run["rheostat_kwh"]):
            row.append(f"{reused_kwh:,.0f} ({100 * reused_kwh / zones.consumed:.1f} %)")
        rows.append(row)
    return pages.Table(ZONE_COLUMNS, rows)


def _run_section(site: Site, run: Measures, pictures: Pictures) -> _RunSection:
    is_long = run.end_s - run.start_s > LONGEST_DIAGRAM_S
    return _RunSection(
        heading=f"{run.controller}, up to {run.peak_trains} trains, seed {run.seed}",
        bottlenecks=pages.Table(BOTTLENECK_COLUMNS, [_bottleneck_cells(row) for row in run.bottlenecks]),
        through_the_day=_through_the_day(pictures) if is_long else [],
        diagrams=[_diagram(corridor) for corridor in pictures.corridors],
        substations=list(_substation_powers(site, run, pictures)),
        spell_s=pictures.spells.length_s,
    )


def _bottleneck_cells(row: Bottleneck) -> tuple[str, ...]:
    headway_s = row.timetabled_headway_s
    return row.stop, f"{row.lost_s:,}", row.time, "-" if headway_s is None else f"{headway_s:.0f}"


def _through_the_day(pictures: Pictures) -> list[charts.Chart]:
    trains = charts.Series(x=pictures.spells.times_s, y=pictures.spells.trains)
    lateness = charts.Series(x=pictures.spells.times_s, y=pictures.late_s)
    return [
        charts.chart("Trains in service", [trains], height_px=SMALL_HEIGHT_PX),
        charts.chart("The latest train, seconds behind the timetable", [lateness], height_px=SMALL_HEIGHT_PX),
    ]


def _diagram(corridor: Corridor) -> charts.Chart:
    first, *_, last = corridor.stations
    return charts.chart(
        f"Time and distance, {first} to {last}",
        [charts.Series(x=times_s, y=distances_m) for times_s, distances_m in corridor.paths],
        width_px=charts.WIDE_PX,
        height_px=max(LEAST_DIAGRAM_HEIGHT_PX, STATION_PX * len(corridor.stations)),
        y_names={at_m: station for station, at_m in corridor.stations.items()},
    )


def _substation_powers(site: Site, run: Measures, pictures: Pictures) -> Iterator[charts.Chart]:
    spells = pictures.spells
    network = site.railway.network
    if not network or not run.substations or spells.mean_kw is None or spells.peak_kw is None:
        return
    for column, substation in enumerate(network.substations):
        figures = run.substations[substation.name]
        title = f"{substation.name}, kW: peak {figures.peak_kw:,.0f}, RMS {figures.rms_kw:,.0f}"
        series = [
            charts.Series(x=spells.times_s, y=spells.peak_kw[:, column], label="peak"),
            charts.Series(x=spells.times_s, y=spells.mean_kw[:, column], label="mean"),
        ]
        yield charts.chart(title, series, height_px=SMALL_HEIGHT_PX)
