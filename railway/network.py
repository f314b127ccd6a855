"""The DC traction network, as an engineer describes it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Substation:
    """A substation is a rectifier on a busbar, with a feeder to each track.

    When it is out of service, its busbar still joins the tracks.
    """

    name: str
    position_m: float
    tracks: tuple[str, ...]  # those whose feeder breaker is closed
    no_load_v: float
    resistance_ohm: float
    feeder_ohm: float = 0.0
    inverter_v: float = math.inf  # above it, a reversible substation takes current back
    inverter_ohm: float = 1.0
    in_service: bool = True


@dataclass(frozen=True)
class Tie:
    """A tie is a paralleling post, or the joint where a branch leaves its trunk."""

    name: str
    track: str
    position_m: float
    other_track: str
    other_position_m: float
    resistance_ohm: float = 0.0


@dataclass(frozen=True)
class SectionBreak:
    """A break is a gap in the contact line. A substation or tie at the very place joins both sides."""

    track: str
    position_m: float


@dataclass(frozen=True)
class Network:
    """The network holds all but the contact line, whose resistance belongs to each track."""

    substations: tuple[Substation, ...]
    # A braking train offers all its power up to the first voltage, and none at the second.
    cutback_v: tuple[float, float]
    # A train gets none of its demand at the first voltage, and all from the second.
    current_limit_v: tuple[float, float] | None = None
    allowed_v: tuple[float, float] = (0.0, math.inf)  # at a pantograph; only reported on
    ties: tuple[Tie, ...] = ()
    section_breaks: tuple[SectionBreak, ...] = ()

    def without(self, tripped: Iterable[str]) -> "Network":
        """Return the network with these substations out of service."""
        names = set(tripped)
        substations = (
            replace(each, in_service=False) if each.name in names else each for each in self.substations
        )
        return replace(self, substations=tuple(substations))
