"""Every regulator derives from this class, which also has the steps that several of them share."""

import math
from abc import ABC, abstractmethod

from metropace.control.order import Order
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.railway.commands import Command
from metropace.railway.network import Switch
from metropace.railway.timetable import Visit

CYCLE_S = 1.0


class Regulator(ABC):
    """Chooses departures and levels. Takeovers, operators' holds and the guard are the controller's work."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.tripped: tuple[str, ...] = ()  # substations, if it watches them
        self.switches: tuple[Switch, ...] = ()  # and their rectifiers and feeders
        self.alarms: dict[str, str] = {}  # those that stand now, each with its cause

    def observe(self, snapshot: Snapshot) -> None:  # noqa: B027  (most need nothing beyond the tracker)
        """Take in the cycle's snapshot, after the tracker has and before any decision."""

    @abstractmethod
    def decide(self, train: TrackedTrain, following: Visit) -> Order | None:
        """Return when a train may leave the stop that it is at or near, and its level to the next.

        With None nothing is sent, and the train is asked about again in the next cycle.
        """

    def note_correction(self, asked: Command, sent: Command) -> None:  # noqa: B027  (ours need none)
        """Hear that the guard has changed a command."""

    def level_on_time(self, visit: Visit, following: Visit, leave_s: float) -> int:
        """Return the slowest level on which a train that leaves then keeps its next planned arrival."""
        allowed_s = self.tracker.schedule.arrival_s(following) - leave_s
        return self.tracker.predictor.level_for(visit, following, allowed_s)

    def expected_departure_s(self, train: TrackedTrain, commanded_s: float) -> float:
        """Return the departure for which to choose a level, if the train were commanded to leave then."""
        now_s = self.tracker.now_s
        if not self.tracker.levers.departure:
            commanded_s = self.tracker.predictor.ats_departure_s(train)
        leave_s = max(commanded_s, self.tracker.predictor.earliest_ready_s(train))
        # Once a train is overdue, this level is used only if it leaves before the next cycle.
        return leave_s if leave_s >= now_s else now_s + CYCLE_S / 2

    @staticmethod
    def review_s(train: TrackedTrain, departure_s: float) -> float:
        """Ask for a decision in every cycle from just before it may leave, to suit its real departure."""
        return departure_s - CYCLE_S if train.report.at_stop else math.inf
