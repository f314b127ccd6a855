"""Finds the place in a train's duty that a report speaks of."""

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

    train = TrackedTrain(report=report, duty=duty, number=number, since_s=report.time_s)
    stop = train.visit.stop
    if train.following and (stop, train.following.stop) not in line.legs:
        return Doubt.UNTIMETABLED
    if train.previous:
        leg = line.legs.get((train.previous.stop, stop))
        if leg is None:
            return Doubt.UNTIMETABLED
        _confine(train, leg.track, leg.to_m if report.at_stop else leg.from_m, leg.to_m)
    elif train.following:  # it stands at its first stop
        leg = line.legs[stop, train.following.stop]
        _confine(train, leg.track, leg.from_m, leg.from_m)
    return train


def _confine(train: TrackedTrain, track: str, from_m: float, to_m: float) -> None:
    """Note the stretch of track outside which a report of this run or dwell is not believed."""
    train.track = track
    train.low_m = min(from_m, to_m) - POSITION_ERROR_M
    train.high_m = max(from_m, to_m) + POSITION_ERROR_M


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
