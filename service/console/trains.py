"""Each train, as the console shows it."""

import bisect
import math

from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.railway.observations import TrainReport
from metropace.service.console.shapes import CommandView, TrainView

COASTING_KW = 50.0  # either way
STANDING_M_S = 0.1


def rounded(value: float, digits: int = 1) -> float | None:
    """None for what JSON cannot carry."""
    return round(value, digits) if math.isfinite(value) else None


def train_view(tracker: Tracker, report: TrainReport, last_believed: TrackedTrain | None) -> TrainView:
    """A doubted train stays where it was last believed to be."""
    train, doubt = tracker.trains.get(report.train), tracker.doubts.get(report.train)
    placed = train or last_believed
    report = placed.report if placed else report
    previous, following = (placed.previous, placed.following) if placed else (None, None)
    view = TrainView(
        id=report.train,
        trip=report.trip,
        stop=report.stop,
        from_stop=previous.stop if previous else None,
        next_stop=following.stop if following else None,
        at_stop=report.at_stop,
        share=1.0,
        speed_km_h=rounded(report.speed_m_s * 3.6),
        delay_s=rounded(tracker.delay_s(train)) if train else None,
        timetable_delay_s=rounded(tracker.timetable_delay_s(train)) if train else None,
        traction="unknown",
        estimated_power_kw=None,
        command=_command(tracker, train) if train else None,
        doubt=str(doubt) if doubt else None,
    )
    if previous and not report.at_stop:
        leg = tracker.railway.line.legs[previous.stop, report.stop]
        share = (report.position_m - leg.from_m) / (leg.to_m - leg.from_m)
        view["share"] = round(min(max(share, 0.0), 1.0), 4)
    if train and (report.at_stop or abs(report.speed_m_s) < STANDING_M_S):
        view["traction"], view["estimated_power_kw"] = "standing", 0.0
    elif train:
        power_kw = _power_w(tracker, train) / 1e3
        view["estimated_power_kw"] = rounded(power_kw, 0)
        view["traction"] = (
            "coasting" if abs(power_kw) < COASTING_KW else "drawing" if power_kw > 0 else "regenerating"
        )
    return view


def _power_w(tracker: Tracker, train: TrackedTrain) -> float:
    """The force of the modelled run at this place, at the reported speed."""
    progress = tracker.predictor.run_progress(train)
    run = progress.run
    elapsed_s = progress.elapsed_s
    cell = min(max(bisect.bisect(run.time_s.data, elapsed_s), 1), len(run.time_s) - 1) - 1
    nodes_m = run.course.distance_m
    return float(run.cell_energy_j[cell] / (nodes_m[cell + 1] - nodes_m[cell])) * abs(train.report.speed_m_s)


def _command(tracker: Tracker, train: TrackedTrain) -> CommandView | None:
    command = train.command if train.command and train.command.expiry_s > tracker.now_s else None
    command = command or (None if train.report.at_stop else train.left_on)
    if command is None:
        return None
    return CommandView(
        stop=command.stop,
        earliest_departure_s=round(command.earliest_departure_s, 1),
        level=command.level,
        reason=command.reason,
        sent=command is train.in_force or command is train.left_on,
        in_progress=command is train.left_on,
    )
