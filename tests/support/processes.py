"""The installed `metropace` command, as a process of its own."""

import asyncio
import contextlib
import json
import sys
from pathlib import Path

import psutil

from support.waiting import running, until

COMMAND = Path(sys.executable).with_name("metropace")
START_S = 180  # a first start compiles the kernels, perhaps on a busy machine


class Program:
    def __init__(self, process):
        self.process, self.pid = process, process.pid
        self.lines = []  # of standard error

    @property
    def logs(self):
        """Raises if any line is not JSON."""
        return [json.loads(line) for line in self.lines]

    async def logged(self, event, **fields):
        wanted = {"event": event, **fields}.items()

        def found():
            entry = next((entry for entry in self.logs if wanted <= entry.items()), None)
            assert entry or not self.process.stderr.at_eof(), f"it ended without {event!r}: {self.lines}"
            return entry

        return await until(found, START_S)

    async def ended(self, within_s=START_S):
        """The exit status and the standard output."""
        async with asyncio.timeout(within_s):
            output = await self.process.stdout.read()
            await until(self.process.stderr.at_eof)
            return await self.process.wait(), output.decode()

    def workers(self):
        return psutil.Process(self.pid).children(recursive=True)

    async def follow(self):
        async for line in self.process.stderr:
            self.lines.append(line.decode())


@contextlib.asynccontextmanager
async def launch(*arguments):
    process = await asyncio.create_subprocess_exec(
        *(COMMAND, *map(str, arguments)),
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


def alive(process):
    """An orphan stays a zombie in a container that has nobody to reap it."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def own_worker(module):
    """The child of this process that runs `module`, if there is one."""
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.NoSuchProcess):
            if module in child.cmdline():
                return child
    return None
