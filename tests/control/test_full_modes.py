"""The modes of `full`, and its reasons word for word, on the straight line with trains reported by hand."""

import pytest

from metropace.control.controller import Controller
from metropace.control.regulators.full import Mode
from metropace.railway.directives import Directives, PowerLimit
from metropace.railway.line import Restriction
from metropace.railway.settings.regulation import Aim
from metropace.railway.timetable import Timetable
from support.straight_line import STOPS, readings, running, snapshot, standing, straight_railway, timetable

ALONE = timetable(A=1000)
ONE_LEG = timetable(STOPS[:2], A=1000)
AT_S0 = standing("A", 0, 976)
AIM_OFF = {"energy_aim": "off"}
LIMITED = Directives(power_limits=(PowerLimit(None, 50e6),))


def full(**changes):
    return Controller(straight_railway(**changes), "full-ceiling")


def last_commands(controller, trips, times_s, *reports, **others):
    """Run a cycle at each time, and give each train's last command."""
    commands = {}
    for time_s in times_s:
        decision = controller.step(snapshot(trips, time_s, *reports, **others))
        commands |= {command.train: command for command in decision.commands}
    return commands


def said(command):
    return command.earliest_departure_s, command.level, command.reason


@pytest.mark.parametrize(
    ("tables", "directives", "time_s", "mode"),
    [
        ({}, Directives(), 990, Mode.SAVING),
        ({}, Directives(), 1110, Mode.SAVING),
        ({"trial": AIM_OFF}, Directives(), 990, Mode.LAW),
        ({"trial": AIM_OFF}, Directives(), 1110, Mode.RECOVERY_ONLY),
        ({"trial": AIM_OFF}, LIMITED, 990, Mode.SAVING),
        ({"trial": AIM_OFF}, Directives(power_limits=(PowerLimit(None, 0),)), 990, Mode.LAW),
        ({"full": {"solver_iterations": 1}}, Directives(), 1110, Mode.LAW),
        ({"full": {"solver_iterations": 1}}, LIMITED, 1110, Mode.LAW_UNDER_LIMIT),
    ],
)
def test_the_mode_follows_from_the_trial_the_limits_and_recovery(tables, directives, time_s, mode):
    controller = full(**tables)
    last_commands(controller, ALONE, [time_s, time_s + 1], AT_S0, directives=directives)
    assert controller.regulator.mode is mode
    assert ("recovery-failed" in controller.alarms) == ("full" in tables)


@pytest.mark.parametrize(
    ("trial", "wanted"), [({}, (994, 1, "leaves when ready, 6 s early")), (AIM_OFF, (1000, 1, "on time"))]
)
def test_only_the_saving_mode_releases_a_train_early(trial, wanted):
    controller = full(limits={"early_departure_s": 6}, trial=trial)
    assert said(last_commands(controller, ALONE, [990], AT_S0)["A"]) == wanted


def test_a_train_that_is_about_to_arrive_is_commanded_for_its_next_leg():
    controller = full(limits={"stale_s": 10})
    arriving = running("A", 1, left_s=1000, run_m=798, speed_m_s=2)
    assert said(last_commands(controller, ALONE, [1064], arriving)["A"]) == (
        1090,
        1,
        "leaves when ready, on time",
    )


@pytest.mark.parametrize(("priority", "level"), [(None, 0), (0.98, 1), (7.0, 0)])
def test_an_operators_priority_replaces_the_sites_if_it_is_in_range(priority, level):
    directives = Directives(energy_priority=priority)
    assert last_commands(full(), ALONE, [1050], AT_S0, directives=directives)["A"].level == level


def test_a_restriction_that_makes_a_punctual_train_late_brings_a_faster_level():
    # With its first 180 m at 8 m/s, it is late on either level. Level 0 gains 4 s, worth 13 MJ, for 7.2 MJ.
    slow = Directives(restrictions=(Restriction("1", 0.0, 10.0, 8.0),))
    controller = full(network=None)  # so that no braking energy is wasted
    assert last_commands(controller, ONE_LEG, [990], AT_S0)["A"].level == 1
    assert last_commands(controller, ONE_LEG, [991], AT_S0, directives=slow)["A"].level == 0


GAP_TRIPS = timetable(STOPS[:5], A=850, B=1000)
GAP = (standing("A", 3, 1096, left_s=1030), standing("B", 0, 976))


@pytest.mark.parametrize("trial", [{}, AIM_OFF])
def test_a_hold_for_a_gap_names_the_late_train(trial):
    # The recovery tests work this hold out as 68.4 s.
    controller = full(trial=trial)
    last_commands(controller, GAP_TRIPS, [1110], *GAP)
    command = last_commands(controller, GAP_TRIPS, [1111], *GAP, epoch=1)[
        "A"
    ]  # It commands every train anew.
    assert command.earliest_departure_s == pytest.approx(1120 + 68.4, abs=0.3)
    assert command.reason == "held 68 s to even out a gap caused by train B"


def test_under_the_headway_aim_it_names_the_train_behind_the_gap():
    # With no price on pace and almost none on delay, A is held for all of B's 74 s at S3.
    headway = Directives(aim=Aim.HEADWAY, energy_priority=0.0)
    command = last_commands(full(), GAP_TRIPS, range(1110, 1114), *GAP, directives=headway)["A"]
    assert command.reason == "held 74 s to even out a gap ahead of train B"


def test_a_detained_train_and_the_one_behind_it_say_so():
    reports = (standing("A", 1, 1066, ready=False), standing("B", 0, 1126))
    commands = last_commands(full(), timetable(A=1000, B=1150), [1150], *reports)
    assert said(commands["A"]) == (1090, 0, "detained at S1; leaves when ready")
    assert commands["B"].earliest_departure_s == 1156
    assert commands["B"].reason == "held while train A is detained at S1"


def reason_among(controller, time_s, others, their_stops=STOPS, **their_departures_s):
    """Give A's reason on a trip of one leg. The search's own tests work these waits out."""
    trips = Timetable(ONE_LEG.trips + timetable(their_stops, **their_departures_s).trips)
    return last_commands(controller, trips, [time_s], AT_S0, *others)["A"].reason


def starting(train, to_stop):
    return running(train, to_stop, left_s=994, run_m=18, speed_m_s=6)


def test_a_wait_for_a_train_that_brakes_names_it_and_its_station():
    controller = full(limits={"early_departure_s": 6})
    reason = reason_among(controller, 994, [running("B", 3, left_s=956, run_m=480)], STOPS[:4], B=776)
    assert reason == "held 6 s to meet train B braking into Station 3"


def test_a_wait_for_a_train_that_starts_names_it_and_its_station():
    controller = full(network=None, full={"energy_priority": 0.98})
    reason = reason_among(controller, 1000, [starting("B", 3)], B=814)
    assert reason == "held 5 s to avoid starting with train B at Station 2"


def test_a_wait_that_no_one_train_explains_is_to_save_energy():
    controller = full(network=None, full={"energy_priority": 0.98}, limits={"max_hold_s": 3})
    reason = reason_among(controller, 1000, [starting("B", 3), starting("C", 5)], B=814, C=634)
    assert reason == "held 3 s to save energy"


@pytest.mark.parametrize(
    ("limits", "place"),
    [({"substation_limits_kw": {"West": 4200}}, "at West"), ({"line_limit_kw": 4000}, "of the whole line")],
)
def test_a_wait_to_keep_under_the_power_limit_names_the_limit(limits, place):
    # Both are due out at 1000, and together they would draw 6.2 MW, of which West would give 4.2.
    trips = timetable(A=1000, B=910)
    reports = (standing("A", 0, 976), running("B", 2, left_s=999, run_m=0.5, speed_m_s=1))
    assert last_commands(full(), trips, [1000], *reports)["A"].reason == "leaves when ready, on time"
    command = last_commands(full(full=limits), trips, [1000], *reports)["A"]
    wait_s = command.earliest_departure_s - 1000
    assert wait_s >= 1
    assert command.reason == f"held {wait_s:.0f} s to keep under the power limit {place}"


@pytest.mark.parametrize(
    ("changes", "substations", "over"),
    [
        ({}, {}, True),  # The model has the standing train's 100 kW.
        ({"network": None}, {}, True),
        ({}, {"West": readings(power=60e3), "East": readings(power=30e3)}, False),
        (
            {},
            {"West": readings(power=96e3), "East": readings(power=-50e3)},
            True,
        ),  # An inverter offsets nothing.
    ],
)
def test_the_lines_power_is_watched_by_meter_or_by_model(changes, substations, over):
    controller = full(full={"line_limit_kw": 95}, **changes)
    last_commands(controller, ALONE, range(980, 992), AT_S0, substations=substations)
    assert ("power-limit" in controller.alarms) == over


def test_a_tripped_rectifier_moves_its_load_on_to_the_other_ones_limit():
    # Near S0, East gives under a third of A's 3.1 MW while West is in service, and then all of it.
    trips = timetable(A=1000, B=910)
    reports = (standing("A", 0, 976), running("B", 2, left_s=999, run_m=0.5, speed_m_s=1))
    reasons = []
    for breaker in (1, 0):
        controller = full(full={"substation_limits_kw": {"East": 5000}})
        substations = {"West": readings(breaker=breaker)}
        reasons.append(
            last_commands(controller, trips, [1000], *reports, substations=substations)["A"].reason
        )
    assert controller.regulator.tripped == ("West",)
    assert reasons[0] == "leaves when ready, on time"
    assert reasons[1].endswith("to keep under the power limit at East")


@pytest.mark.parametrize(("others", "learns"), [([], True), ([standing("unknown", 3, 976)], False)])
def test_the_meters_are_not_compared_while_a_train_is_missing_from_the_model(others, learns):
    controller = full()
    last_commands(controller, ALONE, [980], AT_S0, *others, substations={"West": readings(power=500e3)})
    assert (controller.regulator.meters.auxiliary_w > 100e3) == learns
