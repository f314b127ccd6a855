"""Keeps the failure of one display or background job from reaching the rest of the daemon."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Iterator
from typing import NamedTuple

from metropace.adapters.link import heed_cancellation
from metropace.service.daemon.alarms import Key

log = logging.getLogger(__name__)

STANDS_CYCLES = 60  # after the last failure, so that an operator can see even a single one
RESTART_S = 1.0  # so that a job which fails at once does not keep a processor busy


class _Mishap(NamedTuple):
    """A part's last failure, and for how much longer its alarm stands."""

    cause: str
    cycles_left: int


class Parts:
    """Turns the failure of a part into an alarm, which names the part and clears after a while."""

    def __init__(self) -> None:
        self._mishaps: dict[Key, _Mishap] = {}

    def faults(self) -> dict[Key, str]:
        return {key: mishap.cause for key, mishap in self._mishaps.items()}

    def note_cycle(self) -> None:
        """Count a cycle off each alarm."""
        self._mishaps = {
            key: mishap._replace(cycles_left=mishap.cycles_left - 1)
            for key, mishap in self._mishaps.items()
            if mishap.cycles_left > 0
        }

    def failed(self, alarm: str, part: str, failure: BaseException) -> None:
        """Raise the alarm. A part that goes on failing is logged once."""
        key = Key(name=alarm, subject=part)
        if key not in self._mishaps:
            log.error("part failed", extra={"part": part}, exc_info=failure)
        self._mishaps[key] = _Mishap(cause=repr(failure), cycles_left=STANDS_CYCLES)

    @contextlib.contextmanager
    def contained(self, alarm: str, part: str) -> Iterator[None]:
        """Turn an error in the block into an alarm."""
        try:
            yield
        except Exception as failure:
            self.failed(alarm, part, failure)

    async def keep_running(self, alarm: str, part: str, job: Callable[[], Awaitable[object]]) -> None:
        """Run a job that is meant never to end, and start it again if it does."""
        while True:
            failure: BaseException = RuntimeError("it ended")
            try:
                await job()
            except (Exception, asyncio.CancelledError) as raised:  # a library may leak its own cancellation
                failure = raised
            heed_cancellation()
            self.failed(alarm, part, failure)
            await asyncio.sleep(RESTART_S)
