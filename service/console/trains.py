"""Each train, as the console shows it."""

import bisect
import math

from metropace.control.tracking import TrackedTrain, Tracker
from metropace.railway.observations import TrainReport
from metropace.service.console.shapes import CommandView, TrainView

COASTING_KW = 50.0  # either way
STANDING_M_S = 0.1


def rounded(value: float, digits: int = 1) -> float | None:
    """None for what JSON cannot carry."""
    return round(value, digits) if math.isfinite(value) else None


def reported_train(tracker: Tracker, report: TrainReport) -> TrainView:
    """All that can be said without believing the report."""
    doubt = tracker.doubts.get(report.train)
    return TrainView(
        id=report.train,
        trip=report.trip,
        stop=report.stop,
        from_stop=None,
        next_stop=None,
        at_stop=report.at_stop,
        share=1.0,
        speed_km_h=rounded(report.speed_m_s * 3.6),
        delay_s=None,
        traction="unknown",
        estimated_power_kw=None,
        command=None,
        doubt=str(doubt) if doubt else None,
    )


def tracked_train(tracker: Tracker, train: TrackedTrain) -> TrainView:
    report, previous, following = train.report, train.previous, train.following
    view = reported_train(tracker, report)
    view["from_stop"] = previous.stop if previous else None
    view["next_stop"] = following.stop if following else None
    view["delay_s"] = rounded(tracker.delay_s(train))
    view["command"] = _command(tracker, train)
    view["traction"], view["estimated_power_kw"] = "standing", 0.0
    if previous and not report.at_stop:
        leg = tracker.railway.line.legs[previous.stop, report.stop]
        share = (report.position_m - leg.from_m) / (leg.to_m - leg.from_m)
        view["share"] = round(min(max(share, 0.0), 1.0), 4)
        if abs(report.speed_m_s) >= STANDING_M_S:
            power_kw = _power_w(tracker, train) / 1e3
            view["estimated_power_kw"] = rounded(power_kw, 0)
            view["traction"] = (
                "coasting" if abs(power_kw) < COASTING_KW else "drawing" if power_kw > 0 else "regenerating"
            )
    return view


def _power_w(tracker: Tracker, train: TrackedTrain) -> float:
    """The force of the modelled run at this place, at the reported speed."""
    run, elapsed_s = tracker.current_run(train)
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
