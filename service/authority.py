"""Whether this daemon may command trains, under which directives, and keeping both safe from a crash."""

import asyncio
import contextlib
import logging
import time

from metropace.config.links import READ_ONLY
from metropace.config.problems import BadInput
from metropace.config.schema import Mode
from metropace.config.site import Site
from metropace.control.memory import Memory
from metropace.service.election import Election
from metropace.service.etcd import Etcd, tls_for
from metropace.service.journal.writer import Journal
from metropace.service.state import State, model_mark, read_state

log = logging.getLogger(__name__)

STORING_S = 2.0


class Authority:
    def __init__(self, site: Site, controller: str, journal: Journal, stored: str | None) -> None:
        self._site_mode, self._journal = site.daemon.mode, journal
        self._read_only = site.realtime is not None
        self.require_possible(self._site_mode)
        self._model = model_mark(site.railway, controller)
        self._on_disk: State | None = None
        self._followed: bytes | None = None
        self.inherited: Memory | None = None  # from another daemon, for the cycle to take up
        self.election = (
            None
            if site.standby is None
            else Election(Etcd(site.standby, tls_for(site.standby, site.path)), site.standby.lease_s, self)
        )
        first = State(self._site_mode, self._site_mode, model=self._model)
        state = first if stored is None else read_state(stored)
        self.state = self._suited(state or first.lose("the state in the journal is unreadable"))
        if not self.election:
            self._begin_epoch(self.state.under(self._site_mode, may_enable=True), 0)

    @property
    def leading(self) -> bool:
        return self.election.leading if self.election else True

    @property
    def sending(self) -> bool:
        return self.state.mode is Mode.LIVE and self.leading and not self._journal.fault

    def require_possible(self, mode: Mode) -> None:
        if self._read_only and mode is Mode.LIVE:
            raise BadInput(f"mode: {READ_ONLY}")

    def change(self, state: State) -> None:
        self._store(state._replace(revision=self.state.revision + 1))

    async def stored(self) -> bool:
        """Whether the state as it is now would survive a crash, after waiting a little for it to."""
        order = self.state.order()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STORING_S):
                while True:
                    copies = [self._on_disk, *([self.election.shared] if self.election else [])]
                    if all(copy and copy.order() >= order for copy in copies):
                        return True
                    await asyncio.sleep(0.01)
        return False

    def follow(self, shared: bytes) -> None:
        if shared != self._followed:
            self._followed = shared
            self._inherit((read_state(shared) or self.state)._replace(followed=True))
            self._store(self.state)

    def lead(self, shared: bytes | None, last_epoch: int) -> int:
        own, theirs = self.state, read_state(shared) if shared else None
        if theirs and theirs.order() >= own.order():
            self._inherit(theirs)
        elif shared and not theirs:
            self.state = own.lose("the last leader's state in etcd is unreadable")
        elif own.followed or last_epoch > own.epoch:
            self.state = own.lose("the last leader's state is missing from etcd")
        self._followed = None
        # The daemons' own sites may differ, and a fail-over must never be what starts the commands.
        self._begin_epoch(self.state.under(self._site_mode, may_enable=False), last_epoch)
        return self.state.epoch

    def _begin_epoch(self, state: State, last_epoch: int) -> None:
        """The clock outranks a daemon that we know nothing of; the counts outrank a clock set back."""
        epoch = max(time.time_ns() // 1_000_000, state.epoch + 1, last_epoch + 1)
        self.change(state._replace(epoch=epoch, followed=False))

    def _inherit(self, state: State) -> None:
        state = self._suited(state)
        if state.memory != self.state.memory:
            self.inherited = state.memory
        self.state = state

    def _suited(self, state: State) -> State:
        """A plan is of use only to the railway and the controller that it was made for."""
        if self._read_only:  # the state may come from a time when the site had an ATS
            state = state._replace(mode=Mode.SHADOW)
        return state if state.model == self._model else state._replace(memory=Memory(), model=self._model)

    def _store(self, state: State) -> None:
        self.state = state
        self._journal.add(state, lambda: setattr(self, "_on_disk", state))
