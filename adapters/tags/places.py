"""Says where a train is on the line, and how that lies to a stop."""

from collections import defaultdict
from typing import NamedTuple

from metropace.railway.blocks import Block, Blocks
from metropace.railway.line import Leg, Line

# A train counts as at a stop within its own length of it, whichever end the ATS reports, or else within this.
LEAST_REACH_M = 50.0
STEP_M = 0.5  # across a joint, and no further than any block is long


class Place(NamedTuple):
    """A train is somewhere in this stretch of a track, which is a block or a single point."""

    track: str
    low_m: float
    high_m: float
    block: str = ""

    @staticmethod
    def of_block(block: Block) -> "Place":
        return Place(track=block.track, low_m=block.start_m, high_m=block.end_m, block=block.id)

    @property
    def middle_m(self) -> float:
        return (self.low_m + self.high_m) / 2


class Approach(NamedTuple):
    """A train is on this leg, and about this far from its end."""

    leg: Leg
    distance_m: float


class Places:
    """The line's stops and legs, arranged for these questions."""

    def __init__(self, line: Line, blocks: Blocks | None, train_length_m: float) -> None:
        self._line = line
        self._blocks = blocks
        self._reach_m = max(train_length_m, LEAST_REACH_M)
        self._stops_on: dict[str, dict[float, set[str]]] = defaultdict(lambda: defaultdict(set))
        self._of_stops: dict[str, Place] = {}
        for leg in line.legs.values():
            self._stops_on[leg.track][leg.from_m].add(leg.from_stop)
            self._stops_on[leg.track][leg.to_m].add(leg.to_stop)
            self._of_stops.setdefault(leg.from_stop, self.at(leg.track, leg.from_m))
            self._of_stops[leg.to_stop] = self.at(leg.track, leg.to_m)

    def at(self, track: str, position_m: float) -> Place:
        """Return the place of a chainage. Where positions come by block, it stands for its whole block."""
        block = self._blocks.at(track, position_m) if self._blocks else None
        return Place.of_block(block) if block else Place(track=track, low_m=position_m, high_m=position_m)

    def of_stop(self, stop: str) -> Place | None:
        """Return where a train stands on arrival, or None if no leg touches the stop."""
        return self._of_stops.get(stop)

    def after(self, stop: str) -> Place | None:
        """Return the block that a train enters on leaving the stop's, or None if its way is not certain."""
        following = {self._next_block(leg) for leg in self._line.legs_out_of(stop)}
        block = following.pop() if len(following) == 1 else None
        return Place.of_block(block) if block else None

    def stops_at(self, place: Place) -> frozenset[str]:
        """Return the stops at which a train in this place may be standing."""
        stops = self._stops_on[place.track]
        positions_m = [at_m for at_m in stops if self._holds(place, at_m)]
        if not positions_m and stops:
            nearest_m = min(stops, key=lambda at_m: abs(at_m - place.middle_m))
            positions_m = [nearest_m] if abs(nearest_m - place.middle_m) <= self._reach_m else []
        return frozenset(stop for at_m in positions_m for stop in stops[at_m])

    def approach(self, place: Place, stop: str) -> Approach | None:
        """Return how a train in this place lies on a leg that leads to the stop, if it does."""
        for leg in self._line.legs_into(stop):
            if leg.track == place.track and _overlaps(leg, place.low_m, place.high_m):
                return Approach(leg=leg, distance_m=(leg.to_m - place.middle_m) * leg.direction)
        return None

    def tracks_run(self, direction: int, position_m: float) -> list[str]:
        """Return the tracks on which trains pass a chainage in a direction, which is 1 or -1."""
        for slack_m in (0.0, self._reach_m):  # a train may stand a little beyond the last stop
            low_m = position_m - slack_m
            high_m = position_m + slack_m
            passing = (leg for leg in self._line.legs.values() if _overlaps(leg, low_m, high_m))
            tracks = list(dict.fromkeys(leg.track for leg in passing if leg.direction == direction))
            if tracks:
                break
        return tracks

    def progress_m(self, place: Place) -> float:
        """Return a number that grows as a train moves on, if its track is run in one direction only."""
        directions = {leg.direction for leg in self._line.legs_on(place.track)}
        return place.middle_m * sum(directions)

    def _next_block(self, leg: Leg) -> Block | None:
        own = self.at(leg.track, leg.from_m)
        beyond_m = own.high_m + STEP_M if leg.direction > 0 else own.low_m - STEP_M
        return self._blocks.at(leg.track, beyond_m) if self._blocks else None

    def _holds(self, place: Place, position_m: float) -> bool:
        if not place.low_m <= position_m <= place.high_m:
            return False
        return self.at(place.track, position_m) == place  # a joint belongs to one block only


def _overlaps(leg: Leg, low_m: float, high_m: float) -> bool:
    return low_m <= max(leg.from_m, leg.to_m) and high_m >= min(leg.from_m, leg.to_m)
