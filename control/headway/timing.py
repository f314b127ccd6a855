"""How trains keep the working times, and how far those times must move to stay with the line."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

from metropace.control.tracking.predictor import Predictor
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning import estimation as tuning


class Timing(NamedTuple):
    """This is found of a train, against the times that it has now."""

    arrival_delay_s: float  # at the stop that it is at or running to
    delay_s: float  # as the regulators see it
    overdue_s: float  # how long it has stood beyond its usual dwell; 0 while it runs or an operator holds it
    is_timed: bool  # whether its arrival is known well enough to set its times by
    hurried_s: (
        float | None
    )  # how much the ATS cut its last run short, if it chose the level and that is known


def timing_of(
    train: TrackedTrain, predictor: Predictor, *, due_s: float, delay_s: float, now_s: float
) -> Timing:
    """`due_s` is when the train should arrive."""
    report = train.report
    arrival_s = predictor.arrival_s(train)
    overdue_s = 0.0
    if report.at_stop and not train.hold(now_s):
        overdue_s = max(now_s - predictor.ats_departure_s(train), 0.0)
    # A train that enters service at a stop is left for the ATS to send off.
    is_timed = not report.at_stop or (report.arrival_s is not None and report.departure_s is not None)
    if report.uncertainty:
        is_timed = (
            report.has_surely_left and report.uncertainty.arrival_s <= predictor.railway.ats.period_s + 1
        )
    hurried_s = None
    if report.at_stop and train.previous and report.departure_s is not None and not predictor.levers.level:
        (usual_s,) = predictor.possible_runs_s(train.previous, train.visit)
        hurried_s = usual_s - (arrival_s - report.departure_s)
    return Timing(
        arrival_delay_s=arrival_s - due_s,
        delay_s=delay_s,
        overdue_s=overdue_s,
        is_timed=is_timed,
        hurried_s=hurried_s,
    )


def slide_s(timings: Sequence[Timing], *, is_followed: bool) -> float:
    """Return how far the times of the whole line must move, which is usually 0.

    Trains that are held to the times make up a delay if any of them can. Others drift as they please.
    """
    if not timings:
        return 0.0
    delays_s = [each.delay_s for each in timings]
    if not is_followed:
        mean_s = statistics.fmean(delays_s)
        return mean_s if abs(mean_s) > tuning.SLIDE_S else 0.0
    if min(delays_s) > tuning.SLIDE_S:
        return min(delays_s)
    # An ATS that chooses the levels may keep a timetable that it does not give. If it hurries its trains,
    # our times have fallen behind that, and each further hold only costs energy.
    hurried_s = [each.hurried_s for each in timings if each.hurried_s is not None]
    if len(hurried_s) > 1 and statistics.median(hurried_s) > tuning.HURRIED_S:
        return -statistics.median(hurried_s)
    return 0.0


def steps_s(wanted_s: Sequence[float], delays_s: Sequence[float]) -> list[float]:
    """Return the part of each shift that is made in one review.

    Earlier times make a train late, so it gets them only as it catches up. While one cannot, the others
    give way to it a little.
    """
    least_s = [min(delay_s - tuning.CATCH_UP_S, 0.0) for delay_s in delays_s]
    is_stuck = any(shift_s < least == 0 for shift_s, least in zip(wanted_s, least_s, strict=True))
    give_way_s = tuning.GIVE_WAY_S if is_stuck and min(wanted_s) < -tuning.GIVE_WAY_S else 0.0
    return [
        min(max(shift_s + give_way_s, least), tuning.LATER_BY_S)
        for shift_s, least in zip(wanted_s, least_s, strict=True)
    ]
