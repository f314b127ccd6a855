"""The closed loop with an ATS that gives less than ours. Each result is read off the plant's own record."""

import itertools
import math
import random
import statistics
from dataclasses import replace

import pytest

from metropace.config.scenario import Withdrawal, load_scenario
from metropace.config.site import load_site
from metropace.control.controller import ALARMS
from metropace.railway.timetable import Timetable
from metropace.studies import simulate as study
from metropace.studies.bench.bad_feeds import FAULTS
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.loop import ClosedLoop
from support.cli import metropace
from support.studies import simulate
from support.thorough import slow, thorough

BLOCKS = {"period_s": 5, "block_m": 300, "gives": ["timetable"]}
NO_TIMETABLE = {"gives": ["speed", "ready"]}
NEITHER = {"period_s": 5, "block_m": 300, "gives": []}
DECLARATIONS = {"blocks": BLOCKS, "no timetable": NO_TIMETABLE, "neither": NEITHER}


def loop_of(site, controller="rt", trains=None, wrap=None):
    return ClosedLoop(Case(site, controller, load_scenario("everyday", site), trains=trains), wrap)


def last_headways_s(recording, stop, count):
    times_s = [
        call.departure_s for call in recording.ending.calls if call.visit.stop == stop and call.departure_s
    ]
    return [later_s - earlier_s for earlier_s, later_s in itertools.pairwise(times_s)][-count:]


def test_the_plants_ats_gives_only_what_the_site_declares(line4):
    snapshots = []

    def keeping(step):
        return lambda snapshot: snapshots.append(snapshot) or step(snapshot)

    loop = loop_of(line4.with_settings(ats=NEITHER), wrap=keeping)
    for _ in range(100):
        loop.step()
    reports = [report for each in snapshots for report in each.traffic.trains]
    assert {each.timetable for each in snapshots} == {Timetable(())}
    assert sorted({each.traffic.time_s for each in snapshots}) == list(range(18_000, 18_100, 5))
    assert {
        (r.trip, r.stop, r.at_stop, r.ready, r.speed_m_s, r.arrival_s, r.departure_s) for r in reports
    } == {("", "", False, False, 0, None, None)}
    # The tracks run from 2,050 to 15,447 m, so the last block is short.
    assert {report.position_m for report in reports} <= {*range(2200, 15_200, 300), (15_250 + 15_447) / 2}


def test_the_baseline_is_the_atss_own_regulation_whatever_it_tells_us(line4):
    def energy_kwh(site):
        return (
            study(site, "conventional", trains=8, duration_s=300, warm_up_s=0, jobs=1).runs[0].rectifier_kwh
        )

    assert energy_kwh(line4.with_settings(ats=NEITHER)) == energy_kwh(line4)


@pytest.mark.slow
def test_estimated_times_are_near_the_plants_and_within_their_uncertainty(line4):
    loop = loop_of(line4.with_settings(ats=BLOCKS), "full", trains=12)
    estimates = {}
    for second in range(1500):
        loop.step()
        for true in loop.director.newest.trains:
            report = loop.controller.tracker.trains[true.train].report
            if second > 200 and true.at_stop and report.at_stop:
                estimates[true.train, true.arrival_s] = (true, report)
    assert len(estimates) > 140
    for field in ("arrival_s", "departure_s"):
        errors_s = [getattr(report, field) - getattr(true, field) for true, report in estimates.values()]
        stated_s = [getattr(report.uncertainty, field) for _, report in estimates.values()]
        assert math.sqrt(statistics.fmean(each**2 for each in errors_s)) < 2
        within = [
            error_s for error_s, most_s in zip(errors_s, stated_s, strict=True) if abs(error_s) <= most_s
        ]
        assert len(within) > 0.97 * len(errors_s)
        assert statistics.median(stated_s) < 4


@pytest.fixture(scope="module")
def compared(line4):
    """Return `full` against `conventional` for a declaration, a fleet and a scenario. Each is run once."""
    results = {}

    def compare(declared, trains, scenario="everyday"):
        if (declared, trains, scenario) not in results:
            site = line4.with_settings(ats=DECLARATIONS[declared]) if declared else line4
            results[declared, trains, scenario] = study(
                site, ["conventional", "full"], trains, scenario, jobs=1
            )
        result = results[declared, trains, scenario]
        assert result.warnings == []
        return next(each for each in result.comparison if each.controller == "full")

    return compare


@pytest.mark.parametrize(
    ("declared", "trains"),
    [
        *slow(("blocks", 12), ("no timetable", 12), ("neither", 19)),
        *thorough(("blocks", 19), ("no timetable", 19)),
    ],
)
def test_a_coarse_ats_keeps_the_saving_at_equal_service_with_no_alarm(compared, declared, trains):
    coarse = compared(declared, trains)
    exact = compared(None, trains)
    assert coarse.equal_service
    assert coarse.traction_change_percent < min(0.95 * exact.traction_change_percent, -10)
    assert coarse.rectifier_change_percent < 0.95 * exact.rectifier_change_percent


@pytest.mark.parametrize("trains", [*slow(12), *thorough(19)])
def test_with_no_timetable_a_door_hold_costs_passengers_no_more(compared, trains):
    with_one = compared(None, trains, "door-hold")
    assert compared("no timetable", trains, "door-hold").passenger_time_s < 1.01 * with_one.passenger_time_s


@pytest.mark.slow
@pytest.mark.parametrize("declared", [NO_TIMETABLE, NEITHER], ids=["exact", "blocks"])
def test_the_gap_that_a_withdrawn_train_leaves_is_closed(line4, declared):
    gone = Withdrawal(kind="withdrawal", at_s=0, train="03")
    site = line4.with_settings(ats=declared)
    recording = simulate(site, "rt", "calm", [gone], trains=8, duration_s=5400, warm_up_s=0)
    even_s = site.service.cycle_s(site.railway) / 7
    assert last_headways_s(recording, "Paulista 1", 7) == pytest.approx([even_s] * 7, abs=6)
    assert not recording.alarm_seconds
    assert recording.controller.guard_corrections == 0


@pytest.mark.slow
def test_room_is_made_for_a_train_that_enters_service(line4):
    """The plant's own timetable has seven trains in eight slots, and the eighth joins after 20 minutes."""
    trips = replace(line4.service, trains=8, end_s=30_000).timetable(line4.railway).trips
    first = next(each for each in trips if each.train == "03" and each.calls[0].departure_s > 18_100)
    joining = [
        each for each in trips if each.train != "03" or each.calls[0].arrival_s >= first.calls[0].arrival_s
    ]
    site = replace(line4.with_settings(ats=NEITHER), service=None, listed_timetable=Timetable(tuple(joining)))
    recording = simulate(site, "rt", "calm", start_s=18_000, duration_s=4800, warm_up_s=0)
    even_s = line4.service.cycle_s(line4.railway) / 8
    assert last_headways_s(recording, "Paulista 1", 7) == pytest.approx([even_s] * 7, abs=6)
    assert not recording.alarm_seconds


@pytest.mark.slow
def test_the_times_follow_a_line_that_is_slower_than_the_site_says(line4):
    site = line4.with_settings(ats=NO_TIMETABLE)
    scenario = load_scenario("calm", site)
    crowded = replace(scenario, passengers=scenario.passengers.model_copy(update={"base_s": 40}))
    loop = ClosedLoop(Case(site, "rt", crowded, trains=8))
    for _ in range(5000):
        loop.step()
    last = loop.plant.calls[-1]
    assert last.departure_s - last.visit.departure_s > 300
    assert max(train.delay_s for train in loop.controller.view().trains.values()) < 200


def check_regulated_with_no_time_lost(recording, within_s):
    calls = [
        call for call in recording.ending.calls if call.departure_s and call.arrival_s > recording.start_s
    ]
    last_delays_s = {call.train: call.departure_s - call.visit.departure_s for call in calls}
    assert abs(statistics.fmean(last_delays_s.values())) < within_s
    assert len([call for call in calls if call.commanded]) > 0.93 * len(calls)
    assert not recording.alarm_seconds
    assert recording.controller.guard_corrections == 0


@pytest.mark.slow
def test_trains_that_take_branches_by_turns_are_regulated_and_lose_no_time():
    site = load_site("brasilia").with_settings(ats=NEITHER)
    check_regulated_with_no_time_lost(simulate(site, "rt", duration_s=2400), within_s=10)


@pytest.mark.slow
def test_two_published_lines_on_one_trunk_are_not_forced_into_even_headways(public_data, tmp_path):
    """Porto's lines A and B have headways and layovers of their own."""
    feed = public_data("gtfs/porto-2026/gtfs.zip")
    flags = ["--route", "A,B", "--date", "2026-04-15", "--out", tmp_path / "porto"]
    assert metropace("import", "gtfs", feed, *flags).status == 0
    site = load_site(tmp_path / "porto").with_settings(ats=NEITHER)
    check_regulated_with_no_time_lost(simulate(site, "rt", start_s=8 * 3600, duration_s=3000), within_s=30)


@pytest.mark.parametrize("seed", [*range(6), *slow(*range(6, 16)), *thorough(*range(16, 80))])
def test_a_spoiled_coarse_feed_breaks_nothing_and_control_comes_back(line4, seed):
    draw = random.Random(seed)
    declared = draw.choice([*DECLARATIONS.values(), {"period_s": 3, "gives": ["ready"]}, {"gives": []}])
    site = line4.with_settings(ats=declared)
    faults = FAULTS.keys() if site.railway.ats.gives_timetable else FAULTS.keys() - {"trains_out_of_order"}
    spoils = [FAULTS[name](draw, site) for name in draw.sample(sorted(faults), 3)]
    past = []

    def spoiling(step):
        def spoiled(snapshot):
            past.append(snapshot)
            if 60 < len(past) < 160:
                for spoil in spoils:
                    snapshot = spoil(snapshot, past)
            decision = step(snapshot)
            for command in decision.commands:
                assert math.isfinite(command.earliest_departure_s)
                assert snapshot.time_s < command.expiry_s <= snapshot.time_s + 30
            return decision

        return spoiled

    loop = loop_of(site, draw.choice(["rt", "full-ceiling"] if seed > 13 else ["rt"]), 6, spoiling)
    for _ in range(420):
        loop.step()
        assert set(loop.controller.alarms) <= set(ALARMS)
    assert not {"train-data", "no-regulation"} & set(loop.controller.alarms)
    assert len(loop.controller.view().trains) == 6
    assert loop.plant.calls[-1].commanded
