"""Whether a scenario's power limit could be kept at all."""

from metropace.config.problems import BadInput
from metropace.config.scenario import PowerLimit
from metropace.railway.physics.standing import standing_power_w
from metropace.railway.timetable import Timetable
from metropace.studies.simulation.case import Case


def check_stated_limits(case: Case) -> None:
    """Check those given in kW. One given in per cent is known only when the baseline has run."""
    for event in case.scenario.events:
        if isinstance(event, PowerLimit) and event.limit_kw:
            check_limit(case, case.timetable(), event, event.limit_kw * 1e3)


def check_limit(case: Case, timetable: Timetable, event: PowerLimit, limit_w: float) -> None:
    """Raise BadInput for a limit under the auxiliaries' power, which no holding of trains can lower."""
    railway = case.site.railway
    auxiliary_kw = case.scenario.plant.auxiliary_kw
    auxiliary_w = railway.stock.auxiliary_w if auxiliary_kw is None else auxiliary_kw * 1e3
    trains = _most_trains(timetable, event.time_s(case.control_from_s), case.period.end_s)
    standing_w = standing_power_w(railway, trains * auxiliary_w, event.substation)
    if limit_w < standing_w:
        fleet = "1 train draws" if trains == 1 else f"{trains} trains draw"
        source = f" from {event.substation}" if event.substation else ""
        raise BadInput(
            f"{case.scenario.place_of(event)}: a power limit of {limit_w / 1e3:,.0f} kW cannot be kept, "
            f"because {fleet} about {standing_w / 1e3:,.0f} kW{source} even when standing"
        )


def _most_trains(timetable: Timetable, from_s: float, until_s: float) -> int:
    """Count the trains that are in service at once, at the most, between two times."""
    spans_s = [(duty.visits[0].arrival_s, duty.visits[-1].departure_s) for duty in timetable.duties.values()]
    moments_s = {max(from_s, enters_s) for enters_s, _ in spans_s}
    counts = (
        sum(1 for enters_s, leaves_s in spans_s if enters_s <= moment_s < leaves_s)
        for moment_s in moments_s
        if moment_s < until_s
    )
    return max(counts, default=0)
