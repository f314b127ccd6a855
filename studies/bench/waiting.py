"""Waiting for conditions, so that a busy machine slows a rig down but does not fail it."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


async def until(condition: Callable[[], T | None], within_s: float = 60, every_s: float = 0.01) -> T:
    """Wait for `condition()` to be true, and return what it gave. Raise TimeoutError after `within_s`."""
    async with asyncio.timeout(within_s):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(every_s)
    return result


@contextlib.asynccontextmanager
async def running(coroutine: Coroutine[Any, Any, T]) -> AsyncIterator[asyncio.Task[T]]:
    """Run a coroutine in the background for the length of the block."""
    task = asyncio.create_task(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
