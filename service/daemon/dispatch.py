"""Stands between the cycle and the outbox: the last check of each command, and the ATS's answers."""

import time
from collections.abc import Sequence

from metropace.adapters.ats import AtsAdapter
from metropace.control.reasons import RELEASED, TAKEN_OVER
from metropace.railway.commands import Answer, Command, Outcome
from metropace.service.daemon.authority import Authority
from metropace.service.daemon.outbox import Outbox
from metropace.service.daemon.parts import Parts
from metropace.service.journal.entries import Acknowledgement
from metropace.service.journal.writer import Journal


class Dispatch:
    """Lets a command leave only with the authority of that moment, and passes each answer on."""

    def __init__(self, ats: AtsAdapter, authority: Authority, journal: Journal, parts: Parts) -> None:
        self._authority = authority
        self._journal = journal
        self._parts = parts
        self._answers: list[Answer] = []
        self.outbox = Outbox(ats, may_send=self._may_send, answered=self._note_answer)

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
