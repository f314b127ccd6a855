"""One or two trains, moved by hand on the straight line, and seen only by their blocks.

On the timetable's level a train reaches 16 m/s after 16 s and 128 m, and brakes for the last 128 m of its
800 m. The blocks are 300 m long. So S1 lies in the block from 600 to 900 m, which a train enters 20.5 s
before it arrives, and clears 14.1 s after it leaves.
"""

import math
from dataclasses import replace

import pytest

from metropace.control.controller import Controller
from metropace.control.estimation.window import Window
from metropace.control.snapshot import Snapshot
from metropace.railway.ats import AtsTerms
from metropace.railway.blocks import Blocks
from metropace.railway.observations import Quality, Traffic, sighting
from support.straight_line import LEG_M, running, standing, straight_railway, timetable

RUN_S = 66
TRIPS = timetable(A=1000, B=1150)  # A is due to leave S0 at 1000, S1 at 1090 and S2 at 1180


def coarse(block_m=300, **changes):
    railway = straight_railway()
    blocks = Blocks.of_length(railway.line.tracks.values(), block_m) if block_m else None
    terms = {"period_s": 5, "blocks": blocks, "gives_speed": False, "gives_ready": False} | changes
    return replace(railway, ats=AtsTerms(**terms))


def true_motion(departures_s, time_s):
    """Return the chainage and the speed of a train that leaves S0, S1 and so on at these times."""
    left = [each for each in departures_s if each <= time_s]
    if not left:
        return 0.0, 0.0
    start_m = LEG_M * (len(left) - 1)
    since_s = min(time_s - left[-1], RUN_S)
    if since_s < 16:
        return start_m + since_s**2 / 2, since_s
    if since_s < 50:
        return start_m + 128 + 16 * (since_s - 16), 16.0
    return start_m + LEG_M - (RUN_S - since_s) ** 2 / 2, RUN_S - since_s


def journey(*departures_s):
    return lambda time_s: true_motion(departures_s, time_s)


def watch(railway, until_s, spoil=lambda report: report, name="none", **journeys):
    """Return the view after each second, and every command, when the ATS reports every fifth second."""
    controller = Controller(railway, name)
    views = {}
    commands = []
    for time_s in range(980, until_s + 1):
        seen_s = time_s - time_s % 5
        reports = []
        for train, motion in journeys.items():
            position_m, speed_m_s = motion(seen_s)
            report = sighting(
                train=train, trip=train, track="1", position_m=position_m, speed_m_s=speed_m_s, time_s=seen_s
            )
            reports.append(spoil(report))
        snapshot = Snapshot(TRIPS, Traffic(seen_s, tuple(reports)), traffic_age_s=time_s - seen_s)
        commands += [(time_s, command) for command in controller.step(snapshot).commands]
        views[time_s] = controller.view()
    return views, commands


def doubted(views):
    return {time_s: view.doubts["A"] for time_s, view in views.items() if "A" in view.doubts}


@pytest.mark.parametrize(
    ("report", "narrowed"),
    [
        ((8, 30), Window(10, 8, 20)),  # it allows the guess
        ((12, 30), Window(14.5, 12, 20)),
        ((19, 30), Window(19.5, 19, 20)),
        ((-9, 7), Window(4.5, 0, 7)),
        ((40, 90), Window(42.5, 40, 45)),  # the train has been held up since the last report
        ((-90, -40), Window(-42.5, -45, -40)),
    ],
)
def test_a_report_narrows_a_window_or_moves_it(report, narrowed):
    assert Window(best_s=10, earliest_s=0, latest_s=20).narrowed(*report, period_s=5) == narrowed


@pytest.mark.parametrize("late_s", [0, 1.3, 3, 4.9, 8, 21, 60])
@pytest.mark.parametrize("terms", [{}, {"block_m": None}, {"gives_speed": True}, {"block_m": 100}], ids=str)
def test_the_true_times_and_places_lie_within_the_stated_uncertainty(terms, late_s):
    left_s = 1090 + late_s
    motion = journey(1000, left_s, left_s + 90)
    views, _ = watch(coarse(**terms), round(left_s) + 80, A=motion)

    there = views[round(left_s) + 80].trains["A"].report
    assert (there.stop, there.at_stop, there.position_m) == ("S2", True, 1600)
    assert abs(there.departure_s - left_s) <= there.uncertainty.departure_s + 0.1 <= 5.1
    assert abs(there.arrival_s - left_s - RUN_S) <= there.uncertainty.arrival_s + 0.1 <= 5.1
    for time_s in range(1035, round(left_s) + 80):
        report = views[time_s].trains["A"].report
        if report.at_stop and not report.ready and time_s > left_s:
            continue  # an overdue train is taken to stand until the next report shows it gone
        assert abs(report.position_m - motion(time_s)[0]) <= report.uncertainty.position_m + 2
    assert doubted(views) == {}


def test_a_departure_is_presumed_at_its_time_and_seen_when_the_block_is_cleared():
    views, _ = watch(coarse(), 1110, A=journey(1000, 1090))
    reports = {time_s: view.trains["A"].report for time_s, view in views.items()}
    assert reports[1089].at_stop and reports[1089].ready
    assert (reports[1100].stop, reports[1100].has_surely_left) == ("S2", False)
    assert (reports[1100].position_m, reports[1100].speed_m_s) == pytest.approx((850, 10), abs=0.2)
    assert not reports[1104].has_surely_left
    assert (reports[1105].has_surely_left, reports[1105].departure_s) == (True, 1090)


def test_a_presumed_departure_is_taken_back_and_the_train_is_commanded_at_that_stop_again():
    views, commands = watch(coarse(), 1200, name="conventional", A=journey(1000, 1300))
    assert views[1100].last_departures_s["S1"] == pytest.approx(1090, abs=2)
    # At 1115 it is still in the block, so it cannot have left before 1100.9.
    for time_s in range(1115, 1201):
        report = views[time_s].trains["A"].report
        assert (report.stop, report.at_stop, report.ready) == ("S1", True, False)
        assert "S1" not in views[time_s].last_departures_s
    late = [command for time_s, command in commands if time_s >= 1115]
    assert {(command.stop, command.level) for command in late} == {("S1", 0)}
    assert not any(command.stop == "S2" for _, command in commands)


def test_a_train_that_stays_in_a_block_between_stops_has_stopped_and_does_not_arrive():
    views, _ = watch(coarse(), 1150, A=lambda time_s: true_motion([1000], min(time_s, 1035)))
    train = views[1150].trains["A"]
    assert (train.report.at_stop, train.report.speed_m_s) == (False, 0)
    assert 300 <= train.report.position_m <= 600
    assert train.arrival_s == pytest.approx(1150 + 20.5, abs=5)


def test_a_train_in_the_block_of_a_full_platform_arrives_only_after_the_one_ahead_has_left():
    def queueing(time_s):  # it waits at 600 m, which is a train and its margin behind the stop
        return (min(true_motion([1150], time_s)[0], 601), 0) if time_s < 1310 else (800, 0)

    views, _ = watch(coarse(), 1340, A=journey(1000, 1300), B=queueing)
    waiting = views[1290].trains["B"].report
    assert (waiting.stop, waiting.at_stop, waiting.speed_m_s) == ("S1", False, 0)
    arrived = views[1340].trains["B"].report
    # From rest to rest, 200 m take 28.3 s.
    assert arrived.at_stop and arrived.arrival_s == pytest.approx(1300 + 28.3, abs=4)


def test_a_block_that_holds_two_stops_is_crossed_by_the_model_alone():
    views, _ = watch(coarse(block_m=1700), 1200, A=journey(1000, 1090, 1180))
    at_stops = {time_s: views[time_s].trains["A"].report.stop for time_s in (1080, 1170)}
    assert at_stops == {1080: "S1", 1170: "S2"}
    assert views[1200].trains["A"].report.stop == "S3"
    assert doubted(views) == {}


def at(times_s, **changes):
    return lambda report: report._replace(**changes) if report.time_s in times_s else report


HARMLESS = {
    "a step back of one block": at([1050], position_m=450),
    "one report far ahead": at([1040], position_m=3000),
    "one report far behind": at([1130], position_m=100),
    "one report marked bad": at([1040], quality=Quality.INVALID, track="", position_m=0),
    "one unknown track": at([1040], track="9"),
    "one position that is no number": at([1040], position_m=math.nan),
    "a speed that the ATS is not said to give": at(range(2000), speed_m_s=math.nan),
    "an old report": at([1040], time_s=1030, position_m=150),
}


@pytest.mark.parametrize("case", HARMLESS)
def test_one_odd_report_costs_nothing(case):
    views, _ = watch(coarse(), 1170, HARMLESS[case], A=journey(1000, 1090))
    assert doubted(views) == {}
    assert views[1170].trains["A"].arrival_s == pytest.approx(1156, abs=3)


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"quality": Quality.INVALID}, "marked bad"),
        ({"track": "9"}, "implausible"),
        ({"time_s": 1025}, "stale"),
    ],
)
def test_a_train_is_doubted_once_its_last_sound_report_is_stale_and_then_found_again(changes, doubt):
    views, _ = watch(coarse(), 1170, at(range(1030, 1060), **changes), A=journey(1000, 1090))
    # The last sound report is of 1025, and a period of 5 s makes one stale after 13 s.
    assert doubted(views) == dict.fromkeys(range(1039, 1060), doubt)
    assert views[1170].trains["A"].arrival_s == pytest.approx(1156, abs=3)


def test_a_train_that_runs_against_its_track_is_doubted_until_it_runs_forward():
    def reversing(time_s):
        return 2000 - 15 * (time_s - 980) if time_s < 1070 else 650 + 15 * (time_s - 1070), 0

    views, _ = watch(coarse(), 1120, A=reversing)
    assert doubted(views)[1060] == "running backwards"
    assert "A" in views[1120].trains


def test_a_train_beyond_every_leg_is_out_of_service_and_no_fault():
    views, _ = watch(coarse(block_m=None), 990, A=lambda time_s: (4500, 0))
    assert (views[990].stabled, views[990].doubts) == ({"A"}, {})


def filled_in(railway, *reports):
    controller = Controller(railway, "none")
    for time_s, report in reports:
        controller.step(Snapshot(TRIPS, Traffic(time_s, (report._replace(time_s=time_s),))))
    return controller.view().trains["A"].report


def test_an_ats_that_names_stops_but_gives_blocks_has_its_trains_placed_by_their_departures():
    stuck_in_block = running("A", 1, left_s=1000, run_m=450, speed_m_s=0)
    report = filled_in(coarse(), (1030, stuck_in_block), (1035, stuck_in_block), (1040, stuck_in_block))
    assert (report.position_m, report.speed_m_s) == pytest.approx((128 + 16 * 24, 16), abs=0.5)
    assert report.uncertainty.position_m == pytest.approx(512 - 300, abs=1)
    at_the_stop = standing("A", 1, arrival_s=1066)._replace(position_m=750)
    assert filled_in(coarse(), (1070, at_the_stop)).position_m == 800


@pytest.mark.parametrize(("time_s", "ready"), [(1080, False), (1085, True), (1095, True), (1100, False)])
def test_with_no_word_of_readiness_a_train_is_ready_from_its_usual_dwell_until_it_is_overdue(time_s, ready):
    there = standing("A", 1, arrival_s=1066, ready=False)
    railway = coarse(block_m=None, gives_speed=True)
    assert filled_in(railway, (time_s - 1, there), (time_s, there)).ready is ready
