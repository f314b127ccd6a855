"""How each point's value is coded, from the columns of `points.csv` that say so."""

import math
import struct

from metropace.config.addresses import modbus
from metropace.config.coding import (
    WIDEST_WORD_BITS,
    Bits,
    Coding,
    Raw,
    entries,
    is_hexadecimal,
    parse_marks,
    parse_raw,
    parse_value_map,
)
from metropace.config.columns import PointRow
from metropace.config.files.tables import GROUPED
from metropace.config.links import ModbusType, Protocol

MEANINGS = {
    "breaker": {"open": 0.0, "closed": 1.0, "invalid": math.nan},
    "quality": {"good": 0.0, "questionable": 1.0, "invalid": 2.0},
}


class WrongCell(ValueError):
    """A cell of the row cannot be right."""

    def __init__(self, column: str, cause: str) -> None:
        super().__init__(cause)
        self.column = column


def read_coding(row: PointRow, protocol: str) -> Coding:
    """Return the coding of a row whose address is sound. Raise WrongCell."""
    registers = None  # their type, if the point lies in Modbus registers
    if protocol == Protocol.MODBUS and not modbus.parse_address(row.address).table.holds_bits:
        registers = row.type
    elif protocol == Protocol.MODBUS:
        for column in ("bit", "not_available", "wraps_at"):
            if getattr(row, column) not in (None, ""):
                raise WrongCell(column, f"{row.address} is a single bit, so leave this empty")
    if row.wraps_at and row.quantity != "energy":
        raise WrongCell("wraps_at", "only an energy is a counter")
    if row.wraps_at and registers and _is_whole(registers) and row.wraps_at > 2 ** width_bits(registers):
        raise WrongCell("wraps_at", f"the type {registers} cannot count past {2 ** width_bits(registers)}")
    bits = _bits(row, registers)
    coding = Coding(
        not_available=_marks(row.not_available, registers),
        bits=bits,
        values=_values(row, bits, registers),
        invert=_inverts(row, bits),
    )
    if coding.takes_text and protocol in (Protocol.MODBUS, Protocol.IEC61850):
        column = "values" if any(isinstance(raw, str) for raw in coding.values) else "not_available"
        raise WrongCell(column, f"{protocol} gives numbers: write each like 2 or 0x8000, with / between")
    return coding


def width_bits(kind: ModbusType) -> int:
    return int(kind[-2:])


def _is_whole(kind: ModbusType) -> bool:
    return not kind.startswith("float")


def _range_of(kind: ModbusType) -> range:
    count: int = 2 ** width_bits(kind)
    return range(count) if kind.startswith("u") else range(-count // 2, count // 2)


def _bits(row: PointRow, registers: ModbusType | None) -> Bits | None:
    if row.bit is None:
        if row.bit_count != 1:
            raise WrongCell("bit_count", "it needs the lowest of the bits, in the column bit")
        return None
    if registers and not _is_whole(registers):
        raise WrongCell("type", f"the type {registers} has no bits to pick: give a type such as uint16")
    width = width_bits(registers) if registers else WIDEST_WORD_BITS
    if row.bit + row.bit_count > width:
        raise WrongCell("bit", f"the bits of {registers or 'a word'} are 0 to {width - 1}")
    return Bits(first=row.bit, width=row.bit_count)


def _inverts(row: PointRow, bits: Bits | None) -> bool:
    if row.invert and row.quantity not in MEANINGS:
        raise WrongCell(
            "invert", "only a breaker or a quality is inverted: to change a sign, make scale negative"
        )
    if row.invert and (row.values or (bits and bits.width > 1)):
        raise WrongCell("invert", "say in the column values alone what each value means")
    return row.invert


def _values(row: PointRow, bits: Bits | None, registers: ModbusType | None) -> dict[Raw, float]:
    if not row.values:
        if row.quantity == "breaker" and bits and bits.width > 1:
            raise WrongCell("values", "say what the breaker's bits mean, such as 1=open/2=closed")
        return {}
    if row.quantity not in MEANINGS:
        raise WrongCell("values", "only a breaker or a quality has a value map")
    if row.scale != 1:
        raise WrongCell("scale", "a point with a value map has no scale")
    try:
        values = parse_value_map(row.values, MEANINGS[row.quantity])
    except ValueError as failure:
        raise WrongCell("values", str(failure)) from None
    for needed in ("open", "closed") if row.quantity == "breaker" else ("good",):
        if MEANINGS[row.quantity][needed] not in values.values():
            raise WrongCell("values", f"no value means {needed}")
    possible = None
    if bits:
        possible = range(2**bits.width)
    elif registers and _is_whole(registers):
        possible = _range_of(registers)
    for raw in values:
        if possible and not (isinstance(raw, int) and raw in possible):
            raise WrongCell("values", f"{raw!r} never comes: the point gives {possible[0]} to {possible[-1]}")
    return values


def _marks(cell: str, registers: ModbusType | None) -> tuple[Raw, ...]:
    for entry in entries(cell):  # a mark that is misread would never match, and nothing would say so
        if GROUPED.fullmatch(entry):
            raise WrongCell("not_available", f"{entry!r} is ambiguous: write no separator, or add a final 0")
        if isinstance(parse_raw(entry), str) and entry.lstrip("+-−")[:1].isdigit():
            raise WrongCell(
                "not_available", f"{entry!r} is not a number: write each like 0x8000, with / between"
            )
    if registers is None:
        return parse_marks(cell)
    return tuple(_register_mark(entry, registers) for entry in entries(cell))


def _register_mark(entry: str, kind: ModbusType) -> Raw:
    """Return the number that these registers give for a mark, which may be a pattern of their bits."""
    mark = parse_raw(entry)
    if isinstance(mark, str) or not (_is_whole(kind) or is_hexadecimal(entry)):
        return mark
    width = width_bits(kind)
    if not isinstance(mark, int) or not -(2 ** (width - 1)) <= mark < 2**width:
        raise WrongCell("not_available", f"{entry} does not fit the type {kind}")
    pattern = (mark % 2**width).to_bytes(width // 8)
    if _is_whole(kind):
        return int.from_bytes(pattern, signed=not kind.startswith("u"))
    return float(struct.unpack(">f" if width == 32 else ">d", pattern)[0])
