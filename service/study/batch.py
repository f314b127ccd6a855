"""Run many cases: here, on all cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

from metropace.config.problems import BadInput
from metropace.service.study.case import Case
from metropace.service.study.loop import run_case
from metropace.service.study.measures import Measures, measure
from metropace.service.study.pictures import Pictures, pictures_of
from metropace.service.study.traces import trace_files

CONNECT_TIMEOUT_S = 10


@dataclass(frozen=True)
class Task:
    case: Case
    traces: bool = False
    pictures: bool = False


class Result(NamedTuple):
    measures: Measures
    files: dict[str, str]  # as text, since a worker may not share the caller's disk
    pictures: Pictures | None


def work(task: Task) -> Result:
    recording = run_case(replace(task.case, keep_positions=task.traces or task.pictures))
    files = trace_files(recording) if task.traces else {}
    return Result(measure(recording), files, pictures_of(recording) if task.pictures else None)


def run_tasks(
    tasks: Sequence[Task], jobs: int | None = None, scheduler: str | None = None
) -> Iterator[Result]:
    """In order. The figures do not depend on where a case runs."""
    if scheduler:
        yield from _on_cluster(tasks, scheduler)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(jobs or cores, len(tasks))
    if workers == 1:
        yield from map(work, tasks)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_follow_parent)
    try:
        yield from pool.map(work, tasks)
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(tasks: Sequence[Task], scheduler: str) -> Iterator[Result]:
    try:
        from distributed import Client
        from distributed.comm.addressing import resolve_address
    except ImportError:
        raise BadInput(
            "--scheduler needs Dask: install metropace[cluster], here and on the workers"
        ) from None
    try:
        client = Client(resolve_address(scheduler), timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as failure:
        raise BadInput(f"--scheduler: cannot reach {scheduler}: {failure}") from None
    with client:
        futures = [client.submit(work, task, pure=False) for task in tasks]
        while futures:
            yield futures.pop(0).result()
