import asyncio

import numpy as np
import pytest

from metropace.control.controller import Controller
from metropace.control.memory import Memory
from metropace.control.plans import actrem
from metropace.control.plans.annealing import plan_service
from metropace.control.plans.lap import Lap
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.plans.schedule import Schedule
from metropace.railway.settings.regulation import Driving
from metropace.railway.timetable import Visit
from metropace.service.daemon.background_planner import BackgroundPlanner
from metropace.studies.bench.waiting import until
from metropace.studies.measures.run import measure
from support.one_train import snapshot
from support.studies import conditions, simulate
from support.thorough import thorough


@pytest.fixture(scope="module")
def quick(line4):
    return line4.with_settings(full={"planner_steps": 1000})


def test_the_circuit_starts_where_there_is_most_time_to_spare(line4):
    circuit = conditions(line4, 12).circuit
    assert (circuit.stops[0], circuit.stops[12], len(circuit.stops)) == (
        "Luz reversal",
        "Vila Sônia reversal",
        24,
    )
    assert circuit.cycle_s == pytest.approx(1793 * 1.04 + 22 * 24 + 15 + 91, abs=3)
    assert (circuit.trains, circuit.headway_s) == (12, pytest.approx(circuit.cycle_s / 12))


def test_overlap_matches_an_independent_model(line4):
    """It gives 230 s for flat-out runs, 24 s dwells and 19 trains."""
    circuit = conditions(line4, 19).circuit
    runs = [line4.railway.levels[key][0] for key in circuit.legs]
    dwells_s, runs_s = np.array(circuit.dwells_s), np.array([run.run_s for run in runs])
    overlap_s = actrem.Overlap(line4.railway.network, runs).seconds(
        dwells_s, runs_s, (dwells_s + runs_s).sum() / 19
    )
    assert overlap_s == pytest.approx(230, rel=0.05)


@pytest.mark.parametrize("planner", [actrem.plan_dwells, plan_service])
@pytest.mark.parametrize("trains", [19, *thorough(12)])
def test_plans_keep_actrems_limits_and_the_timetables_cycle(quick, planner, trains):
    wanted = conditions(quick, trains)
    plan, circuit = planner(quick.railway, wanted, None), wanted.circuit
    dwells_s = [
        dwell_s for stop, dwell_s in zip(circuit.stops, plan.dwells_s, strict=True) if "reversal" not in stop
    ]
    assert plan.dwells_s != circuit.dwells_s
    assert 18 - 1e-6 <= min(dwells_s) <= max(dwells_s) <= 28 + 1e-6
    assert 0.95 * 528 - 1e-3 <= sum(dwells_s) <= 1.01 * 528 + 1e-3
    assert min(plan.dwells_s) >= 15
    assert -0.05 <= (91 - plan.dwells_s[0]) / circuit.cycle_s <= 0.01 + 1e-6
    assert sum(plan.dwells_s) + sum(plan.runs_s) == pytest.approx(circuit.cycle_s)
    departures_s = [departure_s for _, departure_s in plan.offsets_s.values()]
    assert 0 == min(departures_s) < max(departures_s) <= 60 + 1e-3
    assert planner(quick.railway, wanted, None) == plan


@pytest.mark.slow
@pytest.mark.parametrize("planner", [actrem.plan_dwells, plan_service])
def test_limits_that_allow_no_plan_leave_the_timetable(quick, planner):
    site = quick.with_settings(actrem={"min_dwell_s": 27})  # 22 × 27 s is over 101 % of the sum
    wanted = conditions(site, 12)
    plan = planner(site.railway, wanted, None)
    assert (plan.dwells_s, plan.runs_s) == (wanted.circuit.dwells_s, wanted.circuit.runs_s)
    assert "actrem.max_dwell_sum_percent" in plan.obstacle


def test_a_timetable_far_slower_than_every_level_says_that_the_levels_bind(quick):
    circuit = conditions(quick, 12).circuit
    slow = Conditions(circuit._replace(runs_s=tuple(2 * run_s for run_s in circuit.runs_s)))
    assert "levels.margins_percent" in plan_service(quick.railway, slow).obstacle


@pytest.mark.slow
async def test_the_log_does_not_call_that_a_plan(quick, caplog):
    site = quick.with_settings(actrem={"min_dwell_s": 27, "generations": 2})
    planner = BackgroundPlanner(site.railway, "actrem")
    planner.want(conditions(site, 12))
    working = asyncio.create_task(planner.run())
    await until(lambda: planner.plan)
    working.cancel()
    await asyncio.wait([working])
    (record,) = (each for each in caplog.records if "plan" in each.message)
    assert record.message.startswith("no plan keeps the limits")
    assert "actrem.max_dwell_sum_percent" in record.limit
    assert planner.results["made"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("planner", [actrem.plan_dwells, plan_service])
def test_a_plan_keeps_to_public_times_unless_the_site_says_how_far_they_may_move(quick, planner):
    def moves_s(**limits):
        site = quick.with_settings(limits={"early_departure_s": 0, **limits})
        plan = planner(site.railway, conditions(site, 12), None)
        offsets_s = [each for stop, each in plan.offsets_s.items() if "reversal" not in stop]
        mean_lateness_s = np.mean([max(arrival_s, 0) for arrival_s, _ in offsets_s])
        return mean_lateness_s, max(departure_s for _, departure_s in offsets_s)

    mean_lateness_s, latest_s = moves_s()
    assert mean_lateness_s < 5
    assert latest_s <= 5 + 1e-3
    assert moves_s(max_plan_offset_s=60)[0] > 5


@pytest.mark.slow
def test_full_keeps_equal_service_and_still_saves_where_times_are_public(quick):
    site = quick.with_settings(limits={"early_departure_s": 0})
    baseline, full = (
        measure(simulate(site, name, trains=12, duration_s=1800)) for name in ("coasting", "full")
    )
    assert full["timetable_lateness_s"] <= baseline["timetable_lateness_s"] + 5
    assert full["traction_kwh_per_km"] < 0.95 * baseline["traction_kwh_per_km"]


@pytest.mark.parametrize(("sending", "delay_s"), [(True, 0), (False, 30)])
def test_in_shadow_mode_delay_counts_against_the_timetable(line4, sending, delay_s):
    wanted = conditions(line4, 12)
    dwells_s = list(wanted.circuit.dwells_s)
    dwells_s[0] -= 30
    dwells_s[wanted.circuit.stops.index("Pinheiros 1")] += 30
    controller = Controller(line4.railway, "actrem", Memory(Plan(wanted, dwells_s, wanted.circuit.runs_s)))
    controller.step(snapshot(1030)._replace(sending=sending))
    train = controller.tracker.trains["01"]
    assert controller.tracker.delay_s(train) == pytest.approx(delay_s)
    assert controller.tracker.timetable_delay_s(train) == pytest.approx(30)


@pytest.mark.slow
def test_actrem_saves_much_with_12_trains_and_about_nothing_with_19(line4):
    def change(trains):
        runs = [measure(simulate(line4, name, trains=trains, duration_s=1800)) for name in ("rt", "actrem")]
        return runs[1]["rectifier_kwh"] / runs[0]["rectifier_kwh"] - 1

    assert change(12) < -0.05
    assert abs(change(19)) < 0.015


@pytest.mark.parametrize("trains", [10, 19])
def test_the_planners_lap_agrees_with_the_plant(line4, trains):
    wanted, railway = conditions(line4, trains), line4.railway.driven(Driving.CEILING)
    circuit = wanted.circuit
    lap = Lap(railway, wanted)
    lap_j = lap.cost(np.array(circuit.dwells_s), np.array(circuit.runs_s), np.full(24, 2)).energy_j
    run = measure(
        simulate(line4, "none", "calm", trains=trains, duration_s=round(circuit.cycle_s), warm_up_s=0)
    )
    assert lap_j / 3.6e6 == pytest.approx(run["rectifier_kwh"] / trains, rel=0.01)


def test_a_new_plan_is_entered_and_left_gradually(line4):
    wanted = conditions(line4, 12)
    circuit, schedule = wanted.circuit, Schedule()
    longer = Plan(
        wanted, (circuit.dwells_s[0] - 30, circuit.dwells_s[1] + 30, *circuit.dwells_s[2:]), circuit.runs_s
    )

    def offset_s(time_s):
        return schedule.departure_s(Visit(circuit.stops[5], time_s - 24, time_s, "", "")) - time_s

    schedule = schedule.moving_to(longer, 1000)
    assert [offset_s(time_s) for time_s in (1000, 1075, 1150, 5000)] == pytest.approx([0, 15, 30, 30])
    schedule = schedule.moving_to(Plan(wanted, circuit.dwells_s, circuit.runs_s), 2000)
    assert [offset_s(time_s) for time_s in (2000, 2500, 3000)] == pytest.approx([30, 15, 0])
