"""Turns a reported position into a stretch of track, and finds the legs and stops on that stretch."""

from collections.abc import Iterable
from typing import NamedTuple

from metropace.control.tuning.estimation import CHAINAGE_ERROR_M, STOPPING_ERROR_BY_BLOCK_M, STOPPING_ERROR_M
from metropace.railway.line import Leg
from metropace.railway.model import Railway


class Stretch(NamedTuple):
    """A train's head is somewhere between these chainages."""

    track: str
    low_m: float
    high_m: float

    def gap_m(self, other: "Stretch") -> float:
        """Return the least distance to another stretch of the same track."""
        return max(self.low_m - other.high_m, other.low_m - self.high_m, 0.0)


class Span(NamedTuple):
    """A stretch covers this part of a leg, in distances from the leg's start."""

    leg: Leg
    near_m: float
    far_m: float
    at_start: bool  # a train in it may be standing at the stop that the leg leaves
    at_end: bool  # or at the one that it reaches


class Layout:
    """It knows how finely the site's ATS gives a position."""

    def __init__(self, railway: Railway) -> None:
        self._line = railway.line
        self._blocks = railway.ats.blocks
        self._stopping_m = STOPPING_ERROR_BY_BLOCK_M if self._blocks else STOPPING_ERROR_M

    def stretch(self, track: str, position_m: float) -> Stretch:
        """Return the block that a position stands for, or else the position with its error."""
        block = self._blocks.at(track, position_m) if self._blocks else None
        if block:
            return Stretch(track=track, low_m=block.start_m, high_m=block.end_m)
        return Stretch(track=track, low_m=position_m - CHAINAGE_ERROR_M, high_m=position_m + CHAINAGE_ERROR_M)

    def span(self, leg: Leg, stretch: Stretch) -> Span | None:
        """Return the part of a leg that a stretch covers, or None if it covers none."""
        if leg.track != stretch.track:
            return None
        near_m, far_m = sorted(
            (end_m - leg.from_m) * leg.direction for end_m in (stretch.low_m, stretch.high_m)
        )
        if far_m < -self._stopping_m or near_m > leg.length_m + self._stopping_m:
            return None
        return Span(
            leg=leg,
            near_m=min(max(near_m, 0.0), leg.length_m),
            far_m=min(max(far_m, 0.0), leg.length_m),
            at_start=near_m <= self._stopping_m,
            at_end=far_m >= leg.length_m - self._stopping_m,
        )

    def spans(self, stretch: Stretch) -> list[Span]:
        return self._spans(self._line.legs_on(stretch.track), stretch)

    def spans_into(self, stop: str, stretch: Stretch) -> list[Span]:
        return self._spans(self._line.legs_into(stop), stretch)

    def spans_out_of(self, stop: str, stretch: Stretch) -> list[Span]:
        return self._spans(self._line.legs_out_of(stop), stretch)

    def _spans(self, legs: Iterable[Leg], stretch: Stretch) -> list[Span]:
        return [span for leg in legs if (span := self.span(leg, stretch))]
