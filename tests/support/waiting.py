import asyncio
import contextlib


async def until(condition, within_s=60, every_s=0.01):
    """Wait for `condition()` to be truthy, and return what it gave."""
    async with asyncio.timeout(within_s):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(every_s)
    return result


@contextlib.asynccontextmanager
async def running(coroutine):
    """Run a coroutine in the background for the length of the block."""
    task = asyncio.create_task(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
