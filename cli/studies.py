"""`simulate` and `study runs`. They parse their flags, call the Python API, and print its result."""

import contextlib
import re
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from metropace import studies
from metropace.adapters.worker import WorkerDied
from metropace.cli.common import Json, ScenarioName, SiteName, print_json, print_table
from metropace.cli.interrupts import stoppable
from metropace.config.problems import BadInput
from metropace.studies.limits import DURATION_S, LONGEST_S, MOST_JOBS, MOST_TRAINS, WARM_UP_S

if TYPE_CHECKING:
    from metropace.studies.simulation.design import Outcome

# The API's errors name its arguments, in backticks. These stand for them on the command line.
FLAGS = {
    "site": "SITE",
    "controllers": "--controller",
    "trains": "--trains",
    "scenario": "--scenario",
    "seeds": "--seeds",
    "duration_s": "--duration",
    "warm_up_s": "--warm-up",
    "start": "--start",
    "whole_day": "--whole-day",
    "out": "--out",
    "report": "--report",
    "jobs": "--jobs",
    "scheduler": "--scheduler",
}


class LevelKind(StrEnum):
    COASTING = "coasting"
    CEILING = "ceiling"


@stoppable
def simulate(
    site_name: SiteName,
    controller: Annotated[str | None, typer.Option(metavar="A,B", help="Controllers to compare.")] = None,
    trains: Annotated[str | None, typer.Option(metavar="N,M", help="Fleets, such as 12,19 or 10-19.")] = None,
    scenario: ScenarioName = "everyday",
    seed: Annotated[
        int, typer.Option(min=0, max=2**64, help="The seed of the passengers' random dwells.")
    ] = 0,
    seeds: Annotated[
        int, typer.Option(min=1, max=10_000, help="How many seeds, counting up from --seed.")
    ] = 1,
    duration: Annotated[
        int | None, typer.Option(min=1, max=LONGEST_S, help=f"Seconds measured; {DURATION_S} by default.")
    ] = None,
    warm_up: Annotated[
        int | None,
        typer.Option(min=0, max=LONGEST_S, help=f"Seconds run before that; {WARM_UP_S} by default."),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="HH:MM", help="Measure from this time of day.")] = None,
    whole_day: Annotated[
        bool,
        typer.Option("--whole-day", help="Measure from the first train, or --start, to the end of the day."),
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each run's trace and stops here.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write one page of results.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=MOST_JOBS, help="Processes to use; all cores by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run controllers against the plant in closed loop, and compare them."""
    from metropace.studies.api.simulation import outcome_of
    from metropace.studies.reports.warnings import failure_text

    names = [name.strip() for name in (controller or "").split(",") if name.strip()]
    with _errors_naming_flags(), _progress_bar() as progress:
        result = studies.simulate(
            site_name,
            controllers=names or None,
            trains=None if trains is None else _fleets(trains),
            scenario=scenario,
            seeds=range(seed, seed + seeds),
            duration_s=duration,
            warm_up_s=warm_up,
            start=start,
            whole_day=whole_day,
            out=out,
            report=report,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    none_finished = all(run.failure for run in result.runs)
    if as_json:
        print_json(result.as_json())
    elif not none_finished:
        _print_outcome(outcome_of(result))
    if none_finished:
        raise BadInput(*map(failure_text, result.runs))


@contextlib.contextmanager
def _errors_naming_flags() -> Iterator[None]:
    try:
        yield
    except (BadInput, WorkerDied) as failure:
        text = re.sub(r"`(\w+)`", lambda match: FLAGS.get(match[1], match[0]), str(failure))
        raise type(failure)(text) from None


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Show the runs that have ended, on a terminal, from the moment when the work starts."""
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True)
    task = bar.add_task("Simulating")

    def show(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if console.is_terminal:
            bar.start()

    try:
        yield show
    finally:
        if console.is_terminal:
            bar.stop()


def _print_outcome(outcome: "Outcome") -> None:
    from metropace.studies.reports import comparison
    from metropace.studies.reports.findings import findings, verdicts
    from metropace.studies.reports.premises import premises
    from metropace.studies.reports.wording import first_warnings

    case = outcome.study.case
    site = case.site
    print(outcome.opening, *first_warnings(outcome.warnings), sep="\n")
    for columns, cells in (
        (comparison.COLUMNS, comparison.cells),
        (comparison.SERVICE_COLUMNS, comparison.service_cells),
    ):
        print()
        print_table([_on_two_lines(name) for name in columns], map(cells, outcome.comparison))
    print()
    print(*verdicts(outcome.comparison), *findings(outcome.runs), sep="\n")
    from_the_start = case.duration_s is not None and case.start_s is None
    if site.service is None and from_the_start and outcome.runs[0].end_s < site.timetable.end_s:
        print(
            "This is only the start of the timetable: --whole-day runs all of it, and --start another part."
        )
    if site.railway.network is None:
        print("The site has no substations, so there is no rectifier energy; --json gives pantograph_kwh.")
    print("\nThe figures rest on these assumed values.")
    for topic, values in premises(case, outcome.study.controllers, priced=False).items():
        print(f"  {topic}: {'; '.join(values)}.")


def _on_two_lines(heading: str) -> str:
    """Break a heading at the space nearest its middle, to keep a table narrow."""
    spaces = [place for place, letter in enumerate(heading) if letter == " "]
    if not spaces:
        return heading
    place = min(spaces, key=lambda place: abs(2 * place + 1 - len(heading)))
    return f"{heading[:place]}\n{heading[place + 1 :]}"


def _fleets(text: str) -> list[int]:
    fleets: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        first = int(match[1]) if match else 0
        last = int(match[2]) if match and match[2] else first
        if not 1 <= first <= last <= MOST_TRAINS:
            raise BadInput(
                f"--trains: {part!r} is not a number from 1 to {MOST_TRAINS}, or a range such as 10-19"
            )
        fleets += range(first, last + 1)
    return fleets


def runs(
    site_name: SiteName,
    levels: Annotated[
        LevelKind, typer.Option(help="How a slower level takes its time.")
    ] = LevelKind.COASTING,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the ATO's tables and the plots here.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write the plots here.")] = None,
    as_json: Json = False,
) -> None:
    """Give the running time and energy of every leg at each performance level."""
    from metropace.studies.api.levels import assumptions_text, title
    from metropace.studies.level_tables import level_labels

    with _errors_naming_flags():
        site = studies.load_site(site_name)
        result = studies.levels(site, levels, out=out, report=report)
    if as_json:
        print_json(result.as_json())
        return
    print(f"{site.name}, {title(site, levels)}: running time in s, and net energy in kWh without auxiliaries")
    rows = []
    for leg in result.legs:
        cells = [f"{each.run_s:.1f} {each.drawn_kwh - each.regenerated_kwh:5.1f} " for each in leg.levels]
        rows.append([f"{leg.from_stop} → {leg.to_stop}", *cells])
    print_table(["Leg", *level_labels(site.railway)], rows)
    print(assumptions_text(site))
