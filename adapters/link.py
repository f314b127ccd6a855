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
class PlantClock:
    """Monotonic plant seconds. A bench may run `speed` of them in a second."""

    speed: float = 1.0

    def now_s(self) -> float:
        return time.monotonic() * self.speed

    def wall_s(self, plant_s: float) -> float:
        return plant_s / self.speed


@dataclass
class LinkStatus:
    name: str
    protocol: str
    connected: bool = False
    error: str = ""
    connections: int = 0
    values_read: int = 0

    def up(self) -> None:
        if not self.connected:
            self.connected, self.error = True, ""
            self.connections += 1
            log.info("link up", extra={"link": self.name, "protocol": self.protocol})

    def down(self, error: str) -> None:
        if self.connected or error != self.error:  # a lasting outage is logged once
            log.warning("link down", extra={"link": self.name, "protocol": self.protocol, "error": error})
        self.connected, self.error = False, error


def heed_cancellation() -> None:
    """Call it after a library's request. Some lose a cancellation, or turn it into an error of their own."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


async def keep_connected(
    session: Callable[[], Awaitable[None]], *links: LinkStatus, first_retry_s: float = FIRST_RETRY_S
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
        heed_cancellation()
        for link in links:
            link.down(error)
        if time.monotonic() - started > LONGEST_RETRY_S:
            retry_s = first_retry_s
        await asyncio.sleep(retry_s)
        retry_s = min(2 * retry_s, LONGEST_RETRY_S)
