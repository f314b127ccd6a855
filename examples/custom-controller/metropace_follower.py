"""A controller that keeps a train from closing up on a late one, and runs as slowly as its times allow."""

from metropace.control.order import Order
from metropace.control.view import LineView, TrainView

SHARE = 0.5  # of the delay of the train ahead that this one takes on


class Follower:
    def decide(self, line: LineView, train: TrainView) -> Order:
        assert train.following, "a train with no next stop is never asked about"
        hold_s = SHARE * max(train.ahead_delay_s, 0.0)
        departure_s = train.visit.departure_s + hold_s
        leave_s = max(departure_s, train.ready_s, line.time_s)
        allowed_s = train.following.arrival_s + hold_s - leave_s
        level = line.level_within(train.visit.stop, train.following.stop, allowed_s)
        reason = f"held {hold_s:.0f} s behind train {train.ahead}" if hold_s >= 1 else "on the timetable"
        return Order(departure_s=departure_s, level=level, reason=reason)
