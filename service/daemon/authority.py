"""Decides whether this daemon may command trains, and under which directives.

It sends commands only while all of these hold (`Authority.stance`):

1. It leads. With no standby, it always does.
2. The mode is live. `state` says how the setting, the flag and the operators settle the mode.
3. No failure pauses the commands or forces shadow. `failures` lists those that do.
4. With a standby, its epoch is in etcd.

Every change of the state passes through here, and is stored at once.
"""

import asyncio
import contextlib
import logging
import time
from pathlib import Path

from metropace.config.ats_tags import TagLink
from metropace.config.links import READ_ONLY
from metropace.config.problems import BadInput
from metropace.config.schema import Mode
from metropace.config.site import Site
from metropace.control.memory import Memory
from metropace.control.plans.fingerprint import fingerprint
from metropace.control.registry import METHODS
from metropace.service.daemon.failures import FAILURES, STANCES, Sending, Stance
from metropace.service.daemon.state import Choice, State
from metropace.service.daemon.state_text import read_state
from metropace.service.daemon.storage import Storage, is_up_to_date
from metropace.service.daemon.unbound import Fleet, unbound_places
from metropace.service.standby.election import Election
from metropace.service.standby.etcd import Etcd

log = logging.getLogger(__name__)

STORING_S = 2.0  # an operator waits this long at most to hear whether an action was stored
STORING_CHECK_S = 0.01


class Authority:
    """Holds the state, and changes it for a start, an operator, the ATS or the election."""

    def __init__(
        self,
        site: Site,
        controller: str,
        *,
        journal: Path | None,
        keeps_state: bool,
        state_folder: Path | None,
        flag: Mode | None,
    ) -> None:
        """Take up the stored state, or raise BadInput. The arguments are those of `Daemon`."""
        self._railway = site.railway
        self._setting = site.daemon.mode
        self._flag = flag
        self._live_obstacle = _live_obstacle(site)
        self._require_possible(flag or self._setting)
        self._fingerprint = fingerprint(site.railway, METHODS[controller].planner)
        self._fleet = Fleet()
        self._last_followed: bytes | None = None
        # `--mode shadow` outranks every earlier choice. On a standby it waits until this daemon leads,
        # and lapses if an operator chooses meanwhile.
        self._shadow_flag_is_pending = flag is Mode.SHADOW
        self.inherited: Memory | None = None  # from another daemon, until the cycle takes it up
        self.election: Election[State] | None = None
        if site.standby:
            etcd = Etcd(site.standby, site.path)
            self.election = Election(etcd, site.standby.lease_s, member=self)

        # Nothing after this may refuse the start: a new journal with no state would look like a loss.
        self.storage = Storage(site, journal=journal, state_folder=state_folder, keeps_state=keeps_state)
        self.state = self._fitted(self._state_at_start())
        if self.election:
            self._store(self.state)
        else:
            self._take_command(may_go_live=True)
        if self.storage.file:
            self.storage.file.write()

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
        if not self._epoch_is_shared():
            return Stance.BLOCKED
        return Stance.LIVE

    @property
    def sending(self) -> bool:
        return STANCES[self.stance].sends

    def faults(self) -> dict[str, str]:
        """Return the cause of each failure that bears on who may command, under the name of its alarm."""
        causes = {}
        if self.state.lost:
            causes["state-lost"] = self.state.lost
        if unbound := self._unbound_directives():
            causes["directive-unbound"] = f"{unbound}; end each, enter it anew, then set the mode"
        if self.state.deposed:
            causes["deposed"] = (
                "the ATS has obeyed another daemon, with a later epoch; stop that one, then set the mode live"
            )
        if journal_fault := self.storage.journal.fault:
            causes["journal-failed"] = f"{journal_fault}; sending nothing"
        if self.election and (election_fault := self.election.fault):
            causes["election-failed"] = election_fault
        if self.storage.file and (file_fault := self.storage.file.fault):
            causes["state-not-stored"] = file_fault
        return causes

    # What the cycle and the operators tell it.

    def note_trains(self, trains: set[str]) -> None:
        """Take the names of all trains that the ATS timetables or reports. Call it before each decision."""
        self._fleet.note(trains, self.state.directives)
        self._fall_to_shadow_if_in_doubt()

    def take_inherited(self) -> Memory | None:
        """Return the memory of another daemon's controller, if one has come since the last call."""
        memory = self.inherited
        self.inherited = None
        return memory

    def note_deposed(self, epoch: int) -> None:
        """The ATS has refused a command of this epoch, because it has obeyed a later one."""
        if self.leading and epoch == self.state.epoch and not self.state.deposed:
            self.change(self.state._replace(deposed=True))
            self._fall_to_shadow_if_in_doubt()

    def set_mode(self, mode: Mode) -> None:
        """Apply an operator's choice, which also settles a lost state and a deposition. Raise BadInput."""
        self._require_possible(mode)
        unbound = self._unbound_directives()
        if mode is Mode.LIVE and unbound:
            raise BadInput(f"mode: {unbound}; end each first")
        choice = Choice(mode=mode, at=time.time())
        state = self.state._replace(mode=mode, choice=choice, lost="", deposed=False)
        if mode is Mode.LIVE and self.state.mode is Mode.SHADOW:  # another may have commanded meanwhile
            state = state._replace(epoch=self._next_epoch())
        self.change(state)

    def change(self, state: State) -> None:
        """Make this the state, as the next revision."""
        self._store(state._replace(revision=self.state.revision + 1))

    async def stored(self) -> bool:
        """Tell whether the state as it is now would survive a crash, after waiting a little for it to."""
        state = self.state
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STORING_S):
                while True:
                    is_shared = self.election is None or is_up_to_date(self.election.shared, state)
                    if is_shared and self.storage.holds(state):
                        return True
                    await asyncio.sleep(STORING_CHECK_S)
        return False

    # What the election tells it.

    def follow(self, shared: bytes) -> None:
        """Copy the leader's state. If that cannot be read, our own stands in for it."""
        if shared == self._last_followed:
            return
        theirs = read_state(shared) or self.state
        is_first_copy = self._last_followed is None
        if not is_first_copy and theirs.choice != self.state.choice:
            self._shadow_flag_is_pending = False
        self._last_followed = shared
        self._inherit(theirs._replace(followed=True))
        self._store(self.state)

    def lead(self, shared: bytes | None, last_epoch: int) -> int:
        """Take command with the last leader's state, unless our own is newer. Return the new epoch."""
        own = self.state
        theirs = read_state(shared) if shared else None
        if theirs and theirs.order() >= own.order():
            self._inherit(theirs)
        elif shared and not theirs:
            self.state = own.lose("the last leader's state in etcd is unreadable")
        elif own.followed or last_epoch > own.epoch:
            self.state = own.lose("the last leader's state is missing from etcd")
        self._last_followed = None
        # The daemons' own sites may differ, and a fail-over must never be what starts the commands.
        is_first_leader = last_epoch == 0 and self.state.epoch == 0
        self._take_command(may_go_live=is_first_leader, last_epoch=last_epoch)
        return self.state.epoch

    # The rules that those share.

    def _state_at_start(self) -> State:
        recalled = self.storage.recalled
        asked = self._flag or self._setting
        state = recalled.state or State(
            mode=asked, site_mode=asked, model=self._fingerprint, home=self.storage.home, flag=self._flag
        )
        return state.lose(recalled.doubt) if recalled.doubt else state

    def _take_command(self, *, may_go_live: bool, last_epoch: int = 0) -> None:
        """Let this daemon's setting and flag have their say, and begin a new epoch."""
        state = self.state.under(setting=self._setting, flag=self._flag, may_go_live=may_go_live)
        if self._shadow_flag_is_pending:
            state = state._replace(mode=Mode.SHADOW)
            self._shadow_flag_is_pending = False
        epoch = self._next_epoch(last_epoch)
        self.change(state._replace(epoch=epoch, followed=False, home=self.storage.home))
        self._fall_to_shadow_if_in_doubt()
        if self._flag is Mode.LIVE and self.state.mode is Mode.SHADOW:
            log.warning("staying in shadow", extra={"remedy": "an operator must set the mode live"})

    def _next_epoch(self, last_epoch: int = 0) -> int:
        """The clock outranks a daemon that we know nothing of; the counts outrank a clock set back."""
        now_ms = time.time_ns() // 1_000_000
        return max(now_ms, self.state.epoch + 1, last_epoch + 1)

    def _epoch_is_shared(self) -> bool:
        """No command leaves before its epoch is in etcd, so the next leader's is sure to be higher."""
        if self.election is None:
            return True
        return self.election.shared is not None and self.election.shared.epoch == self.state.epoch

    def _fall_to_shadow_if_in_doubt(self) -> None:
        """A standby leaves this to the leader, whose state it only copies."""
        if self.state.mode is Mode.SHADOW or self.state.followed or not self.leading:
            return
        if any(FAILURES[name].sending is Sending.SHADOW for name in self.faults()):
            self.change(self.state._replace(mode=Mode.SHADOW))

    def _unbound_directives(self) -> str:
        """Say which directives name something that the line does not have, if any do."""
        directives = self.state.directives
        found = unbound_places(directives, self._railway) + self._fleet.unbound(directives)
        return f"these name what the line does not have: {', '.join(found)}" if found else ""

    def _require_possible(self, mode: Mode) -> None:
        if self._live_obstacle and mode is Mode.LIVE:
            raise BadInput(f"mode: {self._live_obstacle}")

    def _inherit(self, state: State) -> None:
        """Make another daemon's state ours, and offer its controller's memory to the cycle."""
        state = self._fitted(state)
        if state.memory != self.state.memory:
            self.inherited = state.memory
        self.state = state._replace(home=self.storage.home)

    def _fitted(self, state: State) -> State:
        """Return a stored state without what does not hold for this daemon's site and controller."""
        if self._live_obstacle:  # the state may come from a time when the site had another ATS
            state = state._replace(mode=Mode.SHADOW)
        if state.model != self._fingerprint:  # its plan was made for another railway or another planner
            state = state._replace(memory=Memory(), model=self._fingerprint)
        return state

    def _store(self, state: State) -> None:
        self.state = state
        self.storage.store(state)


def _live_obstacle(site: Site) -> str:
    """Say why the site's ATS must never be commanded, or nothing if it may be."""
    if site.realtime:
        return READ_ONLY
    return site.ats.live_obstacle if isinstance(site.ats, TagLink) else ""
