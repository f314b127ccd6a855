"""Adds up the evidence of one fault, for each train and for the line, by Page's cumulative sum.

    score = max(0, score + points)

So obedience earns no credit beyond zero, and a fault is found as quickly after a long good day as at its
start. A train is named when its score reaches a threshold, and until that is back at zero. A named train adds
nothing to the line's score, so that one in manual driving cannot cost the line a lever.
"""

from collections.abc import Collection

from metropace.control.tuning import obedience as tuning

FEWEST_TRAINS_FOR_THE_LINE = 2  # The fault of a single train may be its own.


class Scores:
    """The line is trusted at first. Once it is not, its score counts the tests down to its return."""

    def __init__(self) -> None:
        self.is_trusted = True
        self.named: set[str] = set()
        self._line = 0.0
        self._trains: dict[str, float] = {}  # only those above zero
        self._return_points = tuning.RETURN_POINTS / 2

    @property
    def is_suspect(self) -> bool:
        return self._line >= tuning.SUSPECT_POINTS

    def add(self, train: str, points: float, fleet: int) -> None:
        """Take the evidence of one passage, while `fleet` trains are in service."""
        if not self.is_trusted:
            self._line = min(max(self._line + points, 0.0), self._return_points)
            self.is_trusted = self._line == 0
            return
        if train not in self.named:
            self._line = max(self._line + points, 0.0)
        self._set(train, self._trains.get(train, 0.0) + points)
        most_are_named = len(self.named) >= FEWEST_TRAINS_FOR_THE_LINE and len(self.named) > fleet / 2
        if self._line >= tuning.LINE_POINTS or most_are_named:
            self._give_up()

    def fade(self, seconds: float, in_service: Collection[str]) -> None:
        """Let time pass, and forget the trains that have left the line."""
        if not self.is_trusted:
            return
        points = seconds / tuning.FADING_S
        self._line = max(self._line - points, 0.0)
        for train, score in list(self._trains.items()):
            self._set(train, score - points if train in in_service else 0.0)

    def _set(self, train: str, score: float) -> None:
        if score <= 0:
            self._trains.pop(train, None)
            self.named.discard(train)
            return
        self._trains[train] = min(score, tuning.TRAIN_POINTS)
        if score >= tuning.TRAIN_POINTS:
            self.named.add(train)

    def _give_up(self) -> None:
        self.is_trusted = False
        self.named = set()
        self._trains = {}
        self._return_points = min(2 * self._return_points, tuning.MOST_RETURN_POINTS)
        self._line = self._return_points
