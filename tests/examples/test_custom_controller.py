"""The example of a user's own controller, built as a wheel, in each command that takes a controller."""

import json
from pathlib import Path

import pytest

from metropace.config.site import load_site
from metropace.control.controller import Controller
from metropace.control.snapshot import Snapshot
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.studies.bench.programs import START_S, launch
from metropace.studies.bench.rig import calm_bench, tick
from metropace.studies.bench.site_copies import copy_on_free_ports
from metropace.studies.bench.waiting import running, until
from support.cli import result_of
from support.one_train import CALLS, RUNNING, STANDING
from support.packages import installed
from support.sites import SAMPLE

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module", autouse=True)
def _installed(tmp_path_factory):
    with installed(ROOT / "examples/custom-controller", tmp_path_factory.mktemp("example")):
        yield


def test_it_holds_a_train_for_half_the_delay_of_the_one_ahead(line4):
    later = tuple(Call(call.stop, call.arrival_s + 150, call.departure_s + 150) for call in CALLS)
    timetable = Timetable((Trip("A", "", "01", CALLS), Trip("B", "", "02", later)))
    # 01 was due out at 1000 and left at 1040. 02 is due out at 1150.
    first = STANDING._replace(**RUNNING | {"departure_s": 1040, "time_s": 1130})
    second = STANDING._replace(train="02", trip="B", arrival_s=1126, time_s=1130)
    snapshot = Snapshot(timetable, Traffic(1130, (first, second)))
    (command,) = Controller(line4.railway, "follower").step(snapshot).commands
    assert (command.train, command.earliest_departure_s) == ("02", 1170)
    assert command.level == 2  # the timetable's 69.6 s
    assert command.reason == "held 20 s behind train 01"


@pytest.mark.slow
def test_simulate_compares_it_in_other_processes():
    flags = ("--controller", "conventional,follower", "--scenario", "door-hold", "--trains", 12)
    result = result_of("simulate", "sao-paulo-line4", *flags, "--duration", 1200, "--jobs", 2)
    conventional, follower = result["runs"]
    assert follower["controller"] == "follower"
    assert follower["commanded_share"] == 1
    assert follower["alarms"] == []
    assert follower["violations"] == 0
    assert follower["excess_wait_s"] < conventional["excess_wait_s"]


@pytest.mark.slow
async def test_the_demo_runs_it_and_its_journal_replays(tmp_path):
    journal = tmp_path / "journal.sqlite"
    flags = ("--speed", 20, "--duration", 100, "--port", 0, "--journal", journal, "--json")
    async with launch("demo", SAMPLE, "--controller", "follower", *flags) as demo:
        status, output = await demo.ended()
    assert status == 0
    assert json.loads(output)["commands_applied"] > 0
    replayed = result_of("replay", journal)
    assert replayed["mismatches"] == 0
    assert replayed["commands_replayed"] > 0


def test_replay_tries_it_on_another_controllers_journal():
    replayed = result_of(
        "replay", ROOT / "tests/service/samples/journal-format-1.sqlite", "--controller", "follower"
    )
    assert replayed["commands_replayed"] > 0


async def test_the_daemon_commands_trains_through_it(tmp_path):
    site = load_site(copy_on_free_ports("sao-paulo-line4", tmp_path / "site"))
    bench = calm_bench(site)
    async with bench.serving(), launch("run", site.path, "--controller", "follower", "--port", 0) as daemon:
        await daemon.logged("daemon started", controller="follower")
        async with running(tick(bench)):
            await until(lambda: any(call.commanded for call in bench.plant.calls), START_S)
