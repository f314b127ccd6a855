"""The state's own file. It is apart from the journal, so that freeing disk space cannot erase it.

    {"format": 2, "crc32": 1234567890, "state": {"mode": "live", ...}}

Every later format must keep these three keys and the rule of the checksum. That is how a release tells
a file that is too new for it, which it leaves alone, from a damaged one, which it replaces.
"""

import asyncio
import contextlib
import json
import os
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from metropace.config.problems import BadInput
from metropace.service.daemon.state import State
from metropace.service.daemon.state_text import read_state
from metropace.service.journal import codec

FORMAT = 2
MARK = "started"  # an empty file that outlasts a deleted state, to show that there was one
CHECK_S = 1.0  # between looks at whether the file is still as it was written
STALLED_S = 5.0  # of wall time. A write that takes longer raises the alarm
LARGEST_BYTES = 50_000_000  # far beyond any state; a stray file must not fill the memory


class Unreadable(Exception):
    """A state file is there, but gives no state."""


class LaterFormat(Unreadable):
    """A state file is sound, but of a format that only a later release knows."""


class StateFile:
    """Keeps the newest state in the file. Once it runs, it writes in a thread, so no call waits."""

    def __init__(self, folder: Path, member: Path | None = None) -> None:
        """Members of a standby group may share a folder, so `member`, a journal's path, tells them apart."""
        suffix = f"-{zlib.crc32(os.fsencode(member.resolve())):08x}" if member else ""
        self.path = folder / f"state{suffix}.json"
        self.on_disk: State | None = None
        self._wanted: State | None = None
        self._due = asyncio.Event()
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="state")
        self._writing_since: float | None = None
        self._error = ""

    @property
    def fault(self) -> str:
        """Say why the state does not reach the file, if it does not."""
        since = self._writing_since  # read once, because the writing thread may clear it at any moment
        if since and time.monotonic() - since > STALLED_S:
            return f"{self.path}: the disk has not answered for {STALLED_S:g} s"
        return self._error

    def refuse_later_format(self) -> None:
        """Raise BadInput if a later release wrote the file, which a start would otherwise overwrite."""
        try:
            read_state_file(self.path)
        except LaterFormat as failure:
            raise BadInput(str(failure)) from None
        except Unreadable:  # this is a lost state, which does not stop the start
            pass

    def was_used(self) -> bool:
        """Tell whether any daemon has ever kept a state in this folder."""
        try:
            return self.path.with_name(MARK).exists()
        except OSError:
            return True

    def others(self) -> list[Path]:
        """Return the files of other members, or of a time when the site had, or lacked, a standby."""
        files = [*self.path.parent.glob("state.json"), *self.path.parent.glob("state-????????.json")]
        return sorted(file for file in files if file != self.path)

    def store(self, state: State) -> None:
        """Have the state written soon."""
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
            self.on_disk = state
            self._error = ""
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
        """Replace the file in one step, so that a crash leaves either the old state or the new."""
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
        _sync_folder(folder)

    def _withdraw(self, state: State) -> None:
        """Delete the file if it lacks an operator's last word, so that no start trusts it.

        Deleting needs no space, so it works on a full disk.
        """
        with contextlib.suppress(Unreadable, OSError):
            old = read_state_file(self.path)
            if old and (old.mode != state.mode or old.directives != state.directives):
                self.on_disk = None
                self.path.unlink()


def read_state_file(path: Path) -> State | None:
    """Return the file's state, or None if there is no such file. Raise Unreadable."""
    damaged = Unreadable(f"{path} is unreadable: it is empty or damaged")
    try:
        stored = json.loads(_content(path))
        file_format = stored["format"]
        text = codec.to_text(stored["state"])
        is_sound = isinstance(file_format, int) and stored["crc32"] == _checksum(file_format, text)
    except FileNotFoundError:
        return None
    except OSError as failure:
        raise Unreadable(f"{path} is unreadable: {failure.strerror}") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise damaged from None
    if not is_sound:
        raise damaged
    if file_format > FORMAT:
        raise LaterFormat(
            f"{path}: this metropace reads state files up to format {FORMAT}, not {file_format}; "
            "use the later release that wrote it, or restore a copy from before the upgrade"
        )
    state = read_state(text)
    if state is None:
        raise damaged
    return state


def _encoded(state: State) -> bytes:
    text = state.text()
    return f'{{"format":{FORMAT},"crc32":{_checksum(FORMAT, text)},"state":{text}}}\n'.encode()


def _checksum(file_format: int, text: str) -> int:
    """From format 2 it covers the format's number, so that a damaged digit cannot pass for a later one."""
    covered = text if file_format == 1 else f"{file_format}:{text}"
    return zlib.crc32(covered.encode())


def _content(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(LARGEST_BYTES)


def _sync_folder(folder: Path) -> None:
    """A new name is safe from a power cut only once its folder has been synced."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
