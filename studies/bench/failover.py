"""Daemons as processes that can be killed and frozen, and a plant that notes every command it receives."""

import asyncio
import contextlib
import signal
import sqlite3
import time
from collections.abc import AsyncIterator, Callable
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp

from metropace.config.site import Site, load_site
from metropace.railway.commands import Command, Outcome
from metropace.service.http.tokens import token_of
from metropace.simulators.servers.host import Bench
from metropace.studies.bench.etcd import etcd
from metropace.studies.bench.programs import START_S, Program, launch
from metropace.studies.bench.rig import OPERATOR, calm_bench, tick
from metropace.studies.bench.site_copies import add_settings, copy_on_free_ports
from metropace.studies.bench.verdict import require
from metropace.studies.bench.waiting import running, until

POLL_S = 0.05  # between requests for a daemon's status

Json = dict[str, Any]


class Received(NamedTuple):
    """A command that reached the plant."""

    at_s: float  # on the monotonic clock
    command: Command
    outcome: Outcome


class LeaderFault(StrEnum):
    KILLED = "killed"  # and then started again
    FROZEN = "frozen"  # and then resumed


def watched_bench(site: Site) -> tuple[Bench, list[Received]]:
    """Return a calm bench, and a list that gains each command that it receives."""
    received: list[Received] = []
    bench = calm_bench(site)
    bench.command_watchers.append(
        lambda command, outcome: received.append(Received(time.monotonic(), command, outcome))
    )
    return bench, received


def journalled_commands(path: Path) -> set[Command]:
    """Return the commands that a journal says were to be sent. It uses none of the journal's own code.

    They lack their arrivals, as they do on the wire.
    """
    with contextlib.closing(sqlite3.connect(path)) as database:
        integrity = database.execute("PRAGMA integrity_check").fetchall()
        require(integrity == [("ok",)], "the journal is whole", integrity)
        database.row_factory = sqlite3.Row
        rows = database.execute(f"SELECT {', '.join(Command._fields)} FROM commands WHERE sending")
        return {Command(**row)._replace(arrival_s=None) for row in rows}


class Member:
    """A daemon's process, which can be started again on the same journal."""

    program: Program  # this and the next are set by `start`
    url: str  # of its API

    def __init__(self, site: Site, journal: Path, *flags: object) -> None:
        self.site = site
        self.journal = journal
        self._flags = flags
        self._stack = contextlib.AsyncExitStack()

    async def start(self) -> None:
        self.program = await self._stack.enter_async_context(
            launch("run", self.site.path, "--port", 0, "--journal", self.journal, *self._flags)
        )
        serving = await self.program.logged("serving metrics")
        self.url = serving["url"].replace("metrics", "api/v1")

    async def kill(self) -> None:
        await self._stack.aclose()

    async def ask(self, **action: object) -> tuple[int, Json]:
        """Take an action over HTTP, and return the HTTP status and the answer."""
        return await self._request("POST", "actions", {"operator": OPERATOR, "do": action})

    async def status(self) -> Json:
        _, status = await self._request("GET", "status")
        return status

    async def status_when(self, condition: Callable[[Json], object]) -> Json:
        """Wait for a status of which `condition` is true, and return it."""
        async with asyncio.timeout(START_S):
            while not condition(status := await self.status()):  # noqa: ASYNC110
                await asyncio.sleep(POLL_S)
        return status

    async def _request(self, method: str, route: str, body: Json | None = None) -> tuple[int, Json]:
        headers = {"Authorization": f"Bearer {token_of('operator', self.site.state_folder)}"}
        async with aiohttp.request(method, f"{self.url}/{route}", json=body, headers=headers) as response:
            return response.status, await response.json()


class Pair:
    """A leader and a standby, judged by what the plant received from them."""

    def __init__(self, first: Member, second: Member, received: list[Received]) -> None:
        self._first = first
        self._second = second
        self._received = received

    def applied(self) -> list[Received]:
        return [each for each in self._received if each.outcome is Outcome.APPLIED]

    async def settled(self) -> tuple[Member, Member]:
        """Return the leader, once the plant obeys it, and the standby, once it follows."""
        async with asyncio.timeout(START_S):
            while True:
                first = await self._first.status()
                second = await self._second.status()
                obeyed = {each.command.epoch for each in self.applied()[-1:]}
                if first["leading"] != second["leading"] and {first["epoch"], second["epoch"]} == obeyed:
                    return (self._first, self._second) if first["leading"] else (self._second, self._first)
                await asyncio.sleep(POLL_S)

    async def depose(self, fault: LeaderFault) -> float:
        """Return the seconds from the fault to the first command that the plant takes from the standby."""
        leader, standby = await self.settled()
        await standby.program.logged("link up", link="ats")
        epoch = self.applied()[-1].command.epoch
        began_s = time.monotonic()
        if fault is LeaderFault.KILLED:
            await leader.kill()
        else:
            leader.program.process.send_signal(signal.SIGSTOP)
        newer = await until(lambda: [each for each in self.applied() if each.command.epoch > epoch])
        if fault is LeaderFault.KILLED:
            await leader.start()
        else:
            leader.program.process.send_signal(signal.SIGCONT)
        return newer[0].at_s - began_s

    def check(self) -> None:
        """Raise `Broken` unless one daemon at a time commanded. Call it after the daemons have ended."""
        applied = [each.command for each in self.applied()]
        epochs = [command.epoch for command in applied]
        require(epochs == sorted(epochs), "no old leader is obeyed after a new one", epochs)
        distinct = {(command.epoch, command.sequence) for command in applied}
        require(len(distinct) == len(applied), "no command is applied twice", applied)
        first = journalled_commands(self._first.journal)
        second = journalled_commands(self._second.journal)
        shared = {command.epoch for command in first} & {command.epoch for command in second}
        require(not shared, "the daemons share no epoch", shared)
        unrecorded = {each.command for each in self._received} - first - second
        require(not unrecorded, "every command is in a journal", unrecorded)


@contextlib.asynccontextmanager
async def pair(etcd_program: str, folder: Path, *flags: str) -> AsyncIterator[Pair]:
    """Run two daemons with these flags, and an etcd, on Line 4 in real time."""
    with etcd(etcd_program, folder / "etcd") as server:
        path = copy_on_free_ports("sao-paulo-line4", folder / "site")
        add_settings(path, f'[standby]\nendpoints = ["{server.address}"]\nsecurity = "none"')
        site = load_site(path)
        bench, received = watched_bench(site)
        first = Member(site, folder / "a.sqlite", *flags)
        second = Member(site, folder / "b.sqlite", *flags)
        async with bench.serving(), running(tick(bench, 1.0)), contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(first.kill)
            stack.push_async_callback(second.kill)
            await asyncio.gather(first.start(), second.start())
            yield Pair(first, second, received)
