"""Work shared among processes that Ctrl-C ends at once.

The standard pools finish the work that they have queued, and complain of their locks if the parent exits.
"""

import multiprocessing
import multiprocessing.resource_tracker
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import TypeVar

from metropace.adapters.worker import WorkerDied

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def in_processes(work: Callable[[Job], Outcome], jobs: Sequence[Job], count: int) -> Iterator[Outcome]:
    """Give the outcomes in the order of the jobs. What `work` raises is raised here."""
    workers: dict[Connection, BaseProcess] = {}
    coming = enumerate(jobs)
    busy: dict[Connection, int] = {}
    done: dict[int, Outcome] = {}

    def give_work(pipe: Connection) -> None:
        if numbered := next(coming, None):
            busy[pipe] = numbered[0]
            pipe.send(numbered[1])

    try:
        for _ in range(count):
            pipe, process = _start(work)
            workers[pipe] = process
        for pipe in workers:
            give_work(pipe)
        for number in range(len(jobs)):
            while number not in done:
                ready = wait(list(busy))
                for pipe in [each for each in busy if each in ready]:
                    outcome = pipe.recv()
                    if isinstance(outcome, Exception):
                        raise outcome
                    done[busy.pop(pipe)] = outcome
                    give_work(pipe)
            yield done.pop(number)
    except (EOFError, ConnectionError):
        raise WorkerDied("a process was ended from outside. If memory ran out, use fewer --jobs") from None
    finally:
        for pipe, process in workers.items():
            process.kill()
            process.join()
            pipe.close()


def _start(work: Callable[[Job], Outcome]) -> tuple[Connection, BaseProcess]:
    """The process starts with Ctrl-C blocked, so that a press during its imports prints no traceback."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(work, theirs), daemon=True)
    multiprocessing.resource_tracker.ensure_running()  # starting it would unblock the signal
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        process.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    theirs.close()
    return ours, process


def _serve(work: Callable[[Job], Outcome], pipe: Connection) -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # it then ends the process even inside a solver
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        while True:
            pipe.send(_attempt(work, pipe.recv()))
    except (EOFError, OSError):  # the parent has gone
        return


def _attempt(work: Callable[[Job], Outcome], job: Job) -> Outcome | Exception:
    try:
        return work(job)
    except Exception as failure:
        failure.add_note(traceback.format_exc())  # the traceback itself does not cross the pipe
        return failure


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
