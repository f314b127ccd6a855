"""Who may command: the mode through restarts, lost files, renames and a rival daemon."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from metropace.config.problems import BadInput
from metropace.control.memory import Memory
from metropace.railway.commands import Outcome
from metropace.service.daemon.daemon import Daemon
from metropace.studies.bench.daemon_runs import daemon_run
from metropace.studies.bench.desk import short_line4
from metropace.studies.bench.waiting import running, until
from support.cli import result_of
from support.thorough import slow, thorough

# Written by release 0.1.0 on a site in shadow. An operator took over Paulista 1 and train 03, and set live.
RELEASED_JOURNAL = Path(__file__).parent / "samples/journal-format-1-takeovers.sqlite"


@pytest.mark.parametrize(
    ("setting", "history", "sends"),  # a start with its flag, or an operator's choice
    [
        ("shadow", "start, live, start shadow", False),
        ("shadow", "start shadow, live, start shadow", False),
        ("shadow", "start, live, start shadow, start", False),
        ("shadow", "start shadow, live", True),
        ("shadow", "start shadow, live, start", True),
        ("shadow", "start live, start", False),
        ("shadow", "start live, shadow, start live", False),
        ("live", "start, shadow, start live", True),
        ("live", "start shadow, start", True),
        ("live", "start, shadow, start shadow, start", False),
    ],
)
async def test_the_last_word_on_the_mode_stands(desk, setting, history, sends):
    desk.setting = setting
    for event in history.split(", "):
        if event.startswith("start"):
            await desk.start(event.removeprefix("start").strip() or None)
        else:
            assert await desk.act(action="mode", mode=event)
    assert bool(await desk.step(2)) is sends
    assert (desk.status["stance"], desk.alarms) == ("live" if sends else "shadow", {})


async def taken_over(desk):
    await desk.start()
    await desk.step()
    assert await desk.act(action="take-over", line=True)
    await desk.step()


def delete_journal(desk):
    for file in desk.journal.parent.glob(f"{desk.journal.name}*"):
        file.unlink()


def empty_journal(desk):
    desk.journal.write_bytes(b"")


def name_another_journal(desk):
    desk.journal = desk.folder.parent / "another.sqlite"


def delete_state(desk):
    desk.state_file.unlink()


def empty_state(desk):
    desk.state_file.write_bytes(b"")


def alter_state(desk):
    text = desk.state_file.read_text()
    assert '"line":true' in text
    desk.state_file.write_text(text.replace('"line":true', '"line":false'))


def delete_folder(desk):
    shutil.rmtree(desk.folder)


def delete_log(desk):
    Path(f"{desk.journal}-wal").unlink()


@pytest.mark.parametrize("harm", [delete_journal, empty_journal, name_another_journal])
async def test_the_state_outlives_the_journal(desk, harm):
    await taken_over(desk)
    await desk.stop()
    harm(desk)
    await desk.start()
    assert await desk.step(3) == []
    assert (desk.status["mode"], desk.status["taken_over"]["line"], desk.alarms) == ("live", True, {})


@pytest.mark.parametrize("older", ["journal", "state_file"])
async def test_of_two_copies_the_newer_stands(desk, older):
    await desk.start()
    await desk.stop()
    backup = getattr(desk, older).read_bytes()
    await taken_over(desk)
    await desk.stop()
    getattr(desk, older).write_bytes(backup)
    await desk.start()
    assert await desk.step(3) == []
    assert desk.status["taken_over"]["line"]


@pytest.mark.parametrize(
    ("harms", "is_still_listed"),
    [
        ([delete_state], True),
        ([empty_state], True),
        ([alter_state], True),
        ([delete_state, delete_journal], False),
        ([empty_state, empty_journal], False),
        ([delete_state, name_another_journal], False),
    ],
)
async def test_a_state_in_doubt_means_shadow_until_an_operator_sets_the_mode(desk, harms, is_still_listed):
    await taken_over(desk)
    await desk.stop()
    for harm in harms:
        harm(desk)
    for flag in (None, "live"):
        await desk.start(flag)
        assert await desk.step(2) == []
        assert (desk.status["mode"], desk.alarms["state-lost"]["rank"]) == ("shadow", "critical")
    assert desk.status["taken_over"]["line"] is is_still_listed
    await desk.act(action="hand-back", line=True)
    await desk.act(action="mode", mode="live")
    assert await desk.step(2)
    assert desk.alarms == {}


async def test_a_journal_elsewhere_shows_that_the_state_folder_is_gone(desk):
    name_another_journal(desk)
    await taken_over(desk)
    await desk.stop()
    delete_folder(desk)
    await desk.start()
    await desk.step()
    assert "state.json is missing" in desk.alarms["state-lost"]["cause"]


@pytest.mark.slow
@pytest.mark.parametrize("harm", [delete_journal, empty_journal, delete_log, delete_state, delete_folder])
async def test_files_that_go_while_it_runs_come_back_and_a_stored_action_is_stored(desk, harm):
    await desk.start()
    await desk.step(2)
    harm(desk)
    assert await desk.act(action="take-over", train="03")
    assert await desk.step(3) or harm is delete_state
    assert desk.alarms.keys() == (set() if harm is delete_state else {"journal-damaged"})
    await desk.start()
    await desk.step()
    assert (desk.status["mode"], desk.status["taken_over"]["trains"], desk.alarms) == ("live", ("03",), {})
    replayed = result_of("replay", desk.journal)
    assert replayed["cycles"] > replayed["mismatches"] == 0


async def test_a_deleted_state_file_is_written_again_with_no_action(desk):
    await taken_over(desk)
    content = desk.state_file.read_bytes()
    delete_state(desk)
    await until(desk.state_file.exists)
    assert desk.state_file.read_bytes() == content


async def test_an_action_that_the_state_file_cannot_take_is_not_called_stored(desk, monkeypatch):
    monkeypatch.setattr("metropace.service.daemon.authority.STORING_S", 0.3)
    await desk.start()
    draft = desk.state_file.with_suffix(".draft")
    await until(lambda: not draft.exists())
    draft.mkdir()
    assert not await desk.act(action="take-over", train="03")
    await until(lambda: not desk.state_file.exists())  # it lacks the takeover, so no start may trust it
    assert await desk.step(2)
    assert desk.alarms.keys() == {"state-not-stored"}
    await desk.stop()
    draft.rmdir()
    delete_journal(desk)
    await desk.start()
    assert await desk.step(2) == []


async def test_a_start_that_fails_early_leaves_no_doubt(desk):
    Daemon(desk.site, "rt", journal=desk.journal, state_folder=desk.folder).journal._store.close()
    await desk.start()
    assert await desk.step(2)


async def test_a_daemon_with_no_state_file_does_not_overrule_it(desk):
    """Such is one on a GTFS-Realtime feed."""
    await taken_over(desk)
    await desk.stop()
    delete_journal(desk)
    other = Daemon(desk.site, "rt", journal=desk.journal)
    async with running(other.journal.run()):
        assert await other.authority.stored()
    await desk.start()
    assert (desk.status["mode"], desk.status["taken_over"]["line"]) == ("live", True)


@pytest.fixture
def upgraded(desk):
    """The state folder as the release left it."""
    desk.setting = "shadow"
    desk.folder.mkdir()
    shutil.copy(RELEASED_JOURNAL, desk.journal)
    Path(f"{desk.journal}-lock").touch()
    return desk


async def test_a_journal_of_the_release_gives_up_its_mode_and_takeovers(upgraded):
    desk = upgraded
    recorded = result_of("replay", desk.journal)
    assert recorded["cycles"] > 0
    for _ in range(2):
        await desk.start()
        commands = await desk.step(3)
        assert commands
        assert not [each for each in commands if each.train == "03" or each.stop == "Paulista 1"]
        assert desk.status["taken_over"] == {"line": False, "stops": ("Paulista 1",), "trains": ("03",)}
        await desk.stop()
        delete_journal(desk)  # the second start has only the state file


def clear_tables(desk):
    with closing(sqlite3.connect(desk.journal)) as database:
        database.executescript("DELETE FROM state; DELETE FROM segments; DELETE FROM cycles")


@pytest.mark.parametrize("harm", [empty_journal, clear_tables, name_another_journal])
async def test_a_journal_of_the_release_that_is_gone_is_a_lost_state(upgraded, harm):
    upgraded.setting = "live"
    harm(upgraded)
    await upgraded.start()
    assert await upgraded.step(2) == []
    assert "state-lost" in upgraded.alarms


RESTRICTION = {"action": "restriction", "track": "1", "start_m": 9500, "end_m": 9800}
LIMIT = {"action": "power-limit", "substation": "Luz"}


@pytest.mark.parametrize(
    ("order", "renames", "ending", "named"),
    [
        (
            {"action": "take-over", "stop": "Paulista 1"},
            [("Paulista 1", "Paulista A")],
            {"action": "hand-back", "stop": "Paulista 1"},
            "the takeover of stop 'Paulista 1'",
        ),
        (
            {"action": "hold", "stop": "Paulista 1"},
            [("Paulista 1", "Paulista A")],
            {"action": "release", "stop": "Paulista 1"},
            "the hold at stop 'Paulista 1'",
        ),
        ({**LIMIT, "limit_kw": 5000}, [("Luz", "Sé")], {**LIMIT, "limit_kw": None}, "substation 'Luz'"),
    ],
)
async def test_a_directive_on_a_renamed_place_means_shadow_until_it_is_ended(
    desk, order, renames, ending, named
):
    await desk.start()
    assert await desk.act(**order)
    desk.use(short_line4(*renames))
    await desk.start("live")
    assert await desk.step(2) == []
    alarm = desk.alarms["directive-unbound"]
    assert (desk.status["mode"], alarm["rank"], named in alarm["cause"]) == ("shadow", "critical", True)
    with pytest.raises(BadInput, match=named):
        await desk.act(action="mode", mode="live")
    await desk.act(**ending)
    assert await desk.step(2) == []  # the operator may yet want to enter it under its new name
    await desk.act(action="mode", mode="live")
    assert await desk.step(2)
    assert desk.alarms == {}


async def test_a_restriction_on_a_renamed_track_means_shadow(desk):
    await desk.start()
    assert await desk.act(**RESTRICTION, speed_km_h=40)
    state = desk.daemon.authority.state
    stale = state.directives.restrictions[0]._replace(track="old name")
    desk.daemon.authority.change(state._replace(directives=state.directives._replace(restrictions=(stale,))))
    await desk.start()
    assert await desk.step(2) == []
    assert "track 'old name' from 9500 to 9800 m" in desk.alarms["directive-unbound"]["cause"]
    await desk.act(**{**RESTRICTION, "track": "old name"}, speed_km_h=None)
    await desk.act(action="mode", mode="live")
    assert await desk.step(2)


@pytest.mark.parametrize("restarts", [True, False])
async def test_a_takeover_of_a_train_that_the_ats_has_renamed_means_shadow(desk, restarts):
    await desk.start()
    await desk.act(action="take-over", train="03")
    await desk.step()
    desk.ats.rename_train("03", "103")
    if restarts:
        await desk.start()
    assert await desk.step(2) == []
    assert "the takeover of train '03'" in desk.alarms["directive-unbound"]["cause"]


async def test_a_train_that_only_leaves_stops_nothing(desk):
    await desk.start()
    await desk.act(action="take-over", train="03")
    await desk.step()
    timetable = desk.ats.plant.timetable
    fewer = type(timetable)(tuple(trip for trip in timetable.trips if trip.train != "03"))
    desk.ats.distort = lambda _, traffic: (
        fewer,
        traffic._replace(trains=tuple(each for each in traffic.trains if each.train != "03")),
    )
    assert await desk.step(20)
    assert desk.alarms == {}


async def test_a_deposed_daemon_gives_way_until_an_operator_sets_it_live(desk):
    await desk.start()
    command, *_ = await desk.step()
    assert desk.ats.plant.apply(command._replace(epoch=command.epoch + 1)) is Outcome.APPLIED
    await desk.step(20)
    assert (desk.status["mode"], desk.alarms["deposed"]["rank"]) == ("shadow", "critical")
    assert await desk.step(20) == []
    assert await desk.act(action="mode", mode="live")
    await desk.step()
    assert (desk.ats.received[-1][1], desk.alarms) == (Outcome.APPLIED, {})


async def test_a_restart_does_not_take_the_line_back_from_a_rival(desk):
    desk.ats.answer = lambda _: Outcome.DEPOSED
    await desk.start()
    assert await desk.step()
    await desk.start()
    assert await desk.step(2) == []
    assert "deposed" in desk.alarms


async def test_a_command_that_awaits_a_retry_is_not_sent_through_a_takeover(desk):
    desk.ats.answer = lambda _: Outcome.UNANSWERED
    await desk.start()
    unanswered = await desk.step()
    await desk.act(action="take-over", line=True)
    desk.daemon.outbox.post([], desk.ats.plant.time_s)
    await desk._settled()
    assert [command for command, _ in desk.ats.received] == unanswered != []


@pytest.mark.slow
async def test_a_leader_that_inherits_a_plan_for_other_conditions_plans_again(desk):
    await desk.start(controller="actrem")
    await desk.step()
    own = await until(lambda: desk.daemon.planner.plan, 120)
    await desk.step()
    authority = desk.daemon.authority
    theirs = own._replace(conditions=own.conditions._replace(tripped=("Luz",)))
    shared = authority.state._replace(memory=Memory(theirs), epoch=authority.state.epoch + 1)
    authority.lead(shared.text().encode(), shared.epoch)
    await desk.step()
    assert desk.daemon.snapshot.plan == theirs
    await until(lambda: desk.daemon.planner.plan.conditions == own.conditions, 120)


@pytest.mark.parametrize("seed", [*range(2), *slow(*range(2, 10)), *thorough(*range(10, 100))])
def test_no_run_of_faults_sends_against_the_last_word(seed):
    assert daemon_run(seed).counts["commands applied"] > 0


async def test_a_journal_may_not_take_the_place_of_a_table_of_a_site(desk, tmp_path):
    (tmp_path / "site.toml").touch()
    desk.journal = tmp_path / "demand.csv"
    with pytest.raises(BadInput, match="one of a site's own files"):
        await desk.start()
    assert not desk.journal.exists()
