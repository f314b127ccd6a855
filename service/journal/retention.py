"""Keeps the journal within its limits of size and age, by deleting the oldest segment a little at a time."""

import logging
import math
import sqlite3
import time

from metropace.config import schema
from metropace.service.journal.database import select, used_bytes
from metropace.service.journal.tables import SEGMENT_TABLES

log = logging.getLogger(__name__)

ROWS_DELETED = 500  # from each table in one write, so that no command waits long
SEGMENTS_IN_LIMIT = 8  # a segment goes whole, so an eighth of the record goes at a time
RETRY_S = 60.0  # after a failure, so that a damaged page does not slow every write
OVERGROWTH = 2  # at this many times the size limit, a file that cannot be trimmed makes way for a new one
DAY_S = 86_400


class Retention:
    """Applies the site's `[journal]` limits, and remembers why it could not."""

    def __init__(self, limits: schema.Journal, name: str) -> None:
        self._largest_bytes = limits.max_mb * 1e6
        self._oldest_s = limits.keep_days * DAY_S
        self._name = name
        self.forget_fault()

    def forget_fault(self) -> None:
        self.fault = ""
        self._failed_at = -math.inf

    def is_full(self, segment_bytes: int, opened_at: float) -> bool:
        """Tell whether a segment has reached its share of either limit, so that another should begin."""
        share = max(segment_bytes / self._largest_bytes, (time.time() - opened_at) / self._oldest_s)
        return share * SEGMENTS_IN_LIMIT >= 1

    def is_overgrown(self, database: sqlite3.Connection) -> bool:
        """Tell whether trimming has failed for so long that the file must be given up."""
        return bool(self.fault) and used_bytes(database) > OVERGROWTH * self._largest_bytes

    def trim(self, database: sqlite3.Connection) -> None:
        """Delete a little, if the journal is past a limit. A failure is kept in `fault`."""
        if time.monotonic() - self._failed_at < RETRY_S:
            return
        try:
            segment = self._segment_to_delete(database)
            if segment is not None:
                _delete_some(database, segment)
            self.fault = ""
        except (sqlite3.Error, TypeError) as failure:  # a damaged row may hold anything
            if not self.fault:
                log.warning("retention failed", extra={"error": str(failure)})
            self.fault = f"old segments of {self._name} cannot be deleted: {failure}"
            self._failed_at = time.monotonic()

    def _segment_to_delete(self, database: sqlite3.Connection) -> int | None:
        """Return the oldest segment, marked as no longer whole, if it must go. The newest never does."""
        first_two = select(database, "SELECT id, whole, at FROM segments ORDER BY id LIMIT 2")
        if len(first_two) < 2:
            return None
        oldest, following = first_two
        is_too_old = following["at"] < time.time() - self._oldest_s  # it ended when the next one began
        if oldest["whole"]:
            if not is_too_old and used_bytes(database) <= self._largest_bytes:
                return None
            with database:  # by itself, so that a replay passes over the segment even if it cannot be deleted
                database.execute("UPDATE segments SET whole = 0 WHERE id = ?", (oldest["id"],))
        return int(oldest["id"])


def _delete_some(database: sqlite3.Connection, segment: int) -> None:
    """Delete the segment's first rows from each table, and with the last of them the segment itself."""
    with database:
        deleted = [
            database.execute(
                f"DELETE FROM {table} WHERE segment <= ? "
                f"AND rowid IN (SELECT rowid FROM {table} ORDER BY rowid LIMIT {ROWS_DELETED})",
                (segment,),
            ).rowcount
            for table in SEGMENT_TABLES
        ]
        if max(deleted) < ROWS_DELETED:
            database.execute("DELETE FROM segments WHERE id = ?", (segment,))
