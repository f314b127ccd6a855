"""Run many cases: here, on all cores, or on a Dask cluster."""

import os
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from metropace.config.problems import BadInput
from metropace.railway.errors import RailwayError, SupplyError, VoltageCollapse
from metropace.studies.measures.results import Measures
from metropace.studies.measures.run import failed_run, measure
from metropace.studies.reports.pictures import Pictures, pictures_of
from metropace.studies.reports.traces import trace_files
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.loop import run_case
from metropace.studies.simulation.processes import in_processes

CONNECT_TIMEOUT_S = 10
MOST_JOBS_PER_CORE = 4  # more gain nothing, and each takes a few hundred megabytes


@dataclass(frozen=True)
class Task:
    """One case to run, and what to bring back beside its measures."""

    case: Case
    traces: bool = False
    pictures: bool = False


class Result(NamedTuple):
    """What came of a task."""

    measures: Measures
    files: dict[str, str]  # as text, since a worker may not share the caller's disk
    pictures: Pictures | None


def work(task: Task) -> Result:
    """Run one task. A run that the plant cannot finish costs that run alone."""
    try:
        recording = run_case(replace(task.case, keep_positions=task.traces or task.pictures))
    except SupplyError as failure:
        return _failure(task.case, f"{failure}. {_remedy(task.case, failure)}")
    except RailwayError as failure:
        return _failure(task.case, f"{failure}.")
    files = trace_files(recording) if task.traces else {}
    measures = measure(recording)
    return Result(measures=measures, files=files, pictures=pictures_of(recording) if task.pictures else None)


def _failure(case: Case, cause: str) -> Result:
    return Result(measures=failed_run(case, cause), files={}, pictures=None)


def _remedy(case: Case, failure: SupplyError) -> str:
    network = case.site.railway.network
    if not isinstance(failure, VoltageCollapse):
        return "Keep a substation in service for every section in which trains run."
    if network and network.current_limit_v:
        return "Current limiting does not prevent it: raise current_limit_end_v in [power] of site.toml."
    return (
        "Real trains draw less as the voltage falls. To simulate that current limiting, "
        "set current_limit_start_v and current_limit_end_v in [power] of site.toml."
    )


def run_tasks(
    tasks: Sequence[Task], jobs: int | None = None, scheduler: str | None = None
) -> Generator[Result, None, None]:
    """Yield the results in the order of the tasks. The figures do not depend on where a case runs."""
    if scheduler:
        yield from _on_cluster(tasks, scheduler)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(jobs or cores, MOST_JOBS_PER_CORE * cores, len(tasks))
    yield from map(work, tasks) if workers == 1 else in_processes(work, tasks, workers)


def _on_cluster(tasks: Sequence[Task], scheduler: str) -> Iterator[Result]:
    try:
        from distributed import Client
        from distributed.comm.addressing import resolve_address
    except ImportError:
        raise BadInput(
            "`scheduler` needs Dask: install metropace[cluster], here and on the workers"
        ) from None
    try:
        client = Client(resolve_address(scheduler), timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as failure:
        raise BadInput(f"`scheduler`: cannot reach {scheduler}: {failure}") from None
    with client:
        futures = [client.submit(work, task, pure=False) for task in tasks]
        while futures:
            yield futures.pop(0).result()
