"""What one train of the straight line is expected to do. It is due out of S0 at 1000, and S1 at 1090."""

import pytest

from metropace.control.energy.expected_runs import ExpectedRuns
from metropace.control.energy.profiles import NO_ROW, Profiles
from support.straight_line import running, standing, straight_railway, timetable, tracked

TRIPS = timetable(A=1000, B=1150)


class Line:
    def __init__(self, time_s, *reports, trips=TRIPS, **tables):
        railway = straight_railway(**tables)
        self.tracker = tracked(railway, trips, time_s, *reports)
        self.profiles = Profiles(railway.levels, railway.line.tracks)
        self.expected = ExpectedRuns(self.tracker, self.profiles)
        self.expected.update(delays_s={})

    def runs(self):
        """Give each of A's runs as its first stop, its start and its level."""
        return [
            (self.profiles.leg_of(run.row)[0], round(run.start_s), run.row % 2)
            for run in self.expected.runs["A"]
        ]

    def stages(self):
        return self.expected.stages(self.tracker.trains["A"])


def test_a_punctual_train_keeps_the_plan_less_the_lead():
    line = Line(1033, running("A", 1, left_s=1000, run_m=400), limits={"early_departure_s": 6})
    assert line.runs() == [("S0", 1000, 1), ("S1", 1086, 1), ("S2", 1176, 1)]


def test_a_late_train_hurries_until_it_is_on_time():
    # With no command it is taken to run flat out. It is ready at S1 at 1016 + 60 + 18, and needs 60 s to be
    # at S2 by 1156. There it is ready at 1172, before its time.
    assert Line(1016, standing("A", 0, 976)).runs() == [("S0", 1016, 0), ("S1", 1094, 0), ("S2", 1180, 1)]


def test_recoverys_delays_put_stages_and_runs_back_until_they_are_dropped():
    line = Line(1033, running("A", 1, left_s=1000, run_m=400))
    line.expected.update({("A", 1): 40.0, ("A", 2): 35.0})
    assert [stage.departure_s for stage in line.stages()] == [1130, 1215, 1270, 1360, 1450]
    assert line.runs()[1:] == [("S1", 1130, 0), ("S2", 1215, 0)]
    line.expected.update({})
    assert line.runs()[1:] == [("S1", 1090, 1), ("S2", 1180, 1)]


def test_lateness_is_urgent_only_at_the_last_station():
    stages = Line(990, standing("A", 0, 976)).stages()
    assert [stage.urgency for stage in stages] == [1, 1, 1, 1, 1, 4]
    assert [stage.first_row for stage in stages] == [0, 2, 4, 6, 8, NO_ROW]


def test_stages_end_where_the_site_knows_no_leg():
    line = Line(990, standing("A", 0, 976), trips=timetable(("S0", "S1", "S3", "S4"), A=1000))
    assert [stage.first_row for stage in line.stages()] == [0, NO_ROW]
    assert line.runs() == [("S0", 1000, 0)]


def test_a_train_at_the_end_of_its_duty_draws_no_traction_and_one_with_no_leg_is_left_out():
    line = Line(1430, standing("A", 5, 1426))
    assert [run.row for run in line.expected.runs["A"]] == [NO_ROW]
    assert line.expected.traction_w().tolist() == [0]
    assert line.expected.places - line.profiles.place[0, 0] == pytest.approx([4000], abs=0.01)
    assert Line(990, standing("A", 0, 976), trips=timetable(("S0",), A=1000)).expected.runs == {}


def test_traction_is_that_of_the_second_just_passed():
    # After 10 s at 1 m/s² A has come 50 m. In its tenth second it gained ½ m (10² − 9²).
    line = Line(1100, running("A", 2, left_s=1090, run_m=50, speed_m_s=10), standing("B", 0, 1090))
    assert line.expected.traction_w() == pytest.approx([1.9e6, 0], abs=1e3)


@pytest.mark.parametrize(("speed_m_s", "share"), [(11.1, 0), (10.9, 0.5)])
def test_a_train_over_five_metres_a_second_below_its_level_is_hindered(speed_m_s, share):
    line = Line(1123, running("A", 2, left_s=1090, run_m=400, speed_m_s=speed_m_s), standing("B", 0, 1120))
    assert line.expected.hindered_share() == share
