"""Whole days, parts of days, and what a study says when the service falls short."""

import csv
import json
import re

import pytest

from metropace.config.scenario import DoorHold, Withdrawal
from metropace.config.site import load_site
from metropace.simulators.plant.protection import Protection
from metropace.simulators.plant.train import Wait
from metropace.studies.bench.site_copies import copy_site, edit
from metropace.studies.measures.bottlenecks import bottlenecks
from metropace.studies.measures.run import measure
from metropace.studies.reports.findings import findings
from metropace.studies.reports.pictures import pictures_of
from metropace.studies.simulation import loop
from support.cli import metropace
from support.sites import SAMPLE
from support.studies import simulate

HOUR_S = 3600
WHOLE_DAY = {"duration_s": None, "warm_up_s": 0}


@pytest.fixture(scope="module")
def sample():
    return load_site(SAMPLE)


def sample_trips():
    with (SAMPLE / "timetable.csv").open(encoding="utf-8") as file:
        return {row["trip"] for row in csv.DictReader(file)}


def run_of(site, *options):
    status, out, err = metropace("simulate", site, "--controller", "rt", "--json", *options)
    assert status == 0, err
    return json.loads(out)["runs"][0]


def door_hold(stop, hold_s, at_s=0):
    return DoorHold(kind="door-hold", at_s=at_s, stop=stop, hold_s=hold_s)


def test_a_whole_day_runs_every_trip_and_a_longer_duration_adds_nothing():
    day, longer = run_of(SAMPLE, "--whole-day"), run_of(SAMPLE, "--warm-up", 0, "--duration", 4000)
    assert (day["start_s"], day["end_s"]) == pytest.approx((23 * HOUR_S + 40 * 60, 24 * HOUR_S + 300), abs=30)
    for run in (day, longer):
        assert (run["trips"], run["trips_unfinished"], run["violations"]) == (len(sample_trips()), [], 0)
    for key in ("train_km", "auxiliary_kwh", "lateness_s", "excess_wait_s"):
        assert longer[key] == pytest.approx(day[key])


def test_a_regular_service_ends_its_day(tmp_path):
    site = copy_site("sao-paulo-line4", tmp_path / "site")
    edit(site / "site.toml", 'end = "25:00"', 'end = "05:10"')
    run = run_of(site, "--whole-day", "--trains", 4)
    # A trip takes some 20 minutes, so each train finishes its own and at most one more.
    assert 4 <= run["trips"] <= 8
    assert 5 * HOUR_S + 600 < run["end_s"] < 5 * HOUR_S + 1900
    assert (run["peak_trains"], run["trips_unfinished"]) == (4, [])


def test_a_day_splits_at_any_start():
    day, rest = run_of(SAMPLE, "--whole-day"), run_of(SAMPLE, "--whole-day", "--start", "23:50")
    first = run_of(SAMPLE, "--start", "23:40", "--duration", 600)
    assert first["end_s"] == rest["start_s"] == 23 * HOUR_S + 50 * 60
    for key in ("trips", "train_km", "rectifier_kwh"):
        assert first[key] + rest[key] == pytest.approx(day[key])


def test_a_late_start_finds_the_line_in_service():
    run = run_of("sao-paulo-line4", "--start", "5:45", "--duration", 60, "--warm-up", 30)
    assert (run["start_s"], run["peak_trains"], run["violations"]) == (5.75 * HOUR_S, 19, 0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--start", "08:00"), "runs from 23:40:00 to 24:04"),
        (("--start", "noon"), "--start: "),
        (("--whole-day", "--duration", 60), "takes no --duration"),
    ],
)
def test_a_period_that_cannot_be_run_is_refused(options, words):
    status, _, err = metropace("simulate", SAMPLE, *options)
    assert status == 2
    assert words in err


def test_a_day_waits_for_a_long_hold_and_names_the_place(sample):
    run = measure(simulate(sample, "rt", events=[door_hold("Junção down", 2400)], **WHOLE_DAY))
    assert (run["trips"], run["deadlock"], run["violations"]) == (len(sample_trips()), None, 0)
    assert run["end_s"] > sample.timetable.end_s + 2000
    assert "The bottleneck is Junção down" in next(findings([run]))


def test_a_day_that_is_given_up_names_the_trips_left(sample, monkeypatch):
    monkeypatch.setattr(loop, "OVERRUN_S", 1200)
    run = measure(simulate(sample, "rt", events=[door_hold("Praia", 3000)], **WHOLE_DAY))
    assert {"B2", "B3"} <= set(run["trips_unfinished"])
    assert run["trips"] + len(run["trips_unfinished"]) == len(sample_trips())
    assert run["deadlock"] is None


def test_withdrawn_trips_are_named(sample):
    withdrawal = Withdrawal(kind="withdrawal", at_s=600, train="A")  # during A3
    run = measure(simulate(sample, "rt", events=[withdrawal], **WHOLE_DAY))
    assert run["trips_unfinished"] == ["A4", "A5"]


def test_a_deadlock_is_a_violation(sample, monkeypatch):
    set_out = Protection.set_out
    monkeypatch.setattr(
        Protection,
        "set_out",
        lambda self, train, leg, *rest: leg.to_stop != "Junção up" and set_out(self, train, leg, *rest),
    )
    run = measure(simulate(sample, "rt", **WHOLE_DAY))
    assert run["violations"] == run["violations_by_kind"]["deadlock"] == 1
    assert run["deadlock"]["trains"]["B"] == "Praia"
    assert run["end_s"] < sample.timetable.end_s + HOUR_S
    assert re.search(r"Deadlock: .* B \(Praia\).* trips did not finish: .*B2", next(findings([run])))


@pytest.mark.slow
def test_a_queue_is_put_down_to_its_head(line4):
    recording = simulate(
        line4, "conventional", "calm", [door_hold("República 1", 2000, 300)], duration_s=1200
    )
    assert len({wait.stop for wait in recording.ending.waits}) > 1
    worst = measure(recording)["bottlenecks"][0]
    assert worst["stop"] == "República 1"
    assert worst["lost_s"] == sum(wait.time_s >= recording.start_s for wait in recording.ending.waits)
    assert worst["timetabled_headway_s"] == pytest.approx(line4.service.cycle_s(line4.railway) / 19)


def test_queues_at_other_times_keep_their_own_heads(sample):
    waits = [Wait("Colina", second) for second in range(100)] + [Wait("Junção down", 50.5)] * 10
    waits += [Wait("Junção down", second) for second in range(5000, 5030)]
    found = bottlenecks(sorted(waits, key=lambda wait: wait.time_s), sample.railway.line, sample.timetable)
    assert [(each["stop"], each["lost_s"]) for each in found] == [("Colina", 110), ("Junção down", 30)]
    assert found[1]["time"] == "01:23"


def test_the_log_gives_back_the_reports(sample):
    seen = []

    def wrap(step):
        return lambda snapshot: seen.append(snapshot.traffic) or step(snapshot)

    assert list(simulate(sample, "rt", wrap=wrap, **WHOLE_DAY).traffic) == seen


def test_each_branch_is_drawn_without_leaps(sample):
    hill, beach = pictures_of(simulate(sample, "rt", **WHOLE_DAY)).corridors
    assert hill.stations == {"Oeste": 0, "Junção": 1200, "Colina": 2500}
    assert beach.stations == {"Oeste": 0, "Junção": 1200, "Praia": 2400}
    assert max(path_m.max() for _, path_m in beach.paths) == 2400
    for times_s, path_m in (*hill.paths, *beach.paths):
        assert all(abs(path_m[1:] - path_m[:-1]) <= 20.01 * (times_s[1:] - times_s[:-1]))  # 72 km/h


@pytest.mark.slow
def test_a_long_period_makes_no_larger_a_page(tmp_path):
    for duration_s in (1500, 20_000):
        run_of(SAMPLE, "--warm-up", 0, "--duration", duration_s, "--report", tmp_path / f"{duration_s}.html")
    short, long = (tmp_path / "1500.html").read_text("utf-8"), (tmp_path / "20000.html").read_text("utf-8")
    assert len(long) < 1.5 * len(short)
    assert "Trains in service" in long


@pytest.mark.slow
@pytest.mark.parametrize("command", [("simulate", "--controller", "rt"), ("study", "runs")])
def test_every_report_shows_what_is_assumed(command, tmp_path):
    printed = metropace(*command, SAMPLE, "--report", tmp_path / "page.html").out
    for report in (printed, (tmp_path / "page.html").read_text("utf-8")):
        assert "curve resistance" in report
    assumed = json.loads(metropace(*command, SAMPLE, "--json").out)["assumed"]
    assert "site.toml: train.curve_resistance_m" in assumed


def test_a_whole_day_has_a_report(tmp_path):
    run_of(SAMPLE, "--whole-day", "--report", tmp_path / "day.html")
    assert "Time and distance" in (tmp_path / "day.html").read_text(encoding="utf-8")
