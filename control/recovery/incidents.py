"""Finds which trains are late or stuck, which ones they block, and which one began a disturbance."""

from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.prices import tuning_for
from metropace.control.tuning.recovery import DETAINED_S


class Incidents:
    """Answers from the tracker's present picture of the line, and remembers nothing."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._lead_s = tuning_for(tracker.railway).lead_s

    def least_delay_s(self, train: TrackedTrain) -> float:
        """Return how late the train's next departure must be, against the time that it aims for."""
        tracker = self._tracker
        planned_s = tracker.schedule.departure_s(train.visit)
        return tracker.predictor.cautious_ready_s(train, tracker.now_s, planned_s) - planned_s + self._lead_s

    def worst_delay_s(self) -> float:
        return max(map(self.least_delay_s, self._leaving_trains()), default=0.0)

    def is_detained(self, train: TrackedTrain) -> bool:
        """Return whether a train stands unready for longer than its passengers explain."""
        tracker = self._tracker
        if train.report.ready or not train.report.at_stop:
            return False
        # An ATS that reports readiness only near the timetabled time does not make a train detained.
        past_its_time = tracker.now_s - tracker.schedule.departure_s(train.visit) > DETAINED_S
        return past_its_time and tracker.predictor.overstay_s(train, tracker.now_s) > DETAINED_S

    def culprit(self, so_far: str) -> str:
        """Name the train whose delay a recovery is for. Only a fresh incident takes the place of the first.

        The trains that queue behind it, or that recovery holds, may soon be later than it is.
        """
        trains = self._leaving_trains()
        if so_far:
            trains = [train for train in trains if self._is_stuck_for_long(train)]
        return max(trains, key=self.least_delay_s).duty.train if trains else so_far

    def blocker(self, train: TrackedTrain) -> TrackedTrain | None:
        """Return the train at the next stop, if it is detained or an operator's hold keeps it."""
        ahead = self._filling_next_stop(train)
        if ahead and (self.is_detained(ahead) or self._is_kept_by_a_hold(ahead)):
            return ahead
        return None

    def _leaving_trains(self) -> list[TrackedTrain]:
        """Leave out the trains at the end of their duties, which have no departure to be late for."""
        return [train for train in self._tracker.trains.values() if not train.has_ended_duty]

    def _is_stuck_for_long(self, train: TrackedTrain) -> bool:
        tracker = self._tracker
        if not (self.is_detained(train) or train.hold(tracker.now_s)):
            return False
        since_s = max(tracker.predictor.arrival_s(train), tracker.schedule.departure_s(train.visit))
        return tracker.now_s - since_s > tracker.railway.settings.full.large_delay_s

    def _filling_next_stop(self, train: TrackedTrain) -> TrackedTrain | None:
        """Return the train ahead, if it stands in the only berth of this train's next stop."""
        leader = self._tracker.ahead(train, train.number + 1)
        if leader is None:
            return None
        name, number = leader
        ahead = self._tracker.trains.get(name)
        if ahead is None or ahead.number != number or not ahead.report.at_stop:
            return None
        return ahead if self._tracker.railway.line.stops[ahead.visit.stop].berths == 1 else None

    def _is_kept_by_a_hold(self, train: TrackedTrain) -> bool:
        """Return whether the operator holds this train, or the head of the queue that it is in."""
        for _ in self._tracker.trains:  # A queue round a loop has no head.
            if train.hold(self._tracker.now_s):
                return True
            ahead = self._filling_next_stop(train)
            if ahead is None:
                break
            train = ahead
        return False
