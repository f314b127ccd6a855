"""Completes a report that names its stop, but lacks a position, a speed or the train's readiness."""

from metropace.control.estimation.expectation import Expectation
from metropace.control.estimation.layout import Layout
from metropace.control.estimation.placing import place_on, position_error_m
from metropace.control.tuning.estimation import FORECAST_ERROR_S, OVERDUE_S
from metropace.railway.line import Leg
from metropace.railway.observations import TrainReport, Uncertainty
from metropace.railway.timetable import Timetable


def placed_by_its_times(
    report: TrainReport, timetable: Timetable, expected: Expectation
) -> TrainReport | None:
    """Place a train of which a feed gives only times. Return None if it fits no leg of its duty.

    It makes its leg's run, slowed or hastened so as to take from its departure until it is due.
    """
    leg = _timetabled_leg(report, timetable, expected)
    if leg is None or report.due_s is None:
        return None
    uncertainty = Uncertainty(position_m=0.0, arrival_s=FORECAST_ERROR_S, departure_s=FORECAST_ERROR_S)
    if report.at_stop:
        position_m = leg.to_m if leg.to_stop == report.stop else leg.from_m
        return report._replace(
            ready=_is_presumed_ready(report, expected),
            track=leg.track,
            position_m=position_m,
            speed_m_s=0.0,
            uncertainty=uncertainty,
        )
    run = expected.run(leg)
    pace = 1.0  # the seconds of the modelled run that it makes in one
    if report.departure_s is not None and report.departure_s < report.due_s:
        pace = run.run_s / (report.due_s - report.departure_s)
    elapsed_s = run.run_s - pace * (report.due_s - report.time_s)
    place = place_on(run, elapsed_s)
    return report._replace(
        track=leg.track,
        position_m=place.position_m,
        speed_m_s=min(place.speed_m_s * pace, run.course.stock.top_speed_m_s),
        uncertainty=uncertainty._replace(
            position_m=position_error_m(run, elapsed_s, pace * FORECAST_ERROR_S)
        ),
    )


def filled(report: TrainReport, layout: Layout, expected: Expectation) -> TrainReport:
    """Estimate the parts that the site's ATS does not give. Its stop and its times are believed."""
    terms = expected.predictor.railway.ats
    if not terms.gives_ready:
        report = report._replace(ready=_is_presumed_ready(report, expected))
    if terms.blocks is None and terms.gives_speed:
        return report
    stretch = layout.stretch(report.track, report.position_m)
    spans = layout.spans_into(report.stop, stretch)
    if report.at_stop:
        positions_m = [span.leg.to_m for span in spans if span.at_end]
        positions_m += [
            span.leg.from_m for span in layout.spans_out_of(report.stop, stretch) if span.at_start
        ]
        return report._replace(position_m=positions_m[0]) if positions_m else report
    if not spans:
        return report

    span = spans[0]
    run = expected.run(span.leg)
    least_s = run.time_at_s(span.near_m)
    most_s = run.time_at_s(span.far_m)
    elapsed_s = (least_s + most_s) / 2
    if terms.blocks and report.departure_s is not None:
        elapsed_s = min(max(report.time_s - report.departure_s, least_s), most_s)
    place = place_on(run, elapsed_s)
    error_s = max(elapsed_s - least_s, most_s - elapsed_s)
    return report._replace(
        position_m=place.position_m,
        speed_m_s=report.speed_m_s if terms.gives_speed else place.speed_m_s,
        uncertainty=Uncertainty(
            position_m=position_error_m(run, elapsed_s, error_s), arrival_s=error_s, departure_s=0.0
        ),
    )


def _is_presumed_ready(report: TrainReport, expected: Expectation) -> bool:
    """A train is ready after its usual dwell, unless it then stays although it is allowed to go."""
    train = expected.train
    if not (report.at_stop and train and train.report.at_stop and train.visit.stop == report.stop):
        return False
    leaving = expected.leaving(report.stop, expected.predictor.arrival_s(train))
    return leaving is not None and leaving.ready_s <= report.time_s <= leaving.departure_s + OVERDUE_S


def _timetabled_leg(report: TrainReport, timetable: Timetable, expected: Expectation) -> Leg | None:
    """Return the leg that leads to the report's stop, or the first leg of a duty that starts there."""
    duty = timetable.duties.get(report.train)
    number = duty.find(report.trip, report.stop, report.at_stop) if duty else None
    if duty is None or number is None or len(duty.visits) < 2:
        return None
    number = max(number, 1)
    return expected.predictor.railway.line.legs.get((duty.visits[number - 1].stop, duty.visits[number].stop))
