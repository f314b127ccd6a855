"""Which train works which runs: by the feed's blocks, or else first in, first out at each turning place.

Publishers use `block_id` for a train's day, but also for a direction, a trip, a round trip or a shift. So a
block is believed as far as it links runs, and its loose ends are joined as if there were no blocks. An end
is loose where a block breaks off, where it has only one or two runs, and where a run with no block fits in.

Two bolder guesses are then tried. Joining the ends of all blocks is accepted if it saves a third of the
trains, and allowing any turn of up to an hour if it saves two thirds.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from metropace.config.exchange.gtfs.day import FeedDay, Run, Station
from metropace.config.exchange.gtfs.platforms import Platforms
from metropace.config.exchange.gtfs.shapes import straight_m

SAME_PLACE_M = 500  # between two stations of one name, for a train to end at one and start from the other
LONGEST_INFERRED_S = 1800
LONGEST_LAYOVER_S = 3600
SHORTEST_SIDING_TURN_S = 120
ROUND_TRIP_RUNS = 2  # a block of no more runs than this need not be a train's whole day


class Turn(Enum):
    TERMINUS = auto()
    SIDING = auto()
    ONWARD = auto()  # from the same platform, which it blocks meanwhile


class Gap(NamedTuple):
    """The time that may lie between two runs of a train. Past the most, it is stabled."""

    least_s: int
    most_s: int


INFERRED_S = {
    Turn.TERMINUS: Gap(least_s=120, most_s=LONGEST_INFERRED_S),
    Turn.SIDING: Gap(least_s=180, most_s=LONGEST_INFERRED_S),
    Turn.ONWARD: Gap(least_s=0, most_s=60),
}
OF_BLOCK_S = {
    Turn.TERMINUS: Gap(least_s=0, most_s=LONGEST_LAYOVER_S),
    Turn.SIDING: Gap(least_s=SHORTEST_SIDING_TURN_S, most_s=LONGEST_LAYOVER_S),
    Turn.ONWARD: Gap(least_s=0, most_s=300),
}
# Guesses that join any two ends: the gaps that each allows, and the most of the trains that it may need.
# The second suits a line whose every turn is very quick or very slow.
BOLDER_GUESSES = ((INFERRED_S, 2 / 3), (OF_BLOCK_S, 1 / 3))


class Piece(NamedTuple):
    """Runs that one train works in turn. An end is loose unless a block says that its day ends there."""

    runs: tuple[Run, ...]
    loose_start: bool = True
    loose_end: bool = True


class Chains:
    def __init__(self, day: FeedDay, runs: Sequence[Sequence[Run]], platforms: Platforms) -> None:
        """Each of `runs` is the parts of one run, which stay together."""
        self._platforms = platforms
        self._places = _places(day.stations)
        blocks: dict[str, list[Piece]] = defaultdict(list)
        for parts in sorted(runs, key=lambda parts: parts[0].calls[0].departure_s):
            blocks[parts[0].block].append(Piece(tuple(parts)))
        self._unblocked = blocks.pop("", [])
        pieces = [piece for own in blocks.values() for piece in self._follow(own, is_train=day.is_export)]
        chains = pieces + self._unblocked
        if self._unblocked or not day.is_export:
            chains = self._infer(chains)
        self.trains = _named(chains)
        train_of = {run.id: train for train, own in self.trains.items() for run in own}
        self.inferred = len(self._unblocked)
        self.joined_blocks = sum(
            1
            for own in self.trains.values()
            for before, after in itertools.pairwise(own)
            if before.block != after.block
        )
        self.broken_blocks = sum(
            1
            for own in blocks.values()
            for before, after in itertools.pairwise(own)
            if train_of[before.runs[0].id] != train_of[after.runs[0].id]
        )

    def turn(self, before: Run, after: Run) -> Turn | None:
        """Say how a train gets from one run to the next, or return None if it cannot."""
        began, *_, arrives = self._platforms.of_run(before)
        leaves, *_, ends = self._platforms.of_run(after)
        if arrives == leaves:
            return Turn.TERMINUS if arrives.terminus else Turn.ONWARD
        if began == arrives or leaves == ends:  # with a siding added, it would no longer end where it began
            return None
        return Turn.SIDING if self._places[arrives.station] == self._places[leaves.station] else None

    def _can_follow(self, before: Run, after: Run, gaps_s: Mapping[Turn, Gap]) -> bool:
        turn = self.turn(before, after)
        return turn is not None and gaps_s[turn].least_s <= _gap_s(before, after) <= gaps_s[turn].most_s

    def _follow(self, block: Sequence[Piece], *, is_train: bool) -> list[Piece]:
        """Cut a block wherever its train cannot go straight on to the next run."""
        pairs = [(before.runs[-1], after.runs[0]) for before, after in itertools.pairwise(block)]
        jumps = [
            after for before, after in pairs if _gap_s(before, after) < 0 or not self.turn(before, after)
        ]
        if not is_train and len(jumps) > len(pairs) / 2:  # it is no train, so any link is by chance
            return list(block)
        loose = not is_train and len(block) <= ROUND_TRIP_RUNS
        pieces = [Piece(block[0].runs, loose_start=loose, loose_end=loose)]
        for (before, after), following in zip(pairs, block[1:], strict=True):
            missing = self._may_miss_runs(before, after)
            if self._can_follow(before, after, OF_BLOCK_S) and not missing:
                pieces[-1] = pieces[-1]._replace(runs=pieces[-1].runs + following.runs)
            else:
                stabled = self.turn(before, after) and _gap_s(before, after) > LONGEST_LAYOVER_S
                loose_cut = loose or missing or not stabled
                pieces[-1] = pieces[-1]._replace(loose_end=loose_cut)
                pieces.append(Piece(following.runs, loose_start=loose_cut, loose_end=loose))
        return pieces

    def _may_miss_runs(self, before: Run, after: Run) -> bool:
        """Say whether the train has time between them to work a run with no block, and to come back."""
        for piece in self._unblocked:
            leaves_s = piece.runs[0].calls[0].departure_s
            arrives_s = piece.runs[-1].calls[-1].arrival_s
            back_s = arrives_s + (arrives_s - leaves_s)
            in_time = before.calls[-1].arrival_s <= leaves_s and back_s <= after.calls[0].departure_s
            if in_time and self._can_follow(before, piece.runs[0], INFERRED_S):
                return True
        return False

    def _infer(self, pieces: list[Piece]) -> list[Piece]:
        """Join loose ends. If that leaves far more trains than a bolder guess does, take that guess."""
        best = self._join(pieces, INFERRED_S, _both_loose)
        if self._unblocked:  # the first or last runs of a block may be among them
            best = min(best, self._join(pieces, INFERRED_S, _loose_or_unblocked), key=len)
        for gaps_s, share in BOLDER_GUESSES:
            bolder = self._join(pieces, gaps_s, lambda before, after: True)
            if len(bolder) <= share * len(best):
                best = bolder
        return best

    def _join(
        self,
        pieces: Sequence[Piece],
        gaps_s: Mapping[Turn, Gap],
        allowed: Callable[[Piece, Piece], bool],
    ) -> list[Piece]:
        """Give each piece to the train that has waited longest where it starts."""
        chains: list[Piece] = []
        ending: dict[str, list[int]] = defaultdict(list)  # the numbers of the chains, by place
        for piece in sorted(pieces, key=lambda piece: piece.runs[0].calls[0].departure_s):
            first = piece.runs[0]
            waiting = ending[self._places[first.calls[0].station]]
            waiting[:] = [
                each for each in waiting if _gap_s(chains[each].runs[-1], first) <= LONGEST_LAYOVER_S
            ]
            able = [
                each
                for each in waiting
                if allowed(chains[each], piece) and self._can_follow(chains[each].runs[-1], first, gaps_s)
            ]
            if able:
                number = min(able, key=lambda each: chains[each].runs[-1].calls[-1].arrival_s)
                waiting.remove(number)
                chain = chains[number]
                chains[number] = chain._replace(runs=chain.runs + piece.runs, loose_end=piece.loose_end)
            else:
                number = len(chains)
                chains.append(piece)
            ending[self._places[piece.runs[-1].calls[-1].station]].append(number)
        return chains


def _gap_s(before: Run, after: Run) -> int:
    return after.calls[0].departure_s - before.calls[-1].arrival_s


def _both_loose(before: Piece, after: Piece) -> bool:
    return before.loose_end and after.loose_start


def _loose_or_unblocked(before: Piece, after: Piece) -> bool:
    return _both_loose(before, after) or not before.runs[-1].block or not after.runs[0].block


def _named(chains: Sequence[Piece]) -> dict[str, list[Run]]:
    """Name each train after its block if it has just one, and else by a number."""
    taken = {run.block for chain in chains for run in chain.runs}
    by_block: dict[str, list[Piece]] = defaultdict(list)
    for chain in sorted(chains, key=lambda chain: chain.runs[0].calls[0].departure_s):
        blocks = {run.block for run in chain.runs if run.block}
        by_block[blocks.pop() if len(blocks) == 1 else ""].append(chain)
    nameless = by_block.pop("", [])
    trains: dict[str, list[Run]] = {}
    for block, own in by_block.items():
        for name, chain in zip(_names_of(block, taken), own, strict=False):
            trains[name] = list(chain.runs)
    width = max(2, len(str(len(nameless))))
    numbers = (f"{count:0{width}}" for count in itertools.count(1))
    for name, chain in zip((name for name in numbers if name not in trains), nameless, strict=False):
        trains[name] = list(chain.runs)
    return trains


def _names_of(block: str, taken: set[str]) -> Iterator[str]:
    yield block
    for count in itertools.count(2):
        if f"{block}/{count}" not in taken:
            yield f"{block}/{count}"


def _places(stations: Mapping[str, Station]) -> dict[str, str]:
    """Map each station to the first of its name nearby."""
    return {
        key: next(other.id for other in stations.values() if _same_place(station, other))
        for key, station in stations.items()
    }


def _same_place(one: Station, other: Station) -> bool:
    if one.name != other.name:
        return False
    if one.position is None or other.position is None:
        return True
    return straight_m(one.position, other.position) < SAME_PLACE_M
