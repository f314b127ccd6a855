"""Writes entries to the journal's file, and keeps the file within its limits. Every call may block."""

import logging
import math
import sqlite3
import time
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path

from metropace.config import schema
from metropace.control.plans.plan import Plan
from metropace.railway.timetable import Timetable
from metropace.service.daemon.state import State
from metropace.service.journal import codec
from metropace.service.journal.database import is_damage, used_bytes
from metropace.service.journal.entries import (
    Acknowledgement,
    ActionTaken,
    AlarmEvent,
    Cycle,
    Event,
    Opening,
    Seen,
)
from metropace.service.journal.file import JournalFile
from metropace.service.journal.retention import DAY_S, trim

log = logging.getLogger(__name__)

Entry = Opening | Cycle | Event | State

EVENT_TABLES = {Acknowledgement: "acknowledgements", AlarmEvent: "alarms", ActionTaken: "actions"}
SEGMENTS_IN_LIMIT = 8  # a segment goes whole, so this share of the record goes at a time
SPARE_BYTES = 1_000_000  # that a disk which was full must take, or the mode would flap
TRIM_RETRY_S = 60.0
OVERGROWTH = 2  # times the size limit, at which a file that cannot be trimmed makes way for a new one
LOSS_SHOWN_S = 600.0  # how long the alarm stands for a loss that is over
RENEWAL_GAP_S = 60.0  # a disk that damages a new file sooner than this is failing


class Renewed(Exception):
    """The entries were not written, and the journal goes on in a new file."""


class Store:
    def __init__(
        self,
        path: Path | None,
        limits: schema.Journal,
        site_files: Mapping[str, bytes],
        keeps_state: bool = True,
    ) -> None:
        self.path, self._limits, self._keeps_state = path, limits, keeps_state
        self._site = codec.pack({name: content.decode("latin-1") for name, content in site_files.items()})
        self._file = JournalFile(path)
        self._segment, self._opened_at, self._segment_bytes = 0, time.time(), 0
        self._timetable: tuple[Timetable | None, int | None] = (None, None)  # the last stored, and its row
        self._plan: tuple[Plan | None, int | None] = (None, None)
        self._loss, self._lost_at = "", -math.inf
        self._trim_fault, self._trim_failed_at = "", -math.inf
        self._set_aside_at = -math.inf
        self.segment_is_full = False

    @property
    def damage(self) -> str:
        """What is wrong with the record, though new entries can be written."""
        return self._trim_fault or (self._loss if time.monotonic() - self._lost_at < LOSS_SHOWN_S else "")

    @property
    def earlier_life(self) -> str:
        """Before the first write: what shows that a daemon has used this journal, if anything does."""
        if self._file.was_erased:
            return f"{self.path} has been deleted or emptied"
        try:
            was_used = self._database.execute("SELECT 1 FROM sqlite_sequence").fetchone() is not None
        except sqlite3.Error:
            was_used = True
        return f"{self.path} has been used, but holds no state" if was_used else ""

    def stored_state(self) -> str | None:
        """None if there is none, and empty if it cannot be read."""
        if not self._keeps_state:
            return None
        try:
            row = self._database.execute("SELECT body FROM state").fetchone()
        except sqlite3.Error:
            return ""
        return str(row[0]) if row else None

    def write(self, entries: Iterable[Entry]) -> None:
        """All or none. After a failure, the next cycle needs an opening before it."""
        self._require_file()
        segment, limits = self._segment, self._limits
        try:
            with self._database:
                before = used_bytes(self._database)
                for entry in entries:
                    self._write(entry)
                self._segment_bytes += used_bytes(self._database) - before
        except BaseException as failure:
            self._segment = segment
            self._require_file()
            if is_damage(failure):
                self._set_aside(str(failure))
            raise
        self._require_file()
        self._trim()
        filled = max(
            self._segment_bytes / (limits.max_mb * 1e6),
            (time.time() - self._opened_at) / (limits.keep_days * DAY_S),
        )
        self.segment_is_full = filled * SEGMENTS_IN_LIMIT >= 1

    def check_room(self) -> None:
        """Raises unless there is room to go on for a while."""
        self._require_file()
        try:
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            with self._database:
                self._database.execute("INSERT INTO spare VALUES (zeroblob(?))", (SPARE_BYTES,))
            with self._database:
                self._database.execute("DELETE FROM spare")
        except sqlite3.Error as failure:
            if is_damage(failure):
                self._set_aside(str(failure))
            raise

    def close(self) -> None:
        self._file.close()

    @property
    def _database(self) -> sqlite3.Connection:
        return self._file.database

    def _require_file(self) -> None:
        if mishap := self._file.mishap():
            self._file.reopen()
            self._begin_again(
                f"{self.path} {mishap} while the daemon ran; the record goes on under that name"
            )

    def _set_aside(self, cause: str) -> None:
        if self.path and time.monotonic() - self._set_aside_at > RENEWAL_GAP_S:
            self._set_aside_at = time.monotonic()
            aside = self._file.set_aside()
            self._begin_again(f"{cause}; the journal so far is kept as {aside}, and a new one is begun")

    def _begin_again(self, loss: str) -> None:
        self._segment, self._trim_fault, self._trim_failed_at = 0, "", -math.inf
        self._note_loss(loss)
        raise Renewed

    def _note_loss(self, loss: str) -> None:
        if loss != self.damage:
            log.warning("journal damaged", extra={"error": loss})
        self._loss, self._lost_at = loss, time.monotonic()

    def _trim(self) -> None:
        """Apart from the write, because old pages that are damaged must not cost new entries."""
        if self._trim_fault and used_bytes(self._database) > OVERGROWTH * self._limits.max_mb * 1e6:
            self._set_aside("old segments cannot be deleted")
        if time.monotonic() - self._trim_failed_at < TRIM_RETRY_S:
            return
        try:
            trim(self._database, self._limits)
            self._trim_fault = ""
        except (sqlite3.Error, TypeError) as failure:  # a damaged row may hold anything
            if not self._trim_fault:
                log.warning("retention failed", extra={"error": str(failure)})
            self._trim_fault = f"old segments of {self.path or 'the journal'} cannot be deleted: {failure}"
            self._trim_failed_at = time.monotonic()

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
                self._insert("timetables", None, segment, self._packed(timetable.trips)),
            )
        if plan is not self._plan[0]:
            self._plan = plan, self._insert("plans", None, segment, self._packed(plan)) if plan else None
        seen = self._packed([getattr(snapshot, name) for name in Seen._fields])
        row = (cycle.at, snapshot.time_s, self._timetable[1], self._plan[1], seen, cycle.failed)
        number = self._insert("cycles", None, segment, *row)
        for command in cycle.commands:
            self._insert("commands", segment, number, snapshot.sending, *command)

    def _packed(self, value: object) -> bytes | None:
        """None for what an adapter gave and JSON cannot hold. The cycle's commands are recorded even so."""
        try:
            return codec.pack(value)
        except Exception as failure:
            self._note_loss(f"some snapshots cannot be stored, so their cycles will not replay: {failure}")
            return None

    def _insert(self, table: str, *values: object) -> int:
        marks = ", ".join("?" * len(values))
        cells = [codec.cell(value) for value in values]
        return self._database.execute(f"INSERT INTO {table} VALUES ({marks})", cells).lastrowid or 0
