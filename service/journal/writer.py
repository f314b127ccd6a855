"""Takes entries from the cycle at once, and writes them in a thread."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from metropace.service.journal.entries import Cycle, Entry, Event, Opening, StateCopy
from metropace.service.journal.store import Renewed, Store

STALLED_S = 5.0  # of wall time. A write that takes longer counts as failed, and stops the commands
RETRY_S = 1.0  # between tries of a disk that has failed
EVENTS_KEPT = 5000  # through a fault; the limit keeps a long one from filling the memory


class _Waiting(NamedTuple):
    """An entry that is yet to be written, and what to do once it is on disk."""

    entry: Entry
    then: Callable[[], object] | None = None


class Journal:
    """The daemon's way into the journal. No call waits for the disk.

    While the disk fails, events and the newest state are held back, and are written when it works again.
    Cycles are lost. The cycles after such a gap would not replay, so they too are dropped until the daemon
    opens a new segment, for which `wants_opening` asks.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="journal")
        self._due = asyncio.Event()
        self._waiting: list[_Waiting] = []
        self._openings_waiting = 0
        self._writing_since: float | None = None
        self._error = ""
        self._has_gap = False
        self._held_events: deque[Event] = deque(maxlen=EVENTS_KEPT)
        self._held_state: StateCopy | None = None
        self.state_on_disk: StateCopy | None = None

    @property
    def fault(self) -> str:
        """Say why entries do not reach the disk, if they do not."""
        if self._writing_since and time.monotonic() - self._writing_since > STALLED_S:
            return f"the disk has not answered for {STALLED_S:g} s"
        return self._error

    @property
    def is_idle(self) -> bool:
        """Tell whether nothing is being written, and nothing waits to be."""
        return not (self._due.is_set() or self._writing_since)

    @property
    def damage(self) -> str:
        """Say what is wrong with the record although entries reach the disk, if anything is."""
        return self._store.damage

    @property
    def wants_opening(self) -> bool:
        """Tell whether the daemon should begin a new segment."""
        if self.fault:
            return False
        return self._has_gap or (self._store.segment_is_full and not self._openings_waiting)

    def add(self, entry: Entry, then: Callable[[], object] | None = None) -> None:
        """Have the entry written. `then` is called once it is on disk, and never if the write fails."""
        if self.fault or (self._has_gap and isinstance(entry, Cycle)):
            self._hold_back(entry)
        else:
            if isinstance(entry, Opening):
                self._has_gap = False
                self._openings_waiting += 1
            self._waiting.append(_Waiting(entry, then))
        self._due.set()

    async def run(self) -> None:
        """Write until cancelled. Then write what is left, and close the file."""
        try:
            while True:
                await self._due.wait()
                self._due.clear()
                await self._write_waiting()
                while self._error:
                    await asyncio.sleep(RETRY_S)
                    await self._in_thread(self._store.check_room)
                    self._due.set()
        finally:
            await self._finish()

    async def _write_waiting(self) -> None:
        batch = self._take_batch()
        if await self._in_thread(partial(self._store.write, [each.entry for each in batch])):
            self._note_written(batch)
        else:
            # What came during the write is given up too, because its cycles follow those that were lost.
            unwritten = batch + self._waiting
            self._waiting = []
            self._note_unwritten(unwritten)

    def _take_batch(self) -> list[_Waiting]:
        """Take what was held back, and then what is waiting."""
        batch = [_Waiting(event) for event in self._held_events]
        if self._held_state:
            batch.append(_Waiting(self._held_state))
        batch += self._waiting
        self._held_events.clear()
        self._held_state = None
        self._waiting = []
        # The file keeps the state that is written last, so that must be the newest.
        states = [each.entry for each in batch if isinstance(each.entry, StateCopy)]
        if len(states) > 1:
            batch.append(_Waiting(max(states, key=lambda state: state.order)))
        return batch

    def _note_written(self, batch: list[_Waiting]) -> None:
        for each in batch:
            if isinstance(each.entry, Opening):
                self._openings_waiting -= 1
            if isinstance(each.entry, StateCopy):
                self.state_on_disk = _newer(each.entry, self.state_on_disk)
            elif each.then:
                each.then()

    def _note_unwritten(self, batch: list[_Waiting]) -> None:
        for each in batch:
            if isinstance(each.entry, Opening):
                self._openings_waiting -= 1
            self._hold_back(each.entry)

    def _hold_back(self, entry: Entry) -> None:
        if isinstance(entry, Cycle | Opening):
            self._has_gap = True
        elif isinstance(entry, StateCopy):
            self._held_state = _newer(entry, self._held_state)
        else:
            self._held_events.append(entry)

    async def _in_thread(self, work: Callable[[], None]) -> bool:
        """Do the store's work, and return whether it succeeded."""
        self._writing_since = time.monotonic()
        try:
            # It is shielded, so that a stop does not drop a batch that the thread has yet to begin.
            await asyncio.shield(asyncio.wrap_future(self._thread.submit(work)))
        except Renewed:
            self._begin_again()
            return False
        except Exception as failure:  # whatever it is, no command may leave unrecorded
            self._error = str(failure) or type(failure).__name__
            return False
        finally:
            self._writing_since = None
        self._error = ""
        return True

    def _begin_again(self) -> None:
        """The store has begun a new file, which needs an opening and the state."""
        if self.state_on_disk:
            self._hold_back(self.state_on_disk)
        self.state_on_disk = None
        self._has_gap = True
        self._due.set()

    async def _finish(self) -> None:
        self._thread.submit(self._store.write, [each.entry for each in self._take_batch()])
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.wrap_future(self._thread.submit(self._store.close)), STALLED_S)
        self._thread.shutdown(wait=False)


def _newer(state: StateCopy, other: StateCopy | None) -> StateCopy:
    """Return the newer of two states, or the first if they are equally new."""
    return other if other and other.order > state.order else state
