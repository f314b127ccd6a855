"""What must survive a restart and a fail-over."""

from enum import StrEnum
from typing import NamedTuple

from metropace.config.schema import Mode
from metropace.control.memory import Memory
from metropace.control.plans.fingerprint import fingerprint
from metropace.control.registry import METHODS
from metropace.railway.directives import Directives
from metropace.railway.model import Railway
from metropace.service.journal import codec


class Home(StrEnum):
    """Where the daemon that stored a state keeps it."""

    UNSTATED = ""  # by a release that had no state file
    JOURNAL = "journal"
    FILE = "file"  # the journal's is then only a copy


class Choice(NamedTuple):
    """An operator's choice of mode."""

    mode: Mode
    at: float  # Unix time


class State(NamedTuple):
    mode: Mode
    site_mode: Mode  # the setting or the flag when this was stored, so that an edit of it shows
    epoch: int = 0  # of the daemon that stored it
    revision: int = 0
    directives: Directives = Directives()
    memory: Memory = Memory()
    model: str = ""  # what the plan in `memory` was made for
    lost: str = ""  # why an earlier state could not be recovered, until an operator sets the mode
    followed: bool = False  # a standby's copy, which may be behind the leader's
    home: Home = Home.UNSTATED
    flag: Mode | None = None  # `run --mode`, of the daemon that stored it
    choice: Choice | None = None  # the last, unless a start has since gone live
    deposed: bool = False  # the ATS has obeyed another daemon, until an operator sets the mode

    def order(self) -> tuple[int, int]:
        return self.epoch, self.revision

    def text(self) -> str:
        return codec.to_text(self)

    def under(self, setting: Mode, flag: Mode | None, may_enable: bool) -> "State":
        """Apply the site's setting and the start's flag. They outrank an operator only if they are news."""
        wanted = flag or setting
        state = self._replace(site_mode=wanted, flag=flag)
        if wanted is Mode.SHADOW:
            return state._replace(mode=Mode.SHADOW) if self.site_mode is Mode.LIVE else state
        if may_enable and self._live_is_news(flag) and not (self.lost or self.deposed):
            return state._replace(mode=Mode.LIVE, choice=None)
        return state

    def _live_is_news(self, flag: Mode | None) -> bool:
        if flag is Mode.LIVE:
            # A service manager repeats its flag at every restart, which is nobody's choice.
            flag_is_new = self.flag is not Mode.LIVE and self.home is not Home.UNSTATED
            return flag_is_new or self.site_mode is Mode.SHADOW
        if self.flag is Mode.SHADOW and self.choice and self.choice.mode is Mode.SHADOW:
            return False  # leaving the flag off does not undo what an operator chose
        return self.site_mode is Mode.SHADOW

    def lose(self, cause: str) -> "State":
        return self._replace(mode=Mode.SHADOW, lost=cause)


def read_state(text: str | bytes) -> State | None:
    try:
        return codec.from_text(State, text)
    except (ValueError, RecursionError):
        return None


def model_mark(railway: Railway, controller: str) -> str:
    return fingerprint(railway, METHODS[controller].planner)
