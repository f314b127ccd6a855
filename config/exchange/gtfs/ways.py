"""The way that each hop takes: which stations it passes without calling.

A feed lists only calls, so at first each hop counts as a stretch of railway of its own. A stretch is then
dropped if shorter ones lead the same way, and shortened if it runs past a station. What remains is the line.

So a hop is taken to pass stations in any of three cases.

- Shorter hops join its ends, and their length is within SAME_WAY of its own.
- Distances are assumed, shorter hops join its ends by a longer way, and it saves less than MOST_TIME_SAVED of
  their running time. This tells an express round a bend from a short cut.
- By their coordinates, the stations lie on its way, within DETOUR. This places an express that starts beyond
  the stopping trains' terminus, and a station at which only expresses call.
"""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from metropace.config.exchange.gtfs.day import FeedDay
from metropace.config.exchange.gtfs.platforms import Hop, stations_of
from metropace.config.exchange.gtfs.sketch import has_real_coordinates

SAME_WAY = 0.25  # a hop whose length is within this share of a way's follows that way
# On a bend, a straight line says little of an express's way. But no express saves more than this share of the
# stopping trains' time, so a hop that is quicker still takes a short cut.
MOST_TIME_SAVED = 0.45
DETOUR = 0.05  # of the distance to a station: the most that passing it may add, or it lies off the way
LONGEST_BEND = 1.5  # the length of a way that is judged by coordinates, over the length of its hop


class Stretch(NamedTuple):
    length_m: float
    run_s: float


class Ways:
    def __init__(self, day: FeedDay, kept: Collection[Hop] = ()) -> None:
        """The hops that are `kept` stay stretches of their own, whatever they pass."""
        self._kept = {*kept, *(hop[::-1] for hop in kept)}
        self._day = day
        self._stations = list(day.stations)
        self._numbers = {station: number for number, station in enumerate(self._stations)}
        self._patterns = list(dict.fromkeys(map(stations_of, day.runs)))
        self._stretches = _stretches_of(day)
        self._dropped: set[Hop] = set()
        published = dict(self._stretches)
        self._drop_expresses()
        while has_real_coordinates(day) and any(self._shorten(hop) for hop in self._longest_first()):
            self._drop_expresses()
        self._ways = {
            hop: list(hop) if hop in self._stretches else self._ways_round(hop)[hop[1]] for hop in published
        }
        for hop, way in self._ways.items():
            if not self._is_believable(published[hop], way):
                self._ways[hop] = list(hop)
                self._stretches.setdefault(hop, published[hop])
                self._stretches.setdefault(hop[::-1], published[hop[::-1]])

    def of_hop(self, hop: Hop) -> list[str]:
        """Return a hop's two ends, and the stations that it passes between them."""
        return self._ways[hop]

    def neighbours(self, station: str) -> list[str]:
        return [end for start, end in self._stretches if start == station]

    def length_m(self, neighbours: Hop) -> float:
        return self._stretches[neighbours].length_m

    def _longest_first(self) -> list[Hop]:
        """Return the stretches that may change."""
        return sorted(
            (hop for hop in self._stretches if hop not in self._kept),
            key=lambda hop: -self._stretches[hop].length_m,
        )

    def _drop_expresses(self) -> None:
        for hop in self._longest_first():
            way = self._ways_round(hop).get(hop[1]) if hop in self._stretches else None
            if way and self._follows(hop, way):
                self._drop(hop)

    def _follows(self, hop: Hop, way: list[str]) -> bool:
        own = self._stretches[hop]
        other = self._along(way)
        if abs(other.length_m - own.length_m) <= SAME_WAY * own.length_m:
            return True
        if not self._day.distances_assumed or own.run_s <= (1 - MOST_TIME_SAVED) * other.run_s:
            return False
        closes_a_ring = any(
            way[1] in pattern and {hop, hop[::-1]}.intersection(itertools.pairwise(pattern))
            for pattern in self._patterns
        )
        return other.length_m > own.length_m and not closes_a_ring

    def _is_believable(self, own: Stretch, way: list[str]) -> bool:
        """Check a finished way: small differences add up, and coordinates may contradict the distances."""
        excess = self._along(way).length_m / own.length_m - 1
        return excess >= -SAME_WAY and (excess <= SAME_WAY or self._day.distances_assumed)

    def _shorten(self, hop: Hop) -> bool:
        """If the stretch runs past stations, it starts again from the last of them."""
        start, end = hop
        own = self._stretches[hop]
        passed = [way for way in self._ways_round(hop, LONGEST_BEND * own.length_m).values() if way[1:]]
        passed = [way for way in passed if end not in way and (way[-1], end) not in self._dropped]
        passed = [way for way in passed if self._passes(way, end)]
        if not passed:
            return False
        last = min(passed, key=lambda way: self._apart_m(way[-1], end))
        rest_m = max(own.length_m - self._along(last).length_m, self._apart_m(last[-1], end))
        rest = Stretch(length_m=rest_m, run_s=own.run_s * rest_m / own.length_m)
        self._drop((start, end))
        self._stretches.setdefault((last[-1], end), rest)
        self._stretches.setdefault((end, last[-1]), rest)
        return True

    def _passes(self, way: list[str], end: str) -> bool:
        """Say whether a train from the start of `way` to `end` runs along all of it."""
        start = way[0]
        last = way[-1]
        length_m = self._stretches[start, end].length_m
        along_m = self._along(way).length_m
        direct_m = self._apart_m(start, end)
        before_m = self._apart_m(start, last)
        beyond_m = self._apart_m(last, end)
        if not 0 < beyond_m < direct_m < math.inf or length_m > (1 + SAME_WAY) * (along_m + beyond_m):
            return False
        in_line = before_m + beyond_m <= direct_m + DETOUR * before_m
        round_a_bend = beyond_m < direct_m / 2 and along_m + beyond_m <= length_m + DETOUR * along_m
        return in_line or round_a_bend

    def _drop(self, hop: Hop) -> None:
        del self._stretches[hop]
        del self._stretches[hop[::-1]]
        self._dropped |= {hop, hop[::-1]}

    def _along(self, way: list[str]) -> Stretch:
        stretches = [self._stretches[pair] for pair in itertools.pairwise(way)]
        return Stretch(
            length_m=sum(each.length_m for each in stretches), run_s=sum(each.run_s for each in stretches)
        )

    def _apart_m(self, one: str, other: str) -> float:
        return self._day.stations[one].apart_m(self._day.stations[other])

    def _ways_round(self, hop: Hop, within_m: float = math.inf) -> dict[str, list[str]]:
        """Find the shortest way from the hop's start to each station, without the hop's own stretch."""
        others = [pair for pair in self._stretches if pair not in (hop, hop[::-1])]
        starts = [self._numbers[start] for start, _ in others]
        ends = [self._numbers[end] for _, end in others]
        lengths_m = [self._stretches[pair].length_m for pair in others]
        graph = coo_array((lengths_m, (starts, ends)), shape=(len(self._stations), len(self._stations)))
        first = self._numbers[hop[0]]
        reached_m, before = dijkstra(graph.tocsr(), indices=first, return_predecessors=True, limit=within_m)
        ways = {hop[0]: [hop[0]]}
        for number in reached_m.argsort(kind="stable"):
            if before[number] >= 0:
                station = self._stations[number]
                ways[station] = [*ways[self._stations[before[number]]], station]
        return ways


def _stretches_of(day: FeedDay) -> dict[Hop, Stretch]:
    """Make a stretch each way for every hop, even where trains run one way only."""
    runs_s = defaultdict(list)
    for run in day.runs:
        for call, following in itertools.pairwise(run.calls):
            runs_s[call.station, following.station].append(following.arrival_s - call.departure_s)
    stretches = {
        hop: Stretch(length_m=max(day.distances_m[hop], 1.0), run_s=statistics.median(each_s))
        for hop, each_s in runs_s.items()
    }
    return {hop[::-1]: stretch for hop, stretch in stretches.items()} | stretches
