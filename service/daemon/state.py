"""The mode, the operators' directives and the plan must survive a restart and a fail-over.

Three parties have a say in the mode: the site's *setting* (`daemon.mode`), the *flag* of a start
(`run --mode`), and an operator's *choice*. The last to have spoken wins. A setting or a flag speaks only
when it differs from the one that the state was stored under, so a plain restart undoes no operator's choice.
"""

from enum import StrEnum
from typing import NamedTuple

from metropace.config.schema import Mode
from metropace.control.memory import Memory
from metropace.railway.directives import Directives
from metropace.service.journal import codec
from metropace.service.journal.layouts import as_objects


class Home(StrEnum):
    """The daemon that stored a state keeps it in one of these places."""

    UNSTATED = ""  # it was stored by a release that had neither a state file nor the flag
    JOURNAL = "journal"
    FILE = "file"  # the journal then holds only a copy


class Choice(NamedTuple):
    """An operator's choice of mode."""

    mode: Mode
    at: float  # Unix time


class State(NamedTuple):
    """All that a daemon hands on to the next.

    Give a new field here or in the directives a blank default: None, False, or an empty text or tuple.
    An older release can then take the state over for as long as the field is not in use.
    """

    mode: Mode
    site_mode: Mode  # the flag, or else the setting, that this was stored under
    epoch: int = 0  # the term of command of the daemon that stored it; the ATS obeys only the highest
    revision: int = 0  # it grows with every change
    directives: Directives = Directives()
    memory: Memory = Memory()
    model: str = ""  # the fingerprint of what the plan in `memory` was made for
    lost: str = ""  # why an earlier state could not be recovered; it stays until an operator sets the mode
    followed: bool = False  # this is a standby's copy, which may be behind the leader's
    home: Home = Home.UNSTATED
    flag: Mode | None = None  # of the daemon that stored it
    choice: Choice | None = None  # the last one, unless a start has gone live since
    deposed: bool = False  # the ATS has obeyed another daemon; it stays until an operator sets the mode

    def order(self) -> tuple[int, int]:
        """Return what tells the newer of two states."""
        return self.epoch, self.revision

    def text(self) -> str:
        """Return the state as it is stored everywhere: JSON, with each record as an object."""
        return codec.to_text(as_objects(self))

    def lose(self, cause: str) -> "State":
        """Return this state, marked as perhaps not the last word, and so in shadow."""
        return self._replace(mode=Mode.SHADOW, lost=cause)

    def under(self, *, setting: Mode, flag: Mode | None, may_go_live: bool) -> "State":
        """Return the state once the setting and the flag of a daemon that takes command have spoken."""
        asked = flag or setting
        state = self._replace(site_mode=asked, flag=flag)
        if asked is Mode.SHADOW:
            shadow_is_news = self.site_mode is Mode.LIVE
            return state._replace(mode=Mode.SHADOW) if shadow_is_news else state
        awaits_operator = bool(self.lost) or self.deposed
        if may_go_live and self._live_is_news(flag) and not awaits_operator:
            return state._replace(mode=Mode.LIVE, choice=None)
        return state

    def _live_is_news(self, flag: Mode | None) -> bool:
        """Tell whether a start that asks for live, by its flag or else by the setting, says anything new."""
        asked_for_shadow_before = self.site_mode is Mode.SHADOW
        if flag is Mode.LIVE:
            # A service manager repeats its flag at every restart, which is nobody's choice.
            flag_is_new = self.flag is not Mode.LIVE and self.home is not Home.UNSTATED
            return flag_is_new or asked_for_shadow_before
        operator_chose_shadow = self.choice is not None and self.choice.mode is Mode.SHADOW
        if self.flag is Mode.SHADOW and operator_chose_shadow:
            return False  # leaving the flag off does not undo what an operator chose
        return asked_for_shadow_before
