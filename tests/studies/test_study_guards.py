"""`simulate` and `study runs` lose no file, refuse absurd numbers at once, and stop at Ctrl-C."""

import os
import signal
import sqlite3

import psutil
import pytest
from pydantic import BaseModel

from metropace.config import scenario
from metropace.config.readers.recorded import EventRow, Recorded
from metropace.studies.api import simulation
from metropace.studies.bench.programs import START_S, launch
from metropace.studies.bench.site_copies import copy_site
from metropace.studies.bench.waiting import until
from metropace.studies.simulation.processes import WORKER_PROGRAM, in_processes
from support.cli import metropace
from support.processes import alive, workers_of
from support.sites import SAMPLE

LINE4 = "sao-paulo-line4"
SIMULATE = ("simulate", "--controller", "none", "--duration", 30, "--warm-up", 0)


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(simulation, "_run", lambda *_: pytest.fail("the refusal must come before the work"))


def refusal(*arguments):
    status, out, err = metropace(*arguments)
    assert (status, out) == (2, "")
    return err


def numbers_of(model: type[BaseModel]):
    for name, schema in model.model_json_schema()["properties"].items():
        for option in schema.get("anyOf", [schema]):
            if option.get("type") in ("number", "integer") and name != "at":  # a clock time has its pattern
                yield name, option


@pytest.mark.parametrize(
    "model", [scenario.Passengers, scenario.Mismatch, Recorded, EventRow, *scenario.EVENTS.values()]
)
def test_every_number_of_a_scenario_has_a_range(model):
    numbers = dict(numbers_of(model))
    assert numbers
    for name, schema in numbers.items():
        assert schema.keys() & {"minimum", "exclusiveMinimum", "ge"}, name
        assert schema.keys() & {"maximum", "exclusiveMaximum", "le"}, name


LIMIT = '[[events]]\nkind = "power-limit"\nat_s = 0\n'


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[events]]\nkind = "timetable-shift"\nat_s = 0\nshift_s = 1e12', ":4: events.shift_s: must be"),
        ('[[events]]\nkind = "timetable-shift"\nshift_s = 9', ":1: events: needs either at_s"),
        ('[[events]]\nkind = "timetable-shift"\nat_s = "7:30"\nshift_s = 9', 'write at = "7:30"'),
        ("[passengers]\nbase_s = 1e12", ":2: passengers.base_s: must be"),
        ("[plant]\nno_load_shift_v = -1580", ":2: plant.no_load_shift_v: must be from -790 to 790"),
        (f"{LIMIT}limit_kw = true", ":4: events.limit_kw: must be a valid number"),
        (f'{LIMIT}limit_kw = "40.000"', ":4: events.limit_kw: must be a valid number"),
        (f"{LIMIT}percent_of_conventional_peak = true", ":4: events.percent_of_conventional_peak: must be"),
        (f"{LIMIT}limit_kw = 12600", ":1: a power limit of 12,600 kW cannot be kept"),  # 19 × 663.6 kW
        (f'{LIMIT}limit_kw = 25\nsubstation = "Luz"', "kW from Luz even when standing"),
    ],
)
def test_a_scenario_that_makes_no_sense_is_refused_with_its_line(tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text)
    assert words in refusal(*SIMULATE, LINE4, "--scenario", tmp_path / "mine.toml")


def test_a_limit_is_judged_against_the_fleet_that_is_run(tmp_path):
    (tmp_path / "mine.toml").write_text(f"{LIMIT}limit_kw = 4000")
    command = (*SIMULATE, LINE4, "--scenario", tmp_path / "mine.toml", "--trains")
    assert "the line was over its power limit of 4,000 kW" in metropace(*command, 6).out
    assert "7 trains draw about 4,645 kW" in refusal(*command, "6,7")


def test_a_share_of_the_peak_under_what_standing_trains_draw_is_refused(tmp_path):
    (tmp_path / "mine.toml").write_text(f"{LIMIT}percent_of_conventional_peak = 0.85")
    assert "even when standing" in refusal(*SIMULATE, LINE4, "--scenario", tmp_path / "mine.toml")


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--trains", "1-1000", "--seeds", 10_000), "20,000,000 runs"),
        (("--trains", 1000, "--duration", 200_000), "trains times seconds"),
        (("--trains", 1000, "--whole-day"), "trains times seconds"),
        (("--duration", 10**12), "--duration"),
        (("--seed", 10**30), "--seed"),
        (("--jobs", 10**6), "--jobs"),
    ],
)
def test_a_study_that_could_never_end_is_refused(options, words):
    assert words in refusal("simulate", LINE4, *options)


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize("command", [SIMULATE, ("study", "runs")], ids=["simulate", "runs"])
@pytest.mark.parametrize("target", ["journal.sqlite", "site/stops.csv", "site/site.toml", "notes.txt"])
def test_a_report_replaces_nothing_but_a_report(tmp_path, command, target):
    site = copy_site(SAMPLE, tmp_path / "site")
    (tmp_path / "notes.txt").write_text("mine")
    database = sqlite3.connect(tmp_path / "journal.sqlite")
    database.execute("create table cycles (at)")
    database.close()
    before = (tmp_path / target).read_bytes()
    assert target in refusal(*command, site, "--out", tmp_path / "out", "--report", tmp_path / target)
    assert (tmp_path / target).read_bytes() == before
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("no_work")
def test_a_runs_folder_that_is_a_site_is_left_alone(tmp_path):
    site = copy_site(SAMPLE, tmp_path / "none-3-0")
    assert "stops.csv" in refusal(*SIMULATE, site, "--out", tmp_path)
    assert (site / "stops.csv").read_bytes() == (SAMPLE / "stops.csv").read_bytes()


@pytest.mark.parametrize("command", [SIMULATE, ("study", "runs")], ids=["simulate", "runs"])
def test_outputs_replace_their_own_and_do_not_collide(tmp_path, command):
    for _ in range(2):
        assert (
            metropace(*command, SAMPLE, "--out", tmp_path / "out", "--report", tmp_path / "a.html").status
            == 0
        )
    assert "another place" in refusal(*command, SAMPLE, "--out", tmp_path / "b", "--report", tmp_path / "b")


@pytest.mark.slow
@pytest.mark.parametrize("worked_s", [0.05, 2.0], ids=["while they start", "while they work"])
async def test_one_ctrl_c_stops_every_process(tmp_path, worked_s):
    options = ("--controller", "rt", "--seeds", 20, "--duration", 200_000, "--jobs", 2)
    async with launch("simulate", LINE4, *options, "--report", tmp_path / "page.html") as study:

        def at_work():
            workers = [each for each in workers_of(study) if WORKER_PROGRAM in each.cmdline()]
            return len(workers) == 2 and all(each.cpu_times().user > worked_s for each in workers)

        await until(at_work, START_S)
        workers = workers_of(study)
        os.killpg(study.pid, signal.SIGINT)
        assert await study.ended(within_s=30) == (130, "")
        await until(lambda: not any(map(alive, workers)))
    assert study.lines == []
    assert list(tmp_path.iterdir()) == []


def test_a_failure_in_one_process_ends_them_all():
    before = set(psutil.Process().children())
    outcomes = in_processes(int, ["3", "4", "five", "6"], 2)
    with pytest.raises(ValueError, match="five"):
        list(outcomes)
    assert set(psutil.Process().children()) <= before
