"""The commands that need no socket."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import track

from metropace.config.problems import BadInput
from metropace.service.cli.common import (
    Json,
    ScenarioName,
    Seed,
    SiteName,
    controller_named,
    print_json,
    print_table,
)

MOST_TRAINS = 1000
DURATION_S, WARM_UP_S = 3600, 600


class LevelKind(StrEnum):
    COASTING = "coasting"
    CEILING = "ceiling"


def simulate(
    site_name: SiteName,
    controller: Annotated[str | None, typer.Option(metavar="A,B", help="Controllers to compare.")] = None,
    trains: Annotated[str | None, typer.Option(metavar="N,M", help="Fleets, such as 12,19 or 10-19.")] = None,
    scenario: ScenarioName = "everyday",
    seed: Seed = 0,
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
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes to use; all cores by default.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run controllers against the plant in closed loop, and compare them."""
    from metropace.config.scenario import load_scenario
    from metropace.config.site import load_site
    from metropace.service.study import compare
    from metropace.service.study.batch import Task, run_tasks
    from metropace.service.study.case import Case
    from metropace.service.study.findings import assumed_text, findings, period_text
    from metropace.service.study.report import write_report

    start_s = time_of_day("--start", start)
    if whole_day and duration:
        raise BadInput("--whole-day runs until the last train has finished, so it takes no --duration")
    if warm_up is None:
        warm_up = 0 if whole_day and start_s is None else WARM_UP_S
    duration = None if whole_day else duration or DURATION_S
    site = load_site(site_name)
    story = load_scenario(scenario, site)
    asked = [name.strip() for name in controller.split(",") if name.strip()] if controller else []
    names = [controller_named(name, site) for name in asked] or [
        compare.BASELINE,
        controller_named(None, site),
    ]
    tasks = [
        Task(
            Case(site, name, story, fleet, each, duration, warm_up, start_s=start_s),
            traces=bool(out),
            pictures=bool(report) and each == seed,
        )
        for fleet in fleets_from(trains)
        for name in dict.fromkeys(names)
        for each in range(seed, seed + seeds)
    ]
    tasks[0].case.check_start()
    for folder in filter(None, (out, report and report.parent)):  # fail before the work, not after it
        folder.mkdir(parents=True, exist_ok=True)

    results, progress = [], Console(stderr=True)
    finished = run_tasks(tasks, jobs, scheduler)
    for result in track(
        finished, "Simulating", len(tasks), console=progress, transient=True, disable=not progress.is_terminal
    ):
        for name, text in result.files.items():
            assert out
            (out / name).parent.mkdir(exist_ok=True)
            (out / name).write_text(text, encoding="utf-8")
        results.append(result._replace(files={}))
    if report:
        write_report(report, tasks[0].case, results)
    measured = [result.measures for result in results]
    if as_json:
        print_json({"runs": measured, "comparison": compare.compare(measured), "assumed": site.assumed})
        return
    print(
        f"{site.name}, scenario {story.name}, simulated from {period_text(measured)}. "
        f"Changes are against {compare.baseline_of(measured)}."
    )
    print_table(
        [name.replace(" ", "\n", 1) for name in compare.COLUMNS],
        map(compare.cells, compare.compare(measured)),
    )
    print(*findings(measured), sep="\n")
    if (
        site.service is None
        and not whole_day
        and start_s is None
        and measured[0]["end_s"] < site.timetable.end_s
    ):
        print(
            "This is only the start of the timetable: --whole-day runs all of it, and --start another part."
        )
    if site.railway.network is None:
        print("The site has no substations, so there is no rectifier energy; --json gives pantograph_kwh.")
    if outside_s := sum(run.get("seconds_outside_voltage_limits", 0) for run in measured):
        print(f"Trains spent {outside_s} s outside the site's voltage limits; --json says which.")
    if site.assumed:
        print(assumed_text(site.assumed))


def time_of_day(flag: str, text: str | None) -> float | None:
    from pydantic import TypeAdapter, ValidationError

    from metropace.config.text import ClockTime, cause_of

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
    from metropace.config.site import load_site
    from metropace.railway.settings import Driving
    from metropace.service.study.findings import assumed_text
    from metropace.service.study.levels import level_table, write_levels, write_plots

    site = load_site(site_name)
    railway = site.railway.driven(Driving(levels))
    if out:
        write_levels(railway, out)
    if page := report or (out and out / "runs.html"):
        write_plots(railway, f"{site.name}: {levels} levels", page, site.assumed)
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
    if site.assumed:
        print(assumed_text(site.assumed))
