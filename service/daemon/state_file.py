"""The state's own file. It is apart from the journal, so that freeing disk space cannot erase it."""

import asyncio
import contextlib
import json
import os
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from metropace.service.daemon.state import State, read_state
from metropace.service.journal import codec

FORMAT = 1
MARK = "started"  # a file that outlasts a deleted state, to show that there was one
CHECK_S = 1.0  # between looks at whether the file is still as it was written
STALLED_S = 5.0  # wall time that one write may take
LARGEST_BYTES = 50_000_000


class Unreadable(Exception):
    pass


class StateFile:
    def __init__(self, folder: Path, member: Path | None = None) -> None:
        """Members of a standby group may share a folder, so each is told apart by its journal's path."""
        suffix = f"-{zlib.crc32(os.fsencode(member.resolve())):08x}" if member else ""
        self.path = folder / f"state{suffix}.json"
        self.on_disk: State | None = None
        self._wanted: State | None = None
        self._due = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "state")
        self._writing_since: float | None = None
        self._error = ""

    @property
    def fault(self) -> str:
        if self._writing_since and time.monotonic() - self._writing_since > STALLED_S:
            return f"{self.path}: the disk has not answered for {STALLED_S:g} s"
        return self._error

    def was_used(self) -> bool:
        """Whether any daemon has ever kept a state in this folder."""
        try:
            return self.path.with_name(MARK).exists()
        except OSError:
            return True

    def others(self) -> list[Path]:
        """The files of other members, or of a time when the site had, or lacked, a standby."""
        files = [*self.path.parent.glob("state.json"), *self.path.parent.glob("state-????????.json")]
        return sorted(file for file in files if file != self.path)

    def store(self, state: State) -> None:
        """Have it written soon."""
        self._wanted = state
        self._due.set()

    def write(self) -> None:
        """Write the last state, unless the file holds it. This blocks. A failure is kept in `fault`."""
        state = self._wanted
        if state is None:
            return
        self._writing_since = time.monotonic()
        try:
            self._put(_encoded(state))
            self.on_disk, self._error = state, ""
        except OSError as failure:
            self._error = f"{self.path}: {failure.strerror}"
            self._withdraw(state)
        finally:
            self._writing_since = None

    async def run(self) -> None:
        """Write each new state, and put the file back if somebody deletes or changes it."""
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(CHECK_S):
                        await self._due.wait()
                self._due.clear()
                await asyncio.wrap_future(self._thread.submit(self.write))
        finally:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.wrap_future(self._thread.submit(self.write)), STALLED_S)

    def _put(self, content: bytes) -> None:
        with contextlib.suppress(OSError):
            if _content(self.path) == content and self.was_used():
                return
        folder = self.path.parent
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        draft = self.path.with_suffix(".draft")
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(self.path)
        (folder / MARK).touch()
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def _withdraw(self, state: State) -> None:
        """A start must not trust a file that lacks an operator's last word. Deleting it needs no space."""
        with contextlib.suppress(Unreadable, OSError):
            old = read_state_file(self.path)
            if old and (old.mode, old.directives) != (state.mode, state.directives):
                self.on_disk = None
                self.path.unlink()


def read_state_file(path: Path) -> State | None:
    """None if there is no such file. Raises Unreadable."""
    try:
        stored = json.loads(_content(path))
        text = codec.to_text(stored["state"])
        is_sound = stored["format"] == FORMAT and stored["crc32"] == zlib.crc32(text.encode())
    except FileNotFoundError:
        return None
    except OSError as failure:
        raise Unreadable(f"{path} is unreadable: {failure.strerror}") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        is_sound = False
    if is_sound and (state := read_state(text)):
        return state
    raise Unreadable(f"{path} is unreadable: it is empty, damaged or of a later format")


def _content(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(LARGEST_BYTES)


def _encoded(state: State) -> bytes:
    text = state.text()
    return f'{{"format":{FORMAT},"crc32":{zlib.crc32(text.encode())},"state":{text}}}\n'.encode()
