"""Which stops are platforms of one station, where no parent station says so.

Neither names nor distances settle it alone: two stations may share a name or a street corner. So the trips
must agree. Platforms of one station lie between the same neighbours, and no train runs from one to the other.
They are also nearer to each other than to the next stop. Two stops of one name within BESIDE_M need none of
these tests.

- Stops that are both served in both directions are joined more warily. With one name, they must share a
  neighbour, as a terminus's platforms do. With the same first word, they must be within BESIDE_M. With
  different names, they are never joined.
- Stops with no coordinates are joined only by the same name.
- Two different parents are joined only if they have one name, and one of them serves a single direction.

The station takes the name without the platform's mark.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from metropace.config.exchange.gtfs.day import Station
from metropace.config.exchange.gtfs.stop_names import Likeness, likeness

BESIDE_M = 100  # across the tracks, or staggered about a road junction
# The less the names agree, the nearer two platforms must be.
FURTHEST_M = {Likeness.SAME: 500, Likeness.ALIKE: 250, Likeness.UNLIKE: BESIDE_M}


class Pair(NamedTuple):
    """Two stops that may be platforms of one station. The likeliest sort first."""

    names: Likeness
    apart_m: float  # infinite if either has no coordinates
    one: str
    other: str


def platforms_together(
    stations: Mapping[str, Station], parents: Container[str], patterns: Sequence[tuple[str, ...]]
) -> list[list[str]]:
    """Return the groups of two or more. `parents` are the stations that the feed declares."""
    grouping = _Grouping(stations, parents, patterns)
    for pair in grouping.pairs:
        if grouping.is_one_station(pair):
            grouping.join(pair)
    return [sorted(group) for group in dict.fromkeys(grouping.group_of.values()) if len(group) > 1]


class _Grouping:
    def __init__(
        self, stations: Mapping[str, Station], parents: Container[str], patterns: Sequence[tuple[str, ...]]
    ) -> None:
        self._stations = stations
        self._parents = parents
        self._patterns = patterns
        self._before: dict[str, set[str]] = defaultdict(set)
        self._after: dict[str, set[str]] = defaultdict(set)
        for pattern in patterns:
            for start, end in itertools.pairwise(pattern):
                if start != end:
                    self._after[start].add(end)
                    self._before[end].add(start)
        called = sorted({stop for pattern in patterns for stop in pattern})
        self.group_of = {stop: frozenset([stop]) for stop in called}
        self.pairs = sorted(filter(None, itertools.starmap(self._pair, itertools.combinations(called, 2))))

    def join(self, pair: Pair) -> None:
        group = self.group_of[pair.one] | self.group_of[pair.other]
        self.group_of |= dict.fromkeys(group, group)

    def is_one_station(self, pair: Pair) -> bool:
        one = self.group_of[pair.one]
        other = self.group_of[pair.other]
        if one == other:
            return False
        both_whole = self._is_served_both_ways(one) and self._is_served_both_ways(other)
        if self._is_declared(one) and self._is_declared(other) and (both_whole or pair.names > Likeness.SAME):
            return False
        beside = pair.apart_m <= BESIDE_M
        if beside and pair.names is Likeness.SAME:
            return True
        neighbours = self._neighbours(one)
        other_neighbours = self._neighbours(other)
        if neighbours & other or not self._is_nearer_than_next_stop(pair):
            return False
        alongside = bool(neighbours & other_neighbours) or any(
            candidate in self._candidates for candidate in itertools.product(neighbours, other_neighbours)
        )
        if not both_whole:
            return alongside
        # Each would do as a station, so only a shared terminus or platforms used both ways can be meant.
        if pair.names is Likeness.SAME:
            return pair.apart_m < math.inf and bool(neighbours & other_neighbours)
        return pair.names is Likeness.ALIKE and beside and alongside

    @functools.cached_property
    def _candidates(self) -> set[tuple[str, str]]:
        return {ends for pair in self.pairs for ends in ((pair.one, pair.other), (pair.other, pair.one))}

    def _pair(self, one: str, other: str) -> Pair | None:
        apart_m = self._apart_m(one, other)
        if max(FURTHEST_M.values()) < apart_m < math.inf:
            return None
        names = likeness(self._stations[one].name, self._stations[other].name)
        near = names is Likeness.SAME if apart_m == math.inf else apart_m <= FURTHEST_M[names]
        return Pair(names=names, apart_m=apart_m, one=one, other=other) if near else None

    def _apart_m(self, one: str, other: str) -> float:
        return self._stations[one].apart_m(self._stations[other])

    def _is_declared(self, group: frozenset[str]) -> bool:
        return any(stop in self._parents for stop in group)

    def _is_served_both_ways(self, group: frozenset[str]) -> bool:
        """Say whether trains come to it from a station that they also leave it for."""
        before = {self.group_of[each] for stop in group for each in self._before[stop]}
        after = {self.group_of[each] for stop in group for each in self._after[stop]}
        return bool((before & after) - {group})

    def _neighbours(self, group: frozenset[str]) -> set[str]:
        """Return the stops of every station that is one hop away."""
        next_stops = {each for stop in group for each in self._before[stop] | self._after[stop]}
        return {stop for each in next_stops for stop in self.group_of[each]} - group

    def _is_nearer_than_next_stop(self, pair: Pair) -> bool:
        """Say whether the two are nearer to each other than to their neighbours.

        Without coordinates, all that can be asked is that no trip calls at both.
        """
        if pair.apart_m == math.inf:
            one = self.group_of[pair.one]
            other = self.group_of[pair.other]
            return all(one.isdisjoint(pattern) or other.isdisjoint(pattern) for pattern in self._patterns)
        return all(
            pair.apart_m < self._apart_m(stop, each)
            for stop in (pair.one, pair.other)
            for each in self._before[stop] | self._after[stop]
        )
