"""Ctrl-C, for the commands that work until they are done.

KeyboardInterrupt is not enough for them: it waits for a solver to return, and the compiler can lose it.
"""

import contextlib
import functools
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import NoReturn, ParamSpec

Arguments = ParamSpec("Arguments")

INTERRUPTED = 130  # the status that a shell gives for Ctrl-C
GRACE_S = 0.2  # for the main thread to stop by itself, which it does unless it is in a solver
SHOW_CURSOR = b"\x1b[?25h\n"  # a progress display has hidden it


def stoppable(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Make Ctrl-C end the command at once. It must start no process that could outlive it."""

    @functools.wraps(command)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> None:
        is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if is_ours and threading.current_thread() is threading.main_thread():
            with _stopping_on_interrupt():
                command(*arguments, **options)
        else:
            command(*arguments, **options)

    return run


@contextlib.contextmanager
def _stopping_on_interrupt() -> Iterator[None]:
    heard, told = socket.socketpair()
    told.setblocking(False)
    threading.Thread(target=_watch, args=(heard,), daemon=True).start()
    earlier_socket = signal.set_wakeup_fd(told.fileno())
    signal.signal(signal.SIGINT, lambda *_: _stop())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(earlier_socket)
        told.close()


def _watch(heard: socket.socket) -> None:
    """Python writes each signal's number to this socket, whatever the main thread is doing."""
    with heard:
        while number := heard.recv(1):
            if number[0] == signal.SIGINT:
                time.sleep(GRACE_S)
                _stop()


def _stop() -> NoReturn:
    try:
        # A module that has not been imported has made no draft, and importing it here could deadlock.
        if writing := sys.modules.get("metropace.config.files.writing"):
            writing.discard_drafts()
        if os.isatty(2):
            os.write(2, SHOW_CURSOR)
    finally:
        os._exit(INTERRUPTED)
