"""Two daemons, Debian's etcd and a plant that notes every command that reaches it."""

import asyncio
import contextlib
import signal
import sqlite3
import subprocess
import time
from unittest import mock

import aiohttp

from metropace.config.site import load_site
from metropace.railway.commands import Command, Outcome
from metropace.service.http.tokens import token_of
from metropace.simulators.plant.plant import Plant
from metropace.studies.bench.loopback import free_port
from support.processes import START_S, launch
from support.rig import calm_bench, tick
from support.sites import copy_on_free_ports
from support.waiting import running, until


@contextlib.contextmanager
def etcd(program, folder, *flags, scheme="http", name="default", peers=None):
    """Gives its address and its process. `peers` has each member's own address, by name."""
    peers = peers or {name: f"http://127.0.0.1:{free_port()}"}
    address, peer = f"127.0.0.1:{free_port()}", peers[name]
    client = f"{scheme}://{address}"
    command = [
        *(program, "--data-dir", folder, "--listen-client-urls", client, "--advertise-client-urls", client),
        *("--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer),
        *("--name", name, "--initial-cluster", ",".join(map("=".join, peers.items())), *flags),
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield address, process
        finally:
            process.kill()


@contextlib.contextmanager
def etcd_cluster(program, folder):
    """Three members: each one's process, by its address."""
    peers = {name: f"http://127.0.0.1:{free_port()}" for name in "abc"}
    with contextlib.ExitStack() as stack:
        yield dict(
            stack.enter_context(etcd(program, folder / name, name=name, peers=peers)) for name in peers
        )


def journalled_commands(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        rows = database.execute(f"SELECT {', '.join(Command._fields)} FROM commands WHERE sending")
        return {Command(*row) for row in rows}


def watched_bench(site):
    """The bench, and a list that gains the wall time, the command and the outcome of each one received."""
    received, apply = [], Plant.apply

    def noting(plant, command):
        received.append((time.monotonic(), command, outcome := apply(plant, command)))
        return outcome

    with mock.patch.object(Plant, "apply", noting):
        return calm_bench(site), received


class Member:
    """A daemon's process, which can be started again on the same journal."""

    def __init__(self, site, journal, *flags):
        self.site, self.journal, self._flags = site, journal, flags
        self._stack = contextlib.AsyncExitStack()

    async def start(self):
        arguments = ("run", self.site.path, "--port", 0, "--journal", self.journal, *self._flags)
        self.program = await self._stack.enter_async_context(launch(*arguments))
        self.url = (await self.program.logged("serving metrics"))["url"].replace("metrics", "api/v1")

    async def kill(self):
        await self._stack.aclose()

    async def ask(self, **action):
        """The HTTP status and the answer."""
        headers = {"Authorization": f"Bearer {token_of('operator', self.site.state_folder)}"}
        method, route = ("POST", "actions") if action else ("GET", "status")
        body = {"operator": "a test", "do": action} if action else None
        async with aiohttp.request(method, f"{self.url}/{route}", json=body, headers=headers) as response:
            return response.status, await response.json()

    async def status_when(self, condition):
        async with asyncio.timeout(START_S):
            while not condition(status := (await self.ask())[1]):  # noqa: ASYNC110
                await asyncio.sleep(0.05)
        return status


class Pair:
    def __init__(self, members, received):
        self.members, self.received = members, received

    def applied(self):
        return [(at, command) for at, command, outcome in self.received if outcome is Outcome.APPLIED]

    async def settled(self):
        """The leader, once the plant obeys it, and the standby, once it follows."""
        async with asyncio.timeout(START_S):
            while True:
                statuses = [(await member.ask())[1] for member in self.members]
                leading = [status["leading"] for status in statuses]
                obeyed = {command.epoch for _, command in self.applied()[-1:]}
                if sum(leading) == 1 and {status["epoch"] for status in statuses} == obeyed:
                    return self.members if leading[0] else self.members[::-1]
                await asyncio.sleep(0.05)

    async def depose(self, how):
        """Gives the seconds from the fault to the first command that the plant takes from the standby."""
        leader, standby = await self.settled()
        await standby.program.logged("link up", link="ats")
        epoch, began = self.applied()[-1][1].epoch, time.monotonic()
        if how == "killed":
            await leader.kill()
        else:
            leader.program.process.send_signal(signal.SIGSTOP)
        at = await until(lambda: next((at for at, command in self.applied() if command.epoch > epoch), None))
        if how == "killed":
            await leader.start()
        else:
            leader.program.process.send_signal(signal.SIGCONT)
        return at - began

    def check(self):
        """Call it after the daemons have ended."""
        applied = [command for _, command in self.applied()]
        epochs = [command.epoch for command in applied]
        assert epochs == sorted(epochs), "an old leader was obeyed after a new one"
        assert len({(command.epoch, command.sequence) for command in applied}) == len(applied)
        first, second = (journalled_commands(member.journal) for member in self.members)
        assert not {command.epoch for command in first} & {command.epoch for command in second}
        assert {command for _, command, _ in self.received} <= first | second


@contextlib.asynccontextmanager
async def pair(etcd_program, folder, *flags):
    """Line 4 in real time."""
    with etcd(etcd_program, folder / "etcd") as (address, _):
        path = copy_on_free_ports("sao-paulo-line4", folder / "site")
        with (path / "site.toml").open("a", encoding="utf-8") as file:
            file.write(f'\n[standby]\nendpoints = ["{address}"]\nsecurity = "none"\n')
        site = load_site(path)
        bench, received = watched_bench(site)
        members = [Member(site, folder / f"{name}.sqlite", *flags) for name in "ab"]
        async with bench.serving(), running(tick(bench, 1.0)), contextlib.AsyncExitStack() as stack:
            for member in members:
                stack.push_async_callback(member.kill)
            await asyncio.gather(*(member.start() for member in members))
            yield Pair(members, received)
