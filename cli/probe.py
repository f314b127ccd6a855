"""The command that tries a site's links."""

import asyncio
import logging
from typing import TYPE_CHECKING

import typer

from metropace.cli.common import Json, SiteName, print_json, print_table
from metropace.cli.probe_tags import show_tags, tags_as_json
from metropace.config.problems import BadInput, unknown
from metropace.railway.observations import Quality, Quantity
from metropace.railway.units import J_PER_KWH

if TYPE_CHECKING:
    from metropace.adapters.probe import Survey
    from metropace.adapters.probe_points import PointResult
    from metropace.railway.network import Network

# Each quantity's usual unit, and its size in SI.
_UNITS = {"voltage": ("V", 1.0), "current": ("A", 1.0), "power": ("kW", 1e3), "energy": ("kWh", J_PER_KWH)}


def probe(site_name: SiteName, as_json: Json = False) -> None:
    """Read the ATS and every point once, writing nothing. Exits with 1 if any cannot be read."""
    from metropace.adapters.ats import installed_adapters
    from metropace.adapters.probe import probe_links
    from metropace.config.site import load_site

    site = load_site(site_name)
    if not (site.ats or site.links):
        raise BadInput(f"{site.path}: nothing to probe: the site has no [ats] table and no links.csv")
    if site.ats and site.ats.adapter not in installed_adapters():
        cause = unknown("adapter", site.ats.adapter, installed_adapters())
        raise BadInput(f"{site.path / 'site.toml'}: ats.adapter: {cause}")
    logging.getLogger("metropace").addHandler(logging.NullHandler())  # the results say what the log would
    survey = asyncio.run(probe_links(site.ats, site.links))
    if network := site.railway.network:
        survey = survey._replace(points=[_judged(point, network) for point in survey.points])
    if as_json:
        print_json(
            {
                "failures": survey.failures,
                "ats": survey.ats._asdict() if survey.ats else None,
                "points": [point._asdict() for point in survey.points],
                "reports": [report._asdict() for report in survey.reports],
                "tags": tags_as_json(survey.tags) if survey.tags else None,
            }
        )
    else:
        _show(survey)
    if survey.failures:
        raise typer.Exit(1)


def _judged(point: "PointResult", network: "Network") -> "PointResult":
    """Warn of a value that no live substation gives. A wrong type or scale is read without an error."""
    from metropace.control.energy.meters import possible_readings

    if point.value is None or point.quality is Quality.INVALID or point.quantity not in _UNITS:
        return point
    substation = next(each for each in network.substations if each.name == point.substation)
    possible = possible_readings(substation)[Quantity(point.quantity)]
    if point.quantity == Quantity.VOLTAGE:  # the controller takes a dead busbar's too
        possible = possible._replace(low=substation.no_load_v / 2)
    if possible.low <= point.value <= possible.high:
        return point
    unit, size = _UNITS[point.quantity]
    bounds = f"{possible.low / size:.0f} to {possible.high / size:.0f} {unit}"
    cause = f"{point.value / size:g} {unit} is outside {bounds}"
    return point._replace(warning=f"{cause}: check its address, type, word order, unit and scale")


def _show(survey: "Survey") -> None:
    if survey.points:
        columns = ("substation", "protocol", "quantity", "address", "quality", "value", "age s")
        print_table(columns, map(_row, survey.points), left=5)
        print()
    if survey.tags:
        show_tags(survey.tags)
    if (ats := survey.ats) and ats.time_s is not None:
        minutes, seconds = divmod(int(ats.time_s), 60)
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        print(f"ATS: time {clock}, {ats.trains} trains, {ats.trips} trips in the timetable")
    for report in survey.reports:
        if not report.error:
            print(f"{report.substation}: {report.address} is {'in use' if report.in_use else 'free'}")
    for point in survey.points:
        if point.warning:
            print(f"warning: {_link(point)} ({_quantity(point)}): {_printable(point.warning)} ({point.row})")
    _show_failures(survey)
    if survey.points or not survey.tags:
        print(f"{sum(not point.error for point in survey.points)} of {len(survey.points)} points read")


def _show_failures(survey: "Survey") -> None:
    """A cause that several points share is given once."""
    names: dict[tuple[str, str | None], list[str]] = {}
    rows: dict[tuple[str, str | None], list[str]] = {}
    if survey.ats:
        names["ATS", survey.ats.error] = []
    for point in survey.points:
        names.setdefault((_link(point), point.error), []).append(_quantity(point))
        rows.setdefault((_link(point), point.error), []).append(point.row or "")
    for report in survey.reports:
        names.setdefault((report.substation, report.error), []).append("report")
    for (place, error), failed in names.items():
        if error:
            which = f" ({', '.join(failed)})" if failed else ""
            own_rows = rows.get((place, error), [])
            row = f" ({own_rows[0]})" if len(own_rows) == 1 else ""
            print(f"failed: {place}{which}: {_printable(error)}{row}")


def _printable(text: str) -> str:
    """The text may hold a peer's words."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _link(point: "PointResult") -> str:
    return f"{point.substation}/{point.link}" if point.link else point.substation


def _quantity(point: "PointResult") -> str:
    part = point.rectifier or point.feeder
    return f"{point.quantity} {part}" if part else point.quantity


def _row(point: "PointResult") -> list[str]:
    quality = "failed" if point.error else point.quality or "unknown"
    age = "" if point.age_s is None else f"{point.age_s:.1f}"
    return [_link(point), point.protocol, _quantity(point), point.address, quality, _value(point), age]


def _value(point: "PointResult") -> str:
    if point.value is None:
        return ""
    if point.quantity not in _UNITS:
        return {0.0: "open", 1.0: "closed"}.get(point.value, f"{point.value:g}")
    unit, size = _UNITS[point.quantity]
    return f"{point.value / size:.1f} {unit}"
