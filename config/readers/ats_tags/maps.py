"""The value maps of `ats_values.csv`."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from metropace.config.ats_tables import ValueRow
from metropace.config.ats_tags import key_of
from metropace.config.problems import Where, closest
from metropace.config.readers.folder import Folder


class Entry(NamedTuple):
    """An entry is one row of a map."""

    where: Where
    value: str
    meaning: str


class BadCell(ValueError):
    """A cell is wrong. It is in the row that is being read, unless `where` names a row of a map."""

    def __init__(self, column: str, cause: str, where: Where | None = None) -> None:
        super().__init__(cause)
        self.column = column
        self.where = where


def report_unused_maps(folder: Folder, maps: Mapping[str, list[Entry]], used: Collection[str]) -> None:
    """A row whose map is misspelt would drop out of that map, and might shift the addresses of a stride."""
    for name, entries in maps.items():
        if name in used:
            continue
        cause = f"no tag uses the map {name!r}"
        if meant := closest(name, maps.keys() & used):
            folder.problems.error(entries[0].where, "map", f"{cause}; did you mean {meant!r}?")
        else:
            folder.problems.warn(entries[0].where, "map", cause)


def read_maps(folder: Folder) -> dict[str, list[Entry]]:
    """Return the entries of each map. What their meanings may be depends on the tags that use them."""
    maps: dict[str, dict[str, Entry]] = {}
    for where, row in folder.table("ats_values", ValueRow):
        entry = Entry(where=where, value=row.value, meaning=row.meaning)
        first = maps.setdefault(row.map, {}).setdefault(key_of(row.value), entry)
        if first is not entry:
            folder.problems.error(where, "value", f"repeats line {first.where.line}")
    return {name: list(entries.values()) for name, entries in maps.items()}
