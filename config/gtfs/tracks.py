"""Lays tracks under the hops: a corridor for the trunk and each branch, with a track each way."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from metropace.config.gtfs.platforms import Hop

SHORTEST_HOP_M = 150
SAME_WAY = 0.25  # a hop whose length is within this share of a corridor's follows that corridor


class Place(NamedTuple):
    track: str
    position_m: int


class Span(NamedTuple):
    track: str
    from_m: int
    to_m: int

    @property
    def direction(self) -> int:
        return 1 if self.to_m > self.from_m else -1

    @property
    def start(self) -> Place:
        return Place(self.track, self.from_m)

    @property
    def end(self) -> Place:
        return Place(self.track, self.to_m)

    @property
    def extent_m(self) -> tuple[int, int]:
        return min(self.from_m, self.to_m), max(self.from_m, self.to_m)


@dataclass
class Corridor:
    name: str
    stations: list[tuple[str, int]]  # in order, each with its chainage. A ring has one twice
    tracks: dict[str, list[Span]] = field(default_factory=dict)

    def follow(self, hop: Hop, length_m: float) -> tuple[int, int, bool] | None:
        """The chainages of the hop's ends, and whether it passes stations."""
        ends = [[(at, m) for at, (name, m) in enumerate(self.stations) if name == end] for end in hop]
        for (first, from_m), (last, to_m) in sorted(
            itertools.product(*ends), key=lambda pair: abs(pair[0][0] - pair[1][0])
        ):
            skips = abs(last - first) > 1
            if not skips or abs(abs(to_m - from_m) - length_m) <= SAME_WAY * length_m:
                return from_m, to_m, skips
        return None

    def lay(self, from_m: int, to_m: int, express: bool) -> Span:
        """On the first track of its direction and kind that no other leg covers there."""
        main = f"{self.name}{1 if to_m > from_m else 2}"
        low_m, high_m = sorted((from_m, to_m))
        names = (f"{main} express" + f" {count}" * (count > 1) for count in itertools.count(1))
        for name in names if express else itertools.chain([main], names):
            spans = self.tracks.setdefault(name, [])
            if all(high_m <= each.extent_m[0] or each.extent_m[1] <= low_m for each in spans):
                spans.append(Span(name, from_m, to_m))
                return spans[-1]
        raise AssertionError("there is always another name")


class Tracks:
    def __init__(self, patterns: Sequence[tuple[str, ...]], distances_m: Mapping[Hop, float]) -> None:
        """Give the patterns with the most calls first, so that expresses find the locals' corridor laid."""
        self._distances_m = distances_m
        self.corridors: list[Corridor] = []
        self.spans: dict[Hop, Span] = {}
        self.expresses: list[Hop] = []
        self._chainages_m: dict[str, int] = {}  # of each station, on the first corridor through it
        for pattern in patterns:
            hops, direction = list(itertools.pairwise(pattern)), 0
            for index, hop in enumerate(hops):
                if not self._lay(hop):
                    new = self._unlaid(hops[index:])
                    beyond = hops[index + len(new) : index + len(new) + 1]
                    joins = beyond and self._lay(beyond[0])
                    self._add_corridor(new, direction or (self.spans[beyond[0]].direction if joins else 1))
                    self._lay(hop)
                direction = self.spans[hop].direction

    def _lay(self, hop: Hop) -> bool:
        if hop not in self.spans and (found := self._find(hop)):
            corridor, (from_m, to_m, skips) = found
            self.spans[hop] = corridor.lay(from_m, to_m, skips)
            self.expresses += [hop] * skips
        return hop in self.spans

    def _find(self, hop: Hop) -> tuple[Corridor, tuple[int, int, bool]] | None:
        ways = [(each, way) for each in self.corridors if (way := each.follow(hop, self._distances_m[hop]))]
        return min(ways, key=lambda found: found[1][2], default=None)

    def _unlaid(self, hops: Sequence[Hop]) -> list[Hop]:
        """The first hops, as far as they are on no corridor and do not double back."""
        new: list[Hop] = []
        for hop in hops:
            if self._find(hop) or hop in new or hop[::-1] in new:
                break
            new.append(hop)
        return new

    def _add_corridor(self, hops: Sequence[Hop], direction: int) -> None:
        """Its chainage carries on from the station where it meets another."""
        stations = [hops[0][0], *(end for _, end in hops)]
        lengths_m = [direction * max(round(self._distances_m[hop]), SHORTEST_HOP_M) for hop in hops]
        along_m = [0, *itertools.accumulate(lengths_m)]
        known = (
            self._chainages_m[name] - m
            for name, m in zip(stations, along_m, strict=True)
            if name in self._chainages_m
        )
        origin_m = next(known, 0)
        placed = [(name, origin_m + m) for name, m in zip(stations, along_m, strict=True)]
        count = len(self.corridors)
        self.corridors.append(Corridor(f"branch {count}." if count else "", placed))
        self._chainages_m = dict(placed[::-1]) | self._chainages_m
