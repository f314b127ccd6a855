"""Withholds from the plant's reports all that the site's ATS does not give."""

import math

from metropace.railway.ats import AtsTerms
from metropace.railway.observations import Traffic, TrainReport, sighting
from metropace.railway.timetable import Timetable

NO_TIMETABLE = Timetable(())


class AtsFeed:
    """An ATS that gives blocks, or does not say when a train is ready, knows nothing of stops either."""

    def __init__(self, terms: AtsTerms) -> None:
        self._terms = terms
        self._gives_all = terms.gives_all
        self._knows_stops = terms.blocks is None and terms.gives_ready
        self._due_s = -math.inf
        self._message = Traffic(time_s=0.0, trains=())

    def timetable(self, true: Timetable) -> Timetable:
        return true if self._terms.gives_timetable else NO_TIMETABLE

    def traffic(self, true: Traffic) -> Traffic:
        """Return the newest message, which is renewed once in a period."""
        if self._gives_all:
            return true
        if true.time_s >= self._due_s:
            period_s = self._terms.period_s
            self._due_s = (true.time_s // period_s + 1) * period_s
            self._message = true._replace(trains=self._reports(true))
        return self._message

    def _reports(self, true: Traffic) -> tuple[TrainReport, ...]:
        """A train in a gap between two blocks stays in the last one, as a train describer would show it."""
        last = {report.train: report for report in self._message.trains}
        reports = []
        for report in true.trains:
            if given := self._given(report):
                reports.append(given)
            elif report.train in last:
                reports.append(last[report.train]._replace(time_s=report.time_s))
        return tuple(reports)

    def _given(self, true: TrainReport) -> TrainReport | None:
        terms = self._terms
        trip = true.trip if terms.gives_timetable else ""
        speed_m_s = true.speed_m_s if terms.gives_speed else 0.0
        if self._knows_stops:
            return true._replace(trip=trip, speed_m_s=speed_m_s)
        position_m = true.position_m
        if terms.blocks:
            block = terms.blocks.at(true.track, position_m)
            if block is None:
                return None
            position_m = block.middle_m
        return sighting(
            train=true.train,
            track=true.track,
            position_m=position_m,
            time_s=true.time_s,
            trip=trip,
            speed_m_s=speed_m_s,
            ready=terms.gives_ready and true.ready,
        )
