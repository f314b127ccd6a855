"""The DC traction network, as an engineer describes it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar


class Switch(NamedTuple):
    """The state of a feeder's breaker or a rectifier's. With neither name, it is that of all rectifiers."""

    substation: str
    closed: bool
    rectifier: str = ""
    feeder: str = ""


@dataclass(frozen=True)
class Rectifier:
    """Rectifiers in parallel have their substation's no-load voltage, and share its load by conductance."""

    name: str
    resistance_ohm: float
    closed: bool = True


@dataclass(frozen=True)
class Feeder:
    """A feeder is a breaker and a cable, from a substation's busbar to a place on the contact line."""

    name: str
    track: str
    position_m: float
    resistance_ohm: float = 0.0
    closed: bool = True


@dataclass(frozen=True)
class Substation:
    """A substation has rectifiers on a busbar, and feeders from it to the tracks.

    Unless it lists them, it has one rectifier, and a feeder to each track. If it does, `tracks`,
    `resistance_ohm` and `in_service` sum them up, and `fitted` keeps those in step.
    When it is out of service, its busbar still joins the tracks.
    """

    name: str
    position_m: float
    tracks: tuple[str, ...]  # those to which a feeder is closed
    no_load_v: float
    resistance_ohm: float  # of the rectifiers that are closed, or of all if none is
    feeder_ohm: float = 0.0
    inverter_v: float = math.inf  # above it, a reversible substation takes current back
    inverter_ohm: float = 1.0
    in_service: bool = True
    rectifiers: tuple[Rectifier, ...] = ()
    feeders: tuple[Feeder, ...] = ()

    @property
    def breakers(self) -> list[bool]:
        """Return whether each breaker is closed, for telling one switching state from another."""
        parts: list[Rectifier | Feeder] = [*self.rectifiers, *self.feeders]
        return [self.in_service, *(each.closed for each in parts)]

    @property
    def closed_feeders(self) -> list[Feeder]:
        if self.feeders:
            return [each for each in self.feeders if each.closed]
        return [Feeder(track, track, self.position_m, self.feeder_ohm) for track in self.tracks]

    @property
    def least_ohm(self) -> float:
        """Return its resistance with every rectifier closed."""
        return _in_parallel_ohm(self.rectifiers) if self.rectifiers else self.resistance_ohm

    @property
    def load_shares(self) -> dict[str, float]:
        """Return the share of its current that each listed rectifier carries."""
        return {
            each.name: self.resistance_ohm / each.resistance_ohm if each.closed else 0.0
            for each in self.rectifiers
        }

    def fitted(self, rectifiers: Sequence[Rectifier], feeders: Sequence[Feeder]) -> "Substation":
        """Return the substation with these rectifiers and feeders. Either list may be empty."""
        substation = replace(self, rectifiers=tuple(rectifiers), feeders=tuple(feeders))
        if rectifiers:
            closed = [each for each in rectifiers if each.closed]
            ohm = _in_parallel_ohm(closed or rectifiers)
            substation = replace(substation, in_service=bool(closed), resistance_ohm=ohm)
        if feeders:
            tracks = dict.fromkeys(each.track for each in feeders if each.closed)
            substation = replace(substation, tracks=tuple(tracks))
        return substation

    def switched(self, switches: Iterable[Switch]) -> "Substation":
        """Return the substation after those of the switches that are its own, in their order."""
        in_service = self.in_service
        rectifiers = {each.name: each for each in self.rectifiers}
        feeders = {each.name: each for each in self.feeders}
        for switch in switches:
            if switch.substation != self.name:
                continue
            if switch.feeder:
                _set(feeders, switch.feeder, switch.closed)
            elif switch.rectifier:
                _set(rectifiers, switch.rectifier, switch.closed)
            else:
                in_service = switch.closed
                for name in rectifiers:
                    _set(rectifiers, name, switch.closed)
        are_same = tuple(rectifiers.values()) == self.rectifiers and tuple(feeders.values()) == self.feeders
        if are_same and in_service == self.in_service:
            return self
        return replace(self, in_service=in_service).fitted(list(rectifiers.values()), list(feeders.values()))


_Part = TypeVar("_Part", Rectifier, Feeder)


def _set(parts: dict[str, _Part], name: str, closed: bool) -> None:
    """Pass over a name that is not there: a stored plan may be older than the site's last change."""
    if name in parts and parts[name].closed != closed:
        parts[name] = replace(parts[name], closed=closed)


def _in_parallel_ohm(rectifiers: Sequence[Rectifier]) -> float:
    return 1 / sum(1 / each.resistance_ohm for each in rectifiers)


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
        return self.switched([Switch(name, closed=False) for name in tripped])

    def switched(self, switches: Sequence[Switch]) -> "Network":
        """Return the network after these switches, in their order."""
        return replace(self, substations=tuple(each.switched(switches) for each in self.substations))
