"""The journal's file, which one daemon writes, and which anybody may delete, empty or move meanwhile."""

import contextlib
import fcntl
import sqlite3
import time
from pathlib import Path

from metropace.config.files.site_files import is_part_of_site
from metropace.config.problems import BadInput
from metropace.service.journal.database import open_to_write


class JournalFile:
    def __init__(self, path: Path | None) -> None:
        """With no path, it is a nameless file that ends with the process. Raises BadInput."""
        self.path = path and path.resolve()
        if self.path and is_part_of_site(self.path):
            raise BadInput(f"{path}: this is the place of one of a site's own files; choose another journal")
        self._given = path
        # Whether a daemon has written here before, and its journal has been deleted or emptied since.
        self.was_erased = bool(self.path and self._beside("-lock").exists() and not _size(self.path))
        self._closing = contextlib.ExitStack()
        self._is_open = False
        self._inodes: tuple[int | None, int | None] = (None, None)  # of the file and of its log
        self._size = 0
        self._open()

    def mishap(self) -> str:
        """What has become of the file, if what is written can no longer be found under its name."""
        if self.path is None:
            return ""
        if not self._is_open:
            return "could not be opened again"
        if self._inodes != self._current_inodes():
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
            was_cut = self._inodes[0] == _inode(self.path) and _size(self.path) < self._size
            if was_cut and _size(self.path):
                self._move_aside()
            elif was_cut:
                self.path.unlink()  # the log's pages would make nonsense of an empty file
            self._let_go()
        self._open()

    def set_aside(self) -> Path:
        """Keep a damaged file under another name, which it gives, and begin a new one."""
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
                self._claim(stack)
            self.database = stack.enter_context(contextlib.closing(open_to_write(self._given)))
            self._closing = stack.pop_all()
        self._is_open = True
        if self.path:
            self._inodes, self._size = self._current_inodes(), _size(self.path)

    def _claim(self, stack: contextlib.ExitStack) -> None:
        """On a file of its own: closing any other handle of the journal would drop SQLite's locks."""
        assert self.path
        self.path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        lock = stack.enter_context(self._beside("-lock").open("a"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(
                f"{self._given}: another daemon is writing this journal; give each its own"
            ) from None

    def _let_go(self) -> None:
        """The old file gets its log's pages, wherever it is now. A new one must not find them."""
        with contextlib.suppress(sqlite3.Error):
            self.database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._is_open = False
        logs_are_ours = self._inodes[1] == _inode(self._beside("-wal"))
        self._closing.close()
        if logs_are_ours or not self._beside("-wal").exists():
            self._beside("-wal").unlink(missing_ok=True)
            self._beside("-shm").unlink(missing_ok=True)

    def _move_aside(self) -> Path:
        assert self.path
        return self.path.rename(self._beside(f".damaged-{time.time_ns() // 1_000_000}"))

    def _beside(self, suffix: str) -> Path:
        return Path(f"{self.path}{suffix}")

    def _current_inodes(self) -> tuple[int | None, int | None]:
        return _inode(self._beside("")), _inode(self._beside("-wal"))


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
