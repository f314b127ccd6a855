"""What all links share: the plant clock, their status, and reconnecting."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NoReturn

log = logging.getLogger(__name__)

REQUEST_TIMEOUT_S = 2.0  # wall time: a network is no faster on a fast bench
FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 1.0


@dataclass(frozen=True)
class Timeouts:
    """How long the links wait, in wall time unless stated. Only a test or a bench changes them."""

    request_s: float = REQUEST_TIMEOUT_S
    longest_retry_s: float = LONGEST_RETRY_S  # between attempts to connect
    # Plant time, for a link with no `stuck_s` of its own. A device can answer after its measuring has
    # stopped, and while trains run no loaded traction supply is steady for this long.
    stuck_s: float = 30.0
    # OPC UA: between asking whether the ATS's server runs, and whether our subscription still does.
    subscription_check_s: float = 1.0
    subscription_grace_s: float = REQUEST_TIMEOUT_S  # for a notification that is due
    # IEC 61850: a report block serves one client at a time, and a lost connection holds it for a while.
    report_retry_s: float = 2.0
    # IEC 61850: each IED's thread gives values or an error within a few requests. One that does not has hung.
    hung_s: float = 15.0


USUAL_TIMEOUTS = Timeouts()


@dataclass(frozen=True)
class PlantClock:
    """Monotonic plant seconds. A bench may run `speed` of them in a second."""

    speed: float = 1.0
    timeouts: Timeouts = USUAL_TIMEOUTS  # the clock reaches every adapter, so it carries these too

    def now_s(self) -> float:
        return time.monotonic() * self.speed

    def wall_s(self, plant_s: float) -> float:
        return plant_s / self.speed


@dataclass
class LinkStatus:
    """Whether a link works, and if not, why. Its adapter calls `up` and `down`."""

    name: str
    protocol: str
    connected: bool = False
    error: str = ""
    connections: int = 0
    values_read: int = 0

    def up(self) -> None:
        if not self.connected:
            self.connected = True
            self.error = ""
            self.connections += 1
            log.info("link up", extra={"link": self.name, "protocol": self.protocol})

    def down(self, error: str) -> None:
        if self.connected or error != self.error:  # a lasting outage is logged once
            log.warning("link down", extra={"link": self.name, "protocol": self.protocol, "error": error})
        self.connected = False
        self.error = error


def heed_cancellation() -> None:
    """Call it after a library's request. Some lose a cancellation, or turn it into an error of their own."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


async def keep_connected(
    session: Callable[[], Awaitable[None]],
    *links: LinkStatus,
    first_retry_s: float = FIRST_RETRY_S,
    longest_retry_s: float = LONGEST_RETRY_S,
) -> NoReturn:
    """Run `session` again whenever it ends, until cancelled. It calls `up` on its links once they work."""
    retry_s = first_retry_s
    while True:
        started = time.monotonic()
        try:
            await session()
            error = "connection closed"
        except Exception as failure:  # whatever a peer or its library throws, the link must come back
            error = str(failure) or type(failure).__name__
            log.debug("link failed", exc_info=True)
        heed_cancellation()
        for link in links:
            link.down(error)
        if time.monotonic() - started > longest_retry_s:
            retry_s = first_retry_s
        await asyncio.sleep(retry_s)
        retry_s = min(2 * retry_s, longest_retry_s)
