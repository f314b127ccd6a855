"""Writes entries to the journal's file, and goes on in a new file if that one is lost or damaged."""

import logging
import math
import sqlite3
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NoReturn

from metropace.config import schema
from metropace.service.journal.database import is_damage, used_bytes
from metropace.service.journal.entries import Cycle, Entry, Opening, StateCopy
from metropace.service.journal.file import JournalFile
from metropace.service.journal.retention import Retention
from metropace.service.journal.rows import NO_SEGMENT, Rows

log = logging.getLogger(__name__)

SPARE_BYTES = 1_000_000  # a disk that was full must take this much, or sending would stop and start again
LOSS_SHOWN_S = 600.0  # the alarm for a loss that is over stands this long, so that an operator sees it
RENEWAL_GAP_S = 60.0  # a disk that damages a new file sooner than this is failing


class Renewed(Exception):
    """The entries were not written, and the journal goes on in a new file."""


class Store:
    """The journal on disk. Every call may block, so a running daemon calls it from the writer's thread."""

    def __init__(
        self,
        path: Path | None,
        limits: schema.Journal,
        site_files: Mapping[str, bytes],
        keeps_state: bool = True,
    ) -> None:
        """Open the file, or raise BadInput. Without `keeps_state`, its state is neither read nor changed."""
        self.path = path
        self._keeps_state = keeps_state
        self._rows = Rows(site_files, self._note_loss)
        self._retention = Retention(limits, name=str(path or "the journal"))
        self._file = JournalFile(path)
        self._segment_opened_at = time.time()
        self._segment_bytes = 0
        self.segment_is_full = False
        self._loss = ""
        self._lost_at = -math.inf
        self._set_aside_at = -math.inf

    @property
    def damage(self) -> str:
        """Say what is wrong with the record although new entries can be written, if anything is."""
        if self._retention.fault:
            return self._retention.fault
        return self._loss if time.monotonic() - self._lost_at < LOSS_SHOWN_S else ""

    def sign_of_earlier_use(self) -> str:
        """Say what shows that a daemon has used this journal, if anything does. Ask before any write."""
        if self._file.was_erased:
            return f"{self.path} has been deleted or emptied"
        try:
            # SQLite's counter of segments outlasts the segments themselves.
            was_used = self._database.execute("SELECT 1 FROM sqlite_sequence").fetchone() is not None
        except sqlite3.Error:
            was_used = True
        return f"{self.path} has been used, but holds no state" if was_used else ""

    def stored_state(self) -> str | None:
        """Return the state's text: None if there is none, and an empty one if it cannot be read."""
        if not self._keeps_state:
            return None
        try:
            row = self._database.execute("SELECT body FROM state").fetchone()
        except sqlite3.Error:
            return ""
        return str(row[0]) if row else None

    def write(self, entries: Iterable[Entry]) -> None:
        """Write all the entries or none. After a failure, the next cycle needs an opening before it."""
        self._require_file()
        segment_before = self._rows.segment
        try:
            with self._database:
                bytes_before = used_bytes(self._database)
                for entry in entries:
                    self._write(entry)
                self._segment_bytes += used_bytes(self._database) - bytes_before
        except BaseException as failure:
            self._rows.segment = segment_before
            self._require_file()
            if is_damage(failure):
                self._set_aside(str(failure))
            raise
        self._require_file()  # if it went during the write, nobody will find these entries
        # Trimming is apart from the write, because old pages that are damaged must not cost new entries.
        if self._retention.is_overgrown(self._database):
            self._set_aside("old segments cannot be deleted")
        self._retention.trim(self._database)
        self.segment_is_full = self._retention.is_full(self._segment_bytes, self._segment_opened_at)

    def check_room(self) -> None:
        """Raise an error unless the disk has room to go on for a while."""
        self._require_file()
        try:
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            with self._database:
                self._database.execute("INSERT INTO spare (filler) VALUES (zeroblob(?))", (SPARE_BYTES,))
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

    def _write(self, entry: Entry) -> None:
        match entry:
            case Cycle():
                self._rows.add_cycle(self._database, entry)
            case Opening():
                self._rows.add_opening(self._database, entry)
                self._segment_opened_at = entry.at
                self._segment_bytes = 0
            case StateCopy():
                if self._keeps_state:
                    self._rows.replace_state(self._database, entry)
            case _:
                self._rows.add_event(self._database, entry)

    def _require_file(self) -> None:
        """Raise Renewed if somebody has deleted, moved or emptied the file."""
        if mishap := self._file.mishap():
            self._file.reopen()
            self._begin_again(
                f"{self.path} {mishap} while the daemon ran; the record goes on under that name"
            )

    def _set_aside(self, cause: str) -> None:
        """Keep the damaged file under another name and raise Renewed, unless that has only just been done."""
        if self.path and time.monotonic() - self._set_aside_at > RENEWAL_GAP_S:
            self._set_aside_at = time.monotonic()
            aside = self._file.set_aside()
            self._begin_again(f"{cause}; the journal so far is kept as {aside}, and a new one is begun")

    def _begin_again(self, loss: str) -> NoReturn:
        self._rows.segment = NO_SEGMENT
        self._retention.forget_fault()
        self._note_loss(loss)
        raise Renewed

    def _note_loss(self, loss: str) -> None:
        if loss != self.damage:
            log.warning("journal damaged", extra={"error": loss})
        self._loss = loss
        self._lost_at = time.monotonic()
