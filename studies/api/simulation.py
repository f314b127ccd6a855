"""`simulate`: controllers against the plant in closed loop."""

import contextlib
import datetime
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import SupportsIndex

from metropace.config.files.text import clock_seconds
from metropace.config.files.writing import write_files
from metropace.config.problems import BadInput, unknown
from metropace.config.scenario import load_scenario
from metropace.config.site import Site
from metropace.control.registry import DEFAULT, METHODS
from metropace.studies.api import arguments
from metropace.studies.api.arguments import AnySite, PathText
from metropace.studies.api.outputs import check_outputs
from metropace.studies.limits import DURATION_S, LONGEST_S, MOST_JOBS, MOST_TRAINS, WARM_UP_S
from metropace.studies.measures.compare import BASELINE
from metropace.studies.measures.results import Comparison, Measures
from metropace.studies.records import NOT_IN_JSON, Record
from metropace.studies.reports.simulation import write_report
from metropace.studies.reports.traces import trace_names
from metropace.studies.simulation.batch import Task, run_tasks
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.design import Outcome, Study

Progress = Callable[[int, int], object]  # it is given the runs that have ended, and how many there are


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulationResult(Record):
    """What `simulate` found. Read `warnings` before trusting the figures."""

    runs: list[Measures]
    comparison: list[Comparison]
    warnings: list[str]
    assumed: list[str]  # the values that the site marks as guesses
    _outcome: Outcome = field(repr=False, metadata=NOT_IN_JSON)


def outcome_of(result: SimulationResult) -> Outcome:
    """Return the study behind a result, which is internal."""
    return result._outcome


def simulate(
    site: AnySite,
    controllers: Iterable[str] | str | None = None,
    trains: Iterable[SupportsIndex] | SupportsIndex | None = None,
    scenario: PathText = "everyday",
    seeds: Iterable[SupportsIndex] = (0,),
    duration_s: float | None = None,
    *,
    warm_up_s: float | None = None,
    start: str | datetime.time | None = None,
    whole_day: bool = False,
    out: PathText | None = None,
    report: PathText | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> SimulationResult:
    """Run every controller on every fleet and seed, and compare them with the baseline.

    A run that the plant cannot finish is in `runs` with its `failure`. Anything else that is wrong raises
    BadInput, before the work where it can.

    site: a site, its folder, or a shipped site's name.
    controllers: their names; `conventional` and the site's own by default.
    trains: the fleets; the site's by default.
    scenario: a scenario of the site, a built-in one, or a file.
    seeds: the seeds of the passengers' draws.
    duration_s: the seconds measured; 3600 by default.
    warm_up_s: the seconds run before that; 600 by default, or none before the first train of a whole day.
    start: the time of day from which to measure, such as "07:30".
    whole_day: measure until the last train has finished, in place of `duration_s`.
    out: a folder for each run's trace and stops.
    report: an HTML file for one page of results.
    jobs: how many processes to use; all cores by default.
    scheduler: the address of a Dask cluster to run on.
    progress: called as `progress(done, total)` at the start and after each run.
    """
    start_s = _start_s(start)
    seconds_measured = _duration_s(duration_s, whole_day)
    if warm_up_s is None:
        warm_up_s = 0 if whole_day and start_s is None else WARM_UP_S
    fleets = [None] if trains is None else arguments.whole_numbers("trains", trains, 1, MOST_TRAINS)
    folder = arguments.optional_path("out", out)
    page = arguments.optional_path("report", report)
    if jobs is not None:
        jobs = arguments.whole_number("jobs", jobs, 1, MOST_JOBS)
    if scheduler is not None and not isinstance(scheduler, str):
        raise arguments.wrong("scheduler", "an address", scheduler)
    if progress is not None and not callable(progress):
        raise arguments.wrong("progress", "a function", progress)

    with arguments.refusals_as_bad_input():
        site = arguments.site_from(site)
        names = _controllers(controllers, site)
        case = Case(
            site=site,
            controller=names[0],
            scenario=load_scenario(arguments.path_text("scenario", scenario), site),
            trains=fleets[0],
            duration_s=seconds_measured,
            warm_up_s=arguments.whole_number("warm_up_s", warm_up_s, 0, LONGEST_S),
            start_s=start_s,
        )
        study = Study(case=case, controllers=names, fleets=fleets, seeds=_seeds(seeds))
        study.check()
        check_outputs(site, folder, (name for each in study.cases() for name in trace_names(each)), page)
        outcome = _run(study, folder, page is not None, jobs, scheduler, progress)
    if page:
        write_report(page, outcome)
    return SimulationResult(
        runs=outcome.runs,
        comparison=outcome.comparison,
        warnings=outcome.warnings,
        assumed=list(site.assumed),
        _outcome=outcome,
    )


def _start_s(start: str | datetime.time | None) -> float | None:
    try:
        return None if start is None else clock_seconds(start)
    except ValueError as failure:
        raise BadInput(f"`start`: {failure}") from None


def _duration_s(duration_s: float | None, whole_day: bool) -> int | None:
    if duration_s is None:
        return None if whole_day else DURATION_S
    if whole_day:
        raise BadInput("`whole_day` runs until the last train has finished, so it takes no `duration_s`")
    return arguments.whole_number("duration_s", duration_s, 1, LONGEST_S)


def _controllers(controllers: object, site: Site) -> list[str]:
    if controllers is None:
        names = list(dict.fromkeys([BASELINE, site.daemon.controller or DEFAULT]))
        source = f"{site.controller_line}: daemon.controller"
    else:
        names = arguments.names("controllers", controllers)
        source = "`controllers`"
    if not names:
        raise BadInput(f"{source}: must not be empty")
    for name in names:
        if METHODS.get(name) is None:  # this loads a user's controller, so a broken one is refused at once
            raise BadInput(f"{source}: {unknown('controller', name, METHODS)}")
    return names


def _seeds(seeds: object) -> list[int]:
    if isinstance(seeds, SupportsIndex) and not isinstance(seeds, Iterable):
        # The command's --seeds is a count, so a bare number could mean either.
        raise BadInput(
            f"`seeds`: must be a list; write [{seeds}] for that seed, or range({seeds}) for that many"
        )
    return arguments.whole_numbers("seeds", seeds, 0)


def _run(
    study: Study,
    out: Path | None,
    pictures: bool,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Outcome:
    """Write each run's files as it ends, since those of a whole study may not fit in memory."""
    cases = study.cases()
    tasks = [
        Task(case, traces=bool(out), pictures=pictures and case.seed == study.seeds[0]) for case in cases
    ]
    tasks += map(Task, study.coasting_cases())
    results = []
    if progress:
        progress(0, len(tasks))
    with contextlib.closing(run_tasks(tasks, jobs, scheduler)) as finished:
        for result in finished:
            if out and result.files:
                write_files(out, {name: text.encode() for name, text in result.files.items()})
            results.append(result._replace(files={}))
            if progress:
                progress(len(results), len(tasks))
    coasting_runs = [result.measures for result in results[len(cases) :]]
    return Outcome(study=study, results=results[: len(cases)], coasting_runs=coasting_runs)
