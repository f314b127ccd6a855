"""Run jobs until one ends or a signal comes, then stop them all in order."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any

Job = Coroutine[Any, Any, object]


async def first_to_end(*jobs: Job) -> None:
    """Cancel the others and wait for them. A failure of the first is raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


def run_until_signal(job: Job) -> None:
    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await first_to_end(job, stop.wait())

    asyncio.run(main())
