"""A part that fails costs only that part, as the table of failures says."""

import asyncio
import json
import logging
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import aiohttp
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from metropace.adapters.security import certificates
from metropace.config import schema
from metropace.config.links import Credentials
from metropace.control.controller import ALARMS, Controller
from metropace.railway.commands import Outcome
from metropace.railway.timetable import Timetable
from metropace.service.daemon import expiry, parts
from metropace.service.daemon.background_planner import BackgroundPlanner
from metropace.service.daemon.failures import ATS_FAILURES, FAILURES, STANCES
from metropace.service.logs import JsonFormatter
from metropace.service.monitoring.metrics import registry_for
from metropace.studies.bench.waiting import running, until
from support.cli import result_of

MANUAL = (Path(__file__).parents[2] / "docs/reference/alarms.md").read_text(encoding="utf-8")


def table(heading):
    """The rows under the heading, each as its cells."""
    section = MANUAL.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    rows = (line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| `"))
    return list(rows)


def test_the_manual_gives_the_tables_that_the_daemon_uses():
    failures = {f"`{name}`": tuple(failure) for name, failure in FAILURES.items()}
    failures |= {f"`{name}` for `ats`": tuple(failure) for name, failure in ATS_FAILURES.items()}
    assert {row[0]: tuple(row[1:4]) for row in table("Alarms")} == failures
    words = {True: "yes", False: "no"}
    stances = {f"`{name}`": (words[sends], words[acts]) for name, (sends, acts) in STANCES.items()}
    assert {row[0]: tuple(row[2:]) for row in table("Stances") if len(row) == 4} == stances


def test_every_alarm_of_the_controllers_is_in_the_table():
    assert set(ALARMS) <= FAILURES.keys()


async def get(url):
    async with aiohttp.request("GET", url) as response:
        return response.status, await response.read()


def query(desk, sql):
    with closing(sqlite3.connect(desk.journal)) as database:
        return database.execute(sql).fetchall()


async def test_a_watcher_that_raises_costs_only_itself(desk, caplog):
    await desk.start()
    watchers, seen = desk.daemon.cycle_watchers, []
    watchers += [lambda _: 1 / 0, seen.append]
    assert await desk.step(3)
    assert (len(seen), desk.alarms["display-failed"]["rank"]) == (3, "low")
    (record,) = (record for record in caplog.records if record.levelno == logging.ERROR)
    assert record.exc_info[0] is ZeroDivisionError
    del watchers[0]
    await desk.step(parts.STANDS_CYCLES + 1)
    assert desk.alarms == {}


async def test_a_page_that_fails_alarms(desk, monkeypatch):
    await desk.start()
    root = await desk.serve()
    monkeypatch.setattr("metropace.service.console.views.console_train", lambda *_: 1 / 0)
    await desk.step()
    assert [(await get(f"{root}/{path}"))[0] for path in ("api/v1/live", "nothing", "readyz")] == [
        500,
        404,
        200,
    ]
    await desk.step()
    assert [(each["name"], each["subject"]) for each in desk.status["alarms"]] == [
        ("display-failed", "/api/v1/live")
    ]


async def test_an_alarm_with_a_new_name_is_high_and_stops_nothing(desk, monkeypatch):
    monkeypatch.setattr(Controller, "alarms", {"wheel-slip": "leaves on the line"})
    await desk.start()
    assert await desk.step(2)
    assert (desk.alarms["wheel-slip"]["rank"], desk.status["sending"]) == ("high", True)
    assert registry_for(desk.daemon).get_sample_value("metropace_alarm", {"alarm": "wheel-slip"}) == 1


async def test_an_adapter_that_raises_costs_the_cycle_and_an_operator_can_still_act(desk):
    await desk.start()
    sound, desk.ats.distort = desk.ats.distort, lambda *_: 1 / 0
    await desk.step(2)
    assert desk.alarms.keys() == {"cycle-failed", "job-failed"}
    assert await desk.act(action="take-over", stop="Luz 1")
    desk.ats.distort = sound
    assert await desk.step(2)


@pytest.mark.parametrize("failure", [RuntimeError("a bug"), asyncio.CancelledError()])
async def test_a_job_that_dies_alarms_and_starts_again(desk, monkeypatch, failure):
    starts = []

    async def run(_):
        starts.append(None)
        if len(starts) == 1:
            raise failure
        await asyncio.Event().wait()

    monkeypatch.setattr(parts, "RESTART_S", 0.01)
    monkeypatch.setattr(BackgroundPlanner, "run", run)
    await desk.start()
    await until(lambda: len(starts) == 2)
    assert await desk.step(2)
    assert desk.alarms["job-failed"]["subject"] == "planner"


async def test_no_regulation_is_critical_and_not_ready(desk):
    await desk.start()
    root = await desk.serve()
    await desk.step()
    assert await get(f"{root}/readyz") == (200, b"ok\n")
    empty = Timetable(())
    desk.ats.distort = lambda _, traffic: (empty, traffic)
    await desk.step(15)
    assert desk.alarms["no-regulation"]["rank"] == "critical"
    assert await get(f"{root}/readyz") == (503, b"no-regulation\n")


async def test_a_name_that_utf_8_cannot_carry_is_escaped_everywhere(desk):
    name = "05\ud800"
    desk.ats.rename_train("05", name)
    await desk.start()
    root = await desk.serve()
    commands = await desk.step(40)
    assert {name} < {command.train for command in commands}
    for path in ("metrics", "api/v1/live", "api/v1/diagram", "api/v1/status", "gtfs-realtime/trip-updates"):
        assert (await get(f"{root}/{path}"))[0] == 200
    await desk.step()
    assert "journal-failed" not in desk.alarms
    assert (r"05\ud800",) in query(
        desk, "SELECT train FROM commands INTERSECT SELECT train FROM acknowledgements"
    )
    replayed = result_of("replay", desk.journal)
    assert (replayed["cycles"], replayed["mismatches"]) == (41, 0)


async def test_a_snapshot_that_cannot_be_stored_costs_only_its_replay(desk):
    def distort(timetable, traffic):
        first, *others = traffic.trains
        return timetable, traffic._replace(trains=(first._replace(ready=object()), *others))

    desk.ats.distort = distort
    await desk.start()
    commands = await desk.step(3)
    assert query(desk, "SELECT count(*) FROM commands") == [(len(commands),)] != [(0,)]
    assert desk.alarms.keys() == {"journal-damaged"}


def damage(journal, page):
    with journal.open("r+b") as stream:
        stream.seek((page - 1) * 4096)
        stream.write(b"\xff" * 4096)


def leaves(desk, name):
    return [
        page
        for (page,) in query(desk, f"SELECT pageno FROM dbstat WHERE name = '{name}' AND pagetype = 'leaf'")
    ]


async def test_a_damaged_page_that_retention_meets_is_a_warning(desk):
    await desk.start()
    await desk.step(20)
    await desk.start()
    await desk.step(20)
    await desk.stop()
    damage(desk.journal, leaves(desk, "cycles")[1])
    desk.site = replace(desk.site, journal=schema.Journal(keep_days=1e-9))
    await desk.start()
    assert await desk.step(5)
    assert desk.alarms.keys() == {"journal-damaged"}
    assert "cannot be deleted" in desk.alarms["journal-damaged"]["cause"]

    desk.site = replace(desk.site, journal=schema.Journal.model_construct(max_mb=0.02))
    await desk.start()
    assert await desk.step(3)
    assert len(list(desk.folder.glob("journal.sqlite.damaged-*"))) == 1  # it had outgrown its limit


async def test_a_damaged_page_that_a_new_entry_meets_begins_a_new_journal(desk):
    await desk.start()
    await desk.step(5)
    await desk.stop()
    damage(desk.journal, leaves(desk, "cycles")[-1])
    await desk.start()
    assert await desk.step(3)
    (aside,) = desk.folder.glob("journal.sqlite.damaged-*")
    assert str(aside) in desk.alarms["journal-damaged"]["cause"]
    assert query(desk, "PRAGMA integrity_check") == [("ok",)]


async def test_a_controller_hears_the_answers_to_its_own_commands_and_so_does_a_replay(desk, monkeypatch):
    asked, heard, step = {}, {}, Controller.step

    def listening(controller, snapshot):
        heard.setdefault(controller, []).extend((each.train, each.sequence) for each in snapshot.answers)
        assert {each.outcome for each in snapshot.answers} <= {Outcome.TOO_LATE}
        decision = step(controller, snapshot)
        asked.setdefault(controller, []).extend((each.train, each.sequence) for each in decision.commands)
        return decision

    monkeypatch.setattr(Controller, "step", listening)
    desk.ats.answer = lambda _: Outcome.TOO_LATE
    await desk.start()
    first = await desk.step()
    desk.daemon.authority.inherited = desk.daemon.controller.memory  # a new segment, with answers to come
    second = await desk.step()
    await desk.step()
    assert second[0].sequence == len(first) + 1
    assert list(heard.values()) == [[], list(asked.values())[1][: len(second)]]
    live = list(heard.values())
    heard.clear()
    assert result_of("replay", desk.journal)["mismatches"] == 0
    assert list(heard.values()) == live


async def test_a_log_line_keeps_its_severity(desk, caplog):
    caplog.set_level(logging.INFO, "metropace")
    await desk.start("shadow")
    await desk.step()
    logging.getLogger("metropace").warning("other", extra={"time": 1, "event": "\ud800", "level": 3})
    *entries, other = (json.loads(JsonFormatter().format(each).encode()) for each in caplog.records)
    unsent = [entry for entry in entries if entry["event"] == "command not sent"]
    assert {entry["level"] for entry in unsent} == {"info"}
    assert all(entry["performance_level"] in range(5) for entry in unsent)
    assert (other["level"], other["event"], other["field_level"]) == ("warning", "other", 3)
    assert re.fullmatch(r"\d{4}-.*", other["time"])


def write_certificate(file, days):
    """Gives its end."""
    key, end = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC) + timedelta(days=days)
    name = x509.Name.from_rfc4514_string("CN=test")
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, end - timedelta(days=400), end)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(certificates.pem(builder.sign(key, hashes.SHA256())))
    return end.replace(microsecond=0)


async def test_a_trusted_certificate_alarms_30_days_ahead_until_it_is_replaced(desk, monkeypatch):
    monkeypatch.setattr(expiry, "CHECK_S", 0.02)
    desk.site = replace(desk.site, ats=replace(desk.site.ats, credentials=Credentials(desk.folder)))
    file = desk.folder / "pki/trusted/ats.pem"
    end = write_certificate(file, days=29.9)
    (file.parent / "notes.txt").write_text("not a certificate")
    await desk.start()
    await until(lambda: desk.daemon.expiries.ends)
    assert await desk.step()
    assert desk.alarms["certificate-expiring"]["cause"] == f"{file} expires on {end:%Y-%m-%d}"
    sample = registry_for(desk.daemon).get_sample_value
    name = "metropace_certificate_expiry_timestamp_seconds"
    assert sample(name, {"file": str(file)}) == end.timestamp()
    assert sample(name, {"file": str(desk.folder / "pki/certificate.pem")}) > end.timestamp()

    end = write_certificate(file, days=30.1)
    await until(lambda: desk.daemon.expiries.ends.get(file) == end.timestamp())
    await desk.step()
    assert desk.alarms == {}


async def test_the_certificates_of_https_and_etcd_are_watched_as_they_were_loaded(
    desk, tmp_path, monkeypatch
):
    monkeypatch.setattr(expiry, "CHECK_S", 0.02)
    ends = {
        tmp_path / f"{days}.pem": write_certificate(tmp_path / f"{days}.pem", days) for days in (-1, 5, 9)
    }
    https = schema.Daemon(security="encrypted", certificate_file="-1.pem", key_file="key.pem")
    etcd = schema.Standby(
        endpoints=("127.0.0.1:1",), security="encrypted", ca_file="5.pem", certificate_file="9.pem"
    )
    expiries = expiry.Expiries(replace(desk.site, path=tmp_path, daemon=https, standby=etcd))
    async with running(expiries.run()):
        await until(lambda: expiries.ends)
        write_certificate(tmp_path / "-1.pem", 365)  # which only a restart would take up
        for _ in range(2):
            last = expiries.ends
            await until(lambda last=last: expiries.ends is not last)
    assert expiries.ends == {file: end.timestamp() for file, end in ends.items()}
    assert "-1.pem expired on" in expiries.fault


async def test_the_view_stays_while_a_new_segment_has_seen_nothing(desk):
    await desk.start()
    await desk.step()
    first_controller, view = desk.daemon.controller, desk.daemon.view
    assert len(view.trains) == 19
    desk.daemon.authority.inherited = first_controller.memory
    desk.ats.distort = lambda *_: 1 / 0
    await desk.step()
    assert desk.daemon.controller is not first_controller
    assert desk.daemon.view is view


async def test_the_view_follows_the_trains_while_the_regulator_fails(desk, monkeypatch):
    await desk.start()
    await desk.step()
    before = desk.daemon.view
    monkeypatch.setattr(desk.daemon.controller.regulator, "observe", lambda _: 1 / 0)
    await desk.step()
    assert desk.alarms.keys() == {"cycle-failed"}
    assert (len(desk.daemon.view.trains), desk.daemon.view.time_s > before.time_s) == (19, True)


async def test_a_view_that_cannot_be_made_costs_only_the_displays(desk, monkeypatch):
    await desk.start()
    before = desk.daemon.view
    monkeypatch.setattr(Controller, "view", lambda _: 1 / 0)
    assert await desk.step(2)
    assert (desk.alarms.keys(), desk.daemon.view is before) == ({"display-failed"}, True)


async def test_a_controller_that_fails_30_times_in_a_row_is_replaced(desk, monkeypatch):
    await desk.start()
    monkeypatch.setattr(desk.daemon.controller, "step", lambda _: 1 / 0)
    assert await desk.step(30) == []
    assert await desk.step()
    assert (desk.daemon.failures, desk.alarms) == (30, {})
