"""A scenario can have the plant acknowledge commands and not do what they say."""

from dataclasses import replace

import pytest

from metropace.config.problems import BadInput
from metropace.config.scenario import load_scenario
from metropace.railway.commands import Command, Outcome
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from metropace.studies import simulate
from support.levers import disobedience
from support.one_train import TIMETABLE

# The timetable has the train leave at 1000 s, on level 2.
COMMAND = Command("01", "A", "Pinheiros 1", 1008, level=4, sequence=1, expiry_s=1030, epoch=0, reason="")


@pytest.mark.parametrize(
    ("events", "left_s", "level"),
    [
        ([], 1008, 4),
        ([{"ignores": ["level"]}], 1008, 2),
        ([{"ignores": ["departure"], "train": "01"}], 1000, 4),
        ([{"late_release_s": 10}], 1018, 4),
        ([{"ignores": ["departure", "level"], "duration_s": 15}], 1008, 4),
        ([{"ignores": ["level"]}, {"ignores": ["departure", "level"], "duration_s": 15}], 1008, 2),
    ],
)
def test_a_train_leaves_as_the_events_that_last_have_it(line4, events, left_s, level):
    scenario = replace(load_scenario("calm", line4), events=tuple(disobedience(**each) for each in events))
    plant = Plant(line4.railway, TIMETABLE, scenario, seed=0)
    director = Director(plant, scenario, plant.time_s)
    director.step()
    assert plant.apply(COMMAND) is Outcome.APPLIED
    for _ in range(60):
        director.step()
    (call,) = plant.calls
    assert call.departure_s == left_s
    assert call.level == level
    assert call.departure_commanded is (left_s != 1000)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("", r"story.toml.*1.*needs late_release_s"),
        ('ignores = ["speed"]', r"story.toml.*4.*'departure' or 'level'"),
        ('ignores = ["departure"]\nlate_release_s = 5', "cannot also release late"),
        ('ignores = ["level"]\ntrain = "99"', r"story.toml.*5.*unknown train"),
        ('ignores = ["level"]\ntrain = "19"', "train '19' disobey, which is not in this fleet of 12"),
    ],
)
def test_an_event_that_could_have_no_effect_is_refused(line4, tmp_path, keys, cause):
    story = tmp_path / "story.toml"
    story.write_text(f'[[events]]\nkind = "disobedience"\nat_s = 0\n{keys}\n', encoding="utf-8")
    with pytest.raises(BadInput, match=cause):
        simulate(line4, "none", trains=12, scenario=story, duration_s=60, jobs=1)
