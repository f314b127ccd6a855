"""A timetable from demand."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from metropace.cli.common import Json, SiteName, print_json, time_of_day

if TYPE_CHECKING:
    from metropace.config.site import Site
    from metropace.planning.timetable.request import Planned, Request

Time = Annotated[
    str | None, typer.Option(metavar="HH:MM", help="When the service ends; the site's by default.")
]


class Method(StrEnum):
    DAY = "day"
    CONSTANT = "constant"
    VARIABLE = "variable"
    HORIZON = "horizon"
    CUNHA = "cunha"
    CUNHA_DECOMPOSED = "cunha-decomposed"


def timetable(
    site_name: SiteName,
    method: Annotated[
        Method, typer.Option(help="How to plan. All but day are the theses' own methods.")
    ] = Method.DAY,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="HH:MM", help="When the service starts; the site's by default."),
    ] = None,
    until: Time = None,
    trains: Annotated[
        int | None, typer.Option(min=1, max=1000, help="The number of trains; the site's by default.")
    ] = None,
    energy: Annotated[bool, typer.Option(help="Plan dwells for the busiest period too.")] = True,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new or empty folder.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write one page of plots.")] = None,
    as_json: Json = False,
) -> None:
    """Plan a timetable from origin-destination demand."""
    from metropace.config.exchange.planned_site import write_planned_site
    from metropace.config.files.writing import Kind, check_new_folder, check_output, new_folder, write_table
    from metropace.config.site import load_site
    from metropace.studies.plans.dwells import stop_rows
    from metropace.studies.plans.timetables import TRIP_COLUMNS, Summary, request_for
    from metropace.studies.reports.assumptions import assumed_text
    from metropace.studies.reports.timetable import findings, tables_that_bear, write_report

    span_s = time_of_day("--from", start), time_of_day("--until", until)
    site = load_site(site_name)
    if out:
        check_new_folder(out)
    if report:
        check_output(report, Kind.PAGE, site.files)
    request = request_for(site, *span_s, trains)
    with Console(stderr=True).status("Planning"):
        planned = _plan(method, request, site)
        summary = Summary(request, planned)
        dwells = summary.plan_peak_dwells(site) if energy else None
    if energy and dwells is None:
        summary.notes.append("No dwells are planned for energy: no train works a whole lap from the peak on.")
    if out:
        with new_folder(out) as folder:
            write_planned_site(site, planned.timetable, folder / "site")
            write_table(folder / "trips.csv", TRIP_COLUMNS, summary.trip_rows())
            if dwells:
                write_table(folder / "dwells.csv", list(dwells["stops"][0]), stop_rows(dwells))
    if report:
        write_report(summary, site, dwells, report)
    if as_json:
        extras = {"figures": dict(planned.figures), "notes": summary.notes, "assumed": site.assumed}
        print_json({"method": method, **summary.figures(), "dwells": dwells, **extras})
    else:
        print(site.name, *findings(summary, site, dwells), sep="\n")
        print(assumed_text(site.assumed, site, tables_that_bear(summary, dwells)))


def _plan(method: Method, request: "Request", site: "Site") -> "Planned":
    if method is Method.DAY:
        from metropace.planning.timetable.day import plan_day

        return plan_day(request)
    if method in (Method.CUNHA, Method.CUNHA_DECOMPOSED):
        from metropace.planning.timetable.cunha.plan import plan_decomposed, plan_whole

        return (plan_whole if method is Method.CUNHA else plan_decomposed)(request, site.cunha)
    from metropace.planning.timetable.assis.plan import plan_constant, plan_horizon, plan_variable

    planners = {Method.CONSTANT: plan_constant, Method.VARIABLE: plan_variable, Method.HORIZON: plan_horizon}
    return planners[method](request)
