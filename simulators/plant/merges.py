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
    """The stops that several legs lead to, and the trains that are approaching them."""

    def __init__(self, railway: Railway, trains: Mapping[str, Train]) -> None:
        """`trains` has them all, whether in service or not."""
        self._line = railway.line
        self._trains = trains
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
        """Yield the trains that may now claim their berths."""
        blocked = set()
        for train, leg in list(self._approaching.items()):
            near = leg.length_m - distances_m[train.index] <= self.approach_m
            if near and leg not in blocked and self.has_turn(timetable, train, train.number, now_s):
                del self._approaching[train]
                yield train
            else:
                blocked.add(leg)

    def has_turn(self, timetable: Timetable, train: Train, number: int, now_s: float) -> bool:
        """Say whether it is the train's turn at the stop of its visit `number`."""
        visit = train.duty.visits[number]
        if visit.stop not in self.stops or self._line.stops[visit.stop].berths > 1:
            return True
        key = (train.id, number)
        ahead = timetable.train_ahead.get(key)
        if ahead is None:
            return True
        leader_name, leader_number = ahead
        leader = self._trains[leader_name]
        comes_by_another_leg = (
            leader_number > 0
            and leader.duty.visits[leader_number - 1].stop != train.duty.visits[number - 1].stop
        )
        has_berth = leader.number > leader_number or (
            leader.number == leader_number and leader not in self._approaching
        )
        if has_berth or not comes_by_another_leg:
            return True
        asked_s = self._asked_s.setdefault(key, now_s)
        return now_s >= max(asked_s, visit.arrival_s) + PATIENCE_S
