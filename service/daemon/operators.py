"""Carries out operators' actions, and records who took them."""

import logging
import time
from dataclasses import dataclass

from metropace.adapters.ats import AtsAdapter
from metropace.config.problems import BadInput
from metropace.railway.model import Railway
from metropace.service.daemon.actions import Acknowledge, Action, Known, SetMode
from metropace.service.daemon.alarms import Alarms, Key
from metropace.service.daemon.authority import Authority
from metropace.service.daemon.failures import STANCES
from metropace.service.daemon.links import train_names
from metropace.service.daemon.parts import Parts
from metropace.service.journal.entries import ActionTaken
from metropace.service.journal.writer import Journal

log = logging.getLogger(__name__)


class NotLeading(Exception):
    """The action was given to a standby."""


@dataclass(frozen=True, kw_only=True)
class Operators:
    """The operators' way into the daemon. A standby takes no action but the acknowledgement of an alarm."""

    railway: Railway
    authority: Authority
    journal: Journal
    alarms: Alarms
    ats: AtsAdapter
    parts: Parts

    async def act(self, action: Action, operator: str) -> bool:
        """Carry out an action, which binds from the next cycle, and tell whether it would survive a crash.

        Raise BadInput if the action makes no sense, and NotLeading if it is not for this daemon.
        """
        takes_actions = STANCES[self.authority.stance].takes_actions
        if isinstance(action, Acknowledge):
            self._acknowledge(action)
        elif not takes_actions:
            leader = self.authority.election and self.authority.election.leader
            raise NotLeading(f"this daemon is a standby; the leader is {leader or 'nobody'}")

        if isinstance(action, SetMode):
            self.authority.set_mode(action.mode)
        elif takes_actions:
            # Even an acknowledgement makes a new revision: once that is stored, so is the action's record.
            directives = action.applied(self.authority.state.directives, self._known())
            self.authority.change(self.authority.state._replace(directives=directives))

        self.journal.add(ActionTaken(at=time.time(), operator=operator, action=action.model_dump_json()))
        log.info("operator action", extra={"operator": operator, "action": action.model_dump(mode="json")})
        if takes_actions:
            return await self.authority.stored()
        return not self.journal.fault

    def _acknowledge(self, action: Acknowledge) -> None:
        key = Key(name=action.alarm, subject=action.subject)
        if key not in self.alarms.standing:
            words = f"{action.alarm} {action.subject}".strip()
            raise BadInput(f"acknowledge: {words!r} does not stand")
        self.alarms.acknowledge(key)

    def _known(self) -> Known:
        """An operator must be able to take the line over even while the ATS's adapter is failing."""
        with self.parts.contained("job-failed", "ATS link"):
            if view := self.ats.latest():
                return Known(self.railway, trains=train_names(view), trains_running=len(view.traffic.trains))
        return Known(self.railway, trains=set(), trains_running=0)
