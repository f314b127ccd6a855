"""Finds the slots, trains, stops or blocks that one row of `ats_tags.csv` is for, and each one's address."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from metropace.config.ats_tables import TagRow
from metropace.config.ats_tags import ANY, Names, Scope, key_of
from metropace.config.problems import Where, unknown
from metropace.config.readers.ats_tags.maps import BadCell, Entry
from metropace.railway.line import StopKind
from metropace.railway.model import Railway

MOST_MEMBERS = 5000  # in one range. It catches a slip of the hand
PLACEHOLDER = "{}"
_RANGE = re.compile(r"(?P<prefix>.*?)(?P<first>[0-9]{1,9})\s*(\.\.|…)\s*(?P=prefix)(?P<last>[0-9]{1,9})")
_LAST_NUMBER = re.compile(r"[0-9]{1,10}$")
_NUMBERED_ADDRESS = re.compile(r"(?P<stem>[a-z]+:|(.*;)?i=)(?P<number>[0-9]{1,10})")


class Member(NamedTuple):
    """A member is one slot, train, stop or block, with the address of its tag."""

    name: str
    address: str


class _Listed(NamedTuple):
    """A row lists each member by a code, which goes into the address, and by a name."""

    code: str
    name: str
    where: Where | None = None  # the row of a map that gave them


class Members:
    """Expands the rows of one site's table."""

    def __init__(self, railway: Railway, maps: Mapping[str, list[Entry]]) -> None:
        self._maps = maps
        stops = railway.line.stops
        blocks = railway.ats.blocks.by_name if railway.ats.blocks else {}
        self._known = {Scope.PLATFORM: Names(stops), Scope.BLOCK: Names(blocks)}
        self._all = {
            Scope.PLATFORM: [name for name, stop in stops.items() if stop.kind is StopKind.PLATFORM],
            Scope.BLOCK: list(blocks),
        }
        self._first_spellings: dict[tuple[Scope, str], str] = {}

    def of(self, row: TagRow) -> list[Member]:
        """Return the row's members. Raise BadCell."""
        if row.by is Scope.LINE:
            if row.name or row.each or row.stride:
                raise BadCell(
                    "by", f"the {row.signal} is the whole line's, so it has no name, each or stride"
                )
            return [Member(name="", address=row.address)]
        if bool(row.name) == bool(row.each):
            raise BadCell("each", f"give either name, for one {row.by}, or each, for many")
        listed = self._listed(row) if row.each else [_Listed(code=row.name, name=row.name)]
        addresses = _addresses(row, [each.code for each in listed])
        return [
            Member(name=self._spelling(row, each), address=address)
            for each, address in zip(listed, addresses, strict=True)
            if each.name  # one that means nothing still has its place among the addresses
        ]

    def _listed(self, row: TagRow) -> list[_Listed]:
        if row.each == ANY:
            if row.by not in self._all:
                raise BadCell("each", f"the site lists no {row.by}s: give a range such as 01..40, or a map")
            return [_Listed(code=name, name=name) for name in self._all[row.by]]
        if row.each in self._maps:
            return [_from_map(entry) for entry in self._maps[row.each]]
        if match := _RANGE.fullmatch(row.each):
            return [_Listed(code=name, name=name) for name in _range(match)]
        raise BadCell("each", f"is no range such as 01..40, and an {unknown('map', row.each, self._maps)}")

    def _spelling(self, row: TagRow, listed: _Listed) -> str:
        """Return the site's name for the member. Rows that say `07` and `7` speak of the same slot."""
        if row.by not in self._known:
            return self._first_spellings.setdefault((row.by, key_of(listed.name)), listed.name)
        known = self._known[row.by]
        if name := known.find(listed.name):
            return name
        cause = unknown("stop" if row.by is Scope.PLATFORM else "block", listed.name, known.listed)
        if listed.where:
            raise BadCell("meaning", cause, listed.where)
        raise BadCell("each" if row.each else "name", cause)


def _from_map(entry: Entry) -> _Listed:
    if entry.value == ANY:
        raise BadCell("value", "a map that stands under each must list every value", entry.where)
    name = entry.value if entry.meaning == ANY else entry.meaning
    return _Listed(code=entry.value, name=name, where=entry.where)


def _range(match: re.Match[str]) -> list[str]:
    """Return the names in a range, each with as many digits as the first."""
    numbers = range(int(match["first"]), int(match["last"]) + 1)
    if not 0 < len(numbers) <= MOST_MEMBERS:
        raise BadCell("each", f"a range must rise, and hold at most {MOST_MEMBERS}")
    return [match["prefix"] + str(number).zfill(len(match["first"])) for number in numbers]


def _addresses(row: TagRow, codes: list[str]) -> list[str]:
    if PLACEHOLDER in row.address:
        if row.stride:
            raise BadCell("stride", "give either a stride or {} in the address, not both")
        return [row.address.replace(PLACEHOLDER, code) for code in codes]
    if row.stride:
        return _strided(row.address, row.stride, codes)
    if len(codes) > 1:
        raise BadCell("address", f"each {row.by} needs its own: write {{}} for its name, or give a stride")
    return [row.address] * len(codes)


def _strided(address: str, stride: int, codes: list[str]) -> list[str]:
    """The address is that of the member with the lowest number. A gap in the numbers leaves a gap."""
    base = _NUMBERED_ADDRESS.fullmatch(address)
    if base is None:
        raise BadCell("stride", "needs an address that is a number, such as holding:100 or ns=2;i=100")
    numbers = []
    for code in codes:
        digits = _LAST_NUMBER.search(key_of(code))
        if digits is None:
            raise BadCell("stride", f"needs numbered members, and {code!r} does not end in a number")
        numbers.append(int(digits[0]))
    lowest = min(numbers, default=0)
    return [f"{base['stem']}{int(base['number']) + stride * (number - lowest)}" for number in numbers]
