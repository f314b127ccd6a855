"""Finds value, quality and time in an MMS structure, whose members are numbered on the wire and not named."""

import ctypes
import math
from typing import NamedTuple

from metropace.adapters.feed import Sample
from metropace.adapters.iec61850.native import MmsType, Position, Validity, lib
from metropace.railway.observations import Quality

Path = tuple[int, ...]
Shape = dict[str, Path]  # everything below a variable, by its dotted name

# Where the common data classes keep their value: MV, CMV, SAV, BCR, and the status classes.
# Unit multipliers and a counter's pulse size are not read: the point's factor stands for them.
_INSTANT = ("instMag.f", "instMag.i", "instCVal.mag.f", "instCVal.mag.i")
_DEADBANDED = ("mag.f", "mag.i", "cVal.mag.f", "cVal.mag.i")
_VALUES = (*_INSTANT, *_DEADBANDED, "actVal", "stVal")  # the best first
_VALIDITY_BITS = 0b11
_SUBSTITUTED = 1 << 10
_TEST = 1 << 11
_OPERATOR_BLOCKED = 1 << 12


def shape_of(specification: int) -> Shape:
    shape: Shape = {}
    if lib.MmsVariableSpecification_getType(specification) == MmsType.STRUCTURE:
        for index in range(lib.MmsVariableSpecification_getSize(specification)):
            child = lib.MmsVariableSpecification_getChildSpecificationByIndex(specification, index)
            name = (lib.MmsVariableSpecification_getName(child) or b"").decode()
            shape[name] = (index,)
            shape |= {f"{name}.{below}": (index, *path) for below, path in shape_of(child).items()}
    return shape


class Layout(NamedTuple):
    """The places of one data object's attributes."""

    value: Path
    quality: Path
    time: Path
    deadbanded: bool  # the value moves only when it crosses a deadband
    numbers_positions: bool = False  # a double point gives its own number, 0 to 3, for the site to map

    def below(self, path: Path) -> "Layout":
        return self._replace(value=path + self.value, quality=path + self.quality, time=path + self.time)

    def sample(self, structure: int) -> Sample:
        value = _member(structure, self.value)
        number = _number(value)
        if self.numbers_positions and _type(value) == MmsType.BIT_STRING:
            number = int(lib.Dbpos_fromMmsValue(value))
        quality = _quality(_member(structure, self.quality))
        return Sample(raw=number, quality=quality, source_time_s=_time_s(_member(structure, self.time)))


def layout_of(shape: Shape) -> Layout | None:
    name = next((name for name in _VALUES if name in shape), None)
    if name is None or "q" not in shape or "t" not in shape:
        return None
    return Layout(value=shape[name], quality=shape["q"], time=shape["t"], deadbanded=name in _DEADBANDED)


def octets(value: int | None) -> bytes | None:
    if _type(value) != MmsType.OCTET_STRING:
        return None
    return ctypes.string_at(lib.MmsValue_getOctetStringBuffer(value), lib.MmsValue_getOctetStringSize(value))


def _member(structure: int | None, path: Path) -> int | None:
    """None where a device sent something else than it described, such as an access error."""
    for index in path:
        structure = lib.MmsValue_getElement(structure, index) if structure else None
    return structure


def _type(value: int | None) -> int | None:
    return lib.MmsValue_getType(value) if value else None


def _number(value: int | None) -> float:
    match _type(value):
        case MmsType.FLOAT:
            return float(lib.MmsValue_toDouble(value))
        case MmsType.INTEGER | MmsType.UNSIGNED:
            return int(lib.MmsValue_toInt64(value))
        case MmsType.BOOLEAN:
            return float(lib.MmsValue_getBoolean(value))
        case MmsType.BIT_STRING:  # a breaker in travel, or with its contacts at odds, is neither
            return {Position.OFF: 0.0, Position.ON: 1.0}.get(lib.Dbpos_fromMmsValue(value), math.nan)
    return math.nan


def _quality(value: int | None) -> Quality:
    return grade(lib.Quality_fromMmsValue(value)) if _type(value) == MmsType.BIT_STRING else Quality.INVALID


def grade(bits: int) -> Quality:
    """A test value is not for operation. One set by hand, or held by an operator, is not a measurement."""
    validity = bits & _VALIDITY_BITS
    if bits & _TEST or validity not in (Validity.GOOD, Validity.QUESTIONABLE):
        return Quality.INVALID
    if validity == Validity.QUESTIONABLE or bits & (_SUBSTITUTED | _OPERATOR_BLOCKED):
        return Quality.QUESTIONABLE
    return Quality.GOOD


def _time_s(value: int | None) -> float | None:
    time_ms: int = lib.MmsValue_getUtcTimeInMs(value) if _type(value) == MmsType.UTC_TIME else 0
    return time_ms / 1000 if time_ms else None
