"""`plan injection`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from metropace.cli.common import Json, SiteName, print_json, print_table


class Method(StrEnum):
    TIMETABLE = "timetable"
    EXACT = "exact"
    BERARDINELLI = "berardinelli"


def injection(
    site_name: SiteName,
    day: Annotated[
        str | None, typer.Option(metavar="NAME", help="A day in days.csv; its first by default.")
    ] = None,
    method: Annotated[
        Method,
        typer.Option(help="How to plan. The last two use the site's listed targets, and plan no withdrawal."),
    ] = Method.TIMETABLE,
    free_stabling: Annotated[
        bool, typer.Option("--free-stabling", help="Choose where trains spend the night, within capacity.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write CSV, report.html and a site that runs the plan.")
    ] = None,
    page: Annotated[
        Path | None, typer.Option("--report", metavar="FILE.html", help="Write one page of plots.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Plan when each train leaves its depot or siding, and when it goes back."""
    from metropace.config.files.writing import Kind, check_new_folder, check_output, new_folder
    from metropace.config.site import load_site
    from metropace.studies.plans.assumed import INJECTION_TABLES
    from metropace.studies.plans.injection import injection_json, move_cells, plan_injection, write_tables
    from metropace.studies.reports import injection as report
    from metropace.studies.reports.assumptions import assumed_text

    site = load_site(site_name)
    if out:
        check_new_folder(out)
    if page:
        check_output(page, Kind.PAGE, site.files)
    planned = plan_injection(site, day, method, free_stabling)
    if out:
        with new_folder(out) as folder:
            write_tables(planned, folder)
            report.write_report(planned, folder / "report.html")
    if page:
        report.write_report(planned, page)
    if as_json:
        print_json(injection_json(planned))
        return
    print(planned.title)
    for headings, moves in (
        (report.INJECTION_HEADINGS, planned.plan.injections),
        (report.WITHDRAWAL_HEADINGS, planned.plan.withdrawals),
    ):
        if moves:
            print_table(headings, report.texts(map(move_cells, moves)), left=5)
            print()
    print_table(report.POOL_HEADINGS, report.texts(planned.pool_rows))
    print("", *planned.findings, sep="\n")
    print(assumed_text(site.assumed, site, INJECTION_TABLES))
