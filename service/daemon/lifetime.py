"""Runs jobs until one ends or a signal comes, and then stops them all in order."""

import asyncio
import os
import signal
from collections.abc import Coroutine
from typing import Any

Job = Coroutine[Any, Any, object]
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


async def first_to_end(*jobs: Job) -> None:
    """Run the jobs until one ends, then cancel the others and wait for them. Raise that one's failure."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


def exit_on_signal() -> None:
    """Have a signal end the process at once. Use it at the start, when nothing needs tidying up.

    The usual exception could be lost inside the compiler.
    """
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))


def run_until_signal(job: Job) -> None:
    """Run the job in a new event loop. Ctrl-C or SIGTERM cancels it, and lets it tidy up."""

    async def main() -> None:
        stop = asyncio.Event()
        for number in STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await first_to_end(job, stop.wait())

    asyncio.run(main())
    for number in STOP_SIGNALS:  # a second Ctrl-C must not spoil a stop that is all but done
        signal.signal(number, signal.SIG_IGN)
