"""Plans for timetables that are not one even loop all day."""

from dataclasses import replace

import pytest

from metropace.control.controller import Controller
from metropace.control.plans import annealing
from metropace.control.plans.circuit import find_circuit, fits
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.snapshot import Snapshot
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Call, Timetable

START_S, SLOWER_S, END_S = 18_000, 26_000, 34_000


def service(site, **changes):
    return replace(site.service, **{"trains": 6, "end_s": END_S} | changes).timetable(site.railway)


def slowed(timetable):
    """From SLOWER_S, everything takes a tenth longer."""

    def stretched(time_s):
        return time_s + 0.1 * max(time_s - SLOWER_S, 0)

    return Timetable(
        tuple(
            trip._replace(calls=tuple(Call(stop, *map(stretched, times_s)) for stop, *times_s in trip.calls))
            for trip in timetable.trips
        )
    )


def test_a_circuit_fits_only_while_its_times_hold(line4):
    timetable = slowed(service(line4))
    circuit = find_circuit(timetable, line4.railway.line, START_S)
    assert fits(circuit, timetable, SLOWER_S - circuit.cycle_s)
    assert not fits(circuit, timetable, SLOWER_S - circuit.cycle_s / 2)


def test_trains_return_to_the_timetable_when_the_plan_no_longer_fits(line4):
    timetable, controller = slowed(service(line4)), Controller(line4.railway, "actrem")
    circuit = find_circuit(timetable, line4.railway.line, START_S)
    dwells_s = (circuit.dwells_s[0] - 5, circuit.dwells_s[1] + 5, *circuit.dwells_s[2:])
    plan, largest_s = Plan(Conditions(circuit), dwells_s, circuit.runs_s), {}
    for time_s in range(START_S, SLOWER_S + 1, 100):
        controller.step(Snapshot(timetable, Traffic(time_s, ()), plan=plan))
        largest_s[time_s] = max(leave_s for _, leave_s in controller.tracker.schedule.plan.offsets_s.values())
    assert (largest_s[START_S + 3000], largest_s[SLOWER_S]) == pytest.approx((5, 0))


def test_a_fleet_that_keeps_changing_is_planned_for_every_half_hour(line4):
    trips = service(line4, trains=19).trips  # a train joins every five minutes
    timetable = Timetable(tuple(t for t in trips if t.calls[0].arrival_s > START_S + 300 * int(t.train)))
    controller, asked_s = Controller(line4.railway, "actrem"), {}
    for time_s in range(START_S, SLOWER_S, 60):
        if wanted := controller.step(Snapshot(timetable, Traffic(time_s, ()))).plan_wanted:
            asked_s.setdefault(wanted, time_s)
    assert 3 <= len(asked_s) <= 5
    assert list(asked_s)[-1].circuit.trains == 19


def test_no_plan_is_sought_for_times_far_slower_than_any_level(line4, monkeypatch):
    circuit = find_circuit(service(line4, margin=0.5), line4.railway.line, START_S)
    monkeypatch.setattr(annealing.Lap, "cost", lambda *_: pytest.fail("it searched"))
    plan = annealing.plan_service(line4.railway, Conditions(circuit))
    assert (plan.dwells_s, plan.runs_s) == (circuit.dwells_s, circuit.runs_s)
