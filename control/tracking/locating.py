"""Finds the place in a train's duty that a report speaks of."""

import itertools

from metropace.control.tracking.screening import Doubt
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.tracking import POSITION_ERROR_M
from metropace.railway.line import Line
from metropace.railway.observations import TrainReport
from metropace.railway.timetable import Duty, Timetable


def locate(
    report: TrainReport, before: TrackedTrain | None, timetable: Timetable, line: Line
) -> TrackedTrain | Doubt | None:
    """Return the train at its visit, or a doubt, or None while it is on its way to its first stop."""
    duty = timetable.duties.get(report.train)
    number = _visit_number(duty, report, before) if duty else None
    if duty is None or number is None or report.stop not in line.stops:
        return Doubt.UNTIMETABLED
    if number == 0 and not report.at_stop:
        return None
    nearby = duty.visits[max(number - 1, 0) : number + 2]
    legs = list(itertools.pairwise(visit.stop for visit in nearby))
    if any(key not in line.legs for key in legs):
        return Doubt.UNTIMETABLED

    train = TrackedTrain(report=report, duty=duty, number=number, since_s=report.time_s)
    if legs:
        leg = line.legs[legs[0]]  # the one that leads here, or at the first stop the one that leads away
        if not report.at_stop:
            ends_m = [leg.from_m, leg.to_m]
        elif number == 0:
            ends_m = [leg.from_m]
        else:
            ends_m = [leg.to_m]
        train.track = leg.track
        train.low_m = min(ends_m) - POSITION_ERROR_M
        train.high_m = max(ends_m) + POSITION_ERROR_M
    return train


def _visit_number(duty: Duty, report: TrainReport, before: TrackedTrain | None) -> int | None:
    """Tell the start of a circular trip from its end, which are reported alike if the duty ends there."""
    number = duty.find(report.trip, report.stop, report.at_stop)
    end = duty.find(report.trip, report.stop, at_stop=False)
    if number is None or end is None or end <= number or duty.visits[end].leaving_trip != report.trip:
        return number
    if before and before.duty is duty:
        return end if before.number > number else number
    halfway_s = (duty.visits[number].departure_s + duty.visits[end].arrival_s) / 2
    return end if report.time_s > halfway_s else number
