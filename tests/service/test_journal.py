"""The journal and its replay."""

import contextlib
import csv
import json
import math
import shutil
import sqlite3
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

from metropace.config import schema
from metropace.config.problems import BadInput
from metropace.config.scenario import DoorHold
from metropace.config.site import load_site
from metropace.control.memory import Memory
from metropace.railway.observations import Quantity
from metropace.service.daemon.daemon import Daemon
from metropace.service.journal import writer
from metropace.service.journal.entries import ActionTaken, Opening
from metropace.service.journal.store import Store
from metropace.studies.bench.loopback import on_loopback
from metropace.studies.bench.rig import rig
from metropace.studies.bench.waiting import until
from support.cli import metropace
from support.one_train import snapshot
from support.sites import SAMPLE

FORMAT_1 = Path(__file__).parent / "samples/journal-format-1.sqlite"


def execute(journal, sql):
    with contextlib.closing(sqlite3.connect(journal)) as database, database:
        return database.execute(sql).fetchall()


def replay(journal, *flags):
    result = metropace("replay", journal, "--json", *flags)
    return result.status, json.loads(result.out)


@pytest.fixture
def sample(tmp_path):
    return Path(shutil.copy(FORMAT_1, tmp_path / "journal.sqlite"))


@pytest.mark.slow
@pytest.mark.slow
async def test_a_replay_gives_every_command_of_a_disturbed_run(line4, tmp_path):
    journal, commands = tmp_path / "journal.sqlite", tmp_path / "commands.csv"
    async with rig(line4, "full", journal=journal) as line:
        await line.all_links_up()
        await line.step(5)
        await until(lambda: line.daemon.planner.plan, 120)
        line.play(DoorHold(kind="door-hold", at_s=0, stop=line.plant.trains["05"].visit.stop, hold_s=150))
        await line.act(action="power-limit", limit_kw=20_000)
        await line.step(100)
        line.daemon.feeds[0].put(Quantity.POWER, math.nan, "good", None)
        line.daemon.timed_cycle()
        await line.act(action="aim", aim="headway")
        await line.step(60)
        assert replay(journal)[1]["mismatches"] == 0  # while it is being written
    decided = line.daemon.commands_decided
    counts = {"cycles": 166, "mismatches": 0, "commands_recorded": decided, "commands_replayed": decided}
    assert replay(journal) == (0, counts)
    assert {"raised", "cleared"} == {event for (event,) in execute(journal, "SELECT event FROM alarms")}

    status, other = replay(journal, "--controller", "flat-out", "--out", commands)
    assert (status, other["mismatches"] > 0) == (0, True)
    rows = list(csv.DictReader(commands.read_text(encoding="utf-8").splitlines()))
    assert {row["level"] for row in rows if row["source"] == "replayed"} == {"0"}
    assert sum(row["source"] == "recorded" for row in rows) == decided

    execute(journal, "UPDATE commands SET earliest_departure_s = earliest_departure_s + 1e-9 WHERE rowid = 7")
    assert replay(journal) == (1, {**counts, "mismatches": 1})


@pytest.mark.slow
async def test_old_segments_go_whole_and_the_rest_still_replay(desk):
    limit_mb = 1
    desk.site = replace(desk.site, journal=schema.Journal(max_mb=limit_mb))
    await desk.start()
    await desk.step(1000)
    await desk.stop()
    assert desk.journal.stat().st_size < 1.2e6 * limit_mb
    assert execute(desk.journal, "SELECT min(id) > 1, count(*) > 4 FROM segments") == [(1, 1)]
    assert desk.daemon.outbox.outcomes["repeated"] == 0  # each new controller numbered on
    status, result = replay(desk.journal)
    assert (status, 300 < result["cycles"] < 1000) == (0, True)


def test_segments_that_ended_before_the_kept_days_go(tmp_path):
    journal, day_s = tmp_path / "journal.sqlite", 86_400
    store = Store(journal, schema.Journal(keep_days=2), {})
    for days_ago in (9, 3, 1, 0):
        at = time.time() - days_ago * day_s
        store.write([Opening(at, "rt", Memory(), 0), ActionTaken(at, f"{days_ago} days ago", "{}")])
    store.close()
    assert execute(journal, "SELECT operator FROM actions") == [(f"{days} days ago",) for days in (3, 1, 0)]


async def test_no_command_leaves_while_the_disk_hangs(line4, tmp_path, monkeypatch):
    disk, write = threading.Event(), Store.write
    monkeypatch.setattr(writer, "STALLED_S", 0.2)
    monkeypatch.setattr(Store, "write", lambda *arguments: disk.wait(60) and write(*arguments))
    async with rig(line4, "rt", substations=False, journal=tmp_path / "journal.sqlite") as line:
        daemon = line.daemon
        await until(daemon.ats.latest)
        await until(lambda: daemon.timed_cycle() or ("journal-failed", "") in daemon.alarms.standing)
        assert daemon.commands_decided > 0
        assert not any(train.command for train in line.plant.trains.values())
        monkeypatch.setattr(writer, "STALLED_S", 60)
        disk.set()
        await until(lambda: daemon.timed_cycle() or daemon.outbox.outcomes["applied"])
    assert replay(tmp_path / "journal.sqlite")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("PRAGMA user_version = 99", "reads journals up to format 2, not 99"),
        ("PRAGMA application_id = 0", "not a metropace journal"),
        ("UPDATE cycles SET seen = x'00' WHERE id = 3", "cycle 3 is damaged"),
        ("DELETE FROM timetables", "row 1 of timetables is missing"),
        ("UPDATE segments SET site = NULL", "segment 1 is damaged"),
        ("DROP TABLE commands", "no such table: commands"),
    ],
)
def test_a_damaged_journal_is_named(sample, damage, cause):
    execute(sample, damage)
    status, _, error = metropace("replay", sample)
    assert (status, error.startswith(f"{sample}: "), cause in error) == (2, True, True), error


def test_a_file_that_is_no_journal_is_refused_and_left_alone(tmp_path):
    site, text, other = on_loopback(load_site(SAMPLE)), tmp_path / "notes.txt", tmp_path / "other.sqlite"
    text.write_text("Not a database, but somebody's notes. " * 10)
    execute(other, "CREATE TABLE stock (part)")
    for path in (text, other):
        before = path.read_bytes()
        with pytest.raises(BadInput, match="journal"):
            Daemon(site, "rt", journal=path)
        assert path.read_bytes() == before


async def test_two_daemons_cannot_share_a_journal(tmp_path):
    async with rig(load_site(SAMPLE), "rt", substations=False, journal=tmp_path / "journal.sqlite") as line:
        with pytest.raises(BadInput, match="another daemon is writing"):
            Daemon(line.site, "rt", journal=tmp_path / "journal.sqlite")


async def test_a_segment_ends_with_the_day_although_stabled_trains_are_still_reported(desk, monkeypatch):
    monkeypatch.setattr("metropace.service.daemon.segments.SHORTEST_DAY_CYCLES", 1)
    await desk.start()
    controllers = []
    for time_s in (1170, 1171, 1300, 1301, 1302):
        seen = snapshot(time_s, stop="Fradique Coutinho 1", position_m=8895, arrival_s=1167)
        desk.ats.distort = lambda *_, seen=seen: (seen.timetable, seen.traffic)
        await desk.step()
        controllers.append(desk.daemon.controller)
    assert [each is controllers[0] for each in controllers] == [True, True, True, False, False]
