"""How far trains run. The console's totals and the metered trial both count train-km here.

Distance is counted along legs, so a change of track or of chainage adds none.
"""

import itertools
from collections.abc import Container
from typing import NamedTuple

from metropace.control.view import LineView, TrainView
from metropace.railway.line import Line


class Sighting(NamedTuple):
    """Where a train was in one cycle."""

    train: TrainView
    time_s: float
    from_stop: str | None  # None where its duty begins
    stop: str
    to_go_m: float


class Move(NamedTuple):
    """What a train did between two cycles in which it was believed. They need not be neighbours."""

    before: Sighting
    after: Sighting

    @property
    def is_on_one_leg(self) -> bool:
        return self.before.from_stop == self.after.from_stop and self.before.stop == self.after.stop

    @property
    def is_unbroken(self) -> bool:
        """Say whether the train is on the same leg as before or on the next, so that no leg went unseen."""
        return self.is_on_one_leg or self.after.from_stop == self.before.stop

    @property
    def has_arrived(self) -> bool:
        """Say whether the train stands at a stop at which it did not stand before."""
        stood_there = self.is_on_one_leg and self.before.train.report.at_stop
        return self.after.train.report.at_stop and self.after.from_stop is not None and not stood_there

    def metres(self, line: Line) -> float:
        """Return the distance run, or zero if the train's duty does not lead from one place to the other."""
        before = self.before
        after = self.after
        if self.is_on_one_leg:
            return before.to_go_m - after.to_go_m
        if self.is_unbroken:
            return before.to_go_m + line.legs[before.stop, after.stop].length_m - after.to_go_m
        if before.train.duty is not after.train.duty or after.train.number <= before.train.number:
            return 0.0
        visits = after.train.duty.visits[before.train.number : after.train.number + 1]
        keys = itertools.pairwise(visit.stop for visit in visits)
        legs_m = sum(line.legs[key].length_m for key in keys if key in line.legs)
        return before.to_go_m + legs_m - after.to_go_m


class Odometer:
    """It keeps each train's last sighting, so a train in doubt is counted once it is believed again."""

    def __init__(self) -> None:
        self.last_seen: dict[str, Sighting] = {}

    def note(self, view: LineView) -> list[Move]:
        """Return the move of each believed train that has been seen before."""
        moves = []
        for name, train in view.trains.items():
            if not train.report.has_surely_left:  # that departure may yet be taken back
                continue
            sighting = _sighting(view, train)
            if before := self.last_seen.get(name):
                moves.append(Move(before=before, after=sighting))
            self.last_seen[name] = sighting
        return moves

    def keep_only(self, trains: Container[str]) -> None:
        self.last_seen = {name: each for name, each in self.last_seen.items() if name in trains}


def _sighting(view: LineView, train: TrainView) -> Sighting:
    report = train.report
    from_stop = train.previous.stop if train.previous else None
    to_go_m = 0.0
    if from_stop is not None and not report.at_stop:
        leg = view.railway.line.legs[from_stop, report.stop]
        to_go_m = min(max((leg.to_m - report.position_m) * leg.direction, 0.0), leg.length_m)
    return Sighting(train=train, time_s=view.time_s, from_stop=from_stop, stop=report.stop, to_go_m=to_go_m)
