"""Turns each row of `ats_tags.csv` into its tags, and says what is wrong with it."""

from collections.abc import Mapping
from dataclasses import replace

from metropace.config.addresses import opcua
from metropace.config.ats_tables import TagRow
from metropace.config.ats_tags import (
    ANY,
    FLAGS,
    MODBUS_TAGS,
    SET_POINTS,
    WRITTEN,
    Names,
    Scope,
    Signal,
    Tag,
    TimeUnit,
    ValueMap,
    key_of,
)
from metropace.config.coding import Bits, Raw, parse_raw
from metropace.config.problems import Where, unknown
from metropace.config.readers.ats_tags import wire
from metropace.config.readers.ats_tags.maps import BadCell, Entry
from metropace.config.readers.ats_tags.members import Members
from metropace.railway.model import Railway
from metropace.railway.units import KM_H_PER_M_S

_OF_A_TRAIN = (Scope.SLOT, Scope.TRAIN)
_OF_A_TRAIN_OR_PLATFORM = (*_OF_A_TRAIN, Scope.PLATFORM)
SCOPES: dict[Signal, tuple[Scope, ...]] = {
    Signal.TRAIN: (Scope.SLOT, Scope.PLATFORM, Scope.BLOCK),
    Signal.IN_SERVICE: _OF_A_TRAIN,
    Signal.BLOCK: _OF_A_TRAIN,
    Signal.POSITION: _OF_A_TRAIN,
    Signal.TRACK: _OF_A_TRAIN,
    Signal.DIRECTION: _OF_A_TRAIN,
    Signal.TRIP: (*_OF_A_TRAIN, Scope.BLOCK),
    Signal.SPEED: _OF_A_TRAIN,
    Signal.BERTHED: _OF_A_TRAIN_OR_PLATFORM,
    Signal.READY: _OF_A_TRAIN_OR_PLATFORM,
    Signal.CLOCK: (Scope.LINE,),
    Signal.HEARTBEAT: (Scope.LINE,),
    Signal.WATCHDOG: (Scope.LINE,),
    **dict.fromkeys(SET_POINTS, _OF_A_TRAIN_OR_PLATFORM),
}

_DURATIONS = {"s": 1.0, "ms": 1e-3}
_TIMES = {str(unit): 1e-3 if unit is TimeUnit.UNIX_MS else 1.0 for unit in TimeUnit}
UNITS: dict[Signal, dict[str, float]] = {
    Signal.POSITION: {"m": 1.0, "km": 1e3},
    Signal.SPEED: {"m/s": 1.0, "km/h": 1 / KM_H_PER_M_S},
    Signal.CLOCK: _TIMES,
    Signal.DEPARTURE: _TIMES,
    Signal.DWELL: _DURATIONS,
    Signal.HOLD_TIME: _DURATIONS,
}

_NAMED = frozenset({Signal.TRAIN, Signal.BLOCK, Signal.TRACK, Signal.DIRECTION, Signal.TRIP})
_READ = frozenset(Signal) - WRITTEN
_BOUNDED = frozenset({Signal.DWELL, Signal.HOLD_TIME, Signal.WATCHDOG})
# A cell that would have no effect is refused, because whoever filled it in expects one.
_SIGNALS_BY_COLUMN = {
    "unit": frozenset(UNITS),
    "scale": frozenset(UNITS),
    "offset": frozenset(UNITS),
    "map": _NAMED | FLAGS | {Signal.LEVEL},
    "neutral": _NAMED | SET_POINTS | {Signal.POSITION},
    "bit": _READ,
    "bit_count": _READ,
    "invert": FLAGS & _READ,
    "min": _BOUNDED,
    "max": _BOUNDED,
}

DIRECTIONS = ("up", "down")  # towards rising chainage, and towards falling


class Rows:
    """Reads the rows of one site's table."""

    def __init__(self, adapter: str, railway: Railway, maps: Mapping[str, list[Entry]]) -> None:
        self._adapter = adapter
        self._maps = maps
        self._members = Members(railway, maps)
        self._level_names = Names(railway.level_names)
        self._has_blocks = railway.ats.blocks is not None
        self._meanings = {
            Signal.BLOCK: Names(railway.ats.blocks.by_name if railway.ats.blocks else ()),
            Signal.TRACK: Names(railway.line.tracks),
            Signal.DIRECTION: Names(DIRECTIONS),
            Signal.LEVEL: self._level_names,
            **dict.fromkeys(FLAGS, Names(("true", "false"))),
        }

    def tags_of(self, where: Where, row: TagRow) -> list[Tag]:
        """Return a tag for each of the row's members. Raise BadCell."""
        self._check_fit(row)
        pattern = self._pattern(where, row)
        tags = [replace(pattern, member=each.name, address=each.address) for each in self._members.of(row)]
        for tag in tags:
            self._check_address(tag)
        return tags

    def _check_fit(self, row: TagRow) -> None:
        if row.by not in SCOPES[row.signal]:
            scopes = " or ".join(SCOPES[row.signal])
            raise BadCell("by", f"a {row.signal} tag is kept by {scopes}, not by {row.by}")
        for column, signals in _SIGNALS_BY_COLUMN.items():
            if row.signal not in signals and getattr(row, column) != TagRow.model_fields[column].default:
                raise BadCell(column, f"does not apply to a {row.signal} tag")
        if (row.signal is Signal.BLOCK or row.by is Scope.BLOCK) and not self._has_blocks:
            raise BadCell("signal", "the site has no blocks: add blocks.csv, or block_m under [ats]")
        if row.signal in SET_POINTS and not row.neutral:
            raise BadCell("neutral", "a set-point needs the value that the ATS takes as no command")
        if row.bit is None and row.bit_count > 1:
            raise BadCell("bit_count", "needs the column bit")
        if row.scale == 0 or (row.scale < 0 and row.signal is not Signal.POSITION):
            raise BadCell("scale", "must not be 0, and only that of a position may be negative")
        if row.min is not None and row.max is not None and row.min > row.max:
            raise BadCell("max", "must not be less than min")

    def _pattern(self, where: Where, row: TagRow) -> Tag:
        """Return what all the row's tags have in common."""
        units = UNITS.get(row.signal, {"": 1.0})
        if row.unit not in units:
            cause = unknown("unit", row.unit, units) if row.unit else f"choose from {', '.join(units)}"
            raise BadCell("unit", cause)
        tag = Tag(
            where=where,
            signal=row.signal,
            scope=row.by,
            member="",
            address=row.address,
            type=row.type,
            length=row.length or 0,
            word_order=row.word_order,
            bits=None if row.bit is None else Bits(first=row.bit, width=row.bit_count),
            invert=row.invert,
            unit=row.unit,
            factor=row.scale * units[row.unit],
            offset=row.offset * units[row.unit],
            values=self._value_map(row),
            codes=self._codes(row),
            neutral=row.neutral,
            least=None if row.min is None else (row.min - row.offset) / row.scale,
            most=None if row.max is None else (row.max - row.offset) / row.scale,
        )
        wire.check_type(tag)
        return tag

    def _check_address(self, tag: Tag) -> None:
        if self._adapter == MODBUS_TAGS:
            wire.check_registers(tag)
            return
        try:
            opcua.parse_address(tag.address)
        except ValueError as failure:
            raise BadCell("address", str(failure)) from None
        if tag.length:
            raise BadCell("length", "only Modbus text has a length")

    def _value_map(self, row: TagRow) -> ValueMap | None:
        if not row.map:
            return None
        if row.map not in self._maps:
            raise BadCell("map", f"{unknown('map', row.map, self._maps)} (maps are in ats_values.csv)")
        meanings = {key_of(entry.value): self._meaning(row.signal, entry) for entry in self._maps[row.map]}
        return ValueMap(name=row.map, meanings=meanings)

    def _meaning(self, signal: Signal, entry: Entry) -> str:
        """Return the meaning in the site's own spelling. Trains and trips may have any name."""
        known = self._meanings.get(signal)
        if known is None or entry.meaning in ("", ANY):
            return entry.meaning
        if meaning := known.find(entry.meaning):
            return meaning
        kind = "meaning" if signal in FLAGS else signal
        raise BadCell("meaning", unknown(kind, entry.meaning, known.listed), entry.where)

    def _codes(self, row: TagRow) -> dict[int, Raw]:
        """Return what is written for each level, or for a hold."""
        codes: dict[int, Raw] = {}
        if row.signal is Signal.LEVEL:
            for level, name in enumerate(self._level_names.listed):
                codes[level] = self._value_for(row, name) if row.map else name
        elif row.signal is Signal.HOLD and row.map:
            codes[1] = self._value_for(row, "true")
        elif row.signal is Signal.HOLD:
            if parse_raw(row.neutral) not in (0, 1):
                raise BadCell("map", "a hold whose neutral is not 0 or 1 needs a map with the meaning true")
            codes[1] = 0 if parse_raw(row.neutral) else 1
        if key_of(row.neutral) in map(key_of, codes.values()):
            remedy = "" if row.map else "; give a map of the ATS's own values"
            raise BadCell("neutral", f"{row.neutral} is also the value for a {row.signal}{remedy}")
        return codes

    def _value_for(self, row: TagRow, meaning: str) -> str:
        for entry in self._maps[row.map]:
            if entry.value != ANY and self._meaning(row.signal, entry) == meaning:
                return entry.value
        raise BadCell("map", f"{row.map!r} has no value that means {meaning}")
