"""The daemon's own process, when it is killed or its disk is full."""

import asyncio
import json
import random

import psutil
import pytest

from metropace.config.site import load_site
from metropace.studies.bench.failover import Member, journalled_commands, watched_bench
from metropace.studies.bench.programs import START_S
from metropace.studies.bench.rig import tick
from metropace.studies.bench.site_copies import copy_on_free_ports, edit
from metropace.studies.bench.waiting import running, until
from support.cli import metropace

SPEED = 20


@pytest.fixture
async def line(tmp_path):
    """A daemon that is yet to start, and the commands that the plant receives."""
    path = copy_on_free_ports("sao-paulo-line4", tmp_path / "site")
    (path / "links.csv").unlink()
    (path / "points.csv").unlink()
    edit(path / "site.toml", 'end = "25:00"', 'end = "09:00"')
    edit(path / "site.toml", 'driving = "coasting"', 'driving = "ceiling"')  # quicker to start
    site = load_site(path)
    bench, received = watched_bench(site)
    daemon = Member(site, tmp_path / "journal.sqlite", "--speed", SPEED, "--controller", "rt")
    async with bench.serving(), running(tick(bench, 1 / SPEED)):
        try:
            yield daemon, received
        finally:
            await daemon.kill()


async def more(received, count):
    wanted = len(received) + count
    await until(lambda: len(received) >= wanted, START_S, every_s=0.001)


@pytest.mark.slow
async def test_after_kill_9_the_journal_holds_every_command_sent(line):
    (daemon, received), moments = line, random.Random(1)
    for _ in range(5):
        await daemon.start()
        await more(received, moments.randint(1, 25))
        await asyncio.sleep(moments.choice([0, moments.random() / SPEED]))
        await daemon.kill()
        assert {each.command for each in received} <= journalled_commands(daemon.journal)
    assert len({each.command.epoch for each in received}) == 5
    assert "deposed" not in {each.outcome for each in received}
    assert metropace("replay", daemon.journal).status == 0


@pytest.mark.slow
async def test_a_full_disk_drops_to_shadow_until_there_is_room(line):
    daemon, received = line
    await daemon.start()
    await more(received, 5)
    process = psutil.Process(daemon.program.pid)
    unlimited = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (50_000, unlimited[1]))  # the kernel now refuses its writes
    status = await daemon.status_when(lambda status: "journal-failed" in str(status["alarms"]))
    assert (status["alarms"][0]["rank"], status["sending"]) == ("critical", False)
    _, answer = await daemon.ask(action="take-over", train="03")
    assert (answer["taken_over"]["trains"], answer["stored"]) == (["03"], False)
    await daemon.program.logged("command not sent")

    process.rlimit(psutil.RLIMIT_FSIZE, unlimited)
    await daemon.status_when(
        lambda status: status["sending"] and "journal-failed" not in str(status["alarms"])
    )
    await more(received, 5)
    await daemon.kill()
    assert {each.command for each in received} <= journalled_commands(daemon.journal)
    assert "repeated" not in {each.outcome for each in received[-5:]}
    result = json.loads(metropace("replay", daemon.journal, "--json").out)
    assert result["cycles"] > result["mismatches"] == 0
    await daemon.start()
    assert (await daemon.status())["taken_over"]["trains"] == ["03"]
