"""The commands that need no socket."""

import contextlib
import re
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import track

from metropace.cli.common import (
    Json,
    ScenarioName,
    SiteName,
    controller_named,
    print_json,
    print_table,
)
from metropace.cli.interrupts import stoppable
from metropace.config.problems import BadInput

if TYPE_CHECKING:
    from metropace.studies.simulation.design import Outcome, Study

MOST_TRAINS = 1000
DURATION_S, WARM_UP_S = 3600, 600


class LevelKind(StrEnum):
    COASTING = "coasting"
    CEILING = "ceiling"


@stoppable
def simulate(
    site_name: SiteName,
    controller: Annotated[str | None, typer.Option(metavar="A,B", help="Controllers to compare.")] = None,
    trains: Annotated[str | None, typer.Option(metavar="N,M", help="Fleets, such as 12,19 or 10-19.")] = None,
    scenario: ScenarioName = "everyday",
    seed: Annotated[int, typer.Option(min=0, max=2**64, help="Of the passengers' draws.")] = 0,
    seeds: Annotated[
        int, typer.Option(min=1, max=10_000, help="How many seeds, counting up from --seed.")
    ] = 1,
    duration: Annotated[
        int | None, typer.Option(min=1, max=200_000, help=f"Seconds measured; {DURATION_S} by default.")
    ] = None,
    warm_up: Annotated[
        int | None, typer.Option(min=0, max=200_000, help=f"Seconds run before that; {WARM_UP_S} by default.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="HH:MM", help="Measure from this time of day.")] = None,
    whole_day: Annotated[
        bool,
        typer.Option("--whole-day", help="From the first train, or --start, until the last has finished."),
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each run's trace and stops here.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write one page of results.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=4096, help="Processes to use; all cores by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run controllers against the plant in closed loop, and compare them."""
    from metropace.config.scenario import load_scenario
    from metropace.config.site import load_site
    from metropace.studies.measures.compare import BASELINE
    from metropace.studies.reports.simulation import write_report
    from metropace.studies.reports.warnings import failure_text
    from metropace.studies.simulation.case import Case
    from metropace.studies.simulation.design import Study

    start_s = time_of_day("--start", start)
    if whole_day and duration:
        raise BadInput("--whole-day runs until the last train has finished, so it takes no --duration")
    if warm_up is None:
        warm_up = 0 if whole_day and start_s is None else WARM_UP_S
    duration = None if whole_day else duration or DURATION_S
    fleets = fleets_from(trains)
    site = load_site(site_name)
    asked = [name.strip() for name in controller.split(",") if name.strip()] if controller else []
    names = [controller_named(name, site) for name in asked] or [BASELINE, controller_named(None, site)]
    story = load_scenario(scenario, site)
    case = Case(site, names[0], story, fleets[0], duration_s=duration, warm_up_s=warm_up, start_s=start_s)
    study = Study(case, list(dict.fromkeys(names)), fleets, range(seed, seed + seeds))
    study.check()
    _check_outputs(study, out, report)

    outcome = _run(study, out, bool(report), jobs, scheduler)
    none_finished = all(run["failure"] for run in outcome.runs)
    if report:
        write_report(report, outcome)
    if as_json:
        figures = {"runs": outcome.runs, "comparison": outcome.comparison}
        print_json(figures | {"warnings": outcome.warnings, "assumed": site.assumed})
    elif not none_finished:
        _print_outcome(outcome)
    if none_finished:
        raise BadInput(*map(failure_text, outcome.runs))


def _check_outputs(study: "Study", out: Path | None, report: Path | None) -> None:
    """Refuse before the work, and not after it."""
    from metropace.config.files.writing import Kind, check_folder, check_output
    from metropace.studies.reports.traces import trace_names

    inputs = study.case.site.files
    if report:
        check_output(report, Kind.PAGE, inputs)
    if not out:
        return
    check_folder(out)
    tables = [out / name for case in study.cases() for name in trace_names(case)]
    if report and _is_in_the_way(report, tables):
        raise BadInput(f"{report}: --out writes there too, so --report needs another place")
    for table in tables:
        if table.parent.exists():
            check_output(table, Kind.TABLE, inputs)


def _is_in_the_way(page: Path, tables: Sequence[Path]) -> bool:
    from metropace.config.files.outputs import real_path

    target = real_path(page)
    return any(real_path(table).is_relative_to(target) for table in tables)


def _run(
    study: "Study", out: Path | None, pictures: bool, jobs: int | None, scheduler: str | None
) -> "Outcome":
    """Write each run's files as it ends, since those of a whole study may not fit in memory."""
    from metropace.config.files.writing import write_files
    from metropace.studies.simulation.batch import Task, run_tasks
    from metropace.studies.simulation.design import Outcome

    cases = study.cases()
    tasks = [
        Task(case, traces=bool(out), pictures=pictures and case.seed == study.seeds[0]) for case in cases
    ]
    tasks += map(Task, study.coasting_cases())
    results = []
    console = Console(stderr=True)
    with contextlib.closing(run_tasks(tasks, jobs, scheduler)) as finished:
        for result in track(
            finished,
            "Simulating",
            len(tasks),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        ):
            if out and result.files:
                write_files(out, {name: text.encode() for name, text in result.files.items()})
            results.append(result._replace(files={}))
    return Outcome(study, results[: len(cases)], [result.measures for result in results[len(cases) :]])


def _print_outcome(outcome: "Outcome") -> None:
    from metropace.studies.measures import compare
    from metropace.studies.reports.findings import findings, verdicts
    from metropace.studies.reports.premises import premises
    from metropace.studies.reports.wording import first_warnings

    case = outcome.study.case
    site = case.site
    print(outcome.opening, *first_warnings(outcome.warnings), sep="\n")
    for columns, cells in (
        (compare.COLUMNS, compare.cells),
        (compare.SERVICE_COLUMNS, compare.service_cells),
    ):
        print()
        print_table([_on_two_lines(name) for name in columns], map(cells, outcome.comparison))
    print()
    print(*verdicts(outcome.comparison), *findings(outcome.runs), sep="\n")
    from_the_start = case.duration_s is not None and case.start_s is None
    if site.service is None and from_the_start and outcome.runs[0]["end_s"] < site.timetable.end_s:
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


def time_of_day(flag: str, text: str | None) -> float | None:
    from pydantic import TypeAdapter, ValidationError

    from metropace.config.files.text import ClockTime, cause_of

    try:
        return None if text is None else TypeAdapter[float](ClockTime).validate_python(text)
    except ValidationError as failure:
        raise BadInput(f"{flag}: {cause_of(failure.errors()[0])}") from None


def fleets_from(text: str | None) -> list[int | None]:
    if text is None:
        return [None]
    fleets: list[int | None] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= MOST_TRAINS:
            raise BadInput(
                f"--trains: {part!r} is not a number from 1 to {MOST_TRAINS}, or a range such as 10-19"
            )
        fleets += range(first, last + 1)
    return list(dict.fromkeys(fleets))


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
    """The running time and energy of every leg at each performance level."""
    from metropace.config.files.writing import Kind, check_folder, check_output
    from metropace.config.site import load_site
    from metropace.railway.settings.regulation import Driving
    from metropace.studies.level_tables import level_table, write_levels
    from metropace.studies.reports.assumptions import DRIVING, RUN_TABLES, assumed_text
    from metropace.studies.reports.levels import write_report

    site = load_site(site_name)
    page = report or (out and out / "runs.html")
    tables = [out / name for name in ("levels.csv", "phases.csv", "profiles.csv")] if out else []
    if out:
        check_folder(out)
    for table in tables:
        check_output(table, Kind.TABLE, site.files)
    if page:
        check_output(page, Kind.PAGE, site.files)
        if _is_in_the_way(page, tables):
            raise BadInput(f"{page}: --out writes there too, so --report needs another place")
    railway = site.railway.driven(Driving(levels))
    assumed = assumed_text([each for each in site.assumed if each != DRIVING], site, RUN_TABLES)
    if out:
        write_levels(railway, out)
    if page:
        write_report(railway, f"{site.name}: {levels} levels", page, assumed)
    legs = level_table(railway)
    if as_json:
        print_json({"legs": legs, "assumed": site.assumed})
        return
    print(f"{site.name}, {levels} levels: running time in s, and net energy in kWh without auxiliaries")
    rows = [
        (
            f"{leg['from_stop']} → {leg['to_stop']}",
            *(
                f"{each['run_s']:.1f} {each['drawn_kwh'] - each['regenerated_kwh']:5.1f} "
                for each in leg["levels"]
            ),
        )
        for leg in legs
    ]
    print_table(("Leg", *(f"+{margin:g} %" for margin in railway.settings.levels.margins_percent)), rows)
    print(assumed)
