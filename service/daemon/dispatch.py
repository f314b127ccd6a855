"""Stands between the cycle and the outbox: the last check of each command, and the ATS's answers."""

import math
import time
from collections.abc import Sequence

from metropace.adapters.ats import AtsAdapter
from metropace.adapters.link import PlantClock
from metropace.adapters.warrant import Supervised, Warrant
from metropace.control.reasons import RELEASED, TAKEN_OVER
from metropace.railway.commands import Answer, Command, Outcome
from metropace.service.daemon.authority import Authority
from metropace.service.daemon.outbox import Outbox
from metropace.service.daemon.parts import Parts
from metropace.service.journal.entries import Acknowledgement
from metropace.service.journal.writer import Journal

# A cycle that has not run to its end for this long has hung. It is wall time on a bench that runs fast.
HUNG_S = 5.0


class Dispatch:
    """Lets a command leave only with the authority of that moment, and passes each answer on.

    It is also the supervisor of an adapter that must end commands itself.
    """

    def __init__(
        self, ats: AtsAdapter, authority: Authority, journal: Journal, parts: Parts, clock: PlantClock
    ) -> None:
        self._clock = clock
        self._authority = authority
        self._journal = journal
        self._parts = parts
        self._answers: list[Answer] = []
        self.outbox = Outbox(ats, may_send=self._may_send, answered=self._note_answer)
        self.cycles = 0  # that have run to their end
        self._hung_at_s = -math.inf  # on the plant clock
        if isinstance(ats, Supervised):
            ats.supervise(self)

    @property
    def warrant(self) -> Warrant:
        if not self._authority.leading:
            return Warrant.NONE
        if self._authority.sending and self._clock.now_s() < self._hung_at_s:
            return Warrant.COMMAND
        return Warrant.WITHDRAW

    def stands(self, command: Command) -> bool:
        """A command that hands a train back needs no set-point. The guard may have added to its reason."""
        return self._may_send(command) and not command.reason.startswith((TAKEN_OVER, RELEASED))

    def note_cycle(self) -> None:
        """A cycle has run to its end."""
        self.cycles += 1
        self._hung_at_s = self._clock.now_s() + HUNG_S * max(1.0, self._clock.speed)

    def post(self, commands: Sequence[Command], now_s: float) -> None:
        """Hand commands to the outbox. The journal's writer calls this, and must not fail with it."""
        with self._parts.contained("job-failed", "outbox"):
            self.outbox.post(commands, now_s)

    def take_answers(self) -> tuple[Answer, ...]:
        """Return the answers that have come since the last call, for the next snapshot."""
        answers = tuple(self._answers)
        self._answers.clear()
        return answers

    def _may_send(self, command: Command) -> bool:
        """A command may have waited for the disk or for a retry, while an operator took its train over."""
        state = self._authority.state
        is_taken_over = state.directives.taken_over.covers(command.train, command.stop)
        only_restores_timetable = command.reason in (TAKEN_OVER, RELEASED)
        if is_taken_over and not only_restores_timetable:
            return False
        return self._authority.sending and command.epoch == state.epoch

    def _note_answer(self, command: Command, outcome: Outcome) -> None:
        self._answers.append(
            Answer(train=command.train, epoch=command.epoch, sequence=command.sequence, outcome=outcome)
        )
        self._journal.add(
            Acknowledgement(
                at=time.time(),
                epoch=command.epoch,
                sequence=command.sequence,
                train=command.train,
                outcome=outcome,
            )
        )
        if outcome is Outcome.DEPOSED:
            self._authority.note_deposed(command.epoch)
