"""What must survive a restart and a fail-over."""

import hashlib
from typing import NamedTuple

from metropace.config.schema import Mode
from metropace.control.memory import Memory
from metropace.railway.directives import Directives
from metropace.railway.model import Railway
from metropace.service.journal import codec


class State(NamedTuple):
    mode: Mode
    site_mode: Mode  # the setting when this was stored, so that an edit of it shows
    epoch: int = 0  # of the daemon that stored it
    revision: int = 0
    directives: Directives = Directives()
    memory: Memory = Memory()
    model: str = ""  # what the plan in `memory` was made for
    lost: str = ""  # why an earlier state could not be recovered, until an operator sets the mode
    followed: bool = False  # a standby's copy, which may be behind the leader's

    def order(self) -> tuple[int, int]:
        return self.epoch, self.revision

    def text(self) -> str:
        return codec.to_text(self)

    def under(self, site_mode: Mode, may_enable: bool) -> "State":
        """An edit of the site's mode outranks what an operator chose before it."""
        if site_mode is self.site_mode:
            return self
        refused = site_mode is Mode.LIVE and (self.lost or not may_enable)
        return self._replace(mode=self.mode if refused else site_mode, site_mode=site_mode)

    def lose(self, cause: str) -> "State":
        return self._replace(mode=Mode.SHADOW, lost=cause)


def read_state(text: str | bytes) -> State | None:
    try:
        return codec.from_text(State, text)
    except (ValueError, RecursionError):
        return None


def model_mark(railway: Railway, controller: str) -> str:
    return hashlib.sha256(repr((railway, controller)).encode()).hexdigest()[:16]
