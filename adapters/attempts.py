"""One try at a link, for `probe`."""

import asyncio
import contextlib
import os
import time
from collections.abc import Callable, Coroutine
from typing import Any

from metropace.adapters.link import REQUEST_TIMEOUT_S

_CHECK_EVERY_S = 0.01


async def attempt(adapter: Coroutine[Any, Any, Any], done: Callable[[], object], patience_s: float) -> None:
    """Run an adapter until `done` says so, or for this long."""
    task = asyncio.create_task(adapter)
    deadline = time.monotonic() + patience_s
    try:
        while not done() and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(_CHECK_EVERY_S)
    finally:
        task.cancel()
        await asyncio.wait([task])


async def unreachable(host: str, port: int) -> str | None:
    """The network's own reason, which the protocol libraries hide or garble."""
    try:
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            _, writer = await asyncio.open_connection(host, port)
    except TimeoutError:
        return f"no answer from {host}:{port} within {REQUEST_TIMEOUT_S:g} s"
    except (OSError, UnicodeError) as failure:
        number = getattr(failure, "errno", None) or 0  # negative for a name that is not found
        cause = os.strerror(number) if number > 0 else getattr(failure, "strerror", None) or str(failure)
        return f"cannot connect to {host}:{port}: {cause.lower()}"
    writer.close()
    with contextlib.suppress(OSError):
        await writer.wait_closed()
    return None
