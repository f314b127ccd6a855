"""The command line. Commands import their machinery when they run, so that `--help` is quick."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from metropace.adapters.worker import WorkerDied
from metropace.cli import (
    gtfs_export,
    gtfs_import,
    injection,
    journals,
    live,
    nodeset,
    operate,
    plans,
    probe,
    restrictions,
    saving,
    scl,
    sites,
    studies,
    timetables,
)
from metropace.cli.interrupts import stoppable
from metropace.config.problems import BadInput
from metropace.control.errors import ControllerError
from metropace.railway.errors import RailwayError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
study = typer.Typer(no_args_is_help=True, help="Study a site's runs, restrictions or saving.")
plan = typer.Typer(no_args_is_help=True, help="Plan the service.")
importers = typer.Typer(no_args_is_help=True, help="Make a site from another format.")
exporters = typer.Typer(no_args_is_help=True, help="Write a file for another program.")

for command in (live.demo, live.run, live.simulators):  # these stop their own parts, in order
    app.command()(command)
app.command()(stoppable(sites.check))
app.command()(stoppable(sites.init))
app.command()(studies.simulate)
app.command()(probe.probe)
app.command()(stoppable(journals.replay))
app.add_typer(operate.app, name="operate")
study.command()(stoppable(studies.runs))
study.command()(stoppable(saving.saving))
study.command()(stoppable(restrictions.restrictions))
importers.command()(stoppable(gtfs_import.gtfs))
importers.command()(stoppable(sites.ttobench))
importers.command()(stoppable(scl.scl))
exporters.command()(stoppable(gtfs_export.gtfs))
exporters.command()(stoppable(nodeset.nodeset))
plan.command()(stoppable(timetables.timetable))
plan.command()(stoppable(plans.dwells))
plan.command()(stoppable(injection.injection))
app.add_typer(plan, name="plan")
app.add_typer(study, name="study")
app.add_typer(importers, name="import")
app.add_typer(exporters, name="export")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"metropace {version('metropace')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Regulate a metro's traffic on the least traction energy. It is not a safety system."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name must not crash a terminal that lacks its letters
    try:
        app()
    except (BadInput, ControllerError, RailwayError) as failure:
        print(failure, file=sys.stderr)
        sys.exit(2)
    except WorkerDied as failure:
        sys.exit(f"the simulators stopped: {failure}")
    except OSError as failure:
        if failure.filename is None:
            raise
        print(f"{failure.filename}: {failure.strerror}", file=sys.stderr)
        sys.exit(2)
