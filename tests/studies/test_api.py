"""The Python API, as a notebook or a script uses it."""

import asyncio
import dataclasses
import datetime
import json
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest

from metropace import studies
from metropace.studies import BadInput, compare, levels, load_site, simulate
from metropace.studies.api import simulation
from metropace.studies.bench.site_copies import copy_site, edit
from support.cli import metropace, result_of
from support.sites import SAMPLE

LINE4 = "sao-paulo-line4"
BRIEF = {"duration_s": 120, "warm_up_s": 0, "jobs": 1}


def untimed(runs):
    return [{**run, "wall_s": None} for run in runs]


def python(tmp_path, text):
    (tmp_path / "script.py").write_text(text)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.fixture(scope="module")
def study():
    return simulate(
        SAMPLE, controllers=["conventional", "coasting", "rt"], seeds=[3, 4], duration_s=900, jobs=1
    )


def test_every_public_name_is_there_and_no_other():
    assert all(getattr(studies, name).__name__ == name for name in studies.__all__)
    assert dir(studies) == sorted(studies.__all__)
    with pytest.raises(AttributeError, match="simulat"):
        studies.simulat  # noqa: B018


def test_the_package_and_the_help_load_no_physics(tmp_path):
    script = """
import sys, metropace.studies.bench, metropace.cli
print("numba" in sys.modules, "numpy" in sys.modules)
"""
    assert python(tmp_path, script) == "False False\n"


def test_a_result_is_the_commands_json(study):
    flags = ("--controller", "conventional,coasting,rt", "--seed", 3, "--seeds", 2, "--duration", 900)
    printed = result_of("simulate", SAMPLE, *flags, "--jobs", 1)
    ours = json.loads(json.dumps(study.as_json()))
    assert ours | {"runs": untimed(ours["runs"])} == printed | {"runs": untimed(printed["runs"])}
    for run, entry in zip(study.runs, printed["runs"], strict=True):
        assert all(getattr(run, key) == value for key, value in entry.items() if key != "wall_s")
    assert levels(SAMPLE, "ceiling").as_json() == result_of("study", "runs", SAMPLE, "--levels", "ceiling")


def test_results_are_frozen_and_can_be_kept(study):
    run = study.runs[0]
    for record, name in ((study, "runs"), (run, "train_km"), (run.min_voltage_at, "train")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(record, name, None)
    assert pickle.loads(pickle.dumps(study)) == study
    assert {type(value) for value in run.values()}.isdisjoint({np.float64, np.int64, np.bool_})


def test_a_measure_that_the_json_leaves_out_is_none(study):
    run = study.runs[0]
    assert (run.peak_load, run.power_limits) == (None, None)
    assert {"peak_load", "power_limits"}.isdisjoint(run.as_json())


def test_results_go_into_pandas_in_one_line(study):
    runs = pandas.DataFrame(study.runs)
    assert list(runs.groupby("controller", sort=False).size().items()) == [
        ("conventional", 2),
        ("coasting", 2),
        ("rt", 2),
    ]
    assert runs.rectifier_kwh.tolist() == [run.rectifier_kwh for run in study.runs]
    assert pandas.DataFrame(study.comparison).rectifier_change_percent.dtype == float


def test_the_flat_table_of_levels_is_the_file_that_an_ato_gets(tmp_path):
    rows = pandas.DataFrame(levels(SAMPLE, out=tmp_path).rows)
    written = pandas.read_csv(tmp_path / "levels.csv", dtype={"track": str})
    pandas.testing.assert_frame_equal(rows, written, atol=0.001, check_dtype=False)
    times_s = rows.run_s[:4].tolist()
    assert times_s == pytest.approx([times_s[0] * factor for factor in (1, 1.03, 1.07, 1.12)], abs=0.05)
    assert (tmp_path / "runs.html").exists()


@pytest.mark.parametrize(
    "given",
    [
        {"controllers": "rt", "trains": 4, "seeds": range(2, 10, 5)},
        {"controllers": ("rt", "rt"), "trains": range(4, 5), "seeds": (2, 7, 2)},
        {"controllers": np.array(["rt"]), "trains": np.int64(4), "seeds": np.array([2, 7])},
        {"controllers": {"rt"}, "trains": pandas.Series([4.0]), "seeds": (seed for seed in [2, 7])},
    ],
)
def test_any_kind_of_list_will_do(line4, given):
    result = simulate(line4, **given, **BRIEF)
    keys = [(run.controller, run.trains, run.seed) for run in result.runs]
    assert json.dumps(keys) == '[["rt", 4, 2], ["rt", 4, 7]]'


def test_a_site_and_a_scenario_may_be_a_name_or_a_path(line4, monkeypatch):
    monkeypatch.setenv("HOME", str(line4.path.parent))
    scenario = line4.path / "scenarios/crowd.toml"
    expected = untimed(simulate(line4, "none", 4, "crowd", **BRIEF).runs)
    for site in (LINE4, Path(LINE4), line4.path, str(line4.path), f"~/{LINE4}"):
        assert untimed(simulate(site, "none", 4, scenario, **BRIEF).runs) == expected


def test_seeds_need_not_be_consecutive(line4, tmp_path):
    result = simulate(line4, "rt", 4, seeds=[9, 2], report=str(tmp_path / "page.html"), **BRIEF)
    alone = [simulate(line4, "rt", 4, seeds=[seed], **BRIEF).runs[0] for seed in (9, 2)]
    assert untimed(result.runs) == untimed(alone)
    assert "the mean of seeds 9, 2." in (tmp_path / "page.html").read_text("utf-8")


def test_a_start_may_be_a_time(line4):
    (run,) = simulate(line4, "none", 2, start=datetime.time(5, 10), **BRIEF).runs
    assert (run.start_s, run.end_s) == (18_600, 18_720)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"site": 4}, "`site`: must be a name or a path, not 4"),
        ({"site": "sao-paulo-line"}, "unknown site"),
        ({"controllers": "ful"}, "`controllers`: unknown controller 'ful'; did you mean 'full'?"),
        ({"controllers": []}, "`controllers`: must not be empty"),
        ({"controllers": [None]}, "`controllers`: must be a name, not None"),
        ({"trains": "12"}, "`trains`: must be a whole number from 1 to 1000, not '12'"),
        ({"trains": [0]}, "`trains`: must be a whole number from 1 to 1000, not 0"),
        ({"trains": [12.5]}, "`trains`: must be a whole number"),
        ({"trains": True}, "`trains`: must be a whole number"),
        ({"trains": []}, "`trains`: must not be empty"),
        ({"seeds": 5}, "`seeds`: must be a list; write [5] for that seed, or range(5) for that many"),
        ({"seeds": [-1]}, "`seeds`: must be a whole number of 0 or more"),
        ({"seeds": range(10**12)}, "`seeds`: must not have more than 100,000 items"),
        ({"seeds": range(30_000)}, "`controllers`, `trains` and `seeds` together ask for 60,000 runs"),
        ({"scenario": "door-hol"}, "did you mean 'door-hold'?"),
        ({"duration_s": 0}, "`duration_s`: must be a whole number from 1 to 200000"),
        ({"duration_s": float("nan")}, "`duration_s`: must be"),
        ({"duration_s": 60, "whole_day": True}, "`whole_day` runs until"),
        ({"duration_s": 200_000, "trains": 1000}, "fewer `trains` or a shorter `duration_s`"),
        ({"warm_up_s": -1}, "`warm_up_s`: must be"),
        ({"start": 7.5}, "`start`: 7.5 is not a time such as 06:05"),
        ({"start": "03:00"}, "`start`: 03:00:00 is outside the service"),
        ({"jobs": 0}, "`jobs`: must be"),
        ({"out": "same", "report": "same"}, "`out` writes there too, so `report` needs another place"),
        ({"site": SAMPLE, "trains": 9}, "so `trains` needs a [service]"),
    ],
)
def test_an_error_names_the_argument_and_comes_before_the_work(line4, monkeypatch, given, words):
    monkeypatch.setattr(simulation, "_run", lambda *_: pytest.fail("the refusal must come before the work"))
    with pytest.raises(BadInput) as refusal:
        simulate(**{"site": line4} | given)
    assert words in str(refusal.value)
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--controller", "ful"), "--controller: unknown controller 'ful'; did you mean 'full'?"),
        (("--start", "7"), "--start: '7' is not a time such as 06:05 or 25:10:30"),
        (
            ("--whole-day", "--duration", 60),
            "--whole-day runs until the last train has finished, so it takes no --duration",
        ),
    ],
)
def test_the_command_still_names_its_flags(flags, message):
    assert metropace("simulate", LINE4, *flags) == (2, "", message + "\n")


def test_the_sites_own_controller_is_named_by_its_line(tmp_path):
    folder = copy_site(LINE4, tmp_path / "site")
    edit(folder / "site.toml", "[daemon]", '[daemon]\ncontroller = "mine"')
    with pytest.raises(BadInput, match=r"site\.toml:\d+: daemon\.controller: unknown controller 'mine'"):
        simulate(folder)


def test_a_controller_that_cannot_be_loaded_is_bad_input_too(tmp_path, monkeypatch):
    (tmp_path / "lost-1.dist-info").mkdir()
    (tmp_path / "lost-1.dist-info/METADATA").write_text("Name: lost\nVersion: 1\n")
    (tmp_path / "lost-1.dist-info/entry_points.txt").write_text(
        "[metropace.controllers]\nlost = nowhere:It\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(simulation, "_run", lambda *_: pytest.fail("the refusal must come before the work"))
    with pytest.raises(BadInput, match=r"the controller 'lost' .* cannot be loaded"):
        simulate(SAMPLE, ["none", "lost"])


def test_a_wrong_kind_of_level_is_refused(line4):
    with pytest.raises(BadInput, match=r"`driving`: unknown .* did you mean 'coasting'"):
        levels(line4, "coast")


@pytest.mark.slow
def test_it_prints_nothing_and_leaves_the_signals_alone(capfd):
    def signals():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return handlers, signal.pthread_sigmask(signal.SIG_BLOCK, [])

    before, told = signals(), []
    simulate(SAMPLE, ["none", "rt"], duration_s=60, jobs=2, progress=lambda *counts: told.append(counts))
    assert capfd.readouterr() == ("", "")
    assert signals() == before
    assert told == [(0, 2), (1, 2), (2, 2)]


@pytest.mark.slow
async def test_it_works_in_an_event_loop_and_in_a_thread():
    in_the_loop = simulate(SAMPLE, ["none", "rt"], duration_s=60, jobs=1)
    in_a_thread = await asyncio.to_thread(simulate, SAMPLE, ["none", "rt"], duration_s=60, jobs=2)
    assert untimed(in_a_thread.runs) == untimed(in_the_loop.runs)


@pytest.mark.slow
def test_a_script_needs_no_guard_and_its_changed_site_reaches_the_workers(tmp_path):
    script = f"""
import asyncio, sys
from metropace.studies import load_site, simulate
print("started")
site = load_site({LINE4!r}).with_settings(train={{"auxiliary_kw": 360}})
async def cell():  # a notebook runs each cell inside its event loop
    return simulate(site, "none", [1, 2], duration_s=100, jobs=2)
print([run.auxiliary_kwh for run in asyncio.run(cell()).runs], "pandas" in sys.modules)
"""
    assert python(tmp_path, script) == "started\n[10.0, 20.0] False\n"  # 360 kW for 100 s is 10 kWh


@pytest.mark.slow
def test_a_changed_site_never_gets_another_sites_plan(line4, monkeypatch):
    quick = line4.with_settings(full={"planner_steps": 100})
    weak = quick.with_settings(train={"regeneration_efficiency": 0.2})  # the timetable stays the same

    def run_of(site):
        return untimed(simulate(site, "full-ceiling", 12, duration_s=300, jobs=1).runs)[0]

    first, second = run_of(quick), run_of(weak)
    assert first["plan_offset_mean_s"] != second["plan_offset_mean_s"]
    monkeypatch.setattr("metropace.studies.simulation.loop._plans", {})
    assert run_of(weak) == second


def test_compare_gives_the_studys_own_comparison_by_default(study):
    assert compare(study) == compare(study.runs) == study.comparison
    split = simulate(
        SAMPLE, ["rt", "coasting"], duration_s=600, jobs=1
    )  # it needs runs that it does not list
    assert compare(split) == split.comparison
    assert split.comparison[1].coasting_rectifier_change_percent < 0


def test_compare_takes_another_baseline(study):
    kwh = {(run.controller, run.seed): run.rectifier_kwh for run in study.runs}
    changes = [100 * (kwh["conventional", seed] / kwh["coasting", seed] - 1) for seed in (3, 4)]
    row = compare(study, baseline="coasting")[0]
    assert (row.controller, row.baseline) == ("conventional", "coasting")
    assert row.rectifier_change_percent == pytest.approx(np.mean(changes))
    # Student's t for one degree of freedom is 12.706, and the standard error of two values is half their gap.
    assert row.rectifier_change_ci_percent == pytest.approx(12.706 * np.ptp(changes) / 2, rel=1e-4)


def test_compare_sets_a_changed_site_against_the_first(study):
    site = load_site(SAMPLE).with_settings(train={"auxiliary_kw": 900})
    changed = simulate(site, ["rt", "coasting"], seeds=[3], duration_s=900, jobs=1)
    before = {run.controller: run for run in study.runs if run.seed == 3}
    for row, run in zip(compare(changed, baseline=study), changed.runs, strict=True):
        assert row.baseline == run.controller
        expected = 100 * (run.rectifier_kwh / before[run.controller].rectifier_kwh - 1)
        assert row.rectifier_change_percent == pytest.approx(expected)
        assert expected > 10
        assert row.daemon_rectifier_change_percent is None
    assert {row.baseline for row in compare(changed, baseline=before["conventional"])} == {"conventional"}


@pytest.mark.parametrize(
    "period", [{"duration_s": 600}, {"duration_s": 900, "warm_up_s": 0}, {"whole_day": True}]
)
def test_compare_refuses_studies_of_different_periods(study, period):
    other = simulate(SAMPLE, "conventional", seeds=[3], jobs=1, **period)
    with pytest.raises(BadInput, match="Simulate both over the same period"):
        compare(other, baseline=study)


def test_compare_takes_whole_days_that_end_at_different_times():
    heavier = load_site(SAMPLE).with_settings(
        train={"mass_t": 2 * load_site(SAMPLE).settings["train"]["mass_t"]}
    )
    before, after = (simulate(site, "flat-out", whole_day=True, jobs=1) for site in (SAMPLE, heavier))
    assert after.runs[0].end_s > before.runs[0].end_s
    assert compare(after, baseline=before)[0].rectifier_change_percent > 0


def test_settings_give_the_files_values_or_the_defaults_and_can_all_be_set_again():
    site = load_site("sao-paulo-line4").with_settings(full={"aim": "headway"})
    assert site.settings["service"]["end"] == "25:00"
    assert site.settings["full"]["aim"] == "headway"
    assert site.settings["limits"]["command_lifetime_s"] == 30  # the file leaves it out
    assert site.with_settings(**site.settings).railway.settings == site.railway.settings


def test_a_baseline_of_the_same_name_is_judged_too(study):
    sound = study.runs[0]
    (row,) = compare(dataclasses.replace(sound, violations=2), baseline=sound)
    assert "violations" in row.shortfalls


def test_compare_refuses_runs_that_do_not_pair_up(study):
    for arguments, words in (
        ((study.runs * 2,), "there are two runs of conventional, 3 trains, seed 3"),
        ((study.runs[1:],), "no run of conventional with 3 trains on seed 3, to set coasting against"),
        ((study, "ful"), "`baseline`: unknown controller 'ful'; choose from conventional, coasting, rt"),
        (([],), "`runs`: must not be empty"),
        (([study],), "`runs`: must be a result of simulate, or a list of its runs"),
    ):
        with pytest.raises(BadInput) as refusal:
            compare(*arguments)
        assert words in str(refusal.value)
