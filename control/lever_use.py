"""Leaves in an order only what has an effect on the train."""

from metropace.control.order import Order
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.railway.timetable import Visit


class LeverUse:
    """A command always has a departure and a level. For a lever that does not work, it has the ATS's own."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker

    def effective(self, train: TrackedTrain, following: Visit, order: Order) -> Order | None:
        """Return the order to send in place of this one, or None if no part of it would have an effect."""
        levers = self._tracker.levers
        if not levers.level:
            order = order._replace(level=self._tracker.predictor.ats_level(train.visit, following))
        if not levers.departure:
            order = order._replace(departure_s=train.visit.departure_s)
        return order if levers.level or levers.departure else None
