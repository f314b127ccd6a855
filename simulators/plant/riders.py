"""The site's demand in the plant: passengers gather, board and alight, in fractions as a fluid would."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from metropace.railway.demand import Demand
from metropace.railway.exchanges import Exchanges, exchange_s
from metropace.railway.line import StopKind
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import Timetable, Visit


class Boarding(NamedTuple):
    """The passengers of one departure."""

    train: str
    visit: Visit
    departure_s: float
    boarded: float
    left_behind: float  # who wanted this train, and found it full
    load: float  # on leaving


class Riders:
    """The passengers on the platforms and in the trains, by destination."""

    def __init__(self, railway: Railway, demand: Demand, timetable: Timetable, kept: int | None) -> None:
        self._line = railway.line
        self._limits = railway.timetabling
        self._demand = demand
        self.adopt(timetable)
        count = len(demand.stations)
        self._gone = np.zeros((count, count))  # from the platforms, by origin and destination
        self._open = np.zeros((count, count), bool)  # whether a train has served the pair yet
        self._on_board: dict[str, Floats] = defaultdict(lambda: np.zeros(count))  # by destination
        self.boardings: deque[Boarding] = deque(maxlen=kept)
        self.alighted = 0.0

    def adopt(self, timetable: Timetable) -> None:
        self._timetabled = Exchanges(self._line, self._demand, self._limits, timetable)

    def arrive(self, train: str, visit: Visit, arrival_s: float) -> float:
        """Set passengers down, and return the time that the whole exchange needs."""
        here = self._station(visit)
        if here is None:
            return 0.0
        on_board = self._on_board[train]
        served = self._timetabled.served(visit)
        alighting = float(on_board[here])
        on_board[here] = 0.0
        self.alighted += alighting
        if new := [station for station in served if not self._open[here, station]]:
            opening_s = self._timetabled.opening_s(visit.stop, visit.departure_s)
            self._gone[here, new] = self._demand.until(opening_s)[here, new]
            self._open[here, new] = True
        queue = float(self._waiting(here, served, arrival_s).sum())
        coming_per_s = float(self._demand.rates_at(arrival_s)[here, served].sum())
        return exchange_s(self._limits, alighting, queue, coming_per_s, self._room(train))

    def leave(self, train: str, visit: Visit, departure_s: float) -> float:
        """Take passengers on, and return the load. If room is short, each destination gets its share."""
        on_board = self._on_board[train]
        here = self._station(visit)
        if here is not None and (served := self._timetabled.served(visit)):
            waiting = self._waiting(here, served, departure_s)
            room = self._room(train)
            wanting = float(waiting.sum())
            boarding = waiting * (room / wanting if wanting > room else 1.0)
            on_board[served] += boarding
            self._gone[here, served] += boarding
            boarded = min(wanting, room)
            self.boardings.append(
                Boarding(
                    train=train,
                    visit=visit,
                    departure_s=departure_s,
                    boarded=boarded,
                    left_behind=wanting - boarded,
                    load=float(on_board.sum()),
                )
            )
        return float(on_board.sum())

    def still_waiting(self, time_s: float) -> float:
        return float(np.maximum(self._demand.until(time_s) - self._gone, 0)[self._open].sum())

    def _station(self, visit: Visit) -> int | None:
        stop = self._line.stops[visit.stop]
        return self._demand.numbers.get(stop.station) if stop.kind is StopKind.PLATFORM else None

    def _waiting(self, here: int, served: list[int], time_s: float) -> Floats:
        waiting: Floats = np.maximum(self._demand.until(time_s)[here, served] - self._gone[here, served], 0)
        return waiting

    def _room(self, train: str) -> float:
        return max(self._limits.capacity - float(self._on_board[train].sum()), 0.0)
