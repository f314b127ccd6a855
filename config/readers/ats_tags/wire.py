"""Checks that a tag's type and address can carry what is read from it or written to it."""

import math
from collections.abc import Hashable

import numpy as np

from metropace.config.addresses import modbus, opcua
from metropace.config.ats_tags import FLAGS, MODBUS_TAGS, UNIX_UNITS, WRITTEN, Signal, Tag, key_of
from metropace.config.coding import Raw, parse_raw
from metropace.config.readers.ats_tags.maps import BadCell

_TWO_STATES = FLAGS | {Signal.DIRECTION, Signal.TRACK, Signal.HEARTBEAT, Signal.WATCHDOG, Signal.LEVEL}
_WRITABLE = (modbus.Table.COIL, modbus.Table.HOLDING)


def check_type(tag: Tag) -> None:
    """Raise BadCell if the tag's stated type does not suit it."""
    if tag.signal in WRITTEN and tag.unit and isinstance(parse_raw(tag.neutral), str):
        raise BadCell("neutral", f"{tag.neutral!r} is not a number")
    if tag.signal is Signal.WATCHDOG and tag.counts.start + 1 not in tag.counts:
        span = f"from {tag.counts.start} to {tag.counts.stop - 1}"
        raise BadCell("max", f"a watchdog that counts {span} never changes; give a min below the max")
    if tag.type:
        _check_as(tag, tag.type)


def check_registers(tag: Tag) -> None:
    """Raise BadCell unless the tag's Modbus address suits it."""
    try:
        address = modbus.parse_address(tag.address)
    except ValueError as failure:
        raise BadCell("address", str(failure)) from None
    if tag.signal in WRITTEN and address.table not in _WRITABLE:
        raise BadCell("address", f"the {address.table} table cannot be written: use coil or holding")
    if address.table.holds_bits and tag.type not in (None, "bool"):
        raise BadCell("type", f"the {address.table} table holds single bits, not a {tag.type}")
    if (tag.type == "text") != bool(tag.length):
        raise BadCell("length", "a text needs its length in characters, and no other type has one")
    if address.number + _width(tag) > modbus.LAST_NUMBER + 1:
        raise BadCell("address", f"the value at {tag.address} runs past the last register")
    if tag.type is None:
        _check_as(tag, "bool" if address.table.holds_bits else "uint16")


def places_of(tag: Tag, adapter: str) -> list[Hashable]:
    """Return the node, or each of the registers, that the tag takes up."""
    if adapter != MODBUS_TAGS:
        return [opcua.parse_address(tag.address)]
    first = modbus.parse_address(tag.address)
    return [first._replace(number=first.number + step) for step in range(_width(tag))]


def _width(tag: Tag) -> int:
    if tag.type == "text":
        return math.ceil(tag.length / 2)
    return 1 if tag.type in (None, "bool") else np.dtype(tag.type).itemsize // 2


def _check_as(tag: Tag, kind: str) -> None:
    if kind == "bool" and tag.signal not in _TWO_STATES:
        raise BadCell("type", f"a {tag.signal} does not fit in one bit")
    if tag.latest_time is not None and "int" in kind and not _is_within(tag.latest_time, kind):
        counted = f"Unix time in {tag.unit}" if tag.unit in UNIX_UNITS else "the seconds of a day"
        raise BadCell("type", f"a {kind} cannot count {counted}")
    if tag.unit in UNIX_UNITS and kind == "float32":
        raise BadCell("type", "a float32 holds Unix time only to the nearest two minutes")
    if tag.bits and ("int" not in kind or tag.bits.mask >> np.iinfo(kind).bits):
        raise BadCell("bit", f"a {kind} does not have these bits")
    if tag.signal in WRITTEN:
        for code in tag.codes.values():
            _require_fit("map", code, kind, tag.length)
        for column, value in {"neutral": tag.neutral, "min": tag.least, "max": tag.most}.items():
            if value is not None and value != "":
                _require_fit(column, value, kind, tag.length)


def _require_fit(column: str, value: Raw, kind: str, length: int) -> None:
    number = parse_raw(key_of(value)) if isinstance(value, str) else round(value)
    if kind == "text":
        fits = not length or len(str(value)) <= length
    elif isinstance(number, str):
        fits = False
    elif kind == "bool":
        fits = number in (0, 1)
    else:
        fits = "float" in kind or (isinstance(number, int) and _is_within(number, kind))
    if not fits:
        raise BadCell(column, f"{value} does not fit a {kind}")


def _is_within(number: int, kind: str) -> bool:
    limits = np.iinfo(kind)
    return limits.min <= number <= limits.max
