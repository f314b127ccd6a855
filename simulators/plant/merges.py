"""Whose turn it is where legs meet: the timetable's, unless that train keeps the others waiting."""

from collections import Counter
from collections.abc import Iterator, Mapping

from metropace.railway.line import Leg
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import Timetable
from metropace.simulators.plant.train import Train

PATIENCE_S = 60.0  # it is bounded, so trains that are out of order cannot wait for each other for ever
GENTLE_BRAKING_M_S2 = 0.6


class Merges:
    def __init__(self, railway: Railway, trains: Mapping[str, Train]) -> None:
        """`trains` has them all, whether in service or not."""
        self._line, self._trains = railway.line, trains
        legs_into = Counter(to_stop for _, to_stop in railway.line.legs)
        self.stops = {stop for stop, count in legs_into.items() if count > 1}
        # A train asks for its berth in time not to slow down, and no sooner: its leg may be far the longer.
        braking_m = railway.stock.top_speed_m_s**2 / (2 * GENTLE_BRAKING_M_S2)
        self.approach_m = braking_m + 2 * railway.stock.length_m + railway.settings.limits.separation_m
        self._approaching: dict[Train, Leg] = {}  # with no berth yet, in the order in which they set out
        self._asked_s: dict[tuple[str, int], float] = {}

    def approach(self, train: Train, leg: Leg) -> None:
        self._approaching[train] = leg

    def admit(self, timetable: Timetable, distances_m: Floats, now_s: float) -> Iterator[Train]:
        """The trains that may now claim their berths."""
        blocked = set()
        for train, leg in list(self._approaching.items()):
            near = leg.length_m - distances_m[train.index] <= self.approach_m
            if near and leg not in blocked and self.has_turn(timetable, train, train.number, now_s):
                del self._approaching[train]
                yield train
            else:
                blocked.add(leg)

    def has_turn(self, timetable: Timetable, train: Train, number: int, now_s: float) -> bool:
        """At the stop of the train's visit `number`."""
        key, visit = (train.id, number), train.duty.visits[number]
        contested = visit.stop in self.stops and self._line.stops[visit.stop].berths == 1
        if contested and (ahead := timetable.train_ahead.get(key)):
            other, its_number = self._trains[ahead[0]], ahead[1]
            comes_otherwise = its_number and (
                other.duty.visits[its_number - 1].stop != train.duty.visits[number - 1].stop
            )
            has_berth = (other.number, other not in self._approaching) >= (its_number, True)
            if comes_otherwise and not has_berth:
                asked_s = self._asked_s.setdefault(key, now_s)
                return now_s >= max(asked_s, visit.arrival_s) + PATIENCE_S
        return True
