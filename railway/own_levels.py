"""The performance levels that a line's ATO really has, where the site lists them."""

from collections.abc import Mapping
from dataclasses import dataclass

from metropace.railway.line import LegKey
from metropace.railway.physics.kernel import Floats


@dataclass(frozen=True, eq=False)
class SpeedProfile:
    """A profile gives the speed at some points between two stops, at all of which the train is moving."""

    distance_m: Floats  # from the start of the leg, rising
    speed_m_s: Floats


@dataclass(frozen=True, eq=False)
class ListedLevel:
    """This is one level of one leg."""

    number: int  # its place among the line's levels, which is what a command gives
    run_s: float
    profile: SpeedProfile | None = None


@dataclass(frozen=True, eq=False)
class OwnLevels:
    """A level has one name and one number on the whole line, although a leg need not have every level."""

    names: tuple[str, ...]  # the site's, fastest first
    legs: Mapping[LegKey, tuple[ListedLevel, ...]]  # fastest first. A leg may be left out

    def driven_for(self, key: LegKey, number: int) -> ListedLevel:
        """Return this level of a listed leg. If the leg lacks it, return the next faster, or its fastest."""
        listed = self.legs[key]
        return next((level for level in reversed(listed) if level.number <= number), listed[0])

    def on_leg(self, key: LegKey) -> list[ListedLevel]:
        """Return what a listed leg drives for each of the line's levels."""
        return [self.driven_for(key, number) for number in range(len(self.names))]
