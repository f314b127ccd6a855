"""Moving-block protection.

Trains bound for a stop queue in the order in which they set out. Each must be able to halt a train's length
and a margin behind the one ahead, as if that one stood still. Distances are compared on odometers, so the
same rule serves plain track, merges and reversals.
"""

from collections import deque

import numpy as np

from metropace.railway.kernel import Records, kernel
from metropace.railway.model import Railway

NOBODY = -1
FAR_M = 1e5

_BLOCK = np.dtype(
    [
        ("origin", "f8"),  # the odometer at the start of its leg
        ("length", "f8"),  # of its leg
        # The train that last claimed the same berth and, at a stop with several, the one just ahead.
        ("ahead", "i8", 2),
        ("ahead_at_stop", "f8", 2),  # what their odometers read at that stop
        ("too_close", "i8"),
    ]
)


@kernel
def _room(blocks: Records, movers: Records, train: int) -> float:
    """How far along its leg lies the front of the nearest train that it must keep behind."""
    block, room = blocks[train], FAR_M + blocks[train]["length"]
    for slot in range(2):
        ahead = block["ahead"][slot]
        if ahead != NOBODY:
            past_stop = blocks[ahead]["origin"] + movers[ahead]["distance"] - block["ahead_at_stop"][slot]
            if slot == 0 or past_stop < -1e-6:  # once in its own berth, it is out of the way
                room = min(room, block["length"] + past_stop)
    return float(room)


@kernel
def _grant(blocks: Records, movers: Records, train_m: float, margin_m: float) -> None:
    for train in range(len(movers)):
        if movers[train]["cells"]:
            room = _room(blocks, movers, train)
            movers[train]["authority"] = room - train_m - margin_m
            blocks[train]["too_close"] += movers[train]["distance"] > room - train_m


class Protection:
    def __init__(self, railway: Railway, movers: Records) -> None:
        self._train_m = float(railway.stock.length_m)
        self._margin_m = float(railway.settings.limits.separation_m)
        self._movers = movers
        self._blocks = np.zeros(len(movers), _BLOCK)
        self._origins_m, self._lengths_m = self._blocks["origin"], self._blocks["length"]
        self._ahead, self._ahead_at_stop_m = self._blocks["ahead"], self._blocks["ahead_at_stop"]
        self._distances_m = movers["distance"]
        self._queues: dict[str, deque[tuple[int, float]]] = {
            name: deque([(NOBODY, 0.0)] * stop.berths, stop.berths)
            for name, stop in railway.line.stops.items()
        }

    @property
    def seconds_too_close(self) -> int:
        return int(self._blocks["too_close"].sum())

    def grant_authorities(self) -> None:
        _grant(self._blocks, self._movers, self._train_m, self._margin_m)

    def set_out(self, train: int, stop: str, length_m: float) -> bool:
        """Join the queue for `stop`, if the train can clear its own platform on the way."""
        origin_m = self._odometer_m(train)
        self._follow(train, stop, length_m)
        if self._authority_m(train) < min(self._train_m, length_m):
            return False
        self._origins_m[train], self._distances_m[train] = origin_m, 0.0
        self._queues[stop].append((train, origin_m + length_m))
        return True

    def reserve(self, train: int, stop: str) -> None:
        """Join the queue for the stop where the train will enter service."""
        self._follow(train, stop, 0.0)
        self._queues[stop].append((train, self._odometer_m(train)))

    def may_enter(self, train: int) -> bool:
        return self._authority_m(train) >= 0

    def remove(self, train: int) -> None:
        self._origins_m[train] += FAR_M

    def _follow(self, train: int, stop: str, length_m: float) -> None:
        queue = self._queues[stop]
        self._lengths_m[train] = length_m
        for slot, (ahead, at_stop_m) in enumerate((queue[0], queue[-1])):
            self._ahead[train, slot] = NOBODY if ahead == train else ahead
            self._ahead_at_stop_m[train, slot] = at_stop_m

    def _authority_m(self, train: int) -> float:
        return _room(self._blocks, self._movers, train) - self._train_m - self._margin_m

    def _odometer_m(self, train: int) -> float:
        return float(self._origins_m[train] + self._distances_m[train])
