"""Reads a journal of any format up to today's, even while a daemon writes it."""

import contextlib
import functools
import json
import sqlite3
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from metropace.config.problems import BadInput
from metropace.config.site import Site, load_site
from metropace.control.memory import Memory
from metropace.control.plans.plan import Plan
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Command
from metropace.railway.timetable import Timetable, Trip
from metropace.service.journal import codec, format_1
from metropace.service.journal.database import select
from metropace.service.journal.entries import Cycle, Opening
from metropace.service.journal.layouts import Decoder, Layout, checked_layout, fields_of, named_items
from metropace.service.journal.tables import LAYOUTS, SegmentLayouts

CYCLES_READ = 500  # in one query: while a read lasts, the writer's log cannot be emptied


class StoredSegment(NamedTuple):
    """A segment's opening, with all that a replay needs besides its cycles."""

    id: int
    version: str  # of the metropace that wrote it
    opening: Opening
    site: Site
    command_fields: tuple[str, ...]  # those that were recorded; its commands have defaults in any others


class Reader:
    """Gives back the segments and cycles of an open journal. Damage raises BadInput, which names the row."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._database = database
        self._path = path
        self._site = functools.lru_cache(1)(_site_from)  # most segments have the site of the one before

    def count_cycles(self) -> int:
        query = "SELECT count(*) FROM cycles WHERE segment IN (SELECT id FROM segments WHERE whole)"
        return int(self._database.execute(query).fetchone()[0])

    def segments(self) -> Iterator[StoredSegment]:
        """Yield the segments that retention has not begun to delete, oldest first."""
        for row in select(self._database, "SELECT * FROM segments WHERE whole"):
            with self._decoding(f"segment {row['id']}"):
                layouts = _layouts_of(row)
                fields = _cells(row, _known(layouts.opening, LAYOUTS.opening))
                memory = Decoder(Memory, layouts.opening["memory"])
                fields["memory"] = memory.decode(json.loads(fields["memory"]))
                segment = StoredSegment(
                    id=row["id"],
                    version=row["version"],
                    opening=Opening(**fields),
                    site=self._site(row["site"]),
                    command_fields=_known(layouts.command, LAYOUTS.command),
                )
            yield segment

    def cycles(self, segment: int) -> Iterator[Cycle]:
        """Yield the cycles that the segment has when the first is asked for."""
        query = "SELECT min(id) AS first, max(id) AS last FROM cycles WHERE segment = ?"
        (ends,) = select(self._database, query, segment)
        openings = select(self._database, "SELECT * FROM segments WHERE id = ?", segment)
        if ends["first"] is None or not openings:
            return
        with self._decoding(f"segment {segment}"):
            decoder = _CycleDecoder(self._database, _layouts_of(openings[0]))
        for first in range(ends["first"], ends["last"] + 1, CYCLES_READ):
            last = min(first + CYCLES_READ - 1, ends["last"])
            commands = self._command_rows(first, last)
            for row in select(self._database, "SELECT * FROM cycles WHERE id BETWEEN ? AND ?", first, last):
                with self._decoding(f"cycle {row['id']}"):
                    cycle = decoder.cycle(row, commands[row["id"]])
                yield cycle

    def _command_rows(self, first_cycle: int, last_cycle: int) -> dict[int, list[sqlite3.Row]]:
        query = "SELECT * FROM commands WHERE cycle BETWEEN ? AND ? ORDER BY rowid"
        by_cycle = defaultdict(list)
        for row in select(self._database, query, first_cycle, last_cycle):
            by_cycle[row["cycle"]].append(row)
        return by_cycle

    @contextlib.contextmanager
    def _decoding(self, what: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, LookupError, RecursionError) as failure:
            raise BadInput(f"{self._path}: {what} is damaged: {str(failure).splitlines()[0]}") from None


class _CycleDecoder:
    """Builds the cycles of one segment from their rows, by that segment's layouts."""

    def __init__(self, database: sqlite3.Connection, layouts: SegmentLayouts) -> None:
        self._database = database
        self._cycle_fields = _known(layouts.cycle, LAYOUTS.cycle)
        self._command_fields = _known(layouts.command, LAYOUTS.command)
        self._seen_layout = layouts.seen
        self._seen_decoders = {
            name: Decoder(fields_of(Snapshot)[name], layouts.seen[name])
            for name in _known(layouts.seen, LAYOUTS.seen)
        }
        self._trips_decoder = Decoder(tuple[Trip, ...], layouts.trip)
        self._plan_decoder = Decoder(Plan, layouts.plan)
        # Cycles that share a row get one object, as they had in the daemon.
        self._timetable = functools.lru_cache(1)(self._read_timetable)
        self._plan = functools.lru_cache(1)(self._read_plan)

    def cycle(self, row: sqlite3.Row, command_rows: list[sqlite3.Row]) -> Cycle:
        seen = {
            name: self._seen_decoders[name].decode(value)
            for name, value in named_items(self._seen_layout, codec.unpack(row["seen"]))
            if name in self._seen_decoders
        }
        snapshot = Snapshot(timetable=self._timetable(row["timetable"]), plan=self._plan(row["plan"]), **seen)
        commands = [Command(**_cells(each, self._command_fields)) for each in command_rows]
        fields = _cells(row, self._cycle_fields)
        fields["failed"] = bool(fields["failed"])
        return Cycle(snapshot=snapshot, commands=commands, **fields)

    def _read_timetable(self, number: int) -> Timetable:
        return Timetable(self._trips_decoder.decode(self._unpacked("timetables", "trips", number)))

    def _read_plan(self, number: int | None) -> Plan | None:
        if number is None:
            return None
        return self._plan_decoder.decode(self._unpacked("plans", "plan", number))

    def _unpacked(self, table: str, column: str, number: int) -> Any:
        rows = select(self._database, f"SELECT {column} FROM {table} WHERE id = ?", number)
        if not rows:
            raise ValueError(f"row {number} of {table} is missing")
        return codec.unpack(rows[0][column])


def _layouts_of(segment: sqlite3.Row) -> SegmentLayouts:
    """A file of format 1 has no column for them. A later release may name records that are unknown here."""
    columns = dict(segment)
    stored = json.loads(columns["layouts"]) if "layouts" in columns else format_1.SEGMENT
    return SegmentLayouts(**{name: checked_layout(stored[name]) for name in SegmentLayouts._fields})


def _known(stored: Layout, current: Layout) -> tuple[str, ...]:
    """Return the stored fields that the record still has. A later release may have stored more."""
    return tuple(name for name in stored if name in current)


def _cells(row: sqlite3.Row, columns: Collection[str]) -> dict[str, Any]:
    return {name: row[name] for name in columns}


def _site_from(body: bytes) -> Site:
    """Load the copy of the site's files that a segment holds."""
    files = Decoder(dict[str, str], layout=None).decode(codec.unpack(body))
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            # No reader needs the links, and they may name a protocol whose package is not installed here.
            if Path(name).stem.casefold() not in ("links", "points"):
                Path(folder, Path(name).name).write_bytes(content.encode("latin-1"))
        try:
            return load_site(folder)
        except BadInput as failure:
            raise ValueError(str(failure).replace(f"{folder}/", "its site's ")) from None
