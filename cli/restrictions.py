"""The command that ranks speed restrictions."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from metropace.cli.common import Json, SiteName, print_json, print_table
from metropace.config.problems import BadInput
from metropace.railway.errors import ImpossibleRun


class Method(StrEnum):
    PHYSICS = "physics"
    CLOSED_FORM = "closed-form"


class Case(StrEnum):
    DELAY_ACCEPTED = "delay-accepted"
    TIMETABLE_KEPT = "timetable-kept"


class Measure(StrEnum):
    MINUTES = "minutes"
    KWH = "kwh"
    CO2E = "co2e"
    MONEY = "money"


def restrictions(
    site_name: SiteName,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A table of track, start_m, end_m and speed_km_h. It may be in the site's restrictions/.",
        ),
    ],
    by: Annotated[Measure, typer.Option(help="What to rank by.")] = Measure.MINUTES,
    method: Annotated[
        Method, typer.Option(help="Two runs of the train, or Mendes's formula.")
    ] = Method.PHYSICS,
    case: Annotated[
        Case | None, typer.Option(help="The one that the physics ranks by; delay-accepted by default.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write CSV tables here.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write the plots here.")] = None,
    as_json: Json = False,
) -> None:
    """Say what each temporary speed restriction costs in a day, and which to repair first."""
    from metropace.config.files.writing import Kind, check_folder, check_output
    from metropace.config.readers.restrictions import read_restrictions
    from metropace.config.site import load_site
    from metropace.studies.plans.assumed import SERVICE_TABLES
    from metropace.studies.plans.restrictions import Study, has_timetable
    from metropace.studies.reports import restrictions as reports
    from metropace.studies.reports.assumptions import assumed_text

    if case and method is Method.CLOSED_FORM:
        raise BadInput("--case: the closed form has only one case; leave out this or --method")
    site = load_site(site_name)
    if not file.exists() and (kept := site.path / "restrictions" / file).exists():
        file = kept
    inputs = [file, *site.files]
    if out:
        check_folder(out)
        for part in reports.TABLES:
            check_output(out / f"{part}.csv", Kind.TABLE, inputs)
    if report:
        check_output(report, Kind.PAGE, inputs)
    listed = read_restrictions(file, site.railway.line, has_timetable(site))
    for warning in listed.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    chosen = method if method is Method.CLOSED_FORM else case or Case.DELAY_ACCEPTED
    assumed = [*site.assumed, *listed.assumed]
    tables = [*SERVICE_TABLES, "rates", file.stem]
    try:
        study = Study(site, listed.rows, chosen.name.lower(), by.value)
        result = study.result
        if report:
            reports.write_report(study, report, assumed, tables)
    except ImpossibleRun as failure:
        raise BadInput(f"{file}: {failure}") from None
    if out:
        reports.write_tables(study, out)
    if as_json:
        print_json(result | {"assumed": assumed})
        return
    print(f"{site.name}. {reports.summary(study)}\n\n{reports.ranking_title(study)}:")
    ranking = reports.ranking_table(study)
    print_table(ranking.columns, ranking.rows)
    print("\nRepair order, with what each step gains in a day:")
    order = reports.repair_order_table(study)
    print_table(order.columns, order.rows)
    print(assumed_text(assumed, site, tables))
