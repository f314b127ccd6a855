"""Whether this daemon may command trains, under which directives, and keeping both safe from a crash."""

import asyncio
import contextlib
import logging
import time
from pathlib import Path

from metropace.config.links import READ_ONLY
from metropace.config.problems import BadInput
from metropace.config.schema import Mode
from metropace.config.site import Site
from metropace.control.memory import Memory
from metropace.service.daemon.failures import FAILURES, STANCES, Sending, Stance
from metropace.service.daemon.recall import recall
from metropace.service.daemon.state import Choice, Home, State, model_mark, read_state
from metropace.service.daemon.state_file import StateFile
from metropace.service.daemon.unbound import Fleet, unbound_places
from metropace.service.journal.store import Store
from metropace.service.journal.writer import Journal
from metropace.service.standby.election import Election
from metropace.service.standby.etcd import Etcd, tls_for

log = logging.getLogger(__name__)

STORING_S = 2.0


class Authority:
    def __init__(
        self,
        site: Site,
        controller: str,
        journal: Path | None,
        keeps_state: bool,
        state_folder: Path | None,
        flag: Mode | None,
    ) -> None:
        """The arguments are those of `Daemon`. Raises BadInput."""
        self._railway, self._setting, self._flag = site.railway, site.daemon.mode, flag
        self._read_only = site.realtime is not None
        wanted = flag or self._setting
        self._require_possible(wanted)
        self._model = model_mark(site.railway, controller)
        self._fleet = Fleet()
        self._followed: bytes | None = None
        self._shadow_is_due = flag is Mode.SHADOW  # until it leads, or an operator chooses after its start
        self.inherited: Memory | None = None  # from another daemon, for the cycle to take up
        self.election: Election | None = None
        if site.standby:
            etcd = Etcd(site.standby, tls_for(site.standby, site.path))
            self.election = Election(etcd, site.standby.lease_s, self)

        # Nothing below may refuse the start: a new journal with no state would look like a loss.
        store = Store(journal, site.journal, site.railway_files, keeps_state)
        self.journal = Journal(store)
        self.file = StateFile(state_folder, journal if site.standby else None) if state_folder else None
        self._home = Home.FILE if self.file else Home.JOURNAL
        state, doubt = recall(store, self.file, has_standby=site.standby is not None)
        state = state or State(wanted, wanted, model=self._model, home=self._home, flag=flag)
        self.state = self._suited(state.lose(doubt) if doubt else state)
        if self.election:
            self._store(self.state)
        else:
            self._take_command(may_enable=True, last_epoch=0)
        if self.file:
            self.file.write()

    @property
    def leading(self) -> bool:
        return self.election.leading if self.election else True

    @property
    def stance(self) -> Stance:
        if not self.leading:
            return Stance.STANDBY
        if self.state.mode is Mode.SHADOW:
            return Stance.SHADOW
        if any(FAILURES[name].sending is not Sending.ALLOWED for name in self.faults()):
            return Stance.BLOCKED
        # No command leaves before its epoch is in etcd, so the next leader's is sure to be higher.
        if self.election and not (self.election.shared and self.election.shared.epoch == self.state.epoch):
            return Stance.BLOCKED
        return Stance.LIVE

    @property
    def sending(self) -> bool:
        return STANCES[self.stance].sends

    def faults(self) -> dict[str, str]:
        """The causes of the failures that bear on who may command, by alarm."""
        unbound = self._unbound(self.state)
        causes = {
            "state-lost": self.state.lost,
            "directive-unbound": unbound and f"{unbound}; end each, enter it anew, then set the mode",
            "deposed": (
                "the ATS has obeyed another daemon, with a later epoch; stop that one, then set the mode live"
                if self.state.deposed
                else ""
            ),
            "journal-failed": self.journal.fault and f"{self.journal.fault}; sending nothing",
            "election-failed": self.election.fault if self.election else "",
            "state-not-stored": self.file.fault if self.file else "",
        }
        return {name: cause for name, cause in causes.items() if cause}

    def note_trains(self, trains: set[str]) -> None:
        """Call it before each decision, with all that the ATS timetables or reports."""
        self._fleet.note(trains, self.state.directives)
        self._heed_doubts()

    def note_deposed(self, epoch: int) -> None:
        """The ATS has refused a command of this epoch, because it has obeyed a later one."""
        if self.leading and epoch == self.state.epoch and not self.state.deposed:
            self.change(self.state._replace(deposed=True))
            self._heed_doubts()

    def set_mode(self, mode: Mode) -> None:
        """An operator's choice, which settles a lost state and a deposition. Raises BadInput."""
        self._require_possible(mode)
        if mode is Mode.LIVE and (unbound := self._unbound(self.state)):
            raise BadInput(f"mode: {unbound}; end each first")
        state = self.state._replace(mode=mode, choice=Choice(mode, time.time()), lost="", deposed=False)
        if mode is Mode.LIVE and self.state.mode is Mode.SHADOW:  # another may have commanded meanwhile
            state = state._replace(epoch=self._next_epoch(last_epoch=0))
        self.change(state)

    def change(self, state: State) -> None:
        self._store(state._replace(revision=self.state.revision + 1))

    async def stored(self) -> bool:
        """Whether the state as it is now would survive a crash, after waiting a little for it to."""
        order = self.state.order()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STORING_S):
                while True:
                    if all(copy and copy.order() >= order for copy in self._copies()):
                        return True
                    await asyncio.sleep(0.01)
        return False

    def follow(self, shared: bytes) -> None:
        if shared != self._followed:
            theirs = read_state(shared) or self.state
            if self._followed is not None and theirs.choice != self.state.choice:
                self._shadow_is_due = False
            self._followed = shared
            self._inherit(theirs._replace(followed=True))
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
        self._take_command(may_enable=not (last_epoch or self.state.epoch), last_epoch=last_epoch)
        return self.state.epoch

    def _take_command(self, may_enable: bool, last_epoch: int) -> None:
        state = self.state.under(self._setting, self._flag, may_enable)
        if self._shadow_is_due:
            state = state._replace(mode=Mode.SHADOW)
            self._shadow_is_due = False
        self.change(state._replace(epoch=self._next_epoch(last_epoch), followed=False, home=self._home))
        self._heed_doubts()
        if self._flag is Mode.LIVE and self.state.mode is Mode.SHADOW:
            log.warning("staying in shadow", extra={"remedy": "an operator must set the mode live"})

    def _next_epoch(self, last_epoch: int) -> int:
        """The clock outranks a daemon that we know nothing of; the counts outrank a clock set back."""
        return max(time.time_ns() // 1_000_000, self.state.epoch + 1, last_epoch + 1)

    def _heed_doubts(self) -> None:
        """A standby leaves this to the leader, whose state it only copies."""
        if self.state.mode is Mode.SHADOW or self.state.followed or not self.leading:
            return
        if any(FAILURES[name].sending is Sending.SHADOW for name in self.faults()):
            self.change(self.state._replace(mode=Mode.SHADOW))

    def _unbound(self, state: State) -> str:
        found = unbound_places(state.directives, self._railway) + self._fleet.unbound(state.directives)
        return f"these name what the line does not have: {', '.join(found)}" if found else ""

    def _require_possible(self, mode: Mode) -> None:
        if self._read_only and mode is Mode.LIVE:
            raise BadInput(f"mode: {READ_ONLY}")

    def _inherit(self, state: State) -> None:
        state = self._suited(state)
        if state.memory != self.state.memory:
            self.inherited = state.memory
        self.state = state._replace(home=self._home)

    def _suited(self, state: State) -> State:
        """A plan is of use only to the railway and the controller that it was made for."""
        if self._read_only:  # the state may come from a time when the site had an ATS
            state = state._replace(mode=Mode.SHADOW)
        return state if state.model == self._model else state._replace(memory=Memory(), model=self._model)

    def _store(self, state: State) -> None:
        self.state = state
        self.journal.add(state)
        if self.file:
            self.file.store(state)

    def _copies(self) -> list[State | None]:
        copies = [self.journal.state_on_disk]
        if self.file:
            copies.append(self.file.on_disk)
        if self.election:
            copies.append(self.election.shared)
        return copies
