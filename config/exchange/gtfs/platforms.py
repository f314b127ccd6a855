"""Which platform each call is at. A feed's stop ids and direction flags say too little, so trips decide."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from metropace.config.exchange.gtfs.day import Run

Hop = tuple[str, str]  # from one station to the next called at
_End = tuple[Hop, int]  # 0 is where the hop leaves, and 1 where it arrives


class Platform(NamedTuple):
    station: str
    number: int
    terminus: bool  # no train passes through its station, so it stands for all the platforms there


def stations_of(run: Run) -> tuple[str, ...]:
    return tuple(call.station for call in run.calls)


class Platforms:
    """Two hops share a platform if some train arrives by one and leaves by the other."""

    def __init__(self, patterns: Sequence[tuple[str, ...]]) -> None:
        self._joined: dict[_End, _End] = {}
        passed: set[str] = set()
        for pattern in patterns:
            hops = list(itertools.pairwise(pattern))
            is_ring = pattern[0] == pattern[-1] and pattern[1] != pattern[-2]
            if is_ring:
                hops.append(hops[0])
            for arriving, leaving in itertools.pairwise(hops):
                if arriving[0] != leaving[1]:
                    passed.add(leaving[0])
                self._joined[self._root((arriving, 1))] = self._root((leaving, 0))
        roots: dict[str, list[_End]] = defaultdict(list)
        self._platforms: dict[_End, Platform] = {}
        for hop in dict.fromkeys(hop for pattern in patterns for hop in itertools.pairwise(pattern)):
            for side, station in enumerate(hop):
                if (root := self._root((hop, side))) not in roots[station]:
                    roots[station].append(root)
                number = roots[station].index(root) + 1 if station in passed else 1
                self._platforms[hop, side] = Platform(
                    station=station, number=number, terminus=station not in passed
                )

    def of_hop(self, hop: Hop) -> tuple[Platform, Platform]:
        return self._platforms[hop, 0], self._platforms[hop, 1]

    def of_run(self, run: Run) -> list[Platform]:
        hops = list(itertools.pairwise(stations_of(run)))
        return [self._platforms[hops[0], 0], *(self._platforms[hop, 1] for hop in hops)]

    def parts(self, run: Run) -> Iterator[Run]:
        """Cut a run into trips that a site allows.

        Such a trip calls at each platform once, though it may end where it began.
        """
        platforms = self.of_run(run)
        first = 0
        count = 1
        for index, platform in enumerate(platforms):
            closes = index == len(platforms) - 1 and platform == platforms[first]
            earlier = platforms[first + 1 : index] if closes else platforms[first:index]
            if platform in earlier:
                yield run._replace(id=_part_id(run, count), calls=run.calls[first:index])
                first = index - 1
                count += 1
        yield run._replace(id=_part_id(run, count), calls=run.calls[first:])

    def _root(self, end: _End) -> _End:
        while self._joined.setdefault(end, end) != end:
            end = self._joined[end]
        return end


def _part_id(run: Run, count: int) -> str:
    return run.id if count == 1 else f"{run.id}+{count}"
