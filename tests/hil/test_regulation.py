"""The daemon regulates Line 4 through the ATS's OPC UA server."""

import pytest

from metropace.config.scenario import DoorHold, TimetableShift, Withdrawal
from metropace.config.schema import Mode
from metropace.railway.commands import Outcome
from metropace.service.daemon import background_planner
from metropace.studies.bench.rig import rig
from metropace.studies.bench.waiting import until
from support.metrics import scrape
from support.processes import own_worker

HOLD = DoorHold(kind="door-hold", at_s=0, stop="Paulista 1", hold_s=180)
ON_TIME_S = 15
PLANNING_S = 180  # wall time, which on a first run includes compiling


def worst_delay_s(plant):
    """Of each train's last departure, by the plant's own records."""
    last = {call.train: call for call in plant.calls if call.departure_s}
    return max((call.departure_s - call.visit.departure_s for call in last.values()), default=0)


async def hold_a_train(line):
    line.play(HOLD)
    await line.step_until(lambda: worst_delay_s(line.plant) > 170, within_s=400)


def applied(line):
    return line.daemon.outbox.outcomes[Outcome.APPLIED]


@pytest.mark.slow
async def test_after_a_held_train_the_line_is_back_on_time_sooner_than_with_no_commands(line4):
    async with rig(line4, "rt", substations=False) as line:
        await hold_a_train(line)
        recovery_s = await line.step_until(lambda: worst_delay_s(line.plant) < ON_TIME_S, within_s=3000)
        assert line.plant.protection.seconds_too_close == 0
    async with rig(line4, "none", substations=False) as line:
        await hold_a_train(line)
        await line.step(recovery_s)
        assert applied(line) == 0
        assert worst_delay_s(line.plant) > ON_TIME_S


async def test_a_changed_timetable_is_adopted_without_a_restart(line4):
    async with rig(line4, "rt", substations=False) as line:
        await line.step(10)
        before = line.plant.timetable
        line.play(TimetableShift(kind="timetable-shift", at_s=0, shift_s=90))
        await line.step(3)
        line.plant.calls.clear()
        await line.step(240)

        assert line.daemon.snapshot.timetable == line.plant.timetable != before
        assert line.daemon.ats.status.connections == 1
        # By the old timetable the daemon would think these trains late, and send them off 90 s early.
        assert {call.train for call in line.plant.calls if call.commanded} == line.plant.trains.keys()
        for call in line.plant.calls:
            assert call.departure_s == pytest.approx(call.visit.departure_s, abs=ON_TIME_S)


@pytest.mark.slow
async def test_a_withdrawn_train_makes_the_daemon_plan_again_in_the_background(line4):
    async with rig(line4, "actrem", substations=False) as line:
        daemon = line.daemon
        await line.step()
        first = await until(lambda: daemon.planner.plan, PLANNING_S)
        assert first.conditions.circuit.trains == 19

        line.play(Withdrawal(kind="withdrawal", at_s=0, train="07"))
        await line.step(2)
        worker = await until(lambda: own_worker(background_planner.__name__))
        worker.suspend()
        before = applied(line)
        await line.step(30)
        assert applied(line) >= before + 4  # a train arrives every 5.5 s
        assert daemon.snapshot.plan is first

        worker.resume()
        await until(lambda: daemon.planner.plan is not first, PLANNING_S)
        await line.step()
        assert daemon.snapshot.plan.conditions.circuit.trains == 18


async def test_regulation_outlives_a_killed_planner(line4):
    async with rig(line4, "actrem", substations=False) as line:
        daemon = line.daemon
        await line.step()
        (await until(lambda: own_worker(background_planner.__name__))).kill()
        await until(lambda: daemon.planner.results["failed"])
        retry = await until(lambda: own_worker(background_planner.__name__))
        retry.suspend()

        before = applied(line)
        await line.step(30)
        assert applied(line) >= before + 4  # a train arrives every 5.5 s
        assert daemon.planner.plan is None

        retry.resume()
        await until(lambda: daemon.planner.plan, PLANNING_S)
        metrics = await scrape(line.url)
        assert metrics["metropace_plans_total", "failed"] == metrics["metropace_plans_total", "made"] == 1


async def test_shadow_mode_decides_and_sends_nothing(line4, caplog):
    caplog.set_level("INFO", "metropace")
    async with rig(line4, "rt", Mode.SHADOW, substations=False) as line:
        await line.step(60)
        metrics = await scrape(line.url)

    assert [train.id for train in line.plant.trains.values() if train.command] == []
    assert line.daemon.outbox.outcomes.total() == 0
    assert metrics["metropace_live",] == 0
    assert metrics["metropace_commands_decided_total",] == caplog.messages.count("command not sent") >= 19
