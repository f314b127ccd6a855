import math
from dataclasses import replace

import pytest

from metropace.config.scenario import DoorHold, Withdrawal
from metropace.control.controller import Controller
from metropace.control.registry import BUILT_IN
from metropace.railway.observations import Quality
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.studies.measures.run import all_calls, measure
from support.one_train import CALLS, snapshot
from support.studies import simulate


@pytest.mark.parametrize(
    ("name", "time_s", "level"),
    [
        ("flat-out", 980, 0),
        ("conventional", 980, 2),
        ("conventional", 1001, 1),
        ("conventional", 1003, 0),
        ("rt", 980, 2),
        ("rt", 1030, 0),
    ],
)
def test_the_level_suits_the_real_departure(line4, name, time_s, level):
    (command,) = Controller(line4.railway, name).step(snapshot(time_s)).commands
    assert command[:5] == ("01", "A", "Pinheiros 1", 1000, level)
    assert command.expiry_s == time_s + 30


def test_a_command_is_sent_again_only_when_it_changes_or_ages(line4):
    controller = Controller(line4.railway, "conventional")
    sent = [
        (time_s, command)
        for time_s in range(960, 1003)
        for command in controller.step(snapshot(time_s, arrival_s=960)).commands
    ]
    assert [(time_s, command.level, command.sequence) for time_s, command in sent] == [
        (960, 2, 1), (975, 2, 2), (990, 2, 3), (1001, 1, 4), (1002, 0, 5)
    ]  # fmt: skip


@pytest.mark.parametrize(
    "changes",
    [
        {"age_s": 6},
        {"quality": Quality.INVALID},
        {"trip": "unknown"},
        {"stop": "Luz 2"},
        {"train": "99", "trip": "unknown"},
        {"at_stop": False},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["rt", "full"])
def test_a_train_that_cannot_be_trusted_gets_no_command(line4, name, changes):
    assert Controller(line4.railway, name).step(snapshot()).commands
    assert Controller(line4.railway, name).step(snapshot(**changes)).commands == []


def test_a_running_train_is_commanded_only_if_it_could_leave_before_its_arrival_is_seen(line4):
    line = line4.railway.line
    stops = line.stops | {"Faria Lima 1": replace(line.stops["Faria Lima 1"], min_dwell_s=0)}
    brisk = replace(line4.railway, line=replace(line, stops=stops))

    def commanded(railway, short_m):
        running = snapshot(
            1065, stop="Faria Lima 1", at_stop=False, position_m=7920 - short_m, departure_s=1000
        )
        return [command.stop for command in Controller(railway, "rt").step(running).commands]

    assert (commanded(line4.railway, 8), commanded(brisk, 400), commanded(brisk, 8)) == (
        [],
        [],
        ["Faria Lima 1"],
    )


@pytest.mark.parametrize("name", ["rt", "full"])
@pytest.mark.parametrize(
    "calls", [CALLS[:1], (CALLS[0], Call("elsewhere", 1100, 1120))], ids=["one call", "unknown leg"]
)
def test_a_trip_that_the_site_cannot_run_is_left_alone(line4, name, calls):
    odd = snapshot()._replace(timetable=Timetable((Trip("A", "", "01", calls),)))
    assert Controller(line4.railway, name).step(odd).commands == []


def test_a_running_trains_delay_follows_from_its_position(line4):
    controller = Controller(line4.railway, "rt")
    # From rest at 1.12 m/s², it has run 14 m after 5 s.
    controller.step(
        snapshot(1025, stop="Faria Lima 1", at_stop=False, position_m=7064 + 14, departure_s=1000)
    )
    assert controller.tracker.delay_s(controller.tracker.trains["01"]) == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize("name", ["none", "conventional", "rrr", "rorr", "rt"])
def test_in_calm_every_leg_is_run_at_the_timetabled_level(line4, name):
    calls = [call for call in all_calls(simulate(line4, name, "calm", duration_s=600)) if call.departure_s]
    assert len({call.visit.stop for call in calls}) == 24
    assert {call.level for call in calls} == {2}
    assert max(abs(call.departure_s - call.visit.departure_s) for call in calls) < 0.05


@pytest.mark.parametrize("name", ["rrr", "rorr", "rt"])
def test_a_law_brings_the_line_back_sooner_than_no_commands(line4, name):
    hold = [DoorHold(kind="door-hold", at_s=0, stop="Paulista 1", hold_s=180)]

    def last_late_s(controller):
        calls = all_calls(simulate(line4, controller, "calm", hold, warm_up_s=0))
        assert min(call.departure_s - call.visit.departure_s for call in calls if call.departure_s) > -1e-6
        return max(call.arrival_s for call in calls if call.arrival_s > call.visit.arrival_s + 5)

    assert last_late_s(name) < last_late_s("none") - 60


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_recording_replays_to_the_same_commands(line4, name):
    site, cycles = line4.with_settings(full={"planner_steps": 300}), []

    def recorded(step):
        def record(snapshot):
            cycles.append((snapshot, step(snapshot)))
            return cycles[-1][1]

        return record

    hold = [DoorHold(kind="door-hold", at_s=30, stop="Paulista 1", hold_s=90)]
    recording = simulate(site, name, events=hold, wrap=recorded, warm_up_s=0, duration_s=400)
    again = Controller(recording.controller.railway, name)
    assert [again.step(snapshot) for snapshot, _ in cycles] == [decision for _, decision in cycles]
    commands = [command for _, decision in cycles for command in decision.commands]
    assert bool(commands) == (name != "none")
    assert all(command.reason and math.isfinite(command.earliest_departure_s) for command in commands)
    assert measure(recording)["violations"] == 0


def test_a_change_of_fleet_brings_a_new_plan(line4):
    recording = simulate(
        line4, "actrem", events=[Withdrawal(kind="withdrawal", at_s=100, train="05")], duration_s=60
    )
    assert [plan.conditions.circuit.trains for plan, _ in recording.plans] == [19, 18]
