"""The line as a directed graph: stops are its nodes, and legs, which lie on tracks, are its edges."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

# (chainage, value) in rising chainage. A value holds up to the next entry.
Steps = tuple[tuple[float, float], ...]
LegKey = tuple[str, str]  # from stop, to stop


@dataclass(frozen=True)
class Track:
    id: str
    start_m: float
    end_m: float
    gradients: Steps = ()  # rise per metre of rising chainage
    radii_m: Steps = ()  # 0 is straight
    speed_limits_m_s: Steps = ()
    resistance_ohm_m: float = 0.0  # contact line plus return


class StopKind(StrEnum):
    PLATFORM = "platform"
    REVERSAL = "reversal"
    SIDING = "siding"
    DEPOT = "depot"


@dataclass(frozen=True)
class Stop:
    id: str
    station: str
    kind: StopKind
    dwell_s: float  # what a generated timetable allows
    min_dwell_s: float
    berths: int = 1


@dataclass(frozen=True)
class Leg:
    from_stop: str
    to_stop: str
    track: str
    from_m: float
    to_m: float
    passengers: float = 0.0

    @property
    def length_m(self) -> float:
        return abs(self.to_m - self.from_m)

    @property
    def direction(self) -> int:
        """1 towards rising chainage, else -1."""
        return 1 if self.to_m > self.from_m else -1

    @property
    def name(self) -> str:
        return f"{self.from_stop} → {self.to_stop}"


class Restriction(NamedTuple):
    """A temporary speed limit."""

    track: str
    start_m: float
    end_m: float
    speed_m_s: float


@dataclass(frozen=True)
class Line:
    tracks: Mapping[str, Track]
    stops: Mapping[str, Stop]
    legs: Mapping[LegKey, Leg]
    routes: Mapping[str, tuple[str, ...]]  # the stops of each, in order

    @property
    def stations(self) -> list[str]:
        platforms = (stop for stop in self.stops.values() if stop.kind is StopKind.PLATFORM)
        return list(dict.fromkeys(stop.station for stop in platforms))
