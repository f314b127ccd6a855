"""The planners' commands."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from metropace.cli.common import Json, SiteName, print_json, print_table, time_of_day


def dwells(
    site_name: SiteName,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="The controller whose plan it is, such as full, full-ceiling or actrem."
        ),
    ] = "full",
    trains: Annotated[
        int | None, typer.Option(min=1, max=1000, help="The number of trains; the site's by default.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="Plan for the service at this time.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the plan here too.")] = None,
    as_json: Json = False,
) -> None:
    """Choose dwells and running times together, for the least energy at the rectifiers."""
    from metropace.config.files.writing import Kind, check_output, replace_file, table_text
    from metropace.config.site import load_site
    from metropace.studies.plans.assumed import DWELL_TABLES
    from metropace.studies.plans.dwells import plan_report, stop_rows
    from metropace.studies.reports.assumptions import assumed_text
    from metropace.studies.reports.timetable import dwell_text

    at_s = time_of_day("--at", at)
    site = load_site(site_name)
    if out:
        check_output(out, Kind.TABLE, site.files)
    with Console(stderr=True).status("Planning"):
        plan = plan_report(site, method, trains, at_s)
    rows = stop_rows(plan)
    if out:
        replace_file(out, table_text(list(plan["stops"][0]), rows).encode())
    if as_json:
        print_json(plan | {"assumed": site.assumed})
        return
    print(
        f"{site.name}: {plan['trains']} trains, {plan['headway_s']:.0f} s apart, on {plan['levels']} levels"
    )
    if plan["obstacle"]:
        print(dwell_text(plan, site))
        if out:
            print(f"{out} holds the timetable's own times.")
    else:
        columns = ("Stop", "Timetabled\ndwell s", "Planned\ndwell s", "Timetabled\nrun s", "Planned\nrun s")
        print_table((*columns, "Level", "Departure\noffset s"), ([str(cell) for cell in row] for row in rows))
        print(dwell_text(plan, site))
    print(assumed_text(site.assumed, site, DWELL_TABLES))
