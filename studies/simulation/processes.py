"""Work shared among processes that Ctrl-C ends at once.

The standard pools do not suit. They finish the work that they have queued, complain of their locks if the
parent exits, and run the caller's script again in each process unless it has a `__main__` guard.
"""

import os
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, Pipe, wait
from typing import TypeVar

from metropace.adapters.worker import WorkerDied

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

# The worker is given its end of the pipe, and then the parent's import path.
WORKER_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as m; m.serve(int(sys.argv[1]))"


def in_processes(work: Callable[[Job], Outcome], jobs: Sequence[Job], count: int) -> Iterator[Outcome]:
    """Give the outcomes in the order of the jobs. What `work` raises is raised here."""
    workers: dict[Connection, subprocess.Popen[bytes]] = {}
    coming = iter(range(len(jobs)))
    busy: dict[Connection, int] = {}  # the number of each worker's job
    done: dict[int, Outcome] = {}

    def give_work(pipe: Connection) -> None:
        number = next(coming, None)
        if number is not None:
            busy[pipe] = number
            pipe.send((work, jobs[number]))

    try:
        for _ in range(count):
            ours, theirs = Pipe()
            with theirs:
                workers[ours] = _start(theirs)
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
        raise WorkerDied("a process was ended from outside. If memory ran out, use fewer `jobs`") from None
    finally:
        for pipe, process in workers.items():
            process.kill()
            process.communicate()
            pipe.close()


def _start(pipe: Connection) -> subprocess.Popen[bytes]:
    """Start a worker with Ctrl-C blocked, so that a press during its imports prints no traceback."""
    command = [sys.executable, "-c", WORKER_PROGRAM, str(pipe.fileno()), *map(str, sys.path)]
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[pipe.fileno()])
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def serve(descriptor: int) -> None:
    """Do the parent's jobs, as a worker, until the parent has gone."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # it then ends the process even inside a solver
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    threading.Thread(target=_follow_parent, daemon=True).start()
    pipe = Connection(descriptor)
    try:
        while True:
            work, job = pipe.recv()
            pipe.send(_attempt(work, job))
    except (EOFError, OSError):
        return


def _attempt(work: Callable[[Job], Outcome], job: Job) -> Outcome | Exception:
    try:
        return work(job)
    except Exception as failure:
        failure.add_note(traceback.format_exc())  # the traceback itself does not cross the pipe
        return failure


def _follow_parent() -> None:
    os.read(0, 1)  # the parent writes nothing, so this returns only when it has ended
    os._exit(1)
