"""Reads a journal back, even while a daemon writes it."""

import contextlib
import functools
import sqlite3
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from metropace.config.problems import BadInput
from metropace.config.site import Site, load_site
from metropace.control.memory import Memory
from metropace.control.plans.plan import Plan
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Command
from metropace.railway.timetable import Timetable, Trip
from metropace.service.journal import codec
from metropace.service.journal.entries import Cycle, Opening, Seen

CYCLES_READ = 500  # at a time: while a read lasts, the writer's log cannot be emptied


class StoredSegment(NamedTuple):
    id: int
    version: str  # of the metropace that wrote it
    opening: Opening
    site: Site


class Reader:
    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._database, self._path = database, path
        # One object for each row, because the controller tells a new timetable or plan by identity.
        self._timetable = functools.lru_cache(1)(self._read_timetable)
        self._plan = functools.lru_cache(1)(self._read_plan)
        self._site = functools.lru_cache(1)(self._read_site)

    def count_cycles(self) -> int:
        query = "SELECT count(*) FROM cycles WHERE segment IN (SELECT id FROM segments WHERE whole)"
        return int(self._database.execute(query).fetchone()[0])

    def segments(self) -> Iterator[StoredSegment]:
        query = "SELECT id, version, at, controller, memory, sequence, site FROM segments WHERE whole"
        for number, version, at, controller, memory, sequence, site in self._database.execute(
            query
        ).fetchall():
            with self._decoding(f"segment {number}"):
                opening = Opening(at, controller, codec.from_text(Memory, memory), sequence)
                segment = StoredSegment(number, version, opening, self._site(site))
            yield segment

    def cycles(self, segment: int) -> Iterator[Cycle]:
        query = "SELECT id, at, timetable, plan, seen, failed FROM cycles WHERE id BETWEEN ? AND ?"
        ends = "SELECT coalesce(min(id), 1), coalesce(max(id), 0) FROM cycles WHERE segment = ?"
        first, last = self._database.execute(ends, (segment,)).fetchone()
        for start in range(first, last + 1, CYCLES_READ):
            span = (start, min(start + CYCLES_READ - 1, last))
            commands = self._commands(span)
            for number, at, timetable, plan, seen, failed in self._database.execute(query, span).fetchall():
                with self._decoding(f"cycle {number}"):
                    fields = codec.unpack(Seen, seen)._asdict()
                    snapshot = Snapshot(self._timetable(timetable), plan=self._plan(plan), **fields)
                yield Cycle(at, snapshot, commands[number], bool(failed))

    def _commands(self, span: tuple[int, int]) -> dict[int, list[Command]]:
        query = f"SELECT cycle, {', '.join(Command._fields)} FROM commands WHERE cycle BETWEEN ? AND ?"
        commands = defaultdict(list)
        for cycle, *fields in self._database.execute(f"{query} ORDER BY rowid", span).fetchall():
            commands[cycle].append(Command(*fields))
        return commands

    def _read_timetable(self, number: int) -> Timetable:
        return Timetable(codec.unpack(tuple[Trip, ...], self._body("timetables", "trips", number)))

    def _read_plan(self, number: int | None) -> Plan | None:
        return None if number is None else codec.unpack(Plan, self._body("plans", "plan", number))

    def _body(self, table: str, column: str, number: int) -> bytes:
        row = self._database.execute(f"SELECT {column} FROM {table} WHERE id = ?", (number,)).fetchone()
        if row is None:
            raise ValueError(f"row {number} of {table} is missing")
        body: bytes = row[0]
        return body

    def _read_site(self, body: bytes) -> Site:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in codec.unpack(dict[str, str], body).items():
                Path(folder, Path(name).name).write_bytes(content.encode("latin-1"))
            try:
                return load_site(folder)
            except BadInput as failure:
                raise ValueError(str(failure).replace(f"{folder}/", "its site's ")) from None

    @contextlib.contextmanager
    def _decoding(self, what: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError) as failure:
            raise BadInput(f"{self._path}: {what} is damaged: {str(failure).splitlines()[0]}") from None
