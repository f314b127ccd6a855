"""A study as one self-contained page."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from metropace.config.site import Site
from metropace.railway.line import StopKind
from metropace.service.study import charts, compare
from metropace.service.study.batch import Result
from metropace.service.study.loop import Case
from metropace.service.study.measures import Measures
from metropace.service.study.pictures import Pictures

WIDE = (1100, 420)


def write_report(path: Path, case: Case, results: Sequence[Result]) -> None:
    """`case` is any one of the study's."""
    site, runs = case.site, [result.measures for result in results]
    seeds = sorted({run["seed"] for run in runs})
    parts = [
        charts.paragraph(
            f"Simulated, not metered. Scenario {case.scenario.name}; {case.duration_s} s measured after "
            f"{case.warm_up_s} s of warm-up; seeds {seeds[0]} to {seeds[-1]}. Changes are against "
            f"{compare.baseline_of(runs)} on the same seed, with 95 % confidence intervals over the seeds. "
            "A saving counts only at equal service."
        ),
        charts.table(compare.COLUMNS, map(compare.cells, compare.compare(runs))),
    ]
    if site.railway.network:
        parts += [*_energy(site, runs), *_zones(results)]
    else:
        parts.append(
            charts.paragraph("The site has no substations, so there is no load flow to account for.")
        )
    for result in results:
        if result.pictures:
            parts += _run(site, result.measures, result.pictures)
    if site.assumed:
        parts += [charts.heading("Assumed values"), charts.paragraph("; ".join(site.assumed))]
    charts.write_page(path, f"{site.name}: {case.scenario.name}", parts)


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
        "In kWh, as the mean of the seeds. Moving the trains is what they drew for traction less what they "
        "regenerated. Cost and CO2e are of the rectifiers' energy less the inverters', at the site's rates."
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
        "saving. In kWh, first seed; shares are of consumption."
    )
    columns = ("Controller", "Trains", "Consumed", "Regenerated", "Reused, by zones", "Reused, by load flow")
    yield charts.table(columns, rows)


def _run(site: Site, run: Measures, pictures: Pictures) -> Iterator[str]:
    line, network = site.railway.line, site.railway.network
    stops = ((line.stops[leg.to_stop], leg.to_m) for leg in line.legs.values())
    stations = {position_m: stop.station for stop, position_m in stops if stop.kind is StopKind.PLATFORM}
    yield charts.heading(f"{run['controller']}, {run['trains']} trains, seed {run['seed']}")
    paths = [charts.Series("", *path) for path in pictures.paths]
    yield charts.chart("Time and distance", "minutes", paths, WIDE, stations)
    if network and pictures.substation_kw is not None:
        minutes = np.arange(len(pictures.substation_kw)) / 60
        for each, power_kw in zip(network.substations, pictures.substation_kw.T, strict=True):
            figures = run["substations"][each.name]
            title = f"{each.name}, kW: peak {figures['peak_kw']:,.0f}, RMS {figures['rms_kw']:,.0f}"
            yield charts.chart(title, "minutes", [charts.Series("", minutes, power_kw)], (540, 170))
