"""How a point's number lies in Modbus registers, and which points one request can fetch."""

import itertools
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from metropace.config.addresses.modbus import LAST_NUMBER, Table, parse_address
from metropace.config.links import ModbusType, Point
from metropace.railway.observations import Quality

# A member's place is its number in a quality register. Any other number is invalid too.
QUALITIES = (Quality.GOOD, Quality.QUESTIONABLE, Quality.INVALID)

# The protocol allows this much in one read.
MOST_REGISTERS = 125
MOST_BITS = 2000

_LAYOUTS: dict[ModbusType, struct.Struct] = {
    "int16": struct.Struct(">h"),
    "uint16": struct.Struct(">H"),
    "int32": struct.Struct(">i"),
    "uint32": struct.Struct(">I"),
    "int64": struct.Struct(">q"),
    "uint64": struct.Struct(">Q"),
    "float32": struct.Struct(">f"),
    "float64": struct.Struct(">d"),
}


class Span(NamedTuple):
    """The registers, or the one bit, of a point."""

    table: Table
    start: int
    end: int  # one past the last
    point: Point

    @property
    def holds_float(self) -> bool:
        return not self.table.holds_bits and self.point.type.startswith("float")

    def decode(self, words: Sequence[int]) -> float:
        """Return the number. A whole one is an int, because a float would lose the low bits of 64."""
        if self.table.holds_bits:
            return words[0]
        packed = struct.pack(f">{len(words)}H", *self._ordered(words))
        number: float = _LAYOUTS[self.point.type].unpack(packed)[0]
        return number

    def encode(self, number: float) -> list[int]:
        """Raises ValueError if the point's type cannot hold the number."""
        if self.table.holds_bits:
            return [int(number != 0)]
        try:
            packed = _LAYOUTS[self.point.type].pack(number if self.holds_float else round(number))
        except (OverflowError, ValueError, struct.error):
            raise ValueError(f"{number} does not fit the {self.point.type} at {self.point.address}") from None
        return list(self._ordered(struct.unpack(f">{len(packed) // 2}H", packed)))

    def _ordered(self, words: Sequence[int]) -> Sequence[int]:
        return words if self.point.word_order == "big" else words[::-1]


def locate(point: Point) -> Span:
    table, start = parse_address(point.address)
    end = start + (1 if table.holds_bits else _LAYOUTS[point.type].size // 2)
    if end > LAST_NUMBER + 1:
        raise ValueError(f"the {point.type} at {point.address} runs past the last register")
    return Span(table, start, end, point)


class Block(NamedTuple):
    """Points of one table, in order, that are read together with the gaps between them."""

    spans: tuple[Span, ...]

    @property
    def table(self) -> Table:
        return self.spans[0].table

    @property
    def start(self) -> int:
        return self.spans[0].start

    @property
    def size(self) -> int:
        return max(span.end for span in self.spans) - self.start

    def split(self) -> list["Block"]:
        """In two, at the widest gap."""
        gaps = [after.start - before.end for before, after in itertools.pairwise(self.spans)]
        cut = gaps.index(max(gaps)) + 1
        return [Block(self.spans[:cut]), Block(self.spans[cut:])]


def plan_blocks(spans: Iterable[Span]) -> list[Block]:
    """The fewest requests that the protocol allows."""
    blocks: list[Block] = []
    for span in sorted(spans, key=lambda span: (span.table, span.start)):
        most = MOST_BITS if span.table.holds_bits else MOST_REGISTERS
        if blocks and blocks[-1].table is span.table and span.end - blocks[-1].start <= most:
            blocks[-1] = Block((*blocks[-1].spans, span))
        else:
            blocks.append(Block((span,)))
    return blocks
