"""Users' controllers that misbehave. Each is written to a package, and found by its entry point."""

import itertools
import math
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from metropace.control import registry
from metropace.control.controller import Controller
from metropace.control.errors import ControllerError
from metropace.control.order import Order
from metropace.control.registry import METHODS
from metropace.railway.directives import Directives, Scope
from metropace.railway.observations import Quality, Quantity, Reading, Traffic
from metropace.railway.settings.regulation import Driving
from metropace.railway.timetable import Timetable, Trip
from metropace.service.daemon import daemon
from metropace.studies.bench.desk import desk_in
from metropace.studies.bench.site_copies import copy_site, edit
from support.cli import metropace, result_of
from support.one_train import CALLS, STANDING, snapshot

NUMBERS = itertools.count()
OBEDIENT = """
class Mine:
    answer = None

    def decide(self, line, train):
        return Mine.answer(line, train)
"""


@pytest.fixture
def register(tmp_path, monkeypatch):
    """Give a function that installs some source as a package, with its class `Mine` under a name."""
    monkeypatch.setattr(METHODS, "_found", {})

    def install(source, name="mine"):
        module = f"users_package_{next(NUMBERS)}"
        about = tmp_path / module / f"{module}-1.dist-info"
        about.mkdir(parents=True)
        (about / "METADATA").write_text(f"Name: {module}\nVersion: 1\n")
        (about / "entry_points.txt").write_text(f"[metropace.controllers]\n{name} = {module}:Mine\n")
        (about.parent / f"{module}.py").write_text(textwrap.dedent(source).lstrip())
        monkeypatch.syspath_prepend(about.parent)
        return module

    return install


@pytest.fixture
def deciding(register, line4):
    """Give a function that makes a controller from the body of its `decide`."""

    def make(answer):
        __import__(register(OBEDIENT)).Mine.answer = answer
        return Controller(line4.railway, "mine")

    return make


# The timetable leaves at 1000. Line 4 allows 6 s early, and 60 s of plan and 120 s of hold.
@pytest.mark.parametrize(
    ("departure_s", "level", "wanted_s", "wanted_level", "is_corrected"),
    [
        (1010, 3, 1010, 3, False),
        (np.float32(1010), np.int64(3), 1010, 3, False),
        (0, 3, 994, 3, True),
        (1e9, 99, 1180, 4, True),
        (1000, -1, 1000, 0, True),
        (1000, 4 / 2, 1000, 2, False),
    ],
    ids=repr,
)
def test_every_order_passes_through_the_guard(
    deciding, departure_s, level, wanted_s, wanted_level, is_corrected
):
    controller = deciding(lambda *_: Order(departure_s, level, "because"))
    (command,) = controller.step(snapshot()).commands
    controller.step(snapshot(981))
    assert (command.earliest_departure_s, command.level) == (wanted_s, wanted_level)
    assert type(command.level) is int
    assert command.expiry_s == 1010
    assert command.reason == ("because; limited by the guard" if is_corrected else "because")
    assert list(controller.alarms) == (["orders-corrected"] if is_corrected else [])


def test_a_correction_is_spelt_out(deciding):
    controller = deciding(lambda *_: Order(20, 7, "a dwell, where a time is meant"))
    controller.step(snapshot())
    assert controller.alarms["orders-corrected"] == (
        "the controller mine gave train 01 departure_s 20 and level 7; the guard made them 994 and 4"
    )


@pytest.mark.parametrize(
    ("reason", "wanted"),
    [
        ("held by the operator", "held by the operator, says the controller"),
        ("two\nlines \ud800", "two lines"),
        ("x" * 10_000, "x" * 200),
        (7, "7"),
    ],
    ids=["an operator's", "unprintable", "long", "no text"],
)
def test_a_reason_is_one_short_line_and_never_an_operators(deciding, reason, wanted):
    (command,) = deciding(lambda *_: Order(1000, 0, reason)).step(snapshot()).commands
    assert command.reason == wanted


def test_it_is_asked_in_every_cycle_but_only_a_change_is_sent(deciding):
    controller = deciding(lambda line, _: Order(1000 if line.time_s < 983 else 1005, 0, ""))
    sent = [time_s for time_s in range(980, 986) if controller.step(snapshot(time_s)).commands]
    assert sent == [980, 983]


def test_operators_outrank_it_and_a_hold_ends_even_if_it_says_nothing(deciding):
    controller = deciding(lambda *_: None)
    assert controller.step(snapshot(980)).commands == []
    held = snapshot(981)._replace(directives=Directives(held=Scope(line=True)))
    assert [command.reason for command in controller.step(held).commands] == ["held by the operator"]
    (release,) = controller.step(snapshot(982)).commands
    assert (release.reason, release.earliest_departure_s) == ("released by the operator", 1000)
    assert controller.alarms == {}


def test_a_failure_costs_one_train_its_decision_and_raises_an_alarm_for_a_minute(deciding):
    def answer(line, train):
        if train.name == "01" and line.time_s < 985:
            raise KeyError("Luz")
        return Order(1000, 0, "")

    def two_trains(time_s):
        timetable = Timetable((Trip("A", "", "01", CALLS), Trip("B", "", "02", CALLS)))
        first = STANDING._replace(time_s=time_s)
        traffic = Traffic(time_s, (first, first._replace(train="02", trip="B")))
        return snapshot()._replace(timetable=timetable, traffic=traffic)

    controller = deciding(answer)
    assert [command.train for command in controller.step(two_trains(984)).commands] == ["02"]
    cause = controller.alarms["controller-failed"]
    assert cause.startswith("the controller mine failed: KeyError: 'Luz' (in ")
    assert cause.endswith(f"line {answer.__code__.co_firstlineno + 2})")
    assert [command.train for command in controller.step(two_trains(985)).commands] == ["01"]
    controller.step(two_trains(1044))
    assert "controller-failed" in controller.alarms
    controller.step(two_trains(1045))
    assert controller.alarms == {}


def _set_delay(_, train):
    train.delay_s = 0


def _drop_train(line, train):
    del line.trains[train.name]


def _forge_reading(line, _):
    line.substations["Luz"][Quantity.VOLTAGE] = None


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda *_: (1000, 0, "a bare tuple"), "decide returned a tuple, and not an Order or None"),
        (lambda *_: Order(10**400, 0, ""), "OverflowError"),
        (lambda *_: Order(math.nan, 0, ""), "departure_s must be a finite number, and not nan"),
        (lambda *_: Order("soon", 0, ""), "departure_s must be a finite number, and not 'soon'"),
        (lambda *_: Order(1000, 1.5, ""), "level must be a whole number, and not 1.5"),
        (lambda *_: Order(1000, True, ""), "level must be a whole number, and not True"),
        (lambda *_: Order(1000, np.zeros(2), ""), "level must be a whole number"),
        (lambda *_: sys.exit("bad gain"), "SystemExit: bad gain"),
        (lambda line, train: line.level_within(train.visit, train.following, 80), "the names of two stops"),
        (_set_delay, "FrozenInstanceError"),
        (_drop_train, "TypeError"),
        (_forge_reading, "TypeError"),
    ],
)
def test_a_wrong_answer_or_a_write_to_the_view_is_a_failure(deciding, answer, cause):
    controller = deciding(answer)
    readings = {"Luz": {Quantity.VOLTAGE: Reading(1500, Quality.GOOD, None, 0)}}
    assert controller.step(snapshot()._replace(substations=readings)).commands == []
    assert cause in controller.alarms["controller-failed"]


def test_observe_sees_every_cycle_and_its_failure_stops_no_decision(register, line4):
    register("""
        from metropace.control.order import Order

        class Mine:
            driving = "coasting"
            cycles = 0

            def observe(self, line):
                self.cycles += 1
                assert self.cycles < 2

            def decide(self, line, train):
                return Order(1000 + self.cycles, 0, "")
    """)
    controller = Controller(line4.railway, "mine")
    assert controller.method.driving is Driving.COASTING
    controller.step(snapshot(980, quality=Quality.INVALID))
    (command,) = controller.step(snapshot(981)).commands
    assert command.earliest_departure_s == 1002
    assert "AssertionError" in controller.alarms["controller-failed"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import not_installed_anywhere", "cannot be loaded: ModuleNotFoundError: .* line 1"),
        ("class Mine(:", r"cannot be loaded: SyntaxError.*\.py, line 1"),
        ("raise SystemExit(3)", "cannot be loaded: SystemExit"),
        ("class Other: ...", "cannot be loaded: AttributeError"),
        ("def Mine(line, train): ...", r"must be a class with a method decide\(line, train\)"),
        (OBEDIENT + "    driving = 'fast'", "driving = 'fast', which must be coasting or ceiling"),
        (OBEDIENT + "    def __init__(self, needed): ...", "failed to start: TypeError"),
    ],
)
def test_a_broken_package_is_refused_by_name_and_harms_no_other_controller(register, line4, source, message):
    register(source)
    assert Controller(line4.railway, "rt").step(snapshot()).commands
    with pytest.raises(ControllerError, match=f"the controller 'mine' .*{message}"):
        Controller(line4.railway, "mine")


@pytest.mark.parametrize("command", ["simulate", "demo", "run"])
def test_a_command_refuses_a_broken_package_in_one_line(register, command):
    register("import not_installed_anywhere")
    status, _, error = metropace(command, "sao-paulo-line4", "--controller", "mine")
    assert status == 2
    assert "the controller 'mine'" in error.splitlines()[-1]


def test_a_study_warns_of_a_controller_that_fails(register):
    register("class Mine:\n    def decide(self, line, train):\n        return 1 / 0")
    result = result_of("simulate", "sao-paulo-line4", "--controller", "mine", "--duration", 60, "--jobs", 1)
    assert any("ZeroDivisionError" in warning and "line 3" in warning for warning in result["warnings"])


def test_a_replay_warns_of_a_controller_that_fails(register):
    register("class Mine:\n    def decide(self, line, train):\n        return train.delay")
    journal = Path(__file__).parents[1] / "service/samples/journal-format-1.sqlite"
    _, _, error = metropace("replay", journal, "--controller", "mine")
    assert "the controller mine failed: AttributeError" in error


def test_check_refuses_a_site_whose_controller_cannot_be_loaded(register, tmp_path):
    register("class Mine(:")
    site = copy_site("sao-paulo-line4", tmp_path / "site")
    edit(site / "site.toml", "[daemon]", '[daemon]\ncontroller = "mine"')
    status, _, error = metropace("check", site)
    assert status == 2
    assert "site.toml" in error
    assert "the controller 'mine'" in error


async def test_the_daemon_logs_a_slow_cycle_once(register, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(daemon, "SLOW_CYCLE_S", 0.0)
    register("class Mine:\n    def decide(self, line, train): ...")
    async with desk_in(tmp_path) as desk:
        await desk.start(controller="mine")
        await desk.step(3)
    assert [record.controller for record in caplog.records if record.msg == "slow cycle"] == ["mine"]


def test_a_name_that_two_packages_claim_is_refused(register):
    register(OBEDIENT, "twice")
    register(OBEDIENT, "twice")
    register(OBEDIENT, "rt")
    assert list(METHODS) == [*registry.BUILT_IN, "twice"]
    assert len(METHODS) == len(registry.BUILT_IN) + 1
    assert METHODS.get("never") is None
    with pytest.raises(ControllerError, match="'twice' is registered more than once"):
        METHODS["twice"]
    with pytest.raises(ControllerError, match=r"'rt' is registered more than once: .*, metropace itself"):
        METHODS["rt"]
