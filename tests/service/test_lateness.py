"""Every display gives lateness against the timetable, and tells the truth about the plan."""

import io
import re

import pytest
from rich.console import Console

from metropace.cli.board import Board
from metropace.control.plans.circuit import find_circuit
from metropace.control.plans.plan import Conditions, Plan
from metropace.service.console.views import Views
from metropace.service.monitoring.metrics import registry_for
from metropace.studies.bench.waiting import running, until

SHIFT_S = 40


def plan_for(site, obstacle=""):
    """Unless it has an obstacle, it puts every departure but the first 40 s after the timetable's."""
    circuit = find_circuit(site.timetable, site.railway.line, site.start_s)
    runs_s = list(circuit.runs_s)
    if not obstacle:
        runs_s[0] += SHIFT_S
    return Plan(Conditions(circuit), circuit.dwells_s, tuple(runs_s), obstacle)


async def start_on(desk, plan, flag=None):
    """With the plan wholly in force from the first cycle."""
    await desk.start(flag, controller="actrem")
    authority = desk.daemon.authority
    authority.inherited = authority.state.memory._replace(plan=plan)


async def board_row(desk, train):
    screen = io.StringIO()
    async with running(Board(Console(file=screen, width=140)).show(desk.daemon, "")):
        page = await until(lambda: "Ctrl-C stops" in screen.getvalue() and screen.getvalue())
    assert re.search("Plan +Timetable", page)
    return re.search(rf"^{train} .*? \d+ +(-|[+-]\d+ s) +([+-]\d+) s", page, re.M).groups()


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["live", "shadow"])
async def test_lateness_is_shown_against_both_and_in_shadow_only_the_timetable_counts(desk, flag):
    plan = plan_for(desk.site)
    await start_on(desk, plan, flag)
    views, sample = Views(desk.daemon), registry_for(desk.daemon).get_sample_value
    await desk.step(150)
    desk.daemon.timed_cycle()
    shifted = {stop for stop, offsets_s in plan.offsets_s.items() if offsets_s == pytest.approx((40, 40))}
    shift_s = SHIFT_S if flag == "live" else 0

    calls = [call for call in desk.ats.plant.calls if call.departure_s and call.visit.stop in shifted]
    last = next(call for call in reversed(calls) if call.visit.stop.endswith(" 1"))
    late_s, labels = last.departure_s - last.visit.departure_s, {"platform": last.visit.stop}
    assert (late_s > 30) is (flag == "live")
    assert sample("metropace_platform_timetable_delay_seconds", labels) == pytest.approx(late_s)
    assert sample("metropace_platform_delay_seconds", labels) == pytest.approx(late_s - shift_s)

    live = views.live()
    train = next(each for each in live["trains"] if each["id"] == last.train)
    assert train["timetable_delay_s"] == pytest.approx(late_s, abs=10)
    assert train["delay_s"] == pytest.approx(train["timetable_delay_s"] - shift_s, abs=0.11)
    metric_s = sample("metropace_train_timetable_delay_seconds", {"train": last.train})
    assert metric_s == pytest.approx(train["timetable_delay_s"], abs=0.1)
    assert live["totals"]["punctual_percent"] == 100
    assert (live["totals"]["timetable_punctual_percent"] < 50) is (flag == "live")

    by_plan, by_timetable = await board_row(desk, last.train)
    assert (by_plan == "-", int(by_timetable)) == (flag == "shadow", round(metric_s))


@pytest.mark.parametrize("obstacle", ["", "the least dwell"])
async def test_the_timetables_own_times_are_not_called_a_plan(desk, obstacle):
    await start_on(desk, plan_for(desk.site, obstacle))
    await desk.step()
    assert (desk.status["has_plan"], desk.status["plan_obstacle"]) == (not obstacle, obstacle or None)
    causes = [alarm["cause"] for name, alarm in desk.alarms.items() if name == "no-plan"]
    assert [obstacle in cause for cause in causes] == ([True] if obstacle else [])
