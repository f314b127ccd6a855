"""What a departure or a run says about its command. The train stands at Pinheiros from 976 s to 1000 s."""

import math
from dataclasses import replace

import pytest

from metropace.control.obedience.evidence import RunEvidence, hold_points, release_points
from metropace.control.obedience.passages import Passage
from metropace.control.tracking.tracker import Tracker
from metropace.railway.commands import Command
from support.one_train import TIMETABLE

VISIT, FOLLOWING, _ = TIMETABLE.duties["01"].visits
LEVELS_S = (67.0, 68.3, 69.6, 72.3, 75.7)  # The ATS's own is level 2.
AGAINST, NOTHING, FOR = 2, 0, -2


@pytest.fixture(scope="module")
def predictor(line4):
    return Tracker(line4.railway).predictor


@pytest.fixture(scope="module")
def without_ready(line4):
    return Tracker(replace(line4.railway, ats=replace(line4.railway.ats, gives_ready=False))).predictor


def passage(told_s=(1000,), levels=(2,), left_s=1000, run_s=69.6, **changes):
    commands = [
        Command(
            "01",
            "A",
            VISIT.stop,
            earliest_departure_s=each_s,
            level=level,
            sequence=1,
            expiry_s=1100,
            epoch=0,
            reason="",
        )
        for each_s in told_s
        for level in levels
    ]
    usual = Passage(
        train="01",
        visit=VISIT,
        following=FOLLOWING,
        commands=tuple(commands),
        stood_from_s=976,
        own_departure_s=1000,
        ready_s=996,
        clear_s=976,
        departure_s=left_s,
        departure_error_s=0,
        arrival_s=left_s + run_s,
        arrival_error_s=0,
        level_times_s=LEVELS_S,
    )
    return usual._replace(**changes)


@pytest.mark.parametrize(
    ("facts", "points"),
    [
        pytest.param({"told_s": [1010], "left_s": 1000}, AGAINST, id="it left by the timetable"),
        pytest.param({"told_s": [1010], "left_s": 1010}, FOR, id="it waited"),
        pytest.param({"told_s": [1010], "left_s": 1009}, FOR, id="the ATS rounds down"),
        pytest.param({"told_s": [1010, 1004], "left_s": 1004}, FOR, id="it followed an earlier command"),
        pytest.param({"told_s": [1001], "left_s": 995}, NOTHING, id="the command was the timetable's"),
        pytest.param({"told_s": [994], "left_s": 1000}, NOTHING, id="it was no hold"),
        pytest.param({"told_s": [], "left_s": 990}, NOTHING, id="no command stood"),
        pytest.param({"told_s": [1010], "left_s": 1010, "ready_s": 1010}, NOTHING, id="passengers kept it"),
        pytest.param({"told_s": [1010], "left_s": 1040}, NOTHING, id="something else kept it"),
        pytest.param({"told_s": [1005], "departure_error_s": 4}, NOTHING, id="the estimate is too coarse"),
        pytest.param({"told_s": [1010], "departure_error_s": 4}, AGAINST, id="the estimate is fine enough"),
    ],
)
def test_a_hold(predictor, facts, points):
    assert hold_points(passage(**facts), predictor) == points


@pytest.mark.parametrize(
    ("facts", "points"),
    [
        pytest.param({"left_s": 1010}, AGAINST, id="it stood ready with a clear way"),
        pytest.param({"left_s": 1003}, FOR, id="it left within the tolerance"),
        pytest.param({"left_s": 1180, "ready_s": math.inf}, NOTHING, id="it was never seen ready"),
        pytest.param({"left_s": 1180, "ready_s": 1179}, -0.5, id="its doors were held"),
        pytest.param({"left_s": 1060, "clear_s": 1050}, NOTHING, id="the train ahead had only just gone"),
        pytest.param({"left_s": 1060, "clear_s": math.inf}, NOTHING, id="the train ahead had not gone"),
        pytest.param({"told_s": [990], "left_s": 1002}, -0.5, id="the ATS never shortens its dwell"),
        pytest.param({"left_s": 1006, "departure_error_s": 4}, -0.5, id="the estimate is too coarse"),
        pytest.param({"told_s": [], "left_s": 1010}, NOTHING, id="no command stood"),
    ],
)
def test_a_release(predictor, facts, points):
    assert release_points(passage(**facts), predictor, is_test=False) == points


def test_the_site_sets_how_late_a_release_may_be(line4):
    site = line4.with_settings(limits={"departure_tolerance_s": 12})
    assert release_points(passage(left_s=1010), Tracker(site.railway).predictor, is_test=False) == FOR


def test_with_no_word_of_readiness_only_a_stop_without_passengers_shows_a_late_release(without_ready):
    late = passage(left_s=1010, ready_s=math.inf)
    at_reversal = late._replace(visit=VISIT._replace(stop="Luz reversal"))
    assert release_points(late, without_ready, is_test=False) == NOTHING
    assert release_points(at_reversal, without_ready, is_test=False) == AGAINST
    assert release_points(late, without_ready, is_test=True) == AGAINST


def after_runs_of(run_s, predictor):
    evidence = RunEvidence()
    for _ in range(40):
        assert evidence.points(passage(run_s=run_s), predictor, is_test=False) == NOTHING
    return evidence


@pytest.mark.parametrize(
    ("facts", "points"),
    [
        pytest.param({"levels": [4], "run_s": 69.6}, AGAINST, id="it ran on the ATS's level"),
        pytest.param({"levels": [4], "run_s": 67.0}, AGAINST, id="it ran flat out"),
        pytest.param({"levels": [4], "run_s": 75.7}, FOR, id="it ran on its level"),
        pytest.param({"levels": [4], "run_s": 90}, NOTHING, id="it was hindered"),
        pytest.param({"levels": [0], "run_s": 69.6}, AGAINST, id="it did not hurry"),
        pytest.param({"levels": [0], "clear_s": math.inf}, NOTHING, id="it may have closed up on another"),
        pytest.param({"levels": [1], "run_s": 69.6}, NOTHING, id="the levels are too alike"),
        pytest.param({"levels": [2, 4], "run_s": 69.6}, NOTHING, id="the level changed as it left"),
        pytest.param({"levels": [4], "level_times_s": None}, NOTHING, id="a restriction came or went"),
        # (1.1² − 1.6²) / 2
        pytest.param({"levels": [3], "run_s": 71.2}, -0.675, id="it ran between the two"),
        # The ATS's 69.6 s becomes 72.6 s, and the variance is 7: (3.1² − 0²) / 14.
        pytest.param(
            {"levels": [4], "run_s": 72.6, "departure_error_s": 3, "arrival_error_s": 3},
            0.686,
            id="an estimate leans towards the command",
        ),
    ],
)
def test_a_run(predictor, facts, points):
    evidence = after_runs_of(69.6, predictor)
    assert evidence.points(passage(**facts), predictor, is_test=False) == pytest.approx(points, abs=1e-3)


def test_a_site_whose_times_are_all_too_long_is_not_taken_for_one_that_ignores_levels(predictor):
    evidence = after_runs_of(0.97 * 69.6, predictor)
    assert evidence.points(passage(levels=[3], run_s=0.97 * 72.3), predictor, is_test=False) == FOR
    assert evidence.points(passage(levels=[3], run_s=0.97 * 69.6), predictor, is_test=False) == AGAINST


def test_where_runs_are_often_slow_only_a_run_that_is_too_fast_counts(predictor):
    evidence = after_runs_of(74, predictor)
    assert evidence.points(passage(levels=[0]), predictor, is_test=False) == NOTHING
    assert evidence.points(passage(levels=[4]), predictor, is_test=False) == AGAINST
    assert evidence.points(passage(levels=[0], run_s=67), predictor, is_test=True) == FOR
