"""Makes up for whatever the site's ATS does not give, so that the tracker always has reports and times."""

from collections.abc import Sequence
from typing import NamedTuple

from metropace.control.estimation.estimator import Belief, Estimator
from metropace.control.headway.working_times import WorkingTimes
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.relief import Reliefs
from metropace.control.tracking.screening import Doubt, Screen
from metropace.railway.model import Railway
from metropace.railway.observations import TrainReport
from metropace.railway.timetable import Timetable


class Taken(NamedTuple):
    """Each train that the ATS reports is in one of these."""

    reports: Sequence[TrainReport]  # one for each train, with a stop and a trip if any fits
    doubts: dict[str, Doubt]
    out_of_service: set[str]


class Intake:
    """The steps are: one report for each train; estimates; and a trip for each, of the ATS's or our own."""

    def __init__(self, railway: Railway) -> None:
        self._railway = railway
        self._screen = Screen(railway)
        self._estimator = Estimator(railway)
        self._reliefs = Reliefs()
        self.working_times = None if railway.ats.gives_timetable else WorkingTimes(railway)

    @property
    def timetable(self) -> Timetable:
        """Return the times to regulate to, with each trip given to the train that works it."""
        return self.working_times.timetable if self.working_times else self._reliefs.timetable

    def adopt(self, offered: Timetable) -> None:
        if self.working_times is None:
            self._reliefs.adopt(offered)

    def forget(self) -> None:
        """Drop all that was timed by the ATS's clock, which has stepped."""
        self._estimator.forget()
        if self.working_times:
            self.working_times.forget()

    def take(self, snapshot: Snapshot, belief: Belief, now_s: float) -> Taken:
        taken = Taken(reports=snapshot.traffic.trains, doubts={}, out_of_service=set())
        if len({report.train for report in taken.reports}) < len(taken.reports):
            sifted = self._screen.one_each(taken.reports, now_s)
            taken = taken._replace(reports=sifted.reports)
            taken.doubts.update(dict.fromkeys(sifted.conflicting, Doubt.CONFLICTING))
        if self._estimator.is_needed(taken.reports):
            estimates = self._estimator.update(taken.reports, self.timetable, belief, now_s)
            taken = Taken(estimates.reports, taken.doubts | estimates.doubts, estimates.off_line)
        if self.working_times:
            return self._on_working_times(taken, self.working_times, now_s)
        if any(map(self._reliefs.is_anothers, taken.reports)):
            self._reliefs.follow(self._sound(taken.reports, now_s))
        return taken

    def _on_working_times(self, taken: Taken, times: WorkingTimes, now_s: float) -> Taken:
        times.place(self._sound(taken.reports, now_s), now_s)
        reports = [times.with_trip(report) for report in taken.reports if report.train not in times.parked]
        return Taken(reports, taken.doubts, out_of_service=taken.out_of_service | times.parked.keys())

    def _sound(self, reports: Sequence[TrainReport], now_s: float) -> list[TrainReport]:
        return [report for report in reports if not self._screen.doubt(report, now_s)]
