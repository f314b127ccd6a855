"""The regulators that only keep the timetable. They are the baselines against which a saving is measured."""

from metropace.control.order import Order
from metropace.control.reasons import lateness_text
from metropace.control.regulators.base import Regulator
from metropace.control.tracking.train import TrackedTrain
from metropace.railway.timetable import Visit


class Conventional(Regulator):
    """Leaves at the planned time, on the slowest level that keeps the next arrival."""

    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        departure_s = self.tracker.schedule.departure_s(train.visit)
        leave_s = self.expected_departure_s(train, departure_s)
        return Order(
            departure_s=departure_s,
            level=self.level_on_time(train.visit, following, leave_s),
            reason=lateness_text(leave_s - departure_s),
            review_s=self.review_s(train, departure_s),
        )


class FlatOut(Regulator):
    """Leaves at the planned time, always on the fastest level."""

    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        departure_s = self.tracker.schedule.departure_s(train.visit)
        reason = "flat out" if self.tracker.levers.level else "leaves by the timetable"
        return Order(departure_s=departure_s, level=0, reason=reason)
