"""The ATS's reports, kept as columns: all but position and speed change only at a stop."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

from metropace.railway.observations import Quality, TrainReport
from metropace.simulators.plant.train import Train


class Reports:
    def __init__(self, trains: Iterable[Train]) -> None:
        listed = list(trains)
        self.names = tuple(train.id for train in listed)
        self._rows = {name: row for row, name in enumerate(self.names)}
        self._columns: list[list[Any]] = [[None] * len(listed) for _ in range(7)]
        for train in listed:
            self.update(train)

    def update(self, train: Train) -> None:
        row = self._rows[train.id]
        state = (train.trip, train.visit.stop, train.at_stop, train.ready_s, train.track)
        for column, value in zip(self._columns, (*state, train.arrival_s, train.departure_s), strict=True):
            column[row] = value

    def at(self, now_s: float, positions_m: list[float], speeds_m_s: list[float]) -> tuple[TrainReport, ...]:
        trips, stops, at_stops, ready_s, tracks, arrivals_s, departures_s = self._columns
        where = (self.names, trips, stops, at_stops, map(now_s.__ge__, ready_s), tracks)
        when = (arrivals_s, departures_s, repeat(now_s), repeat(Quality.GOOD))
        rows = zip(*where, positions_m, speeds_m_s, *when, strict=False)
        # Calling TrainReport itself would take a fifth of a whole simulation's time.
        return tuple(map(tuple.__new__, repeat(TrainReport), rows))
