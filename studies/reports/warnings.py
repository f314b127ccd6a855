"""What a reader must know before trusting a study's figures. Each warning is true by itself."""

from collections.abc import Iterator, Sequence

from metropace.control.registry import METHODS
from metropace.railway.settings.regulation import Driving
from metropace.railway.timetable import clock_text
from metropace.studies.measures.equal_service import missing_measures
from metropace.studies.measures.results import Measures
from metropace.studies.reports.wording import counted, lowest_voltage, run_name
from metropace.studies.simulation.case import Case

# Under this share of departures, the figures are as much the ATS's own as the controller's.
FEW_COMMANDED = 0.9


def warnings(case: Case, runs: Sequence[Measures]) -> list[str]:
    """The gravest come first. `case` is any one of the study's."""
    found = [failure_text(run) for run in runs if run.failure]
    finished = [run for run in runs if not run.failure]
    found += _of_early_events(case)
    found += [text for run in finished for text in run.events_without_effect]
    for kind in (_of_service, _of_voltage, _of_commands, _of_limits, _of_alarms):
        found += [f"{run_name(run)}: {text}" for run in finished for text in kind(case, run)]
    for run in finished:  # a plan does not depend on the seed
        found += [
            f"{run.controller}, {counted(run.trains, 'train')}: no plan kept the limits, so the "
            f"timetable's own times were used. The limit that binds is {obstacle}."
            for obstacle in run.plan_obstacles
        ]
    return list(dict.fromkeys(found))


def failure_text(run: Measures) -> str:
    return f"{run_name(run)}: the run failed and has no figures: {run.failure}"


def _of_early_events(case: Case) -> Iterator[str]:
    first_s = case.site.start_s
    for event in case.scenario.events:
        if event.at is not None and event.at < first_s // 60 * 60:
            yield (
                f"{case.scenario.place_of(event)}: the {event.kind} event at {clock_text(event.at)} is "
                f"before the service starts, so it was played at {clock_text(first_s)}. Past midnight, "
                "count on, as in 24:30."
            )


def _of_service(_: Case, run: Measures) -> Iterator[str]:
    if run.gridlock:
        yield "gridlock. The line came to a standstill that it will not leave."
    elif missing := missing_measures(run):
        cause = run.passenger_time_missing or "the period holds too little service; try a longer --duration"
        yield f"equal service cannot be judged without {', '.join(missing)}: {cause}."
    if run.violations:
        counts = run.violations_by_kind
        kinds = ", ".join(f"{kind.replace('_', ' ')} {count}" for kind, count in counts.items() if count)
        yield f"{counted(run.violations, 'violation')} ({kinds})."


def _of_voltage(case: Case, run: Measures) -> Iterator[str]:
    network = case.site.railway.network
    if not (network and run.seconds_outside_voltage_limits and run.train_voltages):
        return
    least_v, most_v = network.allowed_v
    lowest_v = min(each.min_v for each in run.train_voltages.values())
    highest_v = max(each.max_v for each in run.train_voltages.values())
    text = (
        f"trains spent {run.seconds_outside_voltage_limits:,} s in all outside the site's voltage limits. "
        f"The lowest voltage was {lowest_voltage(run)}"
    )
    text += f"; the site allows no less than {least_v:,.0f} V." if lowest_v < least_v else "."
    if highest_v > most_v:
        text += f" The highest was {highest_v:,.0f} V; the site allows no more than {most_v:,.0f} V."
    yield text


def _of_commands(_: Case, run: Measures) -> Iterator[str]:
    share = run.commanded_share
    if share is None or share >= FEW_COMMANDED or METHODS[run.controller].regulator is None:
        return
    if share > 0:
        yield f"only {100 * share:.3g} % of departures were commanded; the rest kept the ATS's timetable."
        return
    text = "nothing was commanded, so every train kept the ATS's timetable and no saving is the daemon's."
    if run.driving == Driving.COASTING:
        text += " This controller is given coasting levels, which the ATO uses by itself."
    yield text


def _of_limits(_: Case, run: Measures) -> Iterator[str]:
    for limit in run.power_limits or ():
        if limit.seconds_above:
            yield (
                f"{limit.substation or 'the line'} was over its power limit of "
                f"{limit.limit_kw:,.0f} kW for {limit.seconds_above:,} s."
            )


def _of_alarms(_: Case, run: Measures) -> Iterator[str]:
    period_s = run.end_s - run.start_s
    for alarm in run.alarms:
        how_long = f"{alarm.seconds:,} of {period_s:,.0f} s"
        yield f"the alarm {alarm.name} stood for {how_long}: {alarm.cause}."
