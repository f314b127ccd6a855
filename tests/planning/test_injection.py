"""Injection for a timetable's own trains, from the command line to the plant."""

import csv
import itertools
import json
from collections import defaultdict
from dataclasses import replace

import pytest

from metropace.config.files.text import clock_seconds
from metropace.config.site import load_site
from metropace.planning.injection.occupation import Occupation
from metropace.planning.injection.paths import Path
from metropace.planning.injection.plan import NoInjectionPlan
from metropace.planning.injection.timetabled import from_timetable
from metropace.railway.stabling import Pool
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.studies.bench.rig import calm_bench, rig
from metropace.studies.bench.site_copies import copy_site, edit, rename
from metropace.studies.plans.injection import plan_injection
from support.cli import metropace

CLEARANCE_S = 45


@pytest.fixture(scope="module")
def brasilia():
    return load_site("brasilia")


@pytest.fixture(scope="module")
def short_day(tmp_path_factory):
    """The weekday, closing after ten minutes, as `--out` writes it."""
    folder = tmp_path_factory.mktemp("injection")
    site = copy_site("brasilia", folder / "brasilia")
    edit(site / "days.csv", "23:30", "06:10")
    rename(site, "ESM", "=<b>ESM")
    result = metropace("plan", "injection", site, "--out", folder / "out")
    assert result.status == 0, result.err
    return folder / "out", load_site(folder / "out/site"), result.out


def sheet(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_free_of_conflicts(line, timetable):
    stays, runs = defaultdict(list), defaultdict(list)
    for duty in timetable.duties.values():
        for visit in duty.visits[1:-1]:
            stays[visit.stop] += [(visit.arrival_s, 1), (visit.departure_s + CLEARANCE_S - 1e-3, -1)]
        for before, after in itertools.pairwise(duty.visits):
            runs[before.stop, after.stop].append((before.departure_s, after.arrival_s))
    for stop, changes in stays.items():
        assert max(itertools.accumulate(n for _, n in sorted(changes))) <= line.stops[stop].berths, stop
    for leg, times_s in runs.items():
        assert sorted(times_s) == sorted(times_s, key=lambda run: run[1]), f"overtaking on {leg}"


def test_the_thesis_weekday_from_the_command_line():
    result = metropace(
        "plan", "injection", "brasilia", "--day", "weekday", "--method", "berardinelli", "--json"
    )
    plan = json.loads(result.out)
    assert (plan["period_s"], plan["lead_s"], plan["empty_running_s"]) == (1949, 2032, 20526)


@pytest.mark.parametrize(
    ("day", "free", "trains"),
    [("weekday", False, 24), ("weekday", True, 24), ("saturday", False, 15), ("sunday", False, 8)],
)
def test_every_train_comes_from_a_pool_and_goes_back_without_conflict(brasilia, day, free, trains):
    injection = plan_injection(brasilia, day, "timetable", free)
    plan, line = injection.plan, brasilia.railway.line
    assert_free_of_conflicts(line, plan.timetable)
    assert set(injection.site.timetable.trips) < set(plan.timetable.trips)
    duties = plan.timetable.duties.values()
    mornings, nights = (sorted(duty.visits[end].stop for duty in duties) for end in (0, -1))
    assert mornings == nights
    assert len(mornings) == trains
    assert set(mornings) <= {"PAC", "PAS", "PRC", "ECE", "ESM"}
    held = {"PAS": 12, "PRC": 2, "ECE": 5, "ESM": 5} if free else brasilia.stabling.days[day].stocks
    assert all(mornings.count(pool) <= count for pool, count in held.items())
    for one, other in itertools.combinations(plan.injections, 2):
        assert other.time_s - one.time_s >= (30 if one.way == other.way else 10)
    if free:
        assert plan.lead_s < 0.7 * plan_injection(brasilia, day, "timetable", False).plan.lead_s


def test_an_empty_train_waits_at_the_stop_before_a_merge(brasilia):
    """The other train holds CLA-2 from 190 to 220 s, so ours may arrive at 265 s."""
    ours, other = Call("TAS-4", 70, 100), [Call("CON-2", 90, 120), Call("CLA-2", 190, 220)]
    occupation = Occupation(brasilia.railway.line, CLEARANCE_S, [[ours], other])
    calls = occupation.thread(ours, Path(("TAS-4", "CLA-2", "PAC"), (100, 60), (30, 0)), float)
    assert calls == [Call("TAS-4", 70, 165), Call("CLA-2", 265, 295), Call("PAC", 355, 355)]


def test_an_empty_train_is_never_overtaken_on_a_leg(brasilia):
    """The train behind reaches CLA-2 too soon for ours to have called there, and needs its platform."""
    ours, behind = Call("TAS-4", 70, 100), [Call("TAS-4", 145, 150), Call("CLA-2", 250, 280)]
    occupation = Occupation(brasilia.railway.line, CLEARANCE_S, [[ours], behind])
    assert occupation.thread(ours, Path(("TAS-4", "CLA-2", "PAC"), (100, 60), (30, 0)), float) is None


def shuttle(train, start_s, stops=("CTL-1", "GAL-1")):
    calls = (Call(stop, start_s + 200 * n, start_s + 200 * n + 30) for n, stop in enumerate(stops))
    return Trip(train, "", train, tuple(calls))


def test_a_withdrawn_train_goes_out_again_once_it_is_back(brasilia):
    pools = dict.fromkeys(brasilia.stabling.pools, Pool(0, 0)) | {"PAS": Pool(1, 1)}
    stabling = replace(brasilia.stabling, pools=pools)

    def plan(second_s):
        timetable = Timetable((shuttle("a", 20_000), shuttle("b", second_s)))
        return from_timetable(brasilia.railway, timetable, stabling, 20_000)

    assert [away for _, away in plan(30_000).trains_out("PAS")] == [1, 0, 1, 0]
    with pytest.raises(NoInjectionPlan, match="needs 2 trains at once, and the pools hold 1"):
        plan(20_300)


def test_a_blocked_way_is_given_up_for_a_longer_one(brasilia):
    """The nearest pool from ARN-1 is PAC by CLA-3, where a train stands until the other has long gone by."""
    standing = Trip("x", "", "x", (Call("CLA-3", 10_000, 29_000), Call("TAS-3", 29_200, 29_230)))
    follower = shuttle("b", 20_300, ("GUA-1", "ARN-1", "CLA-1"))
    timetable = Timetable((standing, shuttle("a", 20_000, ("GUA-1", "ARN-1")), follower))
    plan = from_timetable(brasilia.railway, timetable, brasilia.stabling, 10_000)
    assert_free_of_conflicts(brasilia.railway.line, plan.timetable)
    assert "CLA-1" in [visit.stop for visit in plan.timetable.duties["a"].visits]


def test_a_site_without_targets_gets_a_carousel_on_its_stops(brasilia):
    site = replace(brasilia, stabling=replace(brasilia.stabling, days={}))
    greedy, best = (plan_injection(site, None, method, False).plan for method in ("berardinelli", "exact"))
    assert len(greedy.injections) == 24
    assert 0 < best.lead_s <= greedy.lead_s < 5160 / 2


def test_the_files_keep_names_as_text_and_a_planned_site_needs_no_more_runs(short_day):
    out, site, printed = short_day
    injections = sheet(out / "injections.csv")
    assert len(injections) == len(sheet(out / "withdrawals.csv")) == 24
    assert all(row["time"] in printed for row in injections)
    assert "'=<b>ESM" in {row["pool"] for row in sheet(out / "stabling.csv")}
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;ESM" in page
    assert "<b>" not in page
    assert not [warning for warning in site.warnings if "no substations" not in warning]
    assert set(plan_injection(site, None, "timetable", False).plan.timetable.trips) == set(
        site.timetable.trips
    )


def test_the_plant_runs_the_whole_plan_and_no_train_holds_up_another(short_day):
    _, site, _ = short_day
    plant = calm_bench(site).plant
    while not plant.finished and plant.time_s < site.timetable.end_s + 60:
        plant.step()
    assert plant.finished
    assert not plant.waits
    assert max(call.arrival_s - call.visit.arrival_s for call in plant.calls) < 2


async def test_the_daemon_dispatches_the_first_trains_on_time(short_day):
    out, site, _ = short_day
    due_s = {row["train"]: clock_seconds(row["time"]) for row in sheet(out / "injections.csv")[:3]}
    async with rig(site, "full") as line:
        await line.step(round(max(due_s.values()) - line.plant.time_s) + 3)
    left = [call for call in line.plant.calls if call.visit.stop == "PAC"]
    assert {call.train: call.departure_s for call in left} == pytest.approx(due_s, abs=1)
    assert all(call.commanded for call in left)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("entries.csv", "TF-1,PAC", "TF-1,PACC", "entries.csv:3: pool: unknown pool 'PACC'"),
        (
            "entries.csv",
            "PAC,CLA-2",
            "PAC,ARN-2",
            "entries.csv:3: stop: legs.csv has no leg from 'PAC' to 'ARN-2'",
        ),
        ("entries.csv", "PAC,CLA-2", "TAS-4,CLA-2", "entries.csv:3: from_stop: 'TAS-4' is a platform"),
        (
            "entries.csv",
            "TF-2,PAC",
            "TF-2,PAS",
            "entries.csv:4: from_stop: 'PAC' already belongs to pool 'PAC'",
        ),
        (
            "stocks.csv",
            "weekday,PRC,2",
            "weekday,PRC,3",
            "stocks.csv:2: stock: is more than the pool's capacity",
        ),
        ("days.csv", "23:30", "05:00", "days.csv:2: end: must be after the start"),
        ("days.csv", "06:00,23:30", "00:10,01:00", "s before 00:00"),
        ("targets.csv", "CTL-1,3,TF-1", "CTL-1,4,TF-1", "targets.csv:3: marker: train '1' already has"),
        ("pools.csv", "PAC,,", "PAC,3,", "needs 24 trains at once, and the pools hold 12"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, file, old, new, message):
    site = copy_site("brasilia", tmp_path / "site")
    edit(site / file, old, new)
    result = metropace("plan", "injection", site, "--out", tmp_path / "out")
    assert result.status == 2
    assert message in result.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("brasilia", "--day", "sundy"), "did you mean 'sunday'?"), (("sao-paulo-line4",), "needs pools.csv")],
)
def test_a_bad_request_names_its_cause(arguments, message):
    result = metropace("plan", "injection", *arguments)
    assert result.status == 2
    assert message in result.err
