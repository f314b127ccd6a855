"""The daemon on an ATS of flat tags: when it writes, when it beats the watchdog, and when it refuses to."""

import asyncio
import contextlib
from types import SimpleNamespace

import pytest

from metropace.adapters.warrant import Warrant
from metropace.config.problems import BadInput
from metropace.config.schema import Mode
from metropace.config.site import load_site
from metropace.service.daemon import dispatch
from metropace.service.daemon.actions import ACTION
from metropace.service.daemon.alarms import Key
from metropace.service.daemon.daemon import Daemon
from metropace.studies.bench.waiting import running, until
from support.cli import metropace
from support.tags import NOON_S, TABLES, ModbusTags, serving, write_site

PATIENT = "[limits]\nstale_s = 60"  # a busy machine must not make the tags stale
NO_WATCHDOG = TABLES["modbus"].replace("watchdog,,,holding:2,,,,,\n", "")


class Room:
    """A daemon whose cycles the test runs, and its ATS, in which train 7 stands at B1."""

    def __init__(self, server, daemon):
        self.server = server
        self.daemon = daemon
        self._time_s = NOON_S

    async def poll(self):
        """Move the ATS's clock on, and wait until the adapter has seen that."""
        self._time_s += 1
        await self.server.set("Clock", self._time_s)
        await until(lambda: (view := self.daemon.ats.latest()) and view.traffic.time_s == self._time_s)

    async def cycle_until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                await self.poll()
                self.daemon.timed_cycle()

    async def writes_in(self, *, cycles=0, polls=0):
        await self.poll()  # any write that was under way has ended by the next poll
        await self.poll()
        self.server.writes.clear()
        last = self.daemon.cycles + cycles
        await self.cycle_until(lambda: self.daemon.cycles >= last)
        for _ in range(polls + 2):
            await self.poll()
        return [name for name, _ in self.server.writes]

    async def act(self, **action):
        await self.daemon.act(ACTION.validate_python(action), "a test")

    async def hold(self):
        await self.cycle_until(lambda: self.daemon.view.trains)
        await self.act(action="hold", train="7")
        await self.cycle_until(lambda: self.server.get("P2.Hold"))


@contextlib.asynccontextmanager
async def room_of(server, folder, mode):
    await server.place(1, train=7, block=106)
    daemon = Daemon(load_site(server.site(folder, more=PATIENT)), "rt", speed=10, flag=mode)
    async with contextlib.AsyncExitStack() as stack:
        for job in daemon.background_jobs():
            await stack.enter_async_context(running(job))
        yield Room(server, daemon)


@pytest.fixture
async def server():
    async with serving(ModbusTags()) as server:
        yield server


@pytest.mark.slow
async def test_shadow_writes_nothing_and_each_way_out_of_a_hold_leaves_it_neutral(server, tmp_path):
    await server.set("P5.Hold", True)
    async with room_of(server, tmp_path, Mode.SHADOW) as room:
        await room.writes_in(cycles=4)
        assert (server.writes, server.standing()) == ([], {"P5.Hold": True})

        await room.act(action="mode", mode="live")
        await room.hold()
        assert "P5.Hold" not in server.standing()
        await room.act(action="release", train="7")
        await room.cycle_until(lambda: not server.get("P2.Hold"))

        await room.hold()
        await room.act(action="take-over", train="7")
        await until(lambda: not server.standing())  # with no cycle
        assert set(await room.writes_in(cycles=3)) == {"Watchdog"}
        await room.act(action="hand-back", train="7")

        await room.hold()
        await room.act(action="mode", mode="shadow")
        await until(lambda: not server.standing())
        assert await room.writes_in(cycles=3) == []

        await room.act(action="mode", mode="live")
        await room.hold()
        assert room.daemon.failures == 0
    assert server.standing() == {}


async def test_a_cycle_that_hangs_or_fails_stops_the_watchdog(server, tmp_path, monkeypatch):
    async with room_of(server, tmp_path, Mode.LIVE) as room:
        await room.hold()
        assert await room.writes_in(polls=3) == []
        monkeypatch.setattr(dispatch, "HUNG_S", 0.05)
        room.daemon.timed_cycle()
        await until(lambda: not server.standing())
        monkeypatch.undo()
        monkeypatch.setattr(room.daemon.segments, "step", lambda _: 1 / 0)
        assert await room.writes_in(cycles=3) == []
        monkeypatch.undo()
        await room.cycle_until(lambda: server.get("P2.Hold") and server.written("Watchdog"))


def test_a_daemon_that_does_not_lead_has_no_warrant():
    authority = SimpleNamespace(leading=False, sending=False)
    clock = SimpleNamespace(now_s=lambda: 0.0, speed=1.0)
    standby = dispatch.Dispatch(ats=None, authority=authority, journal=None, parts=None, clock=clock)
    standby.note_cycle()
    assert standby.warrant is Warrant.NONE


async def test_a_wrong_block_raises_an_alarm_that_names_its_row(server, tmp_path):
    async with room_of(server, tmp_path, Mode.SHADOW) as room:
        await server.place(2, train=8, block=999)
        await room.cycle_until(
            lambda: Key("ats-tags") in room.daemon.alarms.standing and room.daemon.view.trains
        )
        standing = room.daemon.alarms.standing
        assert standing[Key("ats-tags")].cause == "ats_tags.csv:5: the block of slot 2: unknown block '999'"
        assert not {"link-down", "link-data"} & {key.name for key in standing}


async def test_without_a_watchdog_nobody_can_make_it_live(tmp_path):
    def daemon(ats="gives = []", flag=None):
        site = load_site(write_site(tmp_path / "site", NO_WATCHDOG, protocol="modbus", ats=ats))
        return Daemon(site, "rt", flag=flag, state_folder=tmp_path / "state")

    with pytest.raises(BadInput, match="lists no watchdog"):
        daemon(flag=Mode.LIVE)
    accepted = daemon(ats="gives = []\naccept_no_watchdog = true")
    accepted.authority.set_mode(Mode.LIVE)
    accepted.authority.storage.file.write()
    assert daemon(ats="gives = []\naccept_no_watchdog = true").live

    restarted = daemon()
    assert not restarted.live
    with pytest.raises(BadInput, match="lists no watchdog"):
        await restarted.act(ACTION.validate_python({"action": "mode", "mode": "live"}), "a test")


@pytest.mark.slow
def test_the_simulators_say_that_they_serve_no_tags(tmp_path):
    site = ModbusTags().site(tmp_path)
    status, _, err = metropace("simulators", site, "--duration", 1, "--speed", 100, "--scenario", "calm")
    assert status == 0
    assert "the site's ATS is not simulated" in err
