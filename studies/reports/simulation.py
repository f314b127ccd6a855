"""A study as one self-contained page."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from metropace.config.site import Site
from metropace.studies.measures import compare
from metropace.studies.measures.equal_service import (
    MOST_LATENESS_ADDED_S,
    MOST_PASSENGER_TIME_ADDED_PERCENT,
    MOST_TRAIN_KM_LOST_PERCENT,
)
from metropace.studies.measures.run import Measures
from metropace.studies.reports import charts
from metropace.studies.reports.findings import findings, verdicts
from metropace.studies.reports.pictures import LONGEST_DIAGRAM_S, Pictures
from metropace.studies.reports.premises import premises
from metropace.studies.reports.wording import first_warnings
from metropace.studies.simulation.batch import Result
from metropace.studies.simulation.design import Outcome

SMALL = (540, 170)
WIDE_PX, LEAST_HEIGHT_PX, STATION_PX = 1100, 420, 24


def write_report(path: Path, outcome: Outcome) -> None:
    case = outcome.study.case
    site = case.site
    finished = [result for result in outcome.results if not result.measures["failure"]]
    parts = [
        charts.paragraph(
            f"{outcome.opening} Nothing was metered, and a saving counts only at equal service."
        ),
        *map(charts.warning, first_warnings(outcome.warnings)),
        charts.table(compare.COLUMNS, map(compare.cells, outcome.comparison)),
        *map(charts.paragraph, verdicts(outcome.comparison)),
        *_service(outcome),
        charts.heading("Assumed values"),
        charts.definitions(
            (topic, "; ".join(values) + ".")
            for topic, values in premises(case, outcome.study.controllers, priced=True).items()
        ),
    ]
    if not site.railway.network:
        parts.append(
            charts.paragraph("The site has no substations, so there is no load flow to account for.")
        )
    elif finished:
        parts += [*_energy(site, [result.measures for result in finished]), *_zones(finished)]
    for result in finished:
        if result.pictures:
            parts += _run(site, result.measures, result.pictures)
    charts.write_page(path, f"{site.name}: {case.scenario.name}", parts)


def _service(outcome: Outcome) -> Iterator[str]:
    rule = (
        f"Service is equal if, for each fleet, train-km is at most {MOST_TRAIN_KM_LOST_PERCENT:g} % less and "
        f"passenger time at most {MOST_PASSENGER_TIME_ADDED_PERCENT:g} % more than the baseline's, "
    )
    if outcome.runs[0]["public_times"]:
        rule += f"trains are at most {MOST_LATENESS_ADDED_S:g} s later against the public timetable, "
    yield charts.heading("Service")
    yield charts.paragraph(
        f"Passenger time is twice the wait plus the ride. {rule}"
        "and no run has a violation, a gridlock or a missing measure."
    )
    yield charts.table(compare.SERVICE_COLUMNS, map(compare.service_cells, outcome.comparison))
    yield from map(charts.paragraph, findings(outcome.runs))


def _energy(site: Site, runs: Sequence[Measures]) -> Iterator[str]:
    groups = defaultdict(list)
    for run in runs:
        groups[run["controller"], run["trains"]].append(run)
    rates, rows = site.rates, []
    for (controller, trains), group in groups.items():
        keys = ("rectifier", "inverter", "auxiliary", "rheostat", "loss")
        bought, sold, auxiliary, rheostat, loss = (
            statistics.fmean(run[f"{key}_kwh"] for run in group) for key in keys
        )
        moving = bought - sold - auxiliary - rheostat - loss
        priced = (
            None if rate is None else rate * (bought - sold)
            for rate in (rates.price_per_kwh, rates.co2e_kg_per_kwh)
        )
        figures = (bought, sold, auxiliary, moving, rheostat, loss, *priced)
        rows.append(
            (controller, str(trains), *("no rate" if each is None else f"{each:,.0f}" for each in figures))
        )
    yield charts.heading("Where the energy went")
    yield charts.paragraph(
        "In kWh for one run, as the mean of those that finished. Moving the trains is what they drew for "
        "traction less what they regenerated. Cost and CO2e are of the rectifiers' energy less the "
        "inverters', at the site's rates."
    )
    uses = (
        "Rectifiers",
        "Inverters",
        "Auxiliaries",
        "Moving the trains",
        "Rheostats",
        "Line and substation loss",
    )
    yield charts.table(("Controller", "Trains", *uses, f"Cost {rates.currency}", "CO2e kg"), rows)


def _zones(results: Sequence[Result]) -> Iterator[str]:
    rows = []
    for run, _, pictures in results:
        if pictures and pictures.zones.consumed:
            consumed, regenerated, in_zone = pictures.zones
            reused = (in_zone, regenerated - run["rheostat_kwh"])
            figures = (f"{kwh:,.0f} ({100 * kwh / consumed:.1f} %)" for kwh in reused)
            rows.append(
                (run["controller"], str(run["trains"]), f"{consumed:,.0f}", f"{regenerated:,.0f}", *figures)
            )
    yield charts.heading("Zone accounting beside the load flow")
    yield charts.paragraph(
        "ACTREM's thesis lets braking energy reach only trains between the same two substations. "
        "On a paralleled network it travels further, so the zone figure is for comparison and is not a "
        "saving. In kWh, on the first seed; shares are of consumption."
    )
    columns = ("Controller", "Trains", "Consumed", "Regenerated", "Reused, by zones", "Reused, by load flow")
    yield charts.table(columns, rows)


def _run(site: Site, run: Measures, pictures: Pictures) -> Iterator[str]:
    spells, network = pictures.spells, site.railway.network
    yield charts.heading(f"{run['controller']}, up to {run['peak_trains']} trains, seed {run['seed']}")
    if run["bottlenecks"]:
        columns = ("Queues for", "Seconds lost", "Most around", "Timetabled headway then, s")
        yield charts.table(columns, map(_bottleneck_cells, run["bottlenecks"]))
    if run["end_s"] - run["start_s"] > LONGEST_DIAGRAM_S:
        for title, values in (
            ("Trains in service", spells.trains),
            ("The latest train, seconds behind the timetable", pictures.late_s),
        ):
            yield charts.chart(title, charts.TIME_OF_DAY, [charts.Series("", spells.times_s, values)], SMALL)
        yield charts.paragraph("Trains are drawn for the timetable's busiest hour.")
    for stations, paths in pictures.corridors:
        first, *_, last = stations
        yield charts.chart(
            f"Time and distance, {first} to {last}",
            charts.TIME_OF_DAY,
            [charts.Series("", *path) for path in paths],
            (WIDE_PX, max(LEAST_HEIGHT_PX, STATION_PX * len(stations))),
            {at_m: station for station, at_m in stations.items()},
        )
    if network and spells.mean_kw is not None and spells.peak_kw is not None:
        yield charts.paragraph(f"Substation power, as the peak and the mean of every {spells.length_s} s.")
        for each, mean_kw, peak_kw in zip(
            network.substations, spells.mean_kw.T, spells.peak_kw.T, strict=True
        ):
            figures = run["substations"][each.name]
            title = f"{each.name}, kW: peak {figures['peak_kw']:,.0f}, RMS {figures['rms_kw']:,.0f}"
            lines = [
                charts.Series(label, spells.times_s, kw)
                for label, kw in (("peak", peak_kw), ("mean", mean_kw))
            ]
            yield charts.chart(title, charts.TIME_OF_DAY, lines, SMALL)


def _bottleneck_cells(row: Measures) -> tuple[str, ...]:
    headway_s = row["timetabled_headway_s"]
    return row["stop"], f"{row['lost_s']:,}", row["time"], "-" if headway_s is None else f"{headway_s:.0f}"
