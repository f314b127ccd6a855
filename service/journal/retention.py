"""Deletes the journal's oldest segment, a little at a time, once it is past a limit."""

import sqlite3
import time

from metropace.config import schema
from metropace.service.journal.database import SEGMENT_TABLES, used_bytes

ROWS_DELETED = 500  # from each table in one write, so that no command waits long
DAY_S = 86_400


def trim(database: sqlite3.Connection, limits: schema.Journal) -> None:
    first = database.execute("SELECT id, whole, at FROM segments ORDER BY id LIMIT 2").fetchall()
    if len(first) < 2:
        return
    (oldest, whole, _), (_, _, ended_at) = first
    too_old = ended_at < time.time() - limits.keep_days * DAY_S
    if whole and not too_old and used_bytes(database) <= limits.max_mb * 1e6:
        return
    if whole:
        with database:  # by itself, so that a replay passes over the segment even if it cannot be deleted
            database.execute("UPDATE segments SET whole = 0 WHERE id = ?", (oldest,))
    with database:
        deleted = [
            database.execute(
                f"DELETE FROM {table} WHERE segment <= ? "
                f"AND rowid IN (SELECT rowid FROM {table} ORDER BY rowid LIMIT {ROWS_DELETED})",
                (oldest,),
            ).rowcount
            for table in SEGMENT_TABLES
        ]
        if max(deleted) < ROWS_DELETED:
            database.execute("DELETE FROM segments WHERE id = ?", (oldest,))
