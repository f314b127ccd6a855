"""The line as a directed graph: stops are its nodes, and legs, which lie on tracks, are its edges."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

# (chainage, value) in rising chainage. A value holds up to the next entry.
Steps = tuple[tuple[float, float], ...]
LegKey = tuple[str, str]  # from stop, to stop


@dataclass(frozen=True)
class Track:
    """A track has its own chainage, along which its profile is given."""

    id: str
    start_m: float
    end_m: float
    gradients: Steps = ()  # rise per metre of rising chainage
    radii_m: Steps = ()  # 0 is straight
    speed_limits_m_s: Steps = ()
    resistance_ohm_m: float = 0.0  # contact line plus return


class StopKind(StrEnum):
    """Only a platform has passengers."""

    PLATFORM = "platform"
    REVERSAL = "reversal"
    SIDING = "siding"
    DEPOT = "depot"


@dataclass(frozen=True)
class Stop:
    """A stop is any place where a train stands by the timetable. A station has one for each platform."""

    id: str
    station: str
    kind: StopKind
    dwell_s: float  # what a generated timetable allows
    min_dwell_s: float
    berths: int = 1


@dataclass(frozen=True)
class Leg:
    """A leg is the way from one stop to the next, on one track."""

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
        """Return 1 if the leg runs towards rising chainage, and -1 if not."""
        return 1 if self.to_m > self.from_m else -1

    @property
    def name(self) -> str:
        return f"{self.from_stop} → {self.to_stop}"


class Restriction(NamedTuple):
    """A restriction is a temporary speed limit between two chainages of a track."""

    track: str
    start_m: float
    end_m: float
    speed_m_s: float


@dataclass(frozen=True)
class Line:
    """The line holds its tracks, stops and routes by name, and its legs by their two stops."""

    tracks: Mapping[str, Track]
    stops: Mapping[str, Stop]
    legs: Mapping[LegKey, Leg]
    routes: Mapping[str, tuple[str, ...]]  # the stops of each, in order

    @property
    def stations(self) -> list[str]:
        """Return the stations that have a platform, in the order of the stops."""
        platforms = (stop for stop in self.stops.values() if stop.kind is StopKind.PLATFORM)
        return list(dict.fromkeys(stop.station for stop in platforms))

    def legs_into(self, stop: str) -> tuple[Leg, ...]:
        return self._by_end.get(stop, ())

    def legs_out_of(self, stop: str) -> tuple[Leg, ...]:
        return self._by_start.get(stop, ())

    def legs_on(self, track: str) -> tuple[Leg, ...]:
        return self._by_track.get(track, ())

    @cached_property
    def _by_end(self) -> Mapping[str, tuple[Leg, ...]]:
        return self._legs_by(lambda leg: leg.to_stop)

    @cached_property
    def _by_start(self) -> Mapping[str, tuple[Leg, ...]]:
        return self._legs_by(lambda leg: leg.from_stop)

    @cached_property
    def _by_track(self) -> Mapping[str, tuple[Leg, ...]]:
        return self._legs_by(lambda leg: leg.track)

    def _legs_by(self, name_of: Callable[[Leg], str]) -> dict[str, tuple[Leg, ...]]:
        groups: dict[str, tuple[Leg, ...]] = {}
        for leg in self.legs.values():
            name = name_of(leg)
            groups[name] = (*groups.get(name, ()), leg)
        return groups
