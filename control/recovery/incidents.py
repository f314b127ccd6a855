"""Which trains are late or stuck, which ones they block, and which one began a disturbance."""

from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.prices import tuning_for

DETAINED_S = 12.0


class Incidents:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._stops = tracker.railway.line.stops
        self._lead_s = tuning_for(tracker.railway).lead_s

    def worst_delay_s(self) -> float:
        return max(map(self.least_delay_s, self._leaving_trains()), default=0.0)

    def culprit(self, so_far: str) -> str:
        """The train whose delay a recovery is for. Only a fresh incident takes the place of the first.

        The trains that queue behind it, or that recovery holds, may soon be later than it is.
        """
        trains = self._leaving_trains()
        if so_far:
            trains = [train for train in trains if self._is_stuck_for_long(train)]
        return max(trains, key=self.least_delay_s).duty.train if trains else so_far

    def _is_stuck_for_long(self, train: TrackedTrain) -> bool:
        tracker = self._tracker
        due_s = max(tracker.predictor.arrival_s(train), tracker.schedule.departure_s(train.visit))
        stuck = self.is_detained(train) or train.hold(tracker.now_s) is not None
        return stuck and tracker.now_s - due_s > tracker.railway.settings.full.large_delay_s

    def _leaving_trains(self) -> list[TrackedTrain]:
        """A train at the end of its duty has no departure to be late for."""
        return [train for train in self._tracker.trains.values() if not train.has_ended_duty]

    def least_delay_s(self, train: TrackedTrain) -> float:
        """How late the train's next departure must be, against the time that it aims for."""
        tracker = self._tracker
        due_s = tracker.schedule.departure_s(train.visit)
        return tracker.predictor.cautious_ready_s(train, tracker.now_s, due_s) - due_s + self._lead_s

    def is_detained(self, train: TrackedTrain) -> bool:
        """Whether a train stands unready for longer than its passengers explain."""
        tracker = self._tracker
        if train.report.ready or not train.report.at_stop:
            return False
        overdue_s = tracker.predictor.overstay_s(train, tracker.now_s)
        # An ATS that reports readiness only near the timetabled time does not make a train detained.
        return min(overdue_s, tracker.now_s - tracker.schedule.departure_s(train.visit)) > DETAINED_S

    def blocker(self, train: TrackedTrain) -> TrackedTrain | None:
        """The train at the next stop, if it is detained or a hold keeps it."""
        ahead = self._filling_next_stop(train)
        return ahead if ahead and (self.is_detained(ahead) or self._is_kept_by_a_hold(ahead)) else None

    def _filling_next_stop(self, train: TrackedTrain) -> TrackedTrain | None:
        name, number = self._tracker.ahead(train, train.number + 1) or ("", 0)
        ahead = self._tracker.trains.get(name)
        fills = ahead and ahead.progress == (number, True) and self._stops[ahead.visit.stop].berths == 1
        return ahead if fills else None

    def _is_kept_by_a_hold(self, train: TrackedTrain) -> bool:
        """Whether the operator holds this train, or the head of the queue that it is in."""
        for _ in self._tracker.trains:  # a queue round a loop has no head
            if train.hold(self._tracker.now_s):
                return True
            if (ahead := self._filling_next_stop(train)) is None:
                break
            train = ahead
        return False
