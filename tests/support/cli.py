"""The command line, run inside the test's own process."""

import contextlib
import io
import json
import signal
import sys
from typing import NamedTuple
from unittest import mock

from metropace.cli import main
from metropace.service.daemon.lifetime import STOP_SIGNALS


class Result(NamedTuple):
    status: int
    out: str
    err: str


def metropace(*arguments):
    """An exception that would be a traceback for a user passes through, and fails the test."""
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    out, err, status = io.StringIO(), io.StringIO(), 0
    try:
        with (
            mock.patch.object(sys, "argv", ["metropace", *map(str, arguments)]),
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
        ):
            main()
    except SystemExit as end:
        status = end.code or 0
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return Result(status, out.getvalue(), err.getvalue())


def result_of(*arguments):
    """The JSON of a command that must succeed."""
    status, out, err = metropace(*arguments, "--json")
    assert status == 0, err
    return json.loads(out)
