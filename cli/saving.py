"""The command that reports on a trial of the energy aim."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from metropace.cli.common import Json, print_json, print_table
from metropace.cli.journals import JournalFile, refuse_the_journal
from metropace.config.problems import BadInput


def saving(
    journal: JournalFile,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write it as a page too.")] = None,
    as_json: Json = False,
) -> None:
    """Give the metered saving, from a journal in which the energy aim alternated."""
    from metropace.config.files.writing import Kind, check_output
    from metropace.service.journal.database import open_to_read
    from metropace.service.journal.reader import Reader
    from metropace.studies.reports import saving as saving_report
    from metropace.studies.saving.estimate import estimate
    from metropace.studies.saving.periods import read_periods

    if report:
        refuse_the_journal("--report", report, journal)
        check_output(report, Kind.PAGE)
    with open_to_read(journal) as database:
        periods = list(read_periods(Reader(database, journal)))
    if not periods:
        raise BadInput(
            f'{journal}: it holds no trial; set energy_aim = "alternate" under [trial] in site.toml, '
            "and run full, full-ceiling or actrem"
        )
    result = estimate(periods)
    if report:
        saving_report.write_report(report, journal, result)
    if as_json:
        print_json(result)
    else:
        print(*saving_report.findings(result), sep="\n")
        if rows := saving_report.arm_rows(result):
            print_table(saving_report.COLUMNS, rows)
            print(saving_report.COMPARED)
    if result["message"]:
        sys.exit(1)
