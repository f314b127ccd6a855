"""Writes entries to the journal's file, and keeps the file within its limits. Every call may block."""

import contextlib
import fcntl
import sqlite3
import time
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path

from metropace.config import schema
from metropace.config.problems import BadInput
from metropace.railway.plan import Plan
from metropace.railway.timetable import Timetable
from metropace.service.journal import codec
from metropace.service.journal.database import SEGMENT_TABLES, explained, open_to_write
from metropace.service.journal.entries import (
    Acknowledgement,
    ActionTaken,
    AlarmEvent,
    Cycle,
    Event,
    Opening,
    Seen,
)
from metropace.service.state import State

Entry = Opening | Cycle | Event | State

EVENT_TABLES = {Acknowledgement: "acknowledgements", AlarmEvent: "alarms", ActionTaken: "actions"}
SEGMENTS_IN_LIMIT = 8  # a segment goes whole, so this share of the record goes at a time
ROWS_DELETED = 500  # from each table in one write, so that no command waits long
SPARE_BYTES = 1_000_000  # that a disk which was full must take, or the mode would flap
DAY_S = 86_400


class Store:
    def __init__(
        self,
        path: Path | None,
        limits: schema.Journal,
        site_files: Mapping[str, bytes],
        keeps_state: bool = True,
    ) -> None:
        self._path, self._limits, self._keeps_state = path, limits, keeps_state
        self._site = codec.pack({name: content.decode("latin-1") for name, content in site_files.items()})
        self._closing = contextlib.ExitStack()
        with contextlib.ExitStack() as stack:
            if path:
                _claim(path, stack)
            self._database = stack.enter_context(contextlib.closing(open_to_write(path)))
            self._closing = stack.pop_all()
        self._segment, self._opened_at, self._segment_bytes = 0, time.time(), 0
        self._timetable: tuple[Timetable | None, int | None] = (None, None)  # the last stored, and its row
        self._plan: tuple[Plan | None, int | None] = (None, None)
        self.segment_is_full = False

    def stored_state(self) -> str | None:
        with explained(self._path):
            row = self._database.execute("SELECT body FROM state").fetchone()
        return str(row[0]) if row and self._keeps_state else None

    def write(self, entries: Iterable[Entry]) -> None:
        """All or none. After a failure, the next cycle needs an opening before it."""
        segment, limits = self._segment, self._limits
        try:
            with self._database:
                before = self._used_bytes()
                for entry in entries:
                    self._write(entry)
                self._segment_bytes += self._used_bytes() - before
                self._trim()
        except BaseException:
            self._segment = segment
            raise
        filled = max(
            self._segment_bytes / (limits.max_mb * 1e6),
            (time.time() - self._opened_at) / (limits.keep_days * DAY_S),
        )
        self.segment_is_full = filled * SEGMENTS_IN_LIMIT >= 1

    def check_room(self) -> None:
        """Raises unless there is room to go on for a while."""
        self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with self._database:
            self._database.execute("INSERT INTO spare VALUES (zeroblob(?))", (SPARE_BYTES,))
        with self._database:
            self._database.execute("DELETE FROM spare")

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):  # one file is easier to copy, but a reader may prevent it
            self._database.execute("PRAGMA journal_mode = DELETE")
        self._closing.close()

    def _write(self, entry: Entry) -> None:
        match entry:
            case Cycle():
                self._write_cycle(entry)
            case Opening(at, controller, memory, sequence):
                row = (at, version("metropace"), controller, codec.to_text(memory), sequence, self._site, 1)
                self._segment = self._insert("segments", None, *row)
                self._opened_at, self._segment_bytes = at, 0
                self._timetable = self._plan = (None, None)
            case State():
                if self._keeps_state:
                    self._database.execute("REPLACE INTO state VALUES (1, ?)", (entry.text(),))
            case _:
                self._insert(EVENT_TABLES[type(entry)], self._segment, *entry)

    def _write_cycle(self, cycle: Cycle) -> None:
        snapshot, segment = cycle.snapshot, self._segment
        timetable, plan = snapshot.timetable, snapshot.plan
        # By identity, because that is how the controller tells a new one.
        if timetable is not self._timetable[0]:
            self._timetable = (
                timetable,
                self._insert("timetables", None, segment, codec.pack(timetable.trips)),
            )
        if plan is not self._plan[0]:
            self._plan = plan, self._insert("plans", None, segment, codec.pack(plan)) if plan else None
        seen = codec.pack([getattr(snapshot, name) for name in Seen._fields])
        row = (cycle.at, snapshot.time_s, self._timetable[1], self._plan[1], seen, cycle.failed)
        number = self._insert("cycles", None, segment, *row)
        for command in cycle.commands:
            self._insert("commands", segment, number, snapshot.sending, *command)

    def _insert(self, table: str, *values: object) -> int:
        marks = ", ".join("?" * len(values))
        return self._database.execute(f"INSERT INTO {table} VALUES ({marks})", values).lastrowid or 0

    def _used_bytes(self) -> int:
        pages, free, size = (
            self._database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def _trim(self) -> None:
        execute, limits = self._database.execute, self._limits
        first = execute("SELECT id, whole, at FROM segments ORDER BY id LIMIT 2").fetchall()
        if len(first) < 2:
            return
        (oldest, whole, _), (_, _, ended_at) = first
        too_old = ended_at < time.time() - limits.keep_days * DAY_S
        if whole and not too_old and self._used_bytes() <= limits.max_mb * 1e6:
            return
        execute("UPDATE segments SET whole = 0 WHERE id = ?", (oldest,))
        deleted = [
            execute(
                f"DELETE FROM {table} WHERE segment <= ? "
                f"AND rowid IN (SELECT rowid FROM {table} ORDER BY rowid LIMIT {ROWS_DELETED})",
                (oldest,),
            ).rowcount
            for table in SEGMENT_TABLES
        ]
        if max(deleted) < ROWS_DELETED:
            execute("DELETE FROM segments WHERE id = ?", (oldest,))


def _claim(path: Path, stack: contextlib.ExitStack) -> None:
    """On a file of its own: closing any other handle of the journal would drop SQLite's locks."""
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    lock = stack.enter_context(Path(f"{path.resolve()}-lock").open("a"))  # noqa: SIM115
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise BadInput(f"{path}: another daemon is writing this journal; give each its own") from None
