"""What operators ask for, the daemon's modes, and carrying on from another controller."""

from dataclasses import replace

import pytest

from metropace.config.scenario import DoorHold
from metropace.control.controller import Controller
from metropace.control.memory import Memory
from metropace.control.plans.plan import Plan
from metropace.control.registry import BUILT_IN
from metropace.control.snapshot import Snapshot
from metropace.railway.directives import Directives, Scope
from metropace.railway.line import Restriction
from metropace.railway.settings.regulation import Aim
from metropace.studies.measures.run import all_calls
from support.one_train import RUNNING, snapshot
from support.studies import conditions, seconds_stopped_in_tunnel, simulate

LINE = Scope(line=True)
SCOPES = [LINE, Scope(stops=("Pinheiros 1",)), Scope(trains=("01",))]
HELD = "held by the operator"


@pytest.fixture(scope="module")
def site(line4):
    return line4.with_settings(full={"planner_steps": 50})


def directed(time_s, sending=True, epoch=0, report=None, **directives):
    plain = snapshot(time_s, **(report or {}))
    return plain._replace(directives=Directives(**directives), sending=sending, epoch=epoch)


def changing(change, log=None):
    """`change(second)` gives the snapshot's fields to replace."""

    def wrap(step):
        log_ = [] if log is None else log

        def changed(seen):
            decision = step(seen._replace(**change(len(log_))))
            log_.append(decision.commands)
            return decision

        return changed

    return wrap


@pytest.mark.parametrize("scope", SCOPES, ids=["line", "stop", "train"])
@pytest.mark.parametrize("name", ["flat-out", "rt", "full"])
def test_a_takeover_restores_the_timetable_once_and_a_hand_back_resumes_at_once(line4, name, scope):
    controller = Controller(line4.railway, name)
    assert controller.step(directed(980)).commands
    (last,) = controller.step(directed(981, taken_over=scope, held=LINE)).commands
    assert (last.earliest_departure_s, last.level, last.expiry_s) == (1000, 2, 986)
    for time_s in range(982, 999):
        assert controller.step(directed(time_s, taken_over=scope, held=LINE)).commands == []
    (resumed,) = controller.step(directed(999)).commands
    assert resumed.expiry_s == 1029


def test_directives_for_other_places_change_nothing(line4):
    elsewhere, controller = Scope(stops=("Luz 1",), trains=("02",)), Controller(line4.railway, "rt")
    assert controller.step(directed(980)).commands
    assert controller.step(directed(981, taken_over=elsewhere, held=elsewhere)).commands == []


def test_a_takeover_reaches_a_train_that_was_out_of_sight_when_it_began(line4):
    controller = Controller(line4.railway, "rt")
    controller.step(directed(980, held=LINE))
    assert controller.step(directed(990, taken_over=LINE, report={"age_s": 6})).commands == []
    (last,) = controller.step(directed(997, taken_over=LINE)).commands
    assert last.earliest_departure_s == 1000


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_hold_is_renewed_past_the_longest_that_a_regulator_may_ask(line4, name):
    controller = Controller(line4.railway.driven(BUILT_IN[name].driving), name)
    sent = [
        (time_s, command.earliest_departure_s, command.expiry_s, command.reason)
        for time_s in range(980, 1300)
        for command in controller.step(directed(time_s, held=LINE)).commands
    ]
    assert sent == [(time_s, time_s + 30, time_s + 30, HELD) for time_s in range(980, 1300, 10)]
    (release,) = controller.step(directed(1300)).commands
    assert release.earliest_departure_s <= 1301
    assert controller.guard_corrections == 0


@pytest.mark.parametrize("name", ["none", "rt", "full"])
def test_a_running_train_is_held_at_its_next_stop_and_released_before_it_gets_there(line4, name):
    controller = Controller(line4.railway, name)
    (hold,) = controller.step(directed(1030, report=RUNNING, held=Scope(trains=("01",)))).commands
    assert (hold.stop, hold.reason) == ("Faria Lima 1", HELD)
    (release,) = controller.step(directed(1031, report=RUNNING | {"position_m": 7420})).commands
    assert release.reason != HELD


@pytest.mark.parametrize("name", ["none", "full"])
def test_a_held_train_stays_until_it_is_released(site, name):
    held = Directives(held=Scope(stops=("Paulista 1",)))
    wrap = changing(lambda second: {"directives": held} if 10 <= second < 230 else {})
    recording = simulate(site, name, "calm", wrap=wrap, warm_up_s=0, duration_s=300)
    calls = [call for call in all_calls(recording) if call.visit.stop == "Paulista 1" and call.departure_s]
    left_s = min(s for call in calls if (s := call.departure_s - recording.start_s) > 10)
    assert 230 <= left_s < 244
    assert (seconds_stopped_in_tunnel(recording) == 0) == (name == "full")


def test_a_hold_lapses_when_the_daemon_stops(line4):
    def stopping(step):
        held = changing(lambda _: {"directives": Directives(held=LINE)})(step)
        return lambda seen: (
            held(seen) if seen.time_s <= line4.start_s + 200 else step(seen)._replace(commands=[])
        )

    recording = simulate(line4, "none", "calm", wrap=stopping, warm_up_s=0, duration_s=240)
    left_s = [call.departure_s - line4.start_s for call in all_calls(recording) if call.departure_s]
    assert 200 < min(each_s for each_s in left_s if each_s > 0) <= 230


@pytest.mark.parametrize("turn", [{"sending": True}, {"sending": False, "epoch": 1}], ids=["live", "epoch"])
def test_going_live_or_a_new_epoch_brings_fresh_commands_at_once(line4, turn):
    controller = Controller(line4.railway, "rt")
    assert controller.step(directed(980, sending=False)).commands
    assert controller.step(directed(981, sending=False)).commands == []
    (fresh,) = controller.step(directed(982, **turn)).commands
    assert (fresh.expiry_s, fresh.epoch) == (1012, turn.get("epoch", 0))


@pytest.mark.parametrize(("sending", "run_s"), [(True, 67.0), (False, 69.6)])
def test_in_shadow_a_train_is_taken_to_run_on_the_timetables_level(line4, sending, run_s):
    controller = Controller(line4.railway, "flat-out")
    controller.step(directed(999, sending))
    controller.step(directed(1000, sending, report=RUNNING | {"position_m": 7064, "speed_m_s": 0}))
    tracker = controller.tracker
    assert tracker.predictor.arrival_s(tracker.trains["01"]) == pytest.approx(1000 + run_s, abs=0.1)


def test_an_operators_restriction_acts_as_the_atss_would(line4):
    slow = (Restriction("1", 7200, 7600, 10.0),)
    plain = snapshot()
    told, reported = (
        directed(980, restrictions=slow),
        plain._replace(traffic=plain.traffic._replace(restrictions=slow)),
    )
    levels = [
        Controller(line4.railway, "rt").step(each).commands[0].level for each in (plain, told, reported)
    ]
    assert levels == [2, 0, 0]
    service = Snapshot(line4.timetable, plain.traffic._replace(time_s=20_000), directives=told.directives)
    assert Controller(line4.railway, "actrem").step(service).plan_wanted.restrictions == slow


@pytest.mark.slow
@pytest.mark.parametrize("setting", [{"aim": Aim.HEADWAY}, {"energy_priority": 0.95}], ids=str)
def test_an_operators_aims_act_as_the_sites_would(site, setting):
    def commands(site, directives):
        log, hold = [], [DoorHold(kind="door-hold", at_s=0, stop="Paulista 1", hold_s=60)]
        wrap = changing(lambda _: {"directives": directives, "plan": None}, log)
        simulate(site, "full", events=hold, wrap=wrap, warm_up_s=0, duration_s=200)
        return log

    directed = commands(site, Directives(**setting))
    assert directed == commands(site.with_settings(full=setting), Directives())
    assert directed != commands(site, Directives())


def test_full_decides_as_ever_while_its_planner_has_failed(line4):
    full, failed = Controller(line4.railway, "full"), snapshot()._replace(planner_fault="it ran out of time")
    assert full.step(failed).commands == Controller(line4.railway, "full").step(snapshot()).commands
    assert full.alarms == {"planner-failed": "it ran out of time"}
    (command,) = full.step(snapshot(999)).commands
    assert command.reason.startswith(("leaves when ready", "held"))
    assert full.alarms == {}


def longer_at_pinheiros(site):
    made_for = conditions(site, 19)
    circuit = made_for.circuit
    dwells_s = [
        s + 9 * (stop == "Pinheiros 1") for stop, s in zip(circuit.stops, circuit.dwells_s, strict=True)
    ]
    return Plan(made_for, tuple(dwells_s), circuit.runs_s)


def test_a_remembered_plan_is_followed_with_no_ramp(line4):
    def departure_s(name, memory, plan=None):
        controller = Controller(line4.railway, name, memory)
        return controller.step(snapshot(990)._replace(plan=plan)).commands[0].earliest_departure_s

    plan = longer_at_pinheiros(line4)
    assert departure_s("actrem", Memory(plan), plan) == pytest.approx(1009)
    assert departure_s("actrem", Memory(), plan) == pytest.approx(1002)  # 10 s at 0.2 s a second
    assert departure_s("actrem", Memory(plan, {}, 80_000, 80_045)) == pytest.approx(1009)  # made yesterday
    assert departure_s("rt", Memory(plan), plan) == 1000


@pytest.mark.parametrize("tripped", [(), ("Paulista",)])
@pytest.mark.parametrize(("trains", "asks"), [(19, False), (16, True)])
def test_a_remembered_plan_is_made_again_only_for_other_conditions(line4, tripped, trains, asks):
    plan = longer_at_pinheiros(line4)
    memory = Memory(plan._replace(conditions=plan.conditions._replace(tripped=tripped)))
    timetable = replace(line4.service, trains=trains, end_s=30_000).timetable(line4.railway)
    later = snapshot(20_000)._replace(timetable=timetable)
    assert bool(Controller(line4.railway, "full", memory).step(later).plan_wanted) == asks
