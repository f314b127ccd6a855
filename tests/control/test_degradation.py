"""A failure costs only its own part, and the controller says when it cannot do its work."""

from dataclasses import replace

import pytest

from metropace.config.scenario import (
    DoorHold,
    Mismatch,
    PowerLimit,
    SubstationTrip,
    Withdrawal,
    load_scenario,
)
from metropace.control.controller import Controller
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Answer, Outcome
from metropace.railway.directives import Directives, Scope
from metropace.railway.observations import Quality, Quantity, Traffic
from metropace.railway.timetable import Timetable
from metropace.studies.bench.bad_feeds import shifted
from metropace.studies.measures.run import measure
from metropace.studies.simulation.loop import Case, run_case
from support.one_train import RUNNING, TIMETABLE, snapshot
from support.studies import simulate
from support.thorough import thorough

OUTAGE = [
    SubstationTrip(kind="substation-trip", at_s=300, substation="República"),
    PowerLimit(kind="power-limit", at_s=300, substation="Paulista", limit_kw=8400),
]
AT_THE_END = {"stop": "Fradique Coutinho 1", "position_m": 8895, "arrival_s": 1167, "ready": True}


@pytest.fixture(scope="module")
def site(line4):
    return line4.with_settings(full={"planner_steps": 400})


def bad_reading(substation, quantity):
    def spoil(seen):
        own = dict(seen.substations[substation])
        own[quantity] = own[quantity]._replace(quality=Quality.INVALID)
        return seen._replace(substations={**seen.substations, substation: own})

    return spoil


def run(site, spoil=lambda seen: seen, events=OUTAGE, duration_s=1200):
    """Give the measures, and the alarms that stood in each cycle."""
    alarms = []

    def wrap(step):
        def spoilt(seen):
            decision = step(spoil(seen))
            alarms.append(dict(step.__self__.alarms))
            return decision

        return spoilt

    recording = simulate(site, "full", events=events, wrap=wrap, warm_up_s=300, duration_s=duration_s)
    return measure(recording), alarms


def seconds_above(measures):
    return measures["power_limits"][0]["seconds_above"]


@pytest.fixture(scope="module")
def sound(site):
    return run(site)[0]


FAILURES = {
    "a counter elsewhere": (bad_reading("Luz", Quantity.ENERGY), "power-data"),
    "its own power": (bad_reading("Paulista", Quantity.POWER), "power-data"),
    "the planner": (lambda seen: seen._replace(planner_fault="it died"), "planner-failed"),
}


@pytest.mark.slow
@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_costs_neither_the_limit_nor_the_saving(site, sound, failure):
    spoil, alarm = FAILURES[failure]
    measures, alarms = run(site, spoil)
    assert list(alarms[-1]) == [alarm]
    assert seconds_above(measures) <= seconds_above(sound) + 1
    assert measures["traction_kwh_per_km"] == pytest.approx(sound["traction_kwh_per_km"], rel=0.015)


@pytest.mark.slow
def test_that_limit_is_broken_if_the_controller_is_not_told_of_it(site, sound):
    untold, _ = run(site, lambda seen: seen._replace(directives=Directives()))
    assert seconds_above(untold) >= seconds_above(sound) + 5


@pytest.mark.slow
def test_a_limit_outlasts_a_failed_recovery(site):
    hurried = site.with_settings(full={"solver_iterations": 1, "aim": "headway"})
    told, alarms = run(hurried)
    untold, _ = run(hurried, lambda seen: seen._replace(directives=Directives()))
    assert "recovery-failed" in alarms[-1]
    assert seconds_above(told) <= seconds_above(untold) / 4
    assert seconds_above(untold) >= 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "place"),
    [
        ({"line_limit_kw": 25}, "the whole line was over 25 kW"),
        *thorough(({"substation_limits_kw": {"Paulista": 25}}, "Paulista was over 25 kW")),
    ],
)
def test_a_limit_that_cannot_be_met_alarms_and_does_not_stop_the_line(site, limits, place):
    measures, alarms = run(site.with_settings(full=limits), events=[], duration_s=1800)
    timetabled = measure(simulate(site, "conventional", warm_up_s=300, duration_s=1800))
    assert all(place in each["power-limit"] for each in alarms[15:])
    assert measures["train_km"] > 0.98 * timetabled["train_km"]
    assert measures["lateness_s"] < 45


def test_the_alarm_of_a_limit_comes_from_the_model_if_the_meter_is_bad_and_ends_with_the_limit(line4):
    controller, cycles = None, []

    def wrap(step):
        nonlocal controller
        controller = step.__self__

        def lifted_after_a_minute(seen):
            seen = bad_reading("Paulista", Quantity.POWER)(seen)
            decision = step(seen if len(cycles) < 60 else seen._replace(directives=Directives()))
            cycles.append("power-limit" in controller.alarms)
            return decision

        return lifted_after_a_minute

    limit = PowerLimit(kind="power-limit", at_s=0, substation="Paulista", limit_kw=1900)
    site = line4.with_settings(full={"planner_steps": 0})
    simulate(site, "full", events=[limit], wrap=wrap, warm_up_s=0, duration_s=70)
    assert (cycles[5], cycles[59], cycles[60]) == (False, True, False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rt", "full"])
def test_a_stabled_train_that_is_still_reported_changes_nothing(site, name):
    everyday = load_scenario("everyday", site)
    gone = replace(everyday, events=(Withdrawal(kind="withdrawal", at_s=0, train="09"),))
    runs = {}
    for reported in (False, True):
        scenario = replace(gone, plant=Mismatch(reports_stabled=reported))
        recording = run_case(Case(site, name, scenario, duration_s=1200))
        assert recording.controller.alarms == {}
        assert recording.controller.tracker.stabled == ({"09"} if reported else set())
        runs[reported] = measure(recording)
    for key in ("lateness_s", "train_km", "traction_kwh_per_km"):
        assert runs[True][key] == pytest.approx(runs[False][key], rel=0.02)


@pytest.mark.parametrize(
    "later",
    [
        {},
        {"quality": Quality.INVALID},
        {"trip": "", "stop": "depot", "position_m": 20},
        {"trip": "", "stop": "depot", "at_stop": False, "speed_m_s": 5},
    ],
    ids=str,
)
def test_nothing_that_is_reported_of_a_train_after_its_duty_is_a_fault(line4, later):
    controller = Controller(line4.railway, "full")
    controller.step(snapshot(1170, **AT_THE_END))
    assert list(controller.tracker.trains) == ["01"]
    for time_s in (1300, 1301, 1302):
        held = snapshot(time_s, **AT_THE_END | later)._replace(directives=Directives(held=Scope(line=True)))
        assert controller.step(held).commands == []
    assert (controller.tracker.trains, controller.alarms) == ({}, {})


def test_a_stabled_train_is_regulated_again_on_its_next_duty(line4):
    controller = Controller(line4.railway, "rt")
    controller.step(snapshot(1300, **AT_THE_END))
    assert controller.tracker.stabled == {"01"}
    next_duty = Timetable((shifted(TIMETABLE.trips[0], 1000),))
    assert controller.step(snapshot(1980, arrival_s=1976)._replace(timetable=next_duty)).commands


@pytest.mark.parametrize(
    ("seen", "cause"),
    [
        (snapshot(trip="99"), "the reports of all 1 are fitting no timetable"),
        (snapshot(age_s=9), "the reports of all 1 are stale"),
        (snapshot(), None),
        (Snapshot(TIMETABLE, Traffic(5000, ())), None),
    ],
)
def test_a_line_on_which_no_train_is_regulated_has_its_own_alarm(line4, seen, cause):
    controller = Controller(line4.railway, "rt")
    controller.step(seen)
    assert controller.alarms.get("no-regulation") == (cause and f"no train is regulated: {cause}")


def test_an_ats_that_reports_no_train_in_the_middle_of_its_service_is_no_regulation(line4):
    controller = Controller(line4.railway, "rt")
    controller.step(Snapshot(line4.timetable, Traffic(line4.start_s + 3600, ())))
    assert "reports none in service" in controller.alarms["no-regulation"]


def test_one_lost_cycle_is_no_outage(line4):
    controller, standing = Controller(line4.railway, "rt"), []
    for time_s, quality in enumerate(["good", "invalid", "good", "invalid", "invalid", "good"], start=980):
        controller.step(snapshot(time_s, quality=Quality(quality)))
        standing.append("no-regulation" in controller.alarms)
    assert standing == [False, False, False, False, True, False]


def answered(seen, command, outcome):
    return seen._replace(answers=(Answer(command.train, command.epoch, command.sequence, outcome),))


@pytest.mark.parametrize(
    ("outcome", "stands"),
    [
        (Outcome.APPLIED, True),
        (Outcome.REPEATED, True),
        (Outcome.UNANSWERED, True),
        (Outcome.INVALID, False),
        (Outcome.EXPIRED, False),
        (Outcome.DEPOSED, False),
    ],
)
def test_a_refused_hold_is_not_believed_and_is_sent_again_soon(line4, outcome, stands):
    controller, held = Controller(line4.railway, "conventional"), Directives(held=Scope(trains=("01",)))
    (before,) = controller.step(snapshot(980)).commands
    (hold,) = controller.step(snapshot(981)._replace(directives=held)).commands
    controller.step(answered(snapshot(982), hold, outcome)._replace(directives=held))
    assert controller.tracker.trains["01"].in_force == (hold if stands else before)
    again = controller.step(snapshot(984)._replace(directives=held)).commands
    assert [command.reason for command in again] == ([] if stands else [hold.reason])


def test_a_train_that_left_before_a_command_came_runs_on_the_one_before(line4):
    controller = Controller(line4.railway, "conventional")
    (first,) = controller.step(snapshot(999)).commands
    (late,) = controller.step(snapshot(1002)).commands
    running = RUNNING | {"position_m": 7070, "speed_m_s": 3}
    controller.step(snapshot(1003, **running))
    assert controller.tracker.trains["01"].left_on == late
    controller.step(answered(snapshot(1004, **running | {"position_m": 7074}), late, Outcome.TOO_LATE))
    assert controller.tracker.trains["01"].left_on == first


@pytest.mark.slow
def test_recovery_plans_no_hold_longer_than_the_site_allows(site):
    """Trains ahead of a gap of ten minutes would be held for minutes, if they could be."""
    site, longest_s = site.with_settings(limits={"max_hold_s": 20}), []

    def wrap(step):
        def watch(seen):
            decision = step(seen)
            tracker = step.__self__.tracker
            delays_s = step.__self__.regulator.recovery.delays_s
            for name, train in tracker.trains.items():
                if train.report.ready and (name, train.number) in delays_s:
                    planned_s = tracker.schedule.departure_s(train.visit)
                    unheld_s = max(planned_s, train.report.arrival_s)
                    if seen.time_s < unheld_s + 10:  # later, it stands because the way is blocked
                        longest_s.append(planned_s + delays_s[name, train.number] - unheld_s)
            return decision

        return watch

    stuck = DoorHold(kind="door-hold", at_s=0, stop="Paulista 1", hold_s=600)
    simulate(site, "full", "calm", [stuck], wrap, trains=8, warm_up_s=0, duration_s=600)
    assert 15 < max(longest_s) <= 20 + 5  # a delay is planned up to 5 s before, from a forecast arrival
