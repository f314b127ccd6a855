"""The ATS's reports of the trains in service."""

import operator
from collections.abc import Iterable
from itertools import repeat
from typing import Any

from metropace.railway.observations import Quality, TrainReport
from metropace.simulators.plant.train import Train


class Reports:
    """A column for each field of `TrainReport`, by name, with a row for each train.

    Most fields change only at a stop, and are written then. Building every report from its train in every
    second would add a fifth to a simulation's time. A field that the plant does not give keeps its default.
    """

    def __init__(self, trains: Iterable[Train]) -> None:
        listed = list(trains)
        self.names = tuple(train.id for train in listed)
        self._rows = {name: row for row, name in enumerate(self.names)}
        self._ready_s = [train.ready_s for train in listed]
        defaults = TrainReport._field_defaults
        self._columns: dict[str, Any] = {
            field: [defaults.get(field)] * len(listed) for field in TrainReport._fields
        }
        self._columns["train"] = self.names
        self._columns["quality"] = [Quality.GOOD] * len(listed)
        for train in listed:
            self.update(train)

    def update(self, train: Train) -> None:
        """Note that the train has arrived or left."""
        row = self._rows[train.id]
        columns = self._columns
        columns["trip"][row] = train.trip
        columns["stop"][row] = train.visit.stop
        columns["at_stop"][row] = train.at_stop
        columns["track"][row] = train.track
        columns["arrival_s"][row] = train.arrival_s
        columns["departure_s"][row] = train.departure_s
        self._ready_s[row] = train.ready_s

    def at(self, now_s: float, positions_m: list[float], speeds_m_s: list[float]) -> tuple[TrainReport, ...]:
        columns = self._columns
        columns["ready"] = map(operator.le, self._ready_s, repeat(now_s))
        columns["position_m"] = positions_m
        columns["speed_m_s"] = speeds_m_s
        columns["time_s"] = repeat(now_s)
        rows = zip(*columns.values(), strict=False)
        # This is `TrainReport._make` without its check of the length, which the columns already guarantee.
        return tuple(map(tuple.__new__, repeat(TrainReport), rows))
