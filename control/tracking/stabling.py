"""Tells which trains have finished their duties. Such a train is not late, and no report of it is a fault."""

from metropace.control.tracking.predictor import Predictor
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.tracking import STABLING_S, TO_DEPOT_S
from metropace.railway.observations import TrainReport
from metropace.railway.timetable import Duty


def has_outstayed_last_dwell(train: TrackedTrain, predictor: Predictor, now_s: float) -> bool:
    visit = train.visit
    dwell_s = max(visit.departure_s - visit.arrival_s, predictor.dwells.needed_s(visit))
    return now_s > predictor.arrival_s(train) + dwell_s + STABLING_S


def is_out_of_service(report: TrainReport, duty: Duty | None, was_done: bool, now_s: float) -> bool:
    """Return whether a train whose report cannot be used is stabled, or on its way to the depot.

    `was_done` says whether it had ended its duty in the cycle before.
    """
    standing = report.speed_m_s == 0
    if duty is None:
        return standing and was_done
    since_end_s = now_s - duty.visits[-1].arrival_s
    if duty.visits[0].arrival_s <= now_s and since_end_s < 0:
        return False
    if was_done:
        return standing or 0 <= since_end_s < TO_DEPOT_S
    number = duty.find(report.trip, report.stop, at_stop=False)
    is_at_last_stop = report.at_stop and number == len(duty.visits) - 1
    return standing and (number is None or is_at_last_stop)
