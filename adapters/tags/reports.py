"""Turns sightings into the reports that the controller reads."""

from metropace.adapters.tags.trains import Seen, Sightings
from metropace.railway.observations import Quality, Traffic, TrainReport, sighting

JITTER_S = 0.5  # of the moment at which a poll finds the ATS's update


class Reports:
    """Dates each report. An ATS may renew its trains every few seconds, while its clock runs on."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._last: dict[str, TrainReport] = {}

    def traffic(self, sightings: Sightings, time_s: float) -> Traffic:
        self._last = {name: self._dated(_report(seen, time_s)) for name, seen in sightings.trains.items()}
        return Traffic(time_s=time_s, trains=tuple(self._last.values()))

    def _dated(self, report: TrainReport) -> TrainReport:
        """Values that have not changed are no news until the ATS has had a period in which to renew them."""
        last = self._last.get(report.train)
        if last is None or last._replace(time_s=report.time_s) != report:
            return report
        return last if 0 <= report.time_s - last.time_s < self._period_s - JITTER_S else report


def _report(seen: Seen, time_s: float) -> TrainReport:
    return sighting(
        train=seen.name,
        track=seen.place.track if seen.place else "",
        position_m=seen.place.middle_m if seen.place else 0.0,
        time_s=time_s,
        trip=seen.trip,
        speed_m_s=seen.speed_m_s,
        at_stop=seen.berthed,
        ready=seen.ready,
        quality=Quality.GOOD if seen.is_sound else Quality.INVALID,
    )
