import asyncio
import contextlib
import socket


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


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
