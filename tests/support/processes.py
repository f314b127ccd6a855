"""The processes that a program under test starts."""

import psutil

from metropace.studies.bench.programs import own_worker_pid


def workers_of(program):
    return psutil.Process(program.pid).children(recursive=True)


def alive(process):
    """An orphan stays a zombie in a container that has nobody to reap it."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def own_worker(module):
    """The child of this process that runs `module`, if there is one."""
    pid = own_worker_pid(module)
    try:
        return psutil.Process(pid) if pid else None
    except psutil.NoSuchProcess:
        return None
