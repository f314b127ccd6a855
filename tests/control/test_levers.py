"""An ATS that takes only a part of each command, or none."""

import pytest

from metropace.control.controller import Controller
from metropace.control.forecasts import forecasts
from metropace.control.plans import actrem, annealing
from metropace.control.plans.requests import conditions_for
from metropace.control.registry import BUILT_IN
from metropace.control.tracking.level_choices import ats_level
from metropace.railway.ats import Levers
from metropace.railway.directives import Directives, Scope
from metropace.studies import simulate
from metropace.studies.plans.dwells import plan_report
from support.levers import line_of, with_ats
from support.one_train import snapshot
from support.small_line import small_conditions, small_railway

DWELLS_ONLY = Levers(level=False)
LEVELS_ONLY = Levers(departure=False)
REGULATORS = [name for name, method in BUILT_IN.items() if method.regulator]
LATE = {"time_s": 1030, "arrival_s": 1012}  # It is due out at 1000, on level 2, for a run of 69.6 s.


@pytest.fixture(scope="module")
def sites(line4):
    quick = line4.with_settings(full={"planner_steps": 50})
    return {
        levers: with_ats(quick, takes=levers) for levers in (DWELLS_ONLY, LEVELS_ONLY, Levers(False, False))
    }


@pytest.mark.parametrize("name", REGULATORS)
def test_a_late_train_is_not_counted_on_to_hurry(sites, name):
    controller = Controller(sites[DWELLS_ONLY].railway, name)
    (command,) = controller.step(snapshot(**LATE)).commands
    assert command.level == 2
    assert "flat out" not in command.reason
    here, there, _ = forecasts(controller.view())["01"]
    assert there.arrival_s - here.departure_s == pytest.approx(69.6, abs=0.1)


@pytest.mark.parametrize("name", REGULATORS)
def test_with_levels_only_a_late_train_hurries_and_none_is_held(sites, name):
    controller = Controller(sites[LEVELS_ONLY].railway, name)
    (command,) = controller.step(snapshot(**LATE)).commands
    assert command.earliest_departure_s == 1000
    assert command.level < 2
    assert "held" not in command.reason


@pytest.mark.parametrize("name", BUILT_IN)
def test_an_ats_that_takes_nothing_is_sent_nothing_not_even_a_hold(sites, name):
    controller = Controller(sites[Levers(False, False)].railway, name)
    assert controller.step(snapshot(980)).commands == []
    held = snapshot(981)._replace(directives=Directives(held=Scope(line=True)))
    assert controller.step(held).commands == []
    assert forecasts(controller.view())["01"][0].departure_s == 1000
    assert not controller.alarms.keys() - {"power-data"}


def test_the_atss_level_follows_each_run_of_its_timetable_or_else_its_margin(line4):
    leg = ("Pinheiros 1", "Faria Lima 1")  # Its levels take 67.0, 68.3, 69.6, 72.3 and 75.7 s.
    assert [ats_level(line4.railway, leg, run_s) for run_s in (60, 69, 72, 90)] == [0, 2, 3, 4]
    untimed = with_ats(line4, gives_timetable=False, running_margin=0.08).railway
    assert ats_level(untimed, leg, 60) == 3


def test_a_plan_for_dwells_only_keeps_every_run_on_the_atss_level():
    railway = small_railway()
    circuit = small_conditions(railway).circuit
    conditions = conditions_for(railway, circuit, DWELLS_ONLY)
    with_levels = annealing.plan_service(railway, small_conditions(railway))
    plan = annealing.plan_service(railway, conditions, with_levels)
    assert plan == annealing.plan_service(railway, conditions)
    assert plan.dwells_s != circuit.dwells_s
    # A train aims to leave 4 s before the plan and to arrive 2 s before it.
    driven_s = [
        railway.level_times_s[leg][level]
        for leg, level in zip(circuit.legs, conditions.fixed_levels, strict=True)
    ]
    assert plan.runs_s == pytest.approx([run_s - 2 for run_s in driven_s], abs=0.05)
    assert plan.runs_s != pytest.approx(with_levels.runs_s, abs=0.05)
    assert actrem.plan_dwells(railway, conditions).runs_s == circuit.runs_s


@pytest.mark.parametrize("method", ["full-ceiling", "actrem"])
def test_a_report_of_a_plan_claims_only_what_the_ats_takes(sites, method):
    stops = plan_report(sites[DWELLS_ONLY], method, trains=12, at_s=None)["stops"]
    assert {stop["level"] for stop in stops} == {2}
    stops = plan_report(sites[LEVELS_ONLY], method, trains=12, at_s=None)["stops"]
    assert {stop["departure_offset_s"] for stop in stops} == {0}


@pytest.mark.slow
def test_with_levels_only_a_door_hold_holds_no_other_train(sites):
    line = line_of(sites[LEVELS_ONLY], "full-ceiling", "door-hold")
    assert line.run(1500) == set()
    assert not any("held" in command.reason for command in line.commands)
    assert any(command.reason.endswith(" s late") and command.level == 0 for command in line.commands)


@pytest.mark.slow
def test_dwells_alone_use_less_energy_than_no_regulation(line4):
    """With 19 trains and no coasting there is the least to gain, and recovery's holds cost some of it."""
    site = with_ats(line4, takes=DWELLS_ONLY)
    result = simulate(site, ["none", "full-ceiling"], trains=19, scenario="door-hold", seeds=[500], jobs=1)
    unregulated, regulated = result.runs
    assert regulated.rectifier_kwh < unregulated.rectifier_kwh
    assert regulated.traction_kwh_per_km < unregulated.traction_kwh_per_km
    assert all(row.equal_service for row in result.comparison)
    assert regulated.alarms == []
