"""How often a substation is asked for its values."""

import asyncio
import time
from collections.abc import AsyncIterator

from metropace.adapters.link import PlantClock, heed_cancellation

SHORTEST_POLL_S = 0.05  # wall time: on a fast bench, polling must leave the processor to the cycle


def poll_period_s(clock: PlantClock) -> float:
    """One plant second, in wall time."""
    return max(clock.wall_s(1.0), SHORTEST_POLL_S)


async def polls(clock: PlantClock) -> AsyncIterator[None]:
    """Yield now, and then once a period. Polls that were missed are not made up."""
    while True:
        due = time.monotonic() + poll_period_s(clock)
        yield
        heed_cancellation()
        await asyncio.sleep(due - time.monotonic())
