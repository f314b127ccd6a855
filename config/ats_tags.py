"""The tags of an ATS that is set up by a table, as they stand once `ats_tags.csv` is read and checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from metropace.config.addresses.modbus import Framing
from metropace.config.coding import Bits, Raw, parse_raw
from metropace.config.links import AtsLink, ModbusType, WordOrder
from metropace.config.problems import Where
from metropace.railway.timetable import Timetable

OPCUA_TAGS = "opcua-tags"
MODBUS_TAGS = "modbus-tags"
TAG_ADAPTERS = (MODBUS_TAGS, OPCUA_TAGS)

ANY = "*"  # as a map's value, all that it does not list; as a meaning, the value itself

TagType = Literal[ModbusType, "bool", "text"]


class Signal(StrEnum):
    """A tag carries one of these."""

    TRAIN = "train"
    IN_SERVICE = "in_service"
    BLOCK = "block"
    POSITION = "position"
    TRACK = "track"
    DIRECTION = "direction"
    TRIP = "trip"
    SPEED = "speed"
    BERTHED = "berthed"
    READY = "ready"
    CLOCK = "clock"
    HEARTBEAT = "heartbeat"
    DWELL = "dwell"
    HOLD = "hold"
    HOLD_TIME = "hold_time"
    DEPARTURE = "departure"
    LEVEL = "level"
    WATCHDOG = "watchdog"


DEPARTURE_SET_POINTS = frozenset({Signal.DWELL, Signal.HOLD, Signal.HOLD_TIME, Signal.DEPARTURE})
SET_POINTS = DEPARTURE_SET_POINTS | {Signal.LEVEL}
WRITTEN = SET_POINTS | {Signal.WATCHDOG}  # no tag with another signal is ever written
PLACING = frozenset({Signal.BLOCK, Signal.POSITION})
FLAGS = frozenset({Signal.IN_SERVICE, Signal.BERTHED, Signal.READY, Signal.HOLD})


class Scope(StrEnum):
    """The ATS keeps a tag for each one of these. Each of them is a *member* of the scope."""

    LINE = "line"
    SLOT = "slot"  # a row of the ATS's list of trains, which any train may take
    TRAIN = "train"
    PLATFORM = "platform"
    BLOCK = "block"  # a train describer's berth


class TimeUnit(StrEnum):
    """A clock or a departure is counted in one of these ways."""

    DAY_S = "s"  # from midnight to midnight
    SERVICE_S = "service_s"  # from midnight, and on past 24 hours
    UNIX_S = "unix_s"
    UNIX_MS = "unix_ms"


UNIX_UNITS = (TimeUnit.UNIX_S, TimeUnit.UNIX_MS)
# A tag for a time must be able to count to these: a day, two days, and the start of the year 2038.
_LATEST_S = {
    TimeUnit.DAY_S: 86_399,
    TimeUnit.SERVICE_S: 172_799,
    TimeUnit.UNIX_S: 2_145_916_800,
    TimeUnit.UNIX_MS: 2_145_916_800,
}
LAST_COUNT = 100  # of a watchdog. It fits any type of number, and is even, so a Boolean toggles at the wrap


def text_of(raw: Raw) -> str:
    """Write a value as a name: without padding, and a whole number without a point."""
    if isinstance(raw, str):
        return raw.strip(" \0")
    return str(int(raw)) if float(raw).is_integer() else f"{raw:.10g}"


def key_of(raw: Raw) -> str:
    """Return what two spellings of one value share, such as `07` and 7, or `OPEN` and `open`."""
    text = text_of(raw)
    parsed = parse_raw(text)
    # Only whole numbers count, such as a spreadsheet's `7.0`: `1E01` may be a train, and `1.10` a block.
    if isinstance(parsed, float) and parsed.is_integer() and not text.isalnum():
        parsed = int(parsed)
    return str(parsed) if isinstance(parsed, int) else text.casefold()


class Names:
    """Finds the site's own spelling of a name, since an ATS may give `07` as the number 7."""

    def __init__(self, names: Iterable[str]) -> None:
        self.listed = dict.fromkeys(names)
        self._by_key: dict[str, str | None] = {}
        for name in self.listed:
            key = key_of(name)
            self._by_key[key] = None if key in self._by_key else name

    def find(self, text: str) -> str | None:
        """Return the name, or None if none fits or several do."""
        return text if text in self.listed else self._by_key.get(key_of(text))


@dataclass(frozen=True, eq=False)
class ValueMap:
    """A map of `ats_values.csv` says what each of the ATS's values means."""

    name: str
    meanings: Mapping[str, str]  # by the key of the value. An empty meaning is "none"

    def meaning_of(self, raw: Raw) -> str | None:
        """Return the meaning, or None if the map does not cover the value."""
        meaning = self.meanings.get(key_of(raw), self.meanings.get(ANY))
        return text_of(raw) if meaning == ANY else meaning


@dataclass(frozen=True, eq=False, kw_only=True)
class Tag:
    """A tag is one value in the ATS. One row of the table may stand for many."""

    where: Where
    signal: Signal
    scope: Scope
    member: str  # the slot, train, stop or block; empty for the line
    address: str
    type: TagType | None = None  # None leaves it to an OPC UA server
    length: int = 0  # of Modbus text, in characters
    word_order: WordOrder = "big"
    bits: Bits | None = None
    invert: bool = False
    unit: str = ""
    factor: float = 1.0  # the value in SI units is the number on the wire times this, plus the offset
    offset: float = 0.0
    values: ValueMap | None = None
    # For a level or a hold: the ATS's value for each of our levels, or for 1, which holds.
    codes: Mapping[int, Raw] = field(default_factory=dict)
    neutral: str = ""  # the raw value for "no command", or for "none" on a tag that is read
    least: float | None = None  # the range of a tag that is written, as numbers on the wire
    most: float | None = None

    @property
    def name(self) -> str:
        """Say which tag this is, such as "the block of slot 07"."""
        owner = "" if self.scope is Scope.LINE else f" of {self.scope} {self.member}"
        return f"the {self.signal}{owner}"

    @property
    def latest_time(self) -> int | None:
        """Return the number on the wire that a clock or a departure must reach, or None for another tag."""
        if self.signal not in (Signal.CLOCK, Signal.DEPARTURE):
            return None
        return round((_LATEST_S[TimeUnit(self.unit)] - self.offset) / self.factor)

    @property
    def counts(self) -> range:
        """Return the values through which a watchdog counts."""
        first = 1 if self.least is None else round(self.least)
        last = LAST_COUNT if self.most is None else round(self.most)
        return range(first, last + 1)


@dataclass(frozen=True, kw_only=True)
class TagLink(AtsLink):
    """This is the link to an ATS of flat tags, with all that its adapter must know of the site."""

    tags: tuple[Tag, ...] = field(repr=False)
    unit_id: int = 1
    framing: Framing = Framing.TCP
    accepts_no_watchdog: bool = False
    stale_s: float
    train_length_m: float
    day_turns_s: float  # the time after midnight at which one service day gives way to the next
    timetable: Timetable | None = field(repr=False)  # the site's own, if the ATS gives trips

    def first(self, signal: Signal) -> Tag | None:
        return next((tag for tag in self.tags if tag.signal is signal), None)

    @property
    def sees_only_platforms(self) -> bool:
        """Tell whether no tag says where a train is, but for those that name it at a platform."""
        return not any(tag.scope is Scope.BLOCK or tag.signal in PLACING for tag in self.tags)

    @property
    def live_obstacle(self) -> str:
        """Say why the daemon must not command through these tags, or nothing if it may."""
        if not any(tag.signal in SET_POINTS for tag in self.tags):
            return "ats_tags.csv lists no set-point, so the mode must be shadow"
        if self.first(Signal.WATCHDOG) is None and not self.accepts_no_watchdog:
            return (
                "ats_tags.csv lists no watchdog, so a hold would outlive the daemon; list one, "
                "or set accept_no_watchdog = true under [ats]"
            )
        return ""
