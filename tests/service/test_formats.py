"""What is stored outlives a release: records gain fields, journals migrate, and later formats are refused."""

import contextlib
import dataclasses
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import typing
import zlib
from pathlib import Path
from typing import NamedTuple

import pytest

from metropace.config import schema
from metropace.config.problems import BadInput
from metropace.control.plans.plan import Plan
from metropace.control.plans.schedule import Schedule
from metropace.railway.commands import Command
from metropace.railway.timetable import Timetable, Trip
from metropace.service.daemon import state_file
from metropace.service.daemon.state import State
from metropace.service.daemon.state_file import Unreadable, read_state_file
from metropace.service.daemon.state_text import read_state
from metropace.service.journal import format_1, migrations
from metropace.service.journal.database import open_to_read
from metropace.service.journal.entries import Entry
from metropace.service.journal.layouts import Decoder, layout_of
from metropace.service.journal.reader import Reader
from metropace.service.journal.store import Store
from metropace.service.journal.tables import LAYOUTS
from metropace.studies.bench.waiting import until
from support.cli import metropace

SAMPLES = Path(__file__).parent / "samples"
JOURNAL_FORMATS = range(1, migrations.FORMAT + 1)
OLDER_FORMATS = range(1, migrations.FORMAT)


def copy_sample(folder, journal_format):
    """Each is of actrem on Line 4. An operator set live, held 07, took over 03, and limited Luz to 5 MW."""
    folder.mkdir(exist_ok=True)
    return Path(shutil.copy(SAMPLES / f"journal-format-{journal_format}.sqlite", folder / "journal.sqlite"))


def execute(journal, sql):
    with contextlib.closing(sqlite3.connect(journal)) as database, database:
        return database.execute(sql).fetchall()


def content(journal):
    with contextlib.closing(sqlite3.connect(journal)) as database:
        return migrations.format_of(database), list(database.iterdump())


def cycles_in(journal):
    with open_to_read(journal) as database:
        reader = Reader(database, journal)
        return [list(reader.cycles(segment.id)) for segment in reader.segments()]


def open_and_close(journal):
    Store(journal, schema.Journal(), {}).close()


# Records by name.


class Stop(NamedTuple):
    name: str
    step_free: bool = False
    dwell_s: float = 20.0


class Route(NamedTuple):
    stops: tuple[Stop, ...]
    by_station: dict[str, Stop] | None = None


@pytest.mark.parametrize(
    ("stop_fields", "stored"),
    [
        ("name step_free dwell_s", ["Luz", False, 30]),
        ("name dwell_s", ["Luz", 30]),
        ("dwell_s name", [30, "Luz"]),
        ("name colour dwell_s", ["Luz", "yellow", 30]),
    ],
)
def test_an_array_is_read_by_the_names_that_were_stored_with_it(stop_fields, stored):
    stop = dict.fromkeys(stop_fields.split())
    route = Decoder(Route, {"stops": stop, "by_station": stop}).decode([[stored], {"Luz": stored}])
    luz = Stop(name="Luz", step_free=False, dwell_s=30.0)
    assert route == Route(stops=(luz,), by_station={"Luz": luz})


@pytest.mark.parametrize("stored", [[30], [30, "Luz", 1], "Luz", ["Luz", 30]])
def test_an_array_that_does_not_fit_its_names_is_refused(stored):
    with pytest.raises(ValueError):
        Decoder(Stop, {"dwell_s": None, "name": None}).decode(stored)


@pytest.mark.parametrize("kind", [Stop | Route, tuple[str, Stop], Timetable])
def test_a_kind_that_could_not_be_read_by_name_cannot_be_stored(kind):
    with pytest.raises(TypeError, match="cannot be stored"):
        layout_of(kind)


def test_a_timetable_is_no_more_than_the_trips_that_the_journal_stores():
    assert [field.name for field in dataclasses.fields(Timetable)] == ["trips"]


def paths_in(layout, above=""):
    for name, inner in layout.items():
        yield above + name
        yield from paths_in(inner or {}, f"{above}{name}.")


def test_no_stored_field_has_been_renamed_or_removed():
    today = set(paths_in(LAYOUTS._asdict()))
    ((of_sample,),) = execute(SAMPLES / "journal-format-2.sqlite", "SELECT layouts FROM segments")
    assert {*paths_in(format_1.SEGMENT), *paths_in(json.loads(of_sample))} - today == set()
    assert set(paths_in(format_1.STATE)) - set(paths_in(layout_of(State))) == set()


def records_in(*kinds):
    for kind in kinds:
        if hasattr(kind, "_fields"):
            yield f"{kind.__module__}:{kind.__name__}"
            yield from records_in(*typing.get_type_hints(kind).values())
        else:
            yield from records_in(*typing.get_args(kind))


@pytest.fixture(scope="module")
def later_release(tmp_path_factory):
    """The release's journal and a state file, after `later_release.py` has read them and written on."""
    folder = tmp_path_factory.mktemp("later")
    copy_sample(folder, 1)
    shutil.copy(SAMPLES / "state-format-2.json", folder / "state.json")
    records = set(records_in(Entry, State, Trip, Plan))
    names = {record.partition(":")[2] for record in records}
    assert {"TrainReport", "Command", "Snapshot", "State", "Memory", "Reading", "Call", "Scope"} < names
    program = [sys.executable, Path(__file__).with_name("later_release.py"), ",".join(records), folder]
    result = subprocess.run(program, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return folder, json.loads(result.stdout)


def test_every_record_can_gain_a_field_and_this_release_still_reads_the_journal(later_release):
    folder, _ = later_release
    journal = folder / "journal.sqlite"
    for table in ("segments", "cycles", "commands", "acknowledgements", "alarms", "actions"):
        assert execute(journal, f"SELECT added FROM {table} ORDER BY rowid DESC LIMIT 1") == [("new",)]
    before, after = cycles_in(journal)
    assert before == after == cycles_in(SAMPLES / "journal-format-1.sqlite")[0]


async def test_this_release_writes_on_in_a_journal_whose_records_had_more_fields(later_release, desk):
    folder, _ = later_release
    desk.folder.mkdir()
    shutil.copy(folder / "journal.sqlite", desk.journal)
    desk.site = dataclasses.replace(desk.site, journal=schema.Journal(keep_days=36_500))
    await desk.start()
    sent = await desk.step(2)
    assert [command for cycle in cycles_in(desk.journal)[-1] for command in cycle.commands] == sent != []


def test_a_later_releases_state_is_taken_over_unless_it_may_hold_an_unknown_order(later_release):
    folder, texts = later_release
    state = read_state_file(SAMPLES / "state-format-2.json")
    assert state.mode == "live"
    assert read_state(texts["unused"]) == read_state(texts["learnt"]) == state

    in_use = read_state_file(folder / "state.json")
    assert (in_use.mode, in_use.directives) == ("shadow", state.directives)
    assert "directives.held.added" in in_use.lost


def test_a_state_is_read_back_after_one_plan_has_followed_another():
    state = read_state_file(SAMPLES / "state-format-2.json")
    plan = state.memory.plan
    memory = Schedule(state.memory).moving_to(plan, now_s=30_000).memory
    assert memory.old_offsets_s == plan.offsets_s != {}
    assert read_state(state._replace(memory=memory).text()).memory == memory


def test_offsets_that_were_stored_as_pairs_are_read():
    state = read_state('{"mode": "live", "site_mode": "live", "memory": {"old_offsets_s": {"Luz": [1, 2]}}}')
    assert state.memory.old_offsets_s["Luz"].departure_s == 2


def test_no_field_of_the_state_is_an_anonymous_tuple():
    """A record would pass for one, be stored by its names, and then not be read back."""

    def anonymous_in(kind):
        parts = typing.get_type_hints(kind).values() if hasattr(kind, "_fields") else typing.get_args(kind)
        if typing.get_origin(kind) is tuple and ... not in parts:
            yield kind
        for part in parts:
            yield from anonymous_in(part)

    assert list(anonymous_in(State)) == []


def test_an_unknown_limit_of_zero_is_an_order():
    state = read_state('{"mode": "live", "site_mode": "live", "directives": {"most_trains": 0}}')
    assert (state.mode, "directives.most_trains" in state.lost) == ("shadow", True)


async def test_a_replay_compares_only_the_fields_that_were_recorded(desk):
    await desk.start()
    await desk.step()
    await desk.stop()
    journal = desk.journal
    execute(journal, "UPDATE commands SET reason = 'changed'")
    assert metropace("replay", journal).status == 1
    execute(journal, "UPDATE segments SET layouts = json_remove(layouts, '$.command.reason')")
    with pytest.MonkeyPatch.context() as patch:  # as if `reason` had been added since, with a default
        patch.setattr(Command.__new__, "__defaults__", ("", *Command._field_defaults.values()))
        assert metropace("replay", journal).status == 0


# The journal's formats.


@pytest.mark.parametrize("journal_format", JOURNAL_FORMATS)
def test_a_journal_of_each_format_is_read_and_left_as_it_is(tmp_path, journal_format):
    journal = copy_sample(tmp_path, journal_format)
    assert execute(journal, "PRAGMA user_version") == [(journal_format,)]
    before = journal.read_bytes()
    (cycles,) = cycles_in(journal)
    last = cycles[-1].snapshot
    assert [(len(cycles),)] == execute(journal, "SELECT count(*) FROM cycles")
    assert [(each.train, each.reason) for cycle in cycles for each in cycle.commands] == execute(
        journal, "SELECT train, reason FROM commands"
    )
    assert (len(last.traffic.trains), last.plan.conditions.circuit.trains) == (19, 19)
    assert (last.directives.held.trains, last.directives.power_limits[0].limit_w) == (("07",), 5e6)
    assert "holds no trial" in metropace("study", "saving", journal).err
    assert (journal.read_bytes(), list(tmp_path.iterdir())) == (before, [journal])


@contextlib.contextmanager
def unable_to_write(folder):
    """Root may write anywhere, so it becomes another user meanwhile."""
    for file in folder.iterdir():
        file.chmod(0o444)
    folder.chmod(0o555)
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o700)


@pytest.mark.parametrize("journal_mode", ["DELETE", "WAL"])  # of a stopped daemon; a running one's backup
def test_an_older_journal_is_read_from_a_read_only_folder(journal_mode):
    with tempfile.TemporaryDirectory() as folder:
        journal = copy_sample(Path(folder), 1)
        execute(journal, f"PRAGMA journal_mode = {journal_mode}")
        with unable_to_write(Path(folder)), open_to_read(journal) as database:
            assert len(list(Reader(database, journal).cycles(1))) == 12


def test_an_older_journal_is_read_while_an_older_daemon_writes_it(tmp_path):
    journal = copy_sample(tmp_path, 1)
    again = "INSERT INTO cycles SELECT NULL, segment, at, time_s, timetable, plan, seen, failed FROM cycles"
    with contextlib.closing(sqlite3.connect(journal)) as daemon:
        daemon.execute("PRAGMA journal_mode = WAL")
        daemon.execute(again)
        assert len(cycles_in(journal)[0]) == 12
        daemon.commit()
        assert len(cycles_in(journal)[0]) == 24
        assert migrations.format_of(daemon) == 1


def columns_of(journal):
    query = "SELECT t.name, c.name, c.type FROM sqlite_master t LEFT JOIN pragma_table_info(t.name) c"
    return set(execute(journal, query))


@pytest.mark.parametrize("journal_format", OLDER_FORMATS)
def test_a_migration_loses_nothing_and_gives_the_tables_of_a_new_journal(tmp_path, journal_format):
    journal = copy_sample(tmp_path, journal_format)
    columns = {}
    for table, column, _ in columns_of(journal):
        if column:
            columns.setdefault(table, []).append(column)

    def rows():
        return {name: execute(journal, f"SELECT {', '.join(columns[name])} FROM {name}") for name in columns}

    before = rows(), cycles_in(journal)
    open_and_close(journal)
    assert execute(journal, "PRAGMA user_version") == [(migrations.FORMAT,)]
    assert (rows(), cycles_in(journal)) == before
    open_and_close(tmp_path / "new.sqlite")
    assert columns_of(journal) == columns_of(tmp_path / "new.sqlite")


def test_steps_run_in_order_from_the_format_of_the_file(tmp_path, monkeypatch):
    today = migrations.FORMAT
    monkeypatch.setattr(migrations, "FORMAT", today + 2)
    monkeypatch.setitem(migrations.STEPS, today + 1, ("INSERT INTO notes SELECT layouts FROM segments",))
    monkeypatch.setitem(migrations.STEPS, today, ("CREATE TABLE notes (text)",))
    for journal_format in JOURNAL_FORMATS:
        journal = copy_sample(tmp_path, journal_format)
        for _ in range(2):
            open_and_close(journal)
            assert execute(journal, "SELECT count(*), user_version FROM notes, pragma_user_version") == [
                (1, today + 2)
            ]


def test_a_full_disk_undoes_all_the_steps(tmp_path, monkeypatch):
    journal = copy_sample(tmp_path, 1)
    before = content(journal)
    step = ("DELETE FROM commands", "PRAGMA max_page_count = 100", "INSERT INTO spare VALUES (zeroblob(1e6))")
    monkeypatch.setitem(migrations.STEPS, migrations.FORMAT, step)
    monkeypatch.setattr(migrations, "FORMAT", migrations.FORMAT + 1)
    with pytest.raises(BadInput, match=r"cannot be upgraded, and is still of format 1: .* disk is full"):
        open_and_close(journal)
    assert content(journal) == before


KILLED_IN_A_STEP = """
import os, pathlib, signal, sqlite3, sys
from metropace.service.journal import database, migrations

class Doomed(sqlite3.Connection):
    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        self.create_function("crash", 0, lambda: os.kill(os.getpid(), signal.SIGKILL))

connect = sqlite3.connect
sqlite3.connect = lambda *arguments, **keywords: connect(*arguments, **keywords, factory=Doomed)
# The first statement is too large for SQLite's cache, so some of it is on disk at the crash.
migrations.STEPS[migrations.FORMAT] = ("UPDATE cycles SET seen = zeroblob(1e6)", "SELECT crash()")
migrations.FORMAT += 1
database.open_to_write(pathlib.Path(sys.argv[1]))
"""


def test_a_crash_undoes_all_the_steps(tmp_path):
    journal = copy_sample(tmp_path, 1)
    before = content(journal), cycles_in(journal)
    assert subprocess.run([sys.executable, "-c", KILLED_IN_A_STEP, journal]).returncode == -signal.SIGKILL
    assert Path(f"{journal}-wal").stat().st_size > 1e6
    cycles = cycles_in(journal)  # before anybody who may write has tidied up
    assert (content(journal), cycles) == before


def test_damaged_rows_do_not_stop_a_migration(tmp_path):
    journal = copy_sample(tmp_path, 1)
    pages = execute(journal, "SELECT pageno FROM dbstat WHERE name IN ('segments', 'cycles')")
    with journal.open("r+b") as stream:
        for (page,) in pages:
            stream.seek((page - 1) * 4096)
            stream.write(b"\xff" * 4096)
    open_and_close(journal)
    assert execute(journal, "PRAGMA user_version") == [(migrations.FORMAT,)]


@pytest.mark.parametrize("layouts", ["NULL", "'[1]'", "'{}'", "json_set(layouts, '$.seen.traffic', 3)"])
def test_damaged_layouts_are_named(tmp_path, layouts):
    journal = copy_sample(tmp_path, 2)
    execute(journal, f"UPDATE segments SET layouts = {layouts}")
    status, _, error = metropace("replay", journal)
    assert (status, error.startswith(f"{journal}: segment 1 is damaged")) == (2, True), error


def later_journal(folder):
    journal = copy_sample(folder, migrations.FORMAT)
    execute(journal, f"PRAGMA user_version = {migrations.FORMAT + 1}")
    return journal


async def test_a_journal_of_a_later_format_stops_the_start_and_is_left_alone(desk):
    before = later_journal(desk.folder).read_bytes()
    with pytest.raises(BadInput, match=f"up to format {migrations.FORMAT}, not {migrations.FORMAT + 1}"):
        await desk.start()
    assert desk.journal.read_bytes() == before
    assert {file.name for file in desk.folder.iterdir()} == {"journal.sqlite", "journal.sqlite-lock"}


async def test_a_journal_of_a_later_format_is_left_alone_if_it_replaces_a_running_daemons(desk, tmp_path):
    later = later_journal(tmp_path / "later")
    before = later.read_bytes()
    await desk.start()
    await desk.step()
    later.replace(desk.journal)
    await desk.step()
    await until(lambda: desk.daemon.journal.fault)
    assert await desk.step(2) == []
    assert "up to format" in desk.alarms["journal-failed"]["cause"]
    await desk.stop()
    assert (desk.journal.read_bytes(), list(desk.folder.glob("*damaged*"))) == (before, [])


# The state file's formats.


@pytest.mark.parametrize("file_format", range(1, state_file.FORMAT + 1))
async def test_a_state_file_of_each_format_is_taken_up_and_written_in_todays(desk, file_format):
    """Each is of a site in shadow, where an operator limited Luz, took something over, and set live."""
    limit_w, stops, trains = {1: (9e6, ("Paulista 1",), ()), 2: (5e6, (), ("03",))}[file_format]
    desk.setting = "shadow"
    desk.folder.mkdir()
    shutil.copy(SAMPLES / f"state-format-{file_format}.json", desk.state_file)
    assert json.loads(desk.state_file.read_text())["format"] == file_format
    await desk.start()
    assert await desk.step(2)
    assert desk.alarms == {}
    stored = json.loads(desk.state_file.read_text())
    directives = stored["state"]["directives"]
    assert (stored["format"], stored["state"]["mode"]) == (state_file.FORMAT, "live")
    assert directives["taken_over"] == {"line": False, "stops": list(stops), "trains": list(trains)}
    assert directives["power_limits"] == [{"substation": "Luz", "limit_w": limit_w}]


async def test_a_state_file_of_a_later_format_stops_the_start_before_anything_is_changed(desk):
    before = copy_sample(desk.folder, 1).read_bytes()
    checksum = zlib.crc32(b'99:{"anything":1}')
    text = json.dumps({"format": 99, "crc32": checksum, "state": {"anything": 1}})
    desk.state_file.write_text(text)
    with pytest.raises(BadInput, match=r"state\.json: this metropace reads state files up to .*, not 99"):
        await desk.start()
    assert (desk.state_file.read_text(), desk.journal.read_bytes()) == (text, before)


def test_a_damaged_digit_does_not_pass_for_a_later_format(tmp_path):
    file = tmp_path / "state.json"
    file.write_text((SAMPLES / "state-format-2.json").read_text().replace('"format":2', '"format":6'))
    with pytest.raises(Unreadable, match="damaged"):
        read_state_file(file)


async def test_a_standby_takes_command_with_the_state_that_the_release_left_in_etcd(desk):
    ((shared,),) = execute(SAMPLES / "journal-format-1.sqlite", "SELECT body FROM state")
    desk.setting = "shadow"
    await desk.start()
    desk.daemon.authority.state = desk.daemon.authority.state._replace(epoch=0)  # it has never led
    desk.daemon.authority.lead(shared.encode(), last_epoch=json.loads(shared)[2])
    assert await desk.step(2)
    assert (desk.status["held"]["trains"], desk.status["taken_over"]["trains"]) == (("07",), ("03",))
