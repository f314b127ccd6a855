"""The journal's tables, and opening a file of them."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from metropace.config.problems import BadInput

FORMAT = 1
APPLICATION_ID = 0x4D504143  # MPAC
SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
CREATE TABLE segments (
    id INTEGER PRIMARY KEY AUTOINCREMENT, at REAL, version TEXT, controller TEXT, memory TEXT,
    sequence INTEGER, site BLOB, whole INTEGER DEFAULT 1);
CREATE TABLE timetables (id INTEGER PRIMARY KEY, segment INTEGER, trips BLOB);
CREATE TABLE plans (id INTEGER PRIMARY KEY, segment INTEGER, plan BLOB);
CREATE TABLE cycles (
    id INTEGER PRIMARY KEY, segment INTEGER, at REAL, time_s REAL, timetable INTEGER, plan INTEGER,
    seen BLOB, failed INTEGER);
CREATE TABLE commands (
    segment INTEGER, cycle INTEGER, sending INTEGER, train TEXT, trip TEXT, stop TEXT,
    earliest_departure_s REAL, level INTEGER, sequence INTEGER, expiry_s REAL, epoch INTEGER, reason TEXT);
CREATE INDEX commands_of_cycle ON commands (cycle);
CREATE TABLE acknowledgements (
    segment INTEGER, at REAL, epoch INTEGER, sequence INTEGER, train TEXT, outcome TEXT);
CREATE TABLE alarms (segment INTEGER, at REAL, alarm TEXT, subject TEXT, event TEXT, rank TEXT, cause TEXT);
CREATE TABLE actions (segment INTEGER, at REAL, operator TEXT, action TEXT);
CREATE TABLE spare (filler BLOB);
COMMIT;
"""
# Each has its rows in the order of their segments.
SEGMENT_TABLES = ("cycles", "commands", "acknowledgements", "alarms", "actions", "timetables", "plans")
WAL_BYTES = 8_000_000


def open_to_write(path: Path | None) -> sqlite3.Connection:
    """With no path, the journal is a nameless file that ends with the process."""
    with explained(path):
        database = sqlite3.connect(path or "", timeout=1, check_same_thread=False)
        try:
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.executescript(SCHEMA)
            _check_format(database, path)
            database.execute("PRAGMA journal_mode = WAL")  # readers never hold up the writer
            database.execute("PRAGMA synchronous = FULL")
            database.execute(f"PRAGMA journal_size_limit = {WAL_BYTES}")
            database.execute("SELECT 1 FROM sqlite_master").fetchall()  # the first read makes the log's file
        except BaseException:
            database.close()
            raise
    return database


@contextlib.contextmanager
def open_to_read(path: Path) -> Iterator[sqlite3.Connection]:
    if not path.is_file():
        raise BadInput(f"{path}: there is no such file")
    uri = f"{path.resolve().as_uri()}?mode=ro"
    with explained(path), contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
        _check_format(database, path)
        yield database


@contextlib.contextmanager
def explained(path: Path | None) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as failure:
        raise BadInput(f"{path or 'a temporary file'}: cannot be used as a journal: {failure}") from None


def used_bytes(database: sqlite3.Connection) -> int:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def is_damage(failure: BaseException) -> bool:
    """Whether the file's content is at fault, which no retry will mend, and not the disk."""
    primary_code = getattr(failure, "sqlite_errorcode", 0) & 0xFF
    return primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _check_format(database: sqlite3.Connection, path: Path | None) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise BadInput(f"{path}: this is not a metropace journal")
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version != FORMAT:
        raise BadInput(f"{path}: this metropace reads journals of format {FORMAT}, not {version}")
