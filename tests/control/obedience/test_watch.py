"""The controller against a plant that disobeys, and against one that only seems to."""

import pytest

from metropace.config.readers.recorded import Variation
from metropace.config.scenario import Crowd, Passengers, SpeedRestriction, load_scenario
from metropace.control.obedience.watch import Check, Fault
from metropace.railway.ats import Levers
from metropace.railway.commands import Outcome
from metropace.railway.directives import Directives, Scope
from support.levers import by_blocks, disobedience, line_of, with_ats

OBEDIENCE_ALARMS = {"departures-ignored", "levels-ignored", "train-disobeys"}
IGNORES_ALL = disobedience(ignores=("departure", "level"))


@pytest.fixture(scope="module")
def site(line4):
    return line4.with_settings(full={"planner_steps": 300})


def feed_of(site, feed):
    return by_blocks(site) if feed == "blocks" else site


def disobeyed(line):
    return sum(count for check, count in line.controller.obedience.checks.items() if not check.obeyed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feed", "fault", "lasts_s", "alarm", "left"),
    [
        ("exact", {"ignores": ("level",)}, 600, "levels-ignored", Levers(level=False)),
        ("exact", {"ignores": ("departure",)}, 900, "departures-ignored", Levers(departure=False)),
        ("exact", {"late_release_s": 10}, 600, "departures-ignored", Levers(departure=False)),
        ("blocks", {"ignores": ("level",)}, 1500, "levels-ignored", Levers(level=False)),
    ],
)
def test_a_lever_is_given_up_while_it_is_ignored_and_no_longer(site, feed, fault, lasts_s, alarm, left):
    event = disobedience(at_s=300, duration_s=lasts_s, **fault)
    line = line_of(feed_of(site, feed), "full-ceiling", events=[event], trains=12)
    assert line.run(300) == set()
    assert line.run(lasts_s) == {alarm}
    assert list(line.controller.alarms) == [alarm]
    assert line.controller.view().levers == left
    conditions = line.controller.memory.plan.conditions
    assert conditions.fixed_departures is not left.departure
    assert bool(conditions.fixed_levels) is not left.level

    line.run_until(lambda: line.controller.view().levers == Levers(), within_s=900)
    assert line.run(120) == set()
    conditions = line.controller.memory.plan.conditions
    assert not conditions.fixed_departures
    assert not conditions.fixed_levels
    assert line.controller.guard_corrections == 0


def test_only_tests_are_sent_to_a_line_that_obeys_nothing(line4):
    events = [disobedience(ignores=("level",), late_release_s=10)]
    line = line_of(line4, "flat-out", "calm", events=events)
    line.run_until(lambda: line.controller.view().levers == Levers(False, False), within_s=900)
    assert "later than they are told" in line.controller.alarms["departures-ignored"]
    line.commands.clear()
    line.run(300)
    assert all("tests whether trains obey" in command.reason for command in line.commands)
    assert not any("flat out" in command.reason for command in line.commands)
    tested = {(command.train, command.stop) for command in line.commands}
    assert 4 <= len(tested) <= 12  # one a minute for each lever


def test_one_train_in_manual_driving_is_named_and_the_line_keeps_its_levers(line4):
    event = disobedience(ignores=("departure", "level"), train="07", duration_s=1200)
    line = line_of(line4, "flat-out", "calm", events=[event], trains=12)
    assert line.run(1200) == {"train-disobeys"}
    assert line.controller.alarms == {"train-disobeys": "train 07 ignores its levels"}
    assert line.controller.view().levers == Levers()
    line.run_until(lambda: not line.controller.alarms, within_s=1200)


def test_an_operators_hold_that_is_ignored_raises_the_alarm_and_is_still_sent(line4):
    held = Directives(held=Scope(line=True))
    line = line_of(line4, "none", "calm", [IGNORES_ALL], change=lambda seen: seen._replace(directives=held))
    line.run_until(lambda: line.controller.alarms, within_s=400)
    assert "sooner than they are told" in line.controller.alarms["departures-ignored"]
    line.commands.clear()
    line.run(30)
    assert {command.reason for command in line.commands} == {"held by the operator"}


@pytest.mark.slow
@pytest.mark.parametrize("obeys", [True, False])
def test_with_a_coarse_feed_levels_are_tested_if_no_command_would_show_them_ignored(line4, obeys):
    """A punctual line under `rt` is asked only for the ATS's own level."""
    events = [] if obeys else [disobedience(ignores=("level",))]
    line = line_of(with_ats(line4, period_s=5), "rt", "calm", events, trains=12)
    assert line.run(2100) == (set() if obeys else {"levels-ignored"})
    tested = {(each.train, each.stop) for each in line.commands if "tests whether" in each.reason}
    assert len(tested) in (range(1, 4) if obeys else range(12, 25))


def answered(outcome):
    return lambda seen: seen._replace(answers=tuple(each._replace(outcome=outcome) for each in seen.answers))


@pytest.mark.parametrize(
    ("change", "counts"),
    [
        pytest.param(answered(Outcome.APPLIED), True, id="acknowledged"),
        pytest.param(answered(Outcome.INVALID), False, id="refused"),
        pytest.param(answered(Outcome.NO_SET_POINT), False, id="no set-point"),
        pytest.param(answered(Outcome.UNANSWERED), False, id="unanswered"),
        pytest.param(lambda seen: seen._replace(sending=False), False, id="shadow"),
    ],
)
def test_only_a_command_that_the_ats_acknowledged_can_be_disobeyed(line4, change, counts):
    line = line_of(line4, "flat-out", "calm", [IGNORES_ALL], change=change)
    line.run(450)
    assert (disobeyed(line) > 0) is counts


def test_commands_that_ask_for_what_the_ats_does_anyway_show_no_fault(line4):
    line = line_of(line4, "conventional", "calm", [IGNORES_ALL])
    assert line.run(600) == set()
    assert set(line.controller.obedience.checks) == {Check(Fault.LEAVES_LATE, obeyed=True)}


@pytest.mark.parametrize("ratios", [(1.0, 1.0, 1.02, 1.04, 1.04, 1.1), (1.04,)])
@pytest.mark.slow
def test_slow_runs_are_not_taken_for_an_ignored_level(line4, ratios):
    """The ATS's own level takes 4 % longer than the fastest, on which late trains are sent."""
    recorded = Variation(dwell_extra_s={}, run_ratio=dict.fromkeys(line4.railway.line.legs, ratios))
    line = line_of(line4, "conventional", recorded=recorded)
    assert not line.run(2400) & OBEDIENCE_ALARMS
    assert sum(command.level == 0 for command in line.commands) > 100


@pytest.mark.slow
@pytest.mark.parametrize("feed", ["exact", "blocks"])
def test_a_bad_day_on_a_wrong_model_raises_no_false_alarm(site, feed):
    """It has late reports, slow passengers, a crowd, a long door hold with its queue, and a restriction."""
    events = [
        Crowd(kind="crowd", at_s=300, station="Pinheiros", extra_s=20),
        SpeedRestriction(kind="restriction", at_s=600, track="2", start_m=9500, end_m=9800, speed_km_h=25),
    ]
    line = line_of(
        feed_of(site, feed),
        "full-ceiling",
        "door-hold",
        events,
        passengers=Passengers(mean_extra_s=8, incident_probability=0.05),
        plant=load_scenario("wrong-model", site).plant,
    )
    assert not line.run(1800) & OBEDIENCE_ALARMS
    assert line.controller.obedience.checks.total() > 20
