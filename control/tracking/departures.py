"""Remembers which train last left each stop, and when."""

import math
from typing import NamedTuple

from metropace.control.tracking.train import TrackedTrain
from metropace.railway.timetable import Visit


class Departure(NamedTuple):
    """A train left a stop on this trip, at this time."""

    trip: str
    time_s: float


class Departures:
    """An estimated departure may be revised, or taken back altogether."""

    def __init__(self) -> None:
        self.last: dict[str, Departure] = {}  # by stop
        self._earlier: dict[str, Departure] = {}  # in case the last is taken back

    def left_s(self, visit: Visit) -> float | None:
        """Return when the train of this visit left, if it is the last to have left that stop."""
        departure = self.last.get(visit.stop)
        return departure.time_s if departure and departure.trip == visit.leaving_trip else None

    def note(self, train: TrackedTrain) -> None:
        """Take in the departure that a train reports."""
        is_estimated = train.report.uncertainty is not None
        if is_estimated and self.left_s(train.visit) is not None:
            self._take_back(train.visit.stop)
        previous = train.previous
        left_s = train.report.departure_s
        if previous is None or left_s is None:
            return
        last = self.last.get(previous.stop)
        is_revised = is_estimated and self.left_s(previous) is not None
        if is_revised or left_s >= (last.time_s if last else -math.inf):
            if last and not is_revised:
                self._earlier[previous.stop] = last
            self.last[previous.stop] = Departure(trip=previous.leaving_trip, time_s=left_s)

    def _take_back(self, stop: str) -> None:
        del self.last[stop]
        if earlier := self._earlier.pop(stop, None):
            self.last[stop] = earlier
