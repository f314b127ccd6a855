"""Modes and operators' actions, from the daemon through to the plant, and across a restart."""

import asyncio
import contextlib
import json
import sqlite3
from dataclasses import replace

import aiohttp
import pytest

from metropace.config.schema import Mode
from metropace.config.site import load_site
from metropace.railway.commands import Outcome
from metropace.service.daemon.daemon import Daemon
from metropace.studies.bench.programs import launch
from metropace.studies.bench.rig import TOKEN, bench_alone, rig
from metropace.studies.bench.waiting import until
from support.cli import metropace
from support.sites import SAMPLE


def query(journal, sql):
    with contextlib.closing(sqlite3.connect(journal)) as database:
        return database.execute(sql).fetchall()


def test_the_shipped_site_starts_in_shadow(line4):
    assert line4.daemon.mode is Mode.SHADOW


async def test_shadow_records_and_sends_nothing_until_an_operator_enables_it(line4, tmp_path):
    journal = tmp_path / "journal.sqlite"
    async with rig(line4, "rt", Mode.SHADOW, substations=False, journal=journal) as line:
        await line.step(40)
        assert not any(train.command for train in line.plant.trains.values())
        await line.act(action="mode", mode="live")
        await line.step()
        assert all(train.command for train in line.plant.trains.values() if train.at_stop)
    counts = dict(query(journal, "SELECT sending, count(*) FROM commands GROUP BY sending"))
    assert counts[0] > 0
    assert query(journal, "SELECT outcome, count(*) FROM acknowledgements") == [("applied", counts[1])]
    assert query(journal, "SELECT operator, action FROM actions") == [
        ("a test", '{"action":"mode","mode":"live"}')
    ]


async def test_a_hold_keeps_a_train_and_a_takeover_frees_it_at_once(line4):
    async with rig(line4, "rt", substations=False) as line:
        await line.step(2)
        train = next(
            train
            for train in line.plant.trains.values()
            if train.at_stop and train.visit.departure_s < line.plant.time_s + 20
        )
        await line.act(action="hold", train=train.id)
        number = train.number
        await line.step(170)  # longer than any regulator may hold it
        assert (train.at_stop, train.number) == (True, number)
        await line.act(action="take-over", line=True)
        assert await line.step_until(lambda: not train.at_stop, 5) <= 2
        sent = line.daemon.outbox.outcomes.total()
        await line.step(40)
        assert line.daemon.outbox.outcomes.total() == sent


async def test_a_restart_keeps_the_state_and_resumes_at_once(line4, tmp_path):
    journal = tmp_path / "journal.sqlite"
    async with bench_alone(line4, Mode.SHADOW, substations=False) as line:
        async with line.daemon_running(Daemon(line.site, "actrem", journal=journal)) as first:
            await line.step()
            await until(lambda: first.planner.plan, 120)
            await line.step(3)
            await line.act(action="mode", mode="live")
            await line.act(action="take-over", train="03")
            await line.act(action="hold", stop=line.plant.trains["05"].visit.stop)
            await line.act(action="power-limit", substation="Luz", limit_kw=5000)
            await line.act(action="restriction", track="1", start_m=9500, end_m=9800, speed_km_h=40)
            await line.step(3)
        async with line.daemon_running(Daemon(line.site, "actrem", journal=journal)) as second:
            await line.step()
            assert second.outbox.outcomes[Outcome.APPLIED] > 0
            assert second.snapshot.directives == first.snapshot.directives
            assert second.controller.memory == first.controller.memory
            assert second.snapshot.plan == first.snapshot.plan is not None
    result = json.loads(metropace("replay", journal, "--json").out)
    assert (result["cycles"], result["mismatches"]) == (8, 0)


@pytest.mark.parametrize(
    ("starts", "expected"),  # each start: the site's mode, then the operator's if any
    [
        ([("live", "shadow"), ("live", None)], "shadow"),
        ([("shadow", "live"), ("shadow", None)], "live"),
        ([("shadow", None), ("live", None)], "live"),
        ([("live", "live"), ("shadow", None)], "shadow"),
    ],
)
async def test_the_later_of_the_sites_and_the_operators_choice_stands(tmp_path, starts, expected):
    async with bench_alone(load_site(SAMPLE), substations=False) as line:
        for setting, chosen in starts:
            site = replace(line.site, daemon=line.site.daemon.model_copy(update={"mode": Mode(setting)}))
            async with line.daemon_running(Daemon(site, "rt", journal=tmp_path / "journal.sqlite")):
                if chosen:
                    await line.act(action="mode", mode=chosen)
    assert line.daemon.authority.state.mode == expected


async def test_an_unreadable_state_means_shadow_and_an_alarm(tmp_path):
    journal = tmp_path / "journal.sqlite"
    async with rig(load_site(SAMPLE), "rt", substations=False, journal=journal):
        pass
    with contextlib.closing(sqlite3.connect(journal)) as database, database:
        assert database.execute("UPDATE state SET body = '[1'").rowcount == 1
    for _ in range(2):  # a further restart must not clear it
        async with rig(load_site(SAMPLE), "rt", substations=False, journal=journal) as line:
            await line.step()
            assert ("state-lost", "") in line.daemon.alarms.standing
            assert not line.daemon.live


async def test_a_daemon_that_the_ats_no_longer_obeys_alarms(line4):
    async with rig(line4, "rt", substations=False) as line:
        await line.step()
        command = next(train.command for train in line.plant.trains.values() if train.command)
        assert line.plant.apply(command._replace(epoch=command.epoch + 1)) is Outcome.APPLIED
        await line.step_until(lambda: ("deposed", "") in line.daemon.alarms.standing, 60)


BAD_REQUESTS = [
    ({"action": "hold", "train": "3"}, "unknown train '3'"),
    ({"action": "hold"}, "name one of"),
    ({"action": "hold", "train": "03", "line": True}, "name one of"),
    ({"action": "release", "train": "03"}, "'03' is not held"),
    ({"action": "mode", "mode": "on"}, "mode"),
    ({"action": "power-limit", "substation": "Lux", "limit_kw": 1}, "unknown substation 'Lux'"),
    ({"action": "power-limit", "limit_kw": -1}, "limit_kw"),
    ({"action": "restriction", "track": "1", "start_m": 0, "end_m": 1e6, "speed_km_h": 30}, "within"),
    ({"action": "acknowledge", "alarm": "deposed"}, "does not stand"),
    ({"action": "open-breaker"}, "open-breaker"),
]


async def test_the_api_refuses_strangers_and_bad_requests_and_changes_nothing(line4):
    async with rig(line4, "rt", substations=False) as line:
        await line.step()
        before, url = line.daemon.authority.state, line.url.replace("metrics", "api/v1/actions")

        async def post(action, token=TOKEN, operator="Ana"):
            body, headers = {"operator": operator, "do": action}, {"Authorization": f"Bearer {token}"}
            async with aiohttp.request("POST", url, json=body, headers=headers) as response:
                return response.status, (await response.json())["error"]

        sound = {"action": "mode", "mode": "shadow"}
        assert (await post(sound, token=TOKEN[:-1]))[0] == 401
        assert (await post(sound, operator="x" * 20_000))[0] == 413
        for action, cause in BAD_REQUESTS:
            status, error = await post(action)
            assert (status, cause in error) == (400, True), error
        assert line.daemon.authority.state is before


@pytest.mark.slow
async def test_the_operate_commands(line4, monkeypatch, tmp_path):
    monkeypatch.setenv("METROPACE_OPERATOR_TOKEN", TOKEN)
    journal = tmp_path / "journal.sqlite"
    async with rig(line4, "rt", substations=False, journal=journal) as line:
        await line.step()
        port = line.url.split(":")[-1].removesuffix("/metrics")

        async def operate(command, *arguments):
            async with launch("operate", command, "sao-paulo-line4", *arguments, "--port", port) as program:
                status, output = await program.ended()
            return status, output + "".join(program.lines)

        results = await asyncio.gather(
            operate("take-over", "--train", "03"),
            operate("power-limit", "--kw", 19_000),
            operate("hold", "--train", "3"),
        )
        assert [status for status, _ in results] == [0, 0, 2]
        assert await operate("mode", "shadow") == (
            0,
            "São Paulo Line 4: shadow, sending nothing\n"
            "Taken over: train 03\nPower limit: 19000 kW, whole line\n",
        )
    assert TOKEN.encode() not in journal.read_bytes()
