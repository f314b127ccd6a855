"""Which train works which runs: by the feed's blocks, or else first in, first out at each turning place."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto

from metropace.config.gtfs.day import Run, Station
from metropace.config.gtfs.platforms import Platforms
from metropace.config.gtfs.shapes import straight_m

SAME_PLACE_M = 500  # between stops of one name that no parent station joins
LONGEST_INFERRED_S, SHORTEST_SIDING_TURN_S = 1800, 120


class Turn(Enum):
    TERMINUS = auto()
    SIDING = auto()
    ONWARD = auto()  # from the same platform, which it blocks meanwhile


# The least and the most seconds between two runs of a train. Past the most, it is stabled.
INFERRED_S = {
    Turn.TERMINUS: (120, LONGEST_INFERRED_S),
    Turn.SIDING: (180, LONGEST_INFERRED_S),
    Turn.ONWARD: (0, 60),
}
OF_BLOCK_S = {Turn.TERMINUS: (0, 3600), Turn.SIDING: (SHORTEST_SIDING_TURN_S, 3600), Turn.ONWARD: (0, 300)}


class Chains:
    def __init__(
        self, runs: Sequence[Sequence[Run]], platforms: Platforms, stations: Mapping[str, Station]
    ) -> None:
        """Each of `runs` is the parts of one run, which stay together."""
        self._platforms, self._places = platforms, _places(stations)
        self.trains: dict[str, list[Run]] = {}
        self.broken_blocks = 0
        blocks: dict[str, list[Sequence[Run]]] = defaultdict(list)
        for parts in sorted(runs, key=lambda parts: parts[0].calls[0].departure_s):
            blocks[parts[0].block].append(parts)
        unblocked = blocks.pop("", [])
        for name, own in list(blocks.items()):
            # Some feeds give each trip a block of its own, and the runs of a frequency all share one.
            if "@" in own[0][0].id and _overlap(own):
                unblocked += blocks.pop(name)
        if len(blocks) > 20 and all(len(own) == 1 for own in blocks.values()):
            unblocked += [own[0] for own in blocks.values()]
            blocks.clear()
        self.inferred = len(unblocked)
        for name, own in blocks.items():
            self._follow_block(name, own, blocks.keys())
        self._infer(sorted(unblocked, key=lambda parts: parts[0].calls[0].departure_s))

    def turn(self, before: Run, after: Run) -> Turn | None:
        began, *_, arrives = self._platforms.of_run(before)
        leaves, *_, ends = self._platforms.of_run(after)
        if arrives == leaves:
            return Turn.TERMINUS if arrives.terminus else Turn.ONWARD
        if began == arrives or leaves == ends:  # with a siding added, it would no longer end where it began
            return None
        return Turn.SIDING if self._places[arrives.station] == self._places[leaves.station] else None

    def _can_follow(self, before: Run, after: Run, gaps_s: Mapping[Turn, tuple[int, int]]) -> bool:
        turn = self.turn(before, after)
        gap_s = after.calls[0].departure_s - before.calls[-1].arrival_s
        return turn is not None and gaps_s[turn][0] <= gap_s <= gaps_s[turn][1]

    def _follow_block(self, block: str, runs: list[Sequence[Run]], taken: Collection[str]) -> None:
        names = (f"{block}/{count}" for count in itertools.count(2))
        chain = self.trains[block] = list(runs[0])
        for parts in runs[1:]:
            if not self._can_follow(chain[-1], parts[0], OF_BLOCK_S):
                self.broken_blocks += 1
                chain = self.trains[next(name for name in names if name not in taken)] = []
            chain += parts

    def _infer(self, runs: list[Sequence[Run]]) -> None:
        chains: list[list[Run]] = []
        ending: dict[str, list[list[Run]]] = defaultdict(list)  # by place
        for parts in runs:
            first = parts[0]
            waiting = ending[self._places[first.calls[0].station]]
            waiting[:] = [
                c
                for c in waiting
                if first.calls[0].departure_s - c[-1].calls[-1].arrival_s <= LONGEST_INFERRED_S
            ]
            able = [chain for chain in waiting if self._can_follow(chain[-1], first, INFERRED_S)]
            if able:
                chain = min(able, key=lambda chain: chain[-1].calls[-1].arrival_s)
                waiting.remove(chain)
            else:
                chains.append(chain := [])
            chain += parts
            ending[self._places[chain[-1].calls[-1].station]].append(chain)
        width = max(2, len(str(len(chains))))
        names = (f"{count:0{width}}" for count in itertools.count(1))
        self.trains |= zip((name for name in names if name not in self.trains), chains, strict=False)


def _overlap(runs: Sequence[Sequence[Run]]) -> bool:
    return any(b[0].calls[0].departure_s < a[-1].calls[-1].arrival_s for a, b in itertools.pairwise(runs))


def _places(stations: Mapping[str, Station]) -> dict[str, str]:
    """For each station, the first of its name nearby."""
    return {
        key: next(other.id for other in stations.values() if _same_place(station, other))
        for key, station in stations.items()
    }


def _same_place(one: Station, other: Station) -> bool:
    if one.name != other.name:
        return False
    if one.latitude is None or one.longitude is None or other.latitude is None or other.longitude is None:
        return True
    return straight_m((one.latitude, one.longitude), (other.latitude, other.longitude)) < SAME_PLACE_M
