"""Decides when recovery runs, and keeps what it last found."""

import math
from typing import NamedTuple

from metropace.control.recovery.incidents import Incidents
from metropace.control.recovery.predictive import Problem, Recovery
from metropace.control.tracking.tracker import Tracker, VisitKey
from metropace.control.tuning.recovery import PERIOD_S, RECOVERED_S
from metropace.railway.settings.regulation import Aim


class Gap(NamedTuple):
    """A recovery is for this gap. At most one train is named."""

    caused_by: str = ""  # the train whose delay began it
    ahead_of: str = ""  # under the headway aim, where a gap may be the timetable's own, the train behind it


class RecoveryCadence:
    """Runs recovery every few seconds while a delay is large, and always under the headway aim.

    The programme is posed in one cycle and solved in the next, so that neither cycle is long. Recovery works
    by holding trains, so it does not run while departures have no effect.
    """

    def __init__(self, tracker: Tracker, incidents: Incidents) -> None:
        self._tracker = tracker
        self._incidents = incidents
        self._settings = tracker.railway.settings.full
        self._recovery = Recovery(tracker, incidents)
        self._revision = tracker.revision
        self._checked_s = -math.inf
        self._posed: Problem | None = None
        self.delays_s: dict[VisitKey, float] = {}  # It is replaced whole, and is empty outside a recovery.
        self.failed = False  # whether the last programme was not solved in time
        self.gap = Gap()

    def check_soon(self) -> None:
        """Look at the line again without waiting for the period to pass."""
        self._checked_s = -math.inf

    def update(self, aim: Aim, energy_priority: float) -> None:
        """Do this cycle's share of the work."""
        tracker = self._tracker
        if tracker.revision != self._revision:  # The visits that the delays were for may be other ones now.
            self._revision = tracker.revision
            self._posed = None
            self.delays_s = {}
            self.check_soon()
        if not tracker.levers.departure:
            self._stand_down()
        elif self._posed:
            self._solve(self._posed)
        elif abs(tracker.now_s - self._checked_s) >= PERIOD_S:
            self._checked_s = tracker.now_s
            self._pose(aim, energy_priority)

    def _pose(self, aim: Aim, energy_priority: float) -> None:
        if aim is Aim.HEADWAY or self._has_large_delay():
            self._posed = self._recovery.pose(aim, energy_priority)
        if self._posed is None:
            self._stand_down()
        elif aim is Aim.HEADWAY:
            self.gap = Gap(ahead_of=self._posed.behind_gap)
        else:
            self.gap = Gap(caused_by=self._incidents.culprit(so_far=self.gap.caused_by))

    def _stand_down(self) -> None:
        self._posed = None
        self.delays_s = {}
        self.failed = False
        self.gap = Gap()

    def _solve(self, problem: Problem) -> None:
        delays_s = problem.solve(self._settings.solver_iterations)
        self._posed = None
        self.failed = delays_s is None
        self.delays_s = delays_s or {}

    def _has_large_delay(self) -> bool:
        large_s = self._settings.large_delay_s
        if self.delays_s:
            large_s = min(large_s, RECOVERED_S)
        return self._incidents.worst_delay_s() > large_s
