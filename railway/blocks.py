"""The blocks or track circuits by which an ATS may give its trains' positions."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from metropace.railway.line import Track


class Block(NamedTuple):
    """A block is a stretch of one track, in rising chainage. A train is in the one that its head is in."""

    id: str
    track: str
    start_m: float
    end_m: float

    @property
    def middle_m(self) -> float:
        return (self.start_m + self.end_m) / 2


@dataclass(frozen=True)
class Blocks:
    """All the blocks of a line. Those of one track do not overlap, but may leave gaps."""

    listed: tuple[Block, ...]

    @staticmethod
    def of_length(tracks: Iterable[Track], length_m: float) -> "Blocks":
        """Cut each track into equal blocks from its lowest chainage, named `TRACK-1`, `TRACK-2` and so on."""
        blocks = []
        for track in tracks:
            for index in range(math.ceil((track.end_m - track.start_m) / length_m)):
                start_m = track.start_m + index * length_m
                end_m = min(track.start_m + (index + 1) * length_m, track.end_m)
                name = f"{track.id}-{index + 1}"
                blocks.append(Block(id=name, track=track.id, start_m=start_m, end_m=end_m))
        return Blocks(tuple(blocks))

    @cached_property
    def by_name(self) -> Mapping[str, Block]:
        return {block.id: block for block in self.listed}

    def at(self, track: str, position_m: float) -> Block | None:
        """Return the block at a chainage, or None if there is none. A joint belongs to the higher block."""
        blocks = self._by_track.get(track, [])
        index = bisect.bisect_right(blocks, position_m, key=lambda block: block.start_m) - 1
        if index >= 0 and position_m <= blocks[index].end_m:
            return blocks[index]
        return None

    @cached_property
    def _by_track(self) -> Mapping[str, list[Block]]:
        by_track = defaultdict(list)
        for block in sorted(self.listed, key=lambda block: block.start_m):
            by_track[block.track].append(block)
        return dict(by_track)
