"""The installed `metropace` command, as a process of its own."""

import asyncio
import contextlib
import json
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from metropace.studies.bench.verdict import require
from metropace.studies.bench.waiting import running, until

COMMAND = Path(sys.executable).with_name("metropace")
START_S = 180  # a first start compiles the kernels, perhaps on a busy machine

LogEntry = dict[str, Any]


class Program:
    """A running command, whose standard error is collected as it comes."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        if process.stdout is None or process.stderr is None:
            raise ValueError("the process needs pipes for its standard output and error")
        self.process = process
        self.pid = process.pid
        self.lines: list[str] = []  # of standard error
        self._stdout = process.stdout
        self._stderr = process.stderr

    @property
    def logs(self) -> list[LogEntry]:
        """Return the log so far. Raise ValueError if any line is not JSON."""
        return [json.loads(line) for line in self.lines]

    async def logged(self, event: str, **fields: object) -> LogEntry:
        """Wait for the first entry of this event that has these fields, and return it."""
        wanted = {"event": event, **fields}.items()

        def found() -> LogEntry | None:
            entry = next((entry for entry in self.logs if wanted <= entry.items()), None)
            require(entry or not self._stderr.at_eof(), f"it logs {event!r} before it ends", self.lines)
            return entry

        return await until(found, START_S)

    async def ended(self, within_s: float = START_S) -> tuple[int, str]:
        """Wait for the end, and return the exit status and the standard output."""
        async with asyncio.timeout(within_s):
            output = await self._stdout.read()
            await until(self._stderr.at_eof)
            return await self.process.wait(), output.decode()

    async def follow(self) -> None:
        """Collect standard error until it closes."""
        async for line in self._stderr:
            self.lines.append(line.decode())


@contextlib.asynccontextmanager
async def launch(*arguments: object) -> AsyncIterator[Program]:
    """Run `metropace` with these arguments. Leaving the block kills it."""
    process = await asyncio.create_subprocess_exec(
        COMMAND,
        *map(str, arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    program = Program(process)
    try:
        async with running(program.follow()):
            yield program
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


def own_worker_pid(module: str) -> int | None:
    """Return the id of this process's child that runs `module`, if there is one. It needs Linux."""
    parent_line = f"PPid:\t{Path('/proc/self').readlink()}"
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # a process may end while it is read
            if parent_line not in (folder / "status").read_text(errors="replace").splitlines():
                continue
            if module.encode() in (folder / "cmdline").read_bytes().split(b"\0"):
                return int(folder.name)
    return None
