"""Takes entries from the cycle at once, and writes them in a thread."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from metropace.service.daemon.state import State
from metropace.service.journal.entries import Cycle, Opening
from metropace.service.journal.store import Entry, Renewed, Store

STALLED_S = 5.0  # wall time that one write may take
RETRY_S = 1.0
EVENTS_KEPT = 5000  # through a fault, to be written when it ends

Then = Callable[[], object]


class Journal:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._thread = ThreadPoolExecutor(1, "journal")
        self._waiting: list[tuple[Entry, Then | None]] = []
        self._kept: deque[Entry] = deque(maxlen=EVENTS_KEPT)
        self._state: State | None = None
        self._due = asyncio.Event()
        self._writing_since: float | None = None
        self._error = ""
        self._gap = False  # a cycle was lost, so those after it would not replay
        self._openings_due = 0
        self.state_on_disk: State | None = None

    @property
    def fault(self) -> str:
        """Why entries do not reach the disk, or nothing."""
        if self._writing_since and time.monotonic() - self._writing_since > STALLED_S:
            return f"the disk has not answered for {STALLED_S:g} s"
        return self._error

    @property
    def damage(self) -> str:
        """What is wrong with the record, though entries reach the disk."""
        return self._store.damage

    @property
    def wants_opening(self) -> bool:
        return not self.fault and (self._gap or (self._store.segment_is_full and not self._openings_due))

    def add(self, entry: Entry, then: Then | None = None) -> None:
        """`then` is called once the entry is on disk, and never if the write fails."""
        if self.fault or (self._gap and isinstance(entry, Cycle)):
            self._set_aside(entry)
        else:
            if isinstance(entry, Opening):
                self._gap = False
                self._openings_due += 1
            self._waiting.append((entry, then))
        self._due.set()

    async def run(self) -> None:
        try:
            while True:
                await self._due.wait()
                self._due.clear()
                await self._write_waiting()
                while self._error:
                    await asyncio.sleep(RETRY_S)
                    await self._call(self._store.check_room)
                    self._due.set()
        finally:
            await self._finish()

    async def _write_waiting(self) -> None:
        batch = self._take()
        written = await self._call(self._store.write, [entry for entry, _ in batch])
        if not written:
            batch, self._waiting = batch + self._waiting, []
        for entry, then in batch:
            self._openings_due -= isinstance(entry, Opening)
            if not written:
                self._set_aside(entry)
            elif isinstance(entry, State):
                self.state_on_disk = max(entry, self.state_on_disk or entry, key=State.order)
            elif then:
                then()

    def _take(self) -> list[tuple[Entry, Then | None]]:
        kept = [*self._kept, *([self._state] if self._state else [])]
        batch = [(entry, None) for entry in kept] + self._waiting
        self._kept.clear()
        self._waiting, self._state = [], None
        states = [entry for entry, _ in batch if isinstance(entry, State)]
        return [*batch, (max(states, key=State.order), None)] if len(states) > 1 else batch

    def _set_aside(self, entry: Entry) -> None:
        if isinstance(entry, Cycle | Opening):
            self._gap = True
        elif isinstance(entry, State):
            self._state = max(entry, self._state or entry, key=State.order)
        else:
            self._kept.append(entry)

    async def _call(self, work: Callable[..., None], *arguments: object) -> bool:
        self._writing_since = time.monotonic()
        try:
            # Shielded, so that a stop does not drop a batch that the thread has yet to begin.
            await asyncio.shield(asyncio.wrap_future(self._thread.submit(work, *arguments)))
            self._error = ""
        except Renewed:
            self._begin_again()
            return False
        except Exception as failure:  # whatever it is, no command may leave unrecorded
            self._error = str(failure) or type(failure).__name__
        finally:
            self._writing_since = None
        return not self._error

    def _begin_again(self) -> None:
        """A new file needs an opening and the state."""
        if self.state_on_disk:
            self._set_aside(self.state_on_disk)
        self._gap, self.state_on_disk = True, None
        self._due.set()

    async def _finish(self) -> None:
        self._thread.submit(self._store.write, [entry for entry, _ in self._take()])
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.wrap_future(self._thread.submit(self._store.close)), STALLED_S)
        self._thread.shutdown(wait=False)
