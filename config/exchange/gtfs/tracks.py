"""Lays tracks under the hops: a corridor for the trunk and each branch, with a track each way.

The trunk goes on to a junction or the end of the line, wherever its first trains turn. A hop that passes
stations has an express track. If it runs from one branch on to another, that track is a `through express`,
which is tied to the main track at each station.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from metropace.config.exchange.gtfs.day import FeedDay
from metropace.config.exchange.gtfs.platforms import Hop
from metropace.config.exchange.gtfs.ways import Ways

SHORTEST_HOP_M = 150


class Place(NamedTuple):
    track: str
    position_m: int


class Span(NamedTuple):
    """The part of a track that a leg runs over, in the direction of travel."""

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
    """The trunk or a branch, with the tracks that run along it."""

    name: str
    stations: list[tuple[str, int]]  # in order, each with its chainage. A ring has one twice
    tracks: dict[str, list[Span]] = field(default_factory=dict)

    @property
    def main_tracks(self) -> list[str]:
        return [name for name in self.tracks if "express" not in name]

    @property
    def length_m(self) -> int:
        return abs(self.stations[-1][1] - self.stations[0][1])

    def lay(self, from_m: int, to_m: int, *, express: bool) -> Span:
        """Lay a leg on the first track of its direction and kind that no other leg covers there."""
        main = f"{self.name}{1 if to_m > from_m else 2}"
        low_m, high_m = sorted((from_m, to_m))
        names = itertools.chain(
            [f"{main} express"], (f"{main} express {count}" for count in itertools.count(2))
        )
        for name in names if express else itertools.chain([main], names):
            spans = self.tracks.setdefault(name, [])
            if all(high_m <= each.extent_m[0] or each.extent_m[1] <= low_m for each in spans):
                spans.append(Span(name, from_m, to_m))
                return spans[-1]
        raise AssertionError("there is always another name")


class Section(NamedTuple):
    """The part of a corridor from one station to its neighbour."""

    corridor: Corridor
    from_m: int
    to_m: int

    @property
    def direction(self) -> int:
        return 1 if self.to_m > self.from_m else -1


class Tracks:
    """The tracks of a whole line, and the span of each hop on them."""

    def __init__(self, patterns: Sequence[tuple[str, ...]], ways: Ways) -> None:
        """Lay the tracks. Of the patterns that run through the most stations, the first lays the trunk."""
        self._ways = ways
        self.corridors: list[Corridor] = []
        self.spans: dict[Hop, Span] = {}
        self.expresses: list[Hop] = []
        # Where the track of an express that changes corridors passes a station, and the main track there.
        self.through_feeds: list[tuple[Place, Place]] = []
        self.unfed: list[Hop] = []  # these use a corridor with no main track, so the layout will not do
        self._sections: dict[Hop, Section] = {}
        self._chainages_m: dict[str, int] = {}  # of each station, on the first corridor through it
        hops = dict.fromkeys(hop for pattern in patterns for hop in itertools.pairwise(pattern))
        steps = {hop: list(itertools.pairwise(ways.of_hop(hop))) for hop in hops}
        paths = [[step for hop in itertools.pairwise(each) for step in steps[hop]] for each in patterns]
        for path in sorted(paths, key=len, reverse=True):
            self._add_corridors(path)
        self._lay({hop: [self._sections[step] for step in steps[hop]] for hop in hops})

    def _lay(self, hops: dict[Hop, list[Section]]) -> None:
        self.expresses = [hop for hop, sections in hops.items() if len(sections) > 1]
        through = []
        for hop, sections in hops.items():
            first = sections[0]
            last = sections[-1]
            if all(_carries_on(one, other) for one, other in itertools.pairwise(sections)):
                self.spans[hop] = first.corridor.lay(first.from_m, last.to_m, express=len(sections) > 1)
            else:
                through.append(hop)
        self.unfed = [
            hop for hop, sections in hops.items() if not all(each.corridor.main_tracks for each in sections)
        ]
        for number, hop in enumerate(() if self.unfed else through, 1):
            self.spans[hop] = self._lay_through(f"through express {number}", hops[hop])

    def _lay_through(self, track: str, sections: Sequence[Section]) -> Span:
        """Lay an express track that runs beside more than one corridor, and takes its power from them."""
        first = sections[0]
        position_m = first.from_m
        self.through_feeds.append(
            (Place(track, position_m), Place(first.corridor.main_tracks[0], position_m))
        )
        for section in sections:
            position_m += first.direction * abs(section.to_m - section.from_m)
            beside = Place(section.corridor.main_tracks[0], section.to_m)
            self.through_feeds.append((Place(track, position_m), beside))
        return Span(track, first.from_m, position_m)

    def _add_corridors(self, path: Sequence[Hop]) -> None:
        """Add corridors under the parts of a path that have none.

        A branch's chainage runs the way of the corridor that its trains come from, or go on to.
        """
        for index, step in enumerate(path):
            if step not in self._sections:
                new = self._unlaid(path[index:])
                adjoining = [*path[:index][-1:], *path[index + len(new) :][:1]]
                laid = [self._sections[each] for each in adjoining if each in self._sections]
                stations = [step[0], *(end for _, end in new)]
                stations = self._extended(self._extended(stations)[::-1])[::-1]
                self._add_corridor(stations, laid[0].direction if laid else 1)

    def _unlaid(self, steps: Sequence[Hop]) -> list[Hop]:
        """Return the first steps, as far as they are on no corridor and do not double back."""
        new: list[Hop] = []
        for step in steps:
            if step in self._sections or step in new or step[::-1] in new:
                break
            new.append(step)
        return new

    def _extended(self, stations: list[str]) -> list[str]:
        """Carry a corridor on to a junction or the end of the line, wherever its first trains turn."""
        stations = list(stations)
        while stations[-1] not in stations[:-1]:
            onward = [each for each in self._ways.neighbours(stations[-1]) if each != stations[-2]]
            if len(onward) != 1 or (stations[-1], onward[0]) in self._sections:
                break
            stations.append(onward[0])
        return stations

    def _add_corridor(self, stations: Sequence[str], direction: int) -> None:
        """Add a corridor, whose chainage carries on from the station where it meets another."""
        lengths_m = [
            direction * max(round(self._ways.length_m(step)), SHORTEST_HOP_M)
            for step in itertools.pairwise(stations)
        ]
        along_m = [0, *itertools.accumulate(lengths_m)]
        known = (
            self._chainages_m[name] - m
            for name, m in zip(stations, along_m, strict=True)
            if name in self._chainages_m
        )
        origin_m = next(known, 0)
        placed = [(name, origin_m + m) for name, m in zip(stations, along_m, strict=True)]
        count = len(self.corridors)
        corridor = Corridor(f"branch {count}." if count else "", placed)
        self.corridors.append(corridor)
        self._chainages_m = dict(placed[::-1]) | self._chainages_m
        for (start, from_m), (end, to_m) in itertools.pairwise(placed):
            self._sections[start, end] = Section(corridor, from_m, to_m)
            self._sections[end, start] = Section(corridor, to_m, from_m)


def lay_tracks(day: FeedDay, patterns: Sequence[tuple[str, ...]]) -> Tracks:
    """Lay tracks until all are fed.

    Substations feed main tracks. So where only expresses run, the shortest of them gets main tracks.
    """
    kept: list[Hop] = []
    while (tracks := Tracks(patterns, Ways(day, kept))).unfed:
        kept.append(min(tracks.unfed, key=day.distances_m.__getitem__))
    return tracks


def _carries_on(one: Section, other: Section) -> bool:
    return one.corridor is other.corridor and one.to_m == other.from_m
