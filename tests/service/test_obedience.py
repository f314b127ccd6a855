"""What the daemon shows and refuses when trains ignore a part of each command."""

import json

import pytest

from metropace.config.problems import BadInput
from metropace.railway.ats import Levers
from metropace.railway.directives import Directives, Scope
from metropace.service.console.trains import console_train
from metropace.service.daemon.unbound import unbound_places
from metropace.service.monitoring.metrics import registry_for
from support.cli import metropace
from support.levers import disobedience, with_ats


def shown_commands(desk):
    view = desk.daemon.view
    shown = [console_train(view, train.report, None)["command"] for train in view.trains.values()]
    return [command for command in shown if command]


@pytest.mark.slow
async def test_an_ignored_level_has_an_alarm_and_metrics_and_replays_alike(desk):
    await desk.start(controller="flat-out")
    sample = registry_for(desk.daemon).get_sample_value
    desk.ats.director.play(disobedience(ignores=("level",)))
    assert sample("metropace_lever_in_use", {"lever": "level"}) == 1
    for _ in range(90):
        await desk.step(10)
        if "levels-ignored" in desk.alarms:
            break
    assert desk.alarms["levels-ignored"]["rank"] == "high"
    commands = await desk.step(120)

    assert sample("metropace_lever_in_use", {"lever": "level"}) == 0
    assert sample("metropace_lever_in_use", {"lever": "departure"}) == 1
    assert (
        sample("metropace_obedience_checks_total", {"fault": "ignores-levels", "result": "disobeyed"}) >= 12
    )
    assert sample("metropace_obedience_checks_total", {"fault": "leaves-late", "result": "disobeyed"}) == 0
    assert sample("metropace_trains_disobeying") == 0
    assert {(command.level, command.reason) for command in commands} == {
        (2, "leaves by the timetable"),
        (4, "leaves by the timetable; tests whether trains obey a level"),
    }
    await desk.stop()
    assert json.loads(metropace("replay", desk.journal, "--json").out)["mismatches"] == 0


@pytest.mark.parametrize("takes", [Levers(level=False), Levers(departure=False)])
async def test_the_console_is_told_which_parts_of_a_command_act(desk, takes):
    desk.use(with_ats(desk.site, takes=takes))
    await desk.start()
    await desk.step(5)
    parts = {Levers(each["sets_departure"], each["sets_level"]) for each in shown_commands(desk)}
    assert parts == {takes}


async def test_a_hold_is_refused_where_the_ats_takes_no_departure(desk):
    desk.use(with_ats(desk.site, takes=Levers(departure=False)))
    await desk.start()
    await desk.step()
    with pytest.raises(BadInput, match="takes no departure"):
        await desk.act(action="hold", line=True)
    stored = Directives(held=Scope(line=True))
    assert unbound_places(stored, desk.site.railway) == ["a hold, though the ATS takes no departure"]
