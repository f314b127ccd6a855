"""The predictor and the view, on one train whose times can be worked by hand.

It arrives at Pinheiros at 976 and is due out at 1000. The least dwell is 18 s, and passengers add 3 s.
"""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metropace.control.controller import Controller
from metropace.control.forecasts import forecasts
from metropace.control.tracking.screening import Screen
from metropace.control.tracking.tracker import Tracker
from metropace.railway.directives import Directives, Scope
from metropace.railway.observations import Quality
from support.one_train import RUNNING, snapshot


def tracked(line4, time_s, **changes):
    tracker = Tracker(line4.railway)
    tracker.update(snapshot(time_s, **changes))
    return tracker.predictor, tracker.trains["01"]


@pytest.mark.parametrize(
    ("time_s", "ready", "cautious_s", "earliest_out_s", "usual_out_s"),
    [
        (980, False, 997, 1000, 1000),
        (1010, True, 1010, 1010, 1010),
        (1010, False, 1010, 1010, 1013),  # 13 s over, which an ordinary door fault explains
        (1062, False, 1102, 1062, 1065),  # 65 s over, 40 s of it unexplained: as long again
    ],
)
def test_a_standing_train(line4, time_s, ready, cautious_s, earliest_out_s, usual_out_s):
    predictor, train = tracked(line4, time_s, ready=ready)
    assert predictor.arrival_s(train) == 976
    assert predictor.earliest_ready_s(train) == 994
    assert predictor.usual_ready_s(train.visit, 976) == 997
    assert predictor.overstay_s(train, time_s) == time_s - 997
    assert predictor.cautious_ready_s(train, time_s, due_s=1000) == cautious_s
    assert predictor.earliest_departure_s(train, time_s) == earliest_out_s
    assert predictor.usual_departure_s(train, time_s) == usual_out_s


@pytest.mark.parametrize(("time_s", "wanted_s"), [(1010, 1040), (1050, 1100)])
def test_an_operators_hold_lasts_as_long_again_and_at_least_its_commands_life(line4, time_s, wanted_s):
    controller = Controller(line4.railway, "none")
    controller.step(snapshot(time_s, ready=True)._replace(directives=Directives(held=Scope(line=True))))
    tracker = controller.tracker
    assert tracker.predictor.cautious_ready_s(tracker.trains["01"], time_s, due_s=1000) == wanted_s


def test_a_train_that_has_just_left_arrives_after_the_running_time_of_its_level(line4):
    predictor, train = tracked(line4, 1005, **RUNNING | {"position_m": 7064, "speed_m_s": 0})
    assert predictor.run_progress(train).level == 2
    assert predictor.arrival_s(train) == pytest.approx(1005 + 69.6, abs=0.1)


@pytest.mark.parametrize(
    ("sending", "next_arrival_s"),
    [(True, 1020 + 67.0), (False, 1020 + 69.6)],
    ids=["commanded to run flat out", "in shadow mode it keeps its usual level"],
)
def test_forecasts_count_only_what_is_sent(line4, sending, next_arrival_s):
    controller = Controller(line4.railway, "conventional")
    controller.step(snapshot(1020, ready=True)._replace(sending=sending))
    here, following, _ = forecasts(controller.view())["01"]
    assert (here.arrival_s, here.departure_s) == (976, 1020)
    assert following.arrival_s == pytest.approx(next_arrival_s, abs=0.1)
    assert following.departure_s == pytest.approx(next_arrival_s + 21, abs=0.1)


def test_a_view_is_built_once_for_a_cycle_and_later_cycles_leave_it_alone(line4):
    controller = Controller(line4.railway, "conventional")
    assert controller.view().trains == {}
    (command,) = controller.step(snapshot(980)).commands
    view = controller.view()
    assert controller.view() is view

    controller.step(snapshot(1020, **RUNNING))
    later = controller.view()
    controller.step(snapshot(1021, quality=Quality.INVALID))

    train = view.trains["01"]
    assert (view.time_s, view.doubts, view.last_departures_s) == (980, {}, {})
    assert (train.visit.stop, train.ready_s, train.delay_s, train.in_force) == (
        "Pinheiros 1",
        994,
        0,
        command,
    )
    assert view.run_times_s("Pinheiros 1", "Faria Lima 1") == pytest.approx(
        [67, 68.3, 69.6, 72.3, 75.7], abs=0.1
    )
    assert view.level_within("Pinheiros 1", "Faria Lima 1", 73) == 3
    assert (view.due_arrival_s(train.visit), view.due_departure_s(train.visit)) == (976, 1000)
    assert (later.trains["01"].left_on, later.last_departures_s) == (command, {"Pinheiros 1": 1000})
    assert controller.view().doubts == {"01": "marked bad"}


NUMBERS = st.sampled_from([float("nan"), float("inf"), -1.0, 0.0, 1e12])
CHANGES = st.fixed_dictionaries(
    {},
    optional={
        "position_m": st.floats(7000, 7800) | NUMBERS,
        "speed_m_s": st.floats(0, 40) | NUMBERS,
        "time_s": st.floats(1010, 1030) | NUMBERS,
        "quality": st.sampled_from(Quality),
    },
)


@given(CHANGES)
def test_the_shortcut_for_a_report_that_carries_on_agrees_with_the_full_checks(line4, changes):
    def believed():
        tracker = Tracker(line4.railway)
        tracker.update(snapshot(1020, **RUNNING))
        seen = snapshot(1021, **RUNNING | {"position_m": 7420})
        report = seen.traffic.trains[0]._replace(**changes)
        tracker.update(seen._replace(traffic=seen.traffic._replace(trains=(report,))))
        return {name: train.report for name, train in tracker.trains.items()}, tracker.doubts

    with_shortcut = believed()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Screen, "carries_on", lambda *_: False)
        assert believed() == with_shortcut
