"""How a device codes a value, on any protocol: bits of a word, value maps, and marks for "not available"."""

import math
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from metropace.config.problems import unknown

Raw = float | str  # a value as it comes off the wire. A whole number may be an int, which keeps all its bits

WIDEST_WORD_BITS = 64
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,16}")
_WHOLE = re.compile(r"[-+]?[0-9]{1,20}")
_DECIMAL = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")


class Undecodable(ValueError):
    """The device gave a value that the site's description of the point does not cover."""


class Bits(NamedTuple):
    """Neighbouring bits of a whole number. Bit 0 is the least significant."""

    first: int
    width: int = 1

    @property
    def mask(self) -> int:
        return ((1 << self.width) - 1) << self.first

    def of(self, word: Raw) -> int:
        """Return the unsigned number that these bits of a word make. Raise Undecodable."""
        if isinstance(word, str) or not float(word).is_integer():
            raise Undecodable(f"{word!r} is not a whole number, so it has no bit {self.first}")
        return (int(word) & self.mask) >> self.first

    def placed(self, number: int) -> int:
        """Return the word in which these bits make the number, and all others are 0. Raise ValueError."""
        if not 0 <= number < 1 << self.width:
            raise ValueError(f"{number} does not fit in {self.width} bits")
        return number << self.first


@dataclass(frozen=True)
class Coding:
    """The steps from a raw value to a number, in the order of the fields. By default there are none."""

    not_available: tuple[Raw, ...] = ()  # the raw values by which the device says that it has no value
    bits: Bits | None = None
    values: Mapping[Raw, float] = field(default_factory=dict, hash=False)  # the number for each raw value
    invert: bool = False  # whether 0 and 1 change places

    @property
    def takes_text(self) -> bool:
        return any(isinstance(raw, str) for raw in (*self.values, *self.not_available))

    def decode(self, raw: Raw) -> float:
        """Return the number, or NaN if the device has none. Raise Undecodable."""
        if isinstance(raw, str):
            raw = parse_raw(raw)
        if any(_is_same(raw, mark) for mark in self.not_available) or _is_nan(raw):
            return math.nan
        if self.bits:
            raw = self.bits.of(raw)
        if self.values:
            if raw not in self.values:
                raise Undecodable(f"{_shown(raw)} is not among its values")
            raw = self.values[raw]
        if isinstance(raw, str):
            raise Undecodable(f"{raw!r} is not a number")
        return float(1 - raw if self.invert and raw in (0, 1) else raw)

    def encode(self, number: float) -> Raw:
        """Return a raw value that decodes to the number. Raise ValueError if there is none."""
        if math.isnan(number):
            return self.not_available[0] if self.not_available else number
        raw: Raw = 1 - number if self.invert and number in (0, 1) else number
        if self.values:
            matches = [each for each, meaning in self.values.items() if meaning == raw]
            if not matches:
                raise ValueError(f"none of its values means {number:g}")
            raw = matches[0]
        if self.bits and not isinstance(raw, str):
            return self.bits.placed(round(raw))
        return raw


def parse_raw(text: str) -> Raw:
    """Read a number, in decimal or as `0x8000`, or `true` or `false`. Other text stands for itself.

    Text is compared whatever its letter case, so it is returned in lower case.
    """
    text = text.strip().replace("−", "-").casefold()
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    if _WHOLE.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text.replace(",", "."))
    return {"false": 0, "true": 1}.get(text, text)


def parse_value_map(cell: str, meanings: Mapping[str, float]) -> dict[Raw, float]:
    """Read a cell such as `1=open/2=closed`, given the number for each meaning. Raise ValueError."""
    values: dict[Raw, float] = {}
    for entry in entries(cell):
        text, _, meaning = (each.strip() for each in entry.rpartition("="))
        if not text or "=" in text:
            example = "/".join(f"{number}={word}" for number, word in enumerate(meanings, 1))
            raise ValueError(f"{entry!r} is not VALUE=MEANING: write, for example, {example}")
        if meaning.casefold() not in meanings:
            raise ValueError(unknown("meaning", meaning, meanings))
        if parse_raw(text) in values:
            raise ValueError(f"the value {text} is given twice")
        values[parse_raw(text)] = meanings[meaning.casefold()]
    return values


def parse_marks(cell: str) -> tuple[Raw, ...]:
    """Read a cell of "not available" marks, for a protocol whose values have types of their own.

    Manuals give a pattern of bits, and the type may be signed. So `0x8000` stands for -32768 too.
    """
    marks: list[Raw] = []
    for entry in entries(cell):
        mark = parse_raw(entry)
        marks.append(mark)
        if isinstance(mark, int) and is_hexadecimal(entry) and mark.bit_length() in (16, 32, 64):
            marks.append(mark - (1 << mark.bit_length()))
    return tuple(marks)


def entries(cell: str) -> list[str]:
    """Return the entries of a cell that has `/` between them."""
    return [entry.strip() for entry in cell.split("/") if entry.strip()]


def is_hexadecimal(text: str) -> bool:
    return bool(_HEXADECIMAL.fullmatch(text))


def _is_same(raw: Raw, mark: Raw) -> bool:
    """A mark such as -9999.9 may come as a 32-bit float, which is only the nearest to it."""
    if isinstance(raw, str) or isinstance(mark, str) or isinstance(raw, int):
        return raw == mark
    return raw in (float(mark), _as_float32(mark))


def _as_float32(number: float) -> float:
    try:
        return float(struct.unpack(">f", struct.pack(">f", float(number)))[0])
    except OverflowError:
        return number


def _is_nan(raw: Raw) -> bool:
    return isinstance(raw, float) and math.isnan(raw)


def _shown(raw: Raw) -> str:
    return f"{raw:g}" if isinstance(raw, float) else repr(raw)
