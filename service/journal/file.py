"""The journal's file, which one daemon writes, and which anybody may delete, empty or move meanwhile.

Beside it are SQLite's write-ahead log (`-wal`, with its index `-shm`) and our own lock (`-lock`).
"""

import contextlib
import fcntl
import sqlite3
import time
from pathlib import Path

from metropace.config.files.site_files import is_part_of_site
from metropace.config.problems import BadInput
from metropace.service.journal.database import open_to_write


class JournalFile:
    """Holds the open database and its lock, and notices when its name no longer leads to it."""

    def __init__(self, path: Path | None) -> None:
        """Open the file, or raise BadInput. With no path, it is nameless and ends with the process."""
        self.path = path.resolve() if path else None
        if self.path and is_part_of_site(self.path):
            raise BadInput(f"{path}: this is the place of one of a site's own files; choose another journal")
        self._path_as_given = path
        # A lock with no journal shows that a daemon has written here, and that its journal has gone since.
        self.was_erased = bool(self.path and self._beside("-lock").exists() and not _size(self.path))
        self._closing = contextlib.ExitStack()
        self._is_open = False
        self._file_inode: int | None = None
        self._log_inode: int | None = None
        self._size = 0
        self._open()

    def mishap(self) -> str:
        """Say what has become of the file, if what is written can no longer be found under its name."""
        if self.path is None:
            return ""
        if not self._is_open:
            return "could not be opened again"
        if _inode(self.path) != self._file_inode or _inode(self._beside("-wal")) != self._log_inode:
            return "was deleted or moved"
        size = _size(self.path)
        if size < self._size:  # SQLite never shrinks it
            return "was emptied"
        self._size = size
        return ""

    def reopen(self) -> None:
        """Open whatever has the name now, or else a new file."""
        assert self.path
        if self._is_open:
            was_cut = _inode(self.path) == self._file_inode and _size(self.path) < self._size
            if was_cut and _size(self.path):
                self._move_aside()
            elif was_cut:
                self.path.unlink()  # the log's pages would make nonsense of an empty file
            self._let_go()
        self._open()

    def set_aside(self) -> Path:
        """Keep a damaged file under another name, begin a new one, and return that other name."""
        aside = self._move_aside()
        self._let_go()
        self._open()
        return aside

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):  # one file is easier to copy, but a reader may prevent it
            self.database.execute("PRAGMA journal_mode = DELETE")
        self._closing.close()

    def _open(self) -> None:
        with contextlib.ExitStack() as stack:
            if self.path:
                self._lock(stack)
            self.database = stack.enter_context(contextlib.closing(open_to_write(self._path_as_given)))
            self._closing = stack.pop_all()
        self._is_open = True
        if self.path:
            self._file_inode = _inode(self.path)
            self._log_inode = _inode(self._beside("-wal"))
            self._size = _size(self.path)

    def _lock(self, stack: contextlib.ExitStack) -> None:
        """Lock a file of its own, because closing a second handle of the journal drops SQLite's locks."""
        assert self.path
        self.path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        lock = stack.enter_context(self._beside("-lock").open("a"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(
                f"{self._path_as_given}: another daemon is writing this journal; give each its own"
            ) from None

    def _let_go(self) -> None:
        """Move the log's pages into the old file, wherever it is now. A new file must not find them."""
        with contextlib.suppress(sqlite3.Error):
            self.database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._is_open = False
        log_is_ours = _inode(self._beside("-wal")) == self._log_inode
        self._closing.close()
        if log_is_ours or not self._beside("-wal").exists():
            self._beside("-wal").unlink(missing_ok=True)
            self._beside("-shm").unlink(missing_ok=True)

    def _move_aside(self) -> Path:
        assert self.path
        return self.path.rename(self._beside(f".damaged-{time.time_ns() // 1_000_000}"))

    def _beside(self, suffix: str) -> Path:
        return Path(f"{self.path}{suffix}")


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
