"""Opens a journal as an SQLite database, to write it or to read it."""

import contextlib
import logging
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from metropace.config.problems import BadInput
from metropace.service.journal import migrations
from metropace.service.journal.tables import SCHEMA

log = logging.getLogger(__name__)

APPLICATION_ID = 0x4D504143  # "MPAC", in the file's header
WAL_BYTES = 8_000_000  # SQLite cuts its write-ahead log back to this, after a long read has made it grow
LOCK_WAIT_S = 1.0  # well within the time after which the writer calls the disk stalled


def open_to_write(path: Path | None) -> sqlite3.Connection:
    """Open or create the journal, in today's format. Raise BadInput.

    With no path, the journal is a nameless file that ends with the process.
    """
    with explained(path), contextlib.ExitStack() as on_failure:
        database = sqlite3.connect(path or "", timeout=LOCK_WAIT_S, check_same_thread=False)
        on_failure.callback(database.close)
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            _create_tables(database)
        _check_format(database, path)
        database.execute("PRAGMA journal_mode = WAL")  # readers never hold up the writer
        database.execute("PRAGMA synchronous = FULL")
        database.execute(f"PRAGMA journal_size_limit = {WAL_BYTES}")
        database.execute("SELECT 1 FROM sqlite_master").fetchall()  # the first read makes the log's file
        _migrate(database, path)
        on_failure.pop_all()
    return database


@contextlib.contextmanager
def open_to_read(path: Path) -> Iterator[sqlite3.Connection]:
    """Open a journal of today's format or an older one, and never change it. Raise BadInput."""
    if not path.is_file():
        raise BadInput(f"{path}: there is no such file")
    with explained(path), contextlib.closing(_connect_to_read(path.resolve())) as database:
        _check_format(database, path)
        yield database


@contextlib.contextmanager
def explained(path: Path | None) -> Iterator[None]:
    """Turn an error of SQLite's into one that names the file."""
    try:
        yield
    except sqlite3.Error as failure:
        raise BadInput(f"{path or 'a temporary file'}: cannot be used as a journal: {failure}") from None


def select(database: sqlite3.Connection, query: str, *parameters: object) -> list[sqlite3.Row]:
    """Return rows that are read by name. All are fetched at once, so that no read stays open."""
    cursor = database.cursor()
    cursor.row_factory = sqlite3.Row
    return cursor.execute(query, parameters).fetchall()


def used_bytes(database: sqlite3.Connection) -> int:
    """Return the size of the file, less the space in it that is free to be used again."""
    pages = _pragma(database, "page_count") - _pragma(database, "freelist_count")
    return pages * _pragma(database, "page_size")


def is_damage(failure: BaseException) -> bool:
    """Tell whether the file's content is at fault, which no retry will mend, and not the disk."""
    return _primary_code(failure) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _create_tables(database: sqlite3.Connection) -> None:
    with database:
        database.execute("BEGIN")
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {migrations.FORMAT}")
        for statement in SCHEMA:
            database.execute(statement)


def _check_format(database: sqlite3.Connection, path: Path | None) -> None:
    found = migrations.format_of(database)
    if _pragma(database, "application_id") != APPLICATION_ID or found < 1:
        raise BadInput(f"{path}: this is not a metropace journal")
    if found > migrations.FORMAT:
        raise BadInput(
            f"{path}: this metropace reads journals up to format {migrations.FORMAT}, not {found}; "
            "use the later release that wrote it, or restore a copy from before the upgrade"
        )


def _migrate(database: sqlite3.Connection, path: Path | None) -> None:
    found = migrations.format_of(database)
    try:
        migrations.migrate(database)
    except sqlite3.Error as failure:
        raise BadInput(
            f"{path}: the journal cannot be upgraded, and is still of format {found}: {failure}"
        ) from None
    if found < migrations.FORMAT:
        log.info("journal upgraded", extra={"from_format": found, "to_format": migrations.FORMAT})


def _connect_to_read(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)
    try:
        migrations.format_of(database)
    except sqlite3.Error as failure:
        database.close()
        # SQLite wants to make a log even to read a running daemon's backup, and the folder may forbid that.
        # Where there is no log, no daemon is writing, so the file can be read without locks.
        is_forbidden = _primary_code(failure) in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
        has_log = Path(f"{path}-wal").exists() or Path(f"{path}-journal").exists()
        if has_log or not is_forbidden:
            raise
        return sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)
    return database


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])


def _primary_code(failure: BaseException) -> int:
    """Return SQLite's result code without its extended part, or 0 if the failure is not SQLite's."""
    return getattr(failure, "sqlite_errorcode", 0) & 0xFF
