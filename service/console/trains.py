"""Each train, as the console shows it."""

import bisect
import math

from metropace.control.reasons import levers_meant
from metropace.control.view import LineView, TrainView
from metropace.railway.observations import TrainReport, Uncertainty
from metropace.railway.units import KM_H_PER_M_S
from metropace.service.console.shapes import CommandView, ConsoleTrain, Traction, UncertaintyView

COASTING_KW = 50.0  # either way
STANDING_M_S = 0.1


def rounded(value: float, digits: int = 1) -> float | None:
    """Round a number, or return None for one that JSON cannot carry."""
    return round(value, digits) if math.isfinite(value) else None


def console_train(view: LineView, report: TrainReport, last_believed: TrainView | None) -> ConsoleTrain:
    """Describe a reported train. One that is in doubt stays where it was last believed to be."""
    train = view.trains.get(report.train)
    doubt = view.doubts.get(report.train)
    placed = train or last_believed
    if placed:
        report = placed.report
    has_timetable = view.railway.ats.gives_timetable
    power_kw = _power_kw(train) if train else math.nan
    return ConsoleTrain(
        id=report.train,
        trip=report.trip,
        stop=report.stop,
        from_stop=placed.previous.stop if placed and placed.previous else None,
        next_stop=placed.following.stop if placed and placed.following else None,
        at_stop=report.at_stop,
        share=_share_of_leg(view, placed) if placed else 1.0,
        speed_km_h=rounded(report.speed_m_s * KM_H_PER_M_S),
        delay_s=rounded(train.delay_s) if train else None,
        timetable_delay_s=rounded(train.timetable_delay_s) if train and has_timetable else None,
        traction=_traction(train, power_kw) if train else "unknown",
        estimated_power_kw=rounded(power_kw, 0),
        command=_command(train, view) if train else None,
        doubt=str(doubt) if doubt else None,
        uncertainty=_uncertainty(report.uncertainty) if report.uncertainty else None,
    )


def _uncertainty(uncertainty: Uncertainty) -> UncertaintyView:
    return UncertaintyView(
        position_m=round(uncertainty.position_m),
        arrival_s=round(uncertainty.arrival_s, 1),
        departure_seen=uncertainty.departure_seen,
    )


def _share_of_leg(view: LineView, train: TrainView) -> float:
    report = train.report
    if report.at_stop or train.previous is None:
        return 1.0
    leg = view.railway.line.legs[train.previous.stop, report.stop]
    share = (report.position_m - leg.from_m) / (leg.to_m - leg.from_m)
    return round(min(max(share, 0.0), 1.0), 4)


def _is_standing(train: TrainView) -> bool:
    return train.report.at_stop or abs(train.report.speed_m_s) < STANDING_M_S


def _power_kw(train: TrainView) -> float:
    """Estimate the power as the force of the modelled run at this place, times the reported speed."""
    if train.run is None or _is_standing(train):
        return 0.0
    run = train.run.run
    next_node = bisect.bisect(run.time_s.data, train.run.elapsed_s)
    cell = min(max(next_node, 1), len(run.time_s) - 1) - 1
    nodes_m = run.course.distance_m
    force_n = float(run.cell_energy_j[cell] / (nodes_m[cell + 1] - nodes_m[cell]))
    return force_n * abs(train.report.speed_m_s) / 1e3


def _traction(train: TrainView, power_kw: float) -> Traction:
    if _is_standing(train):
        return "standing"
    if abs(power_kw) < COASTING_KW:
        return "coasting"
    return "drawing" if power_kw > 0 else "regenerating"


def _command(train: TrainView, view: LineView) -> CommandView | None:
    """Describe the command for its next departure, or else the one for the run in progress."""
    if train.command and train.command.expiry_s > view.time_s:
        command = train.command
    elif train.left_on and not train.report.at_stop:
        command = train.left_on
    else:
        return None
    meant = levers_meant(command.reason, view.levers)
    return CommandView(
        stop=command.stop,
        earliest_departure_s=round(command.earliest_departure_s, 1),
        level=command.level,
        reason=command.reason,
        sent=command is train.in_force or command is train.left_on,
        in_progress=command is train.left_on,
        sets_departure=meant.departure,
        sets_level=meant.level,
    )
