"""One controller's stretch of the journal. The daemon and a replay both decide through it."""

from metropace.control.controller import Controller, Decision
from metropace.control.snapshot import Snapshot
from metropace.railway.model import Railway
from metropace.service.journal.entries import Opening


class Segment:
    """A new controller, whose failures are caught and whose commands are numbered on from the last one's.

    A controller numbers its commands from 1, but the ATS ignores a number that it has seen in this epoch.
    """

    def __init__(self, railway: Railway, opening: Opening) -> None:
        self.controller = Controller(railway, opening.controller, opening.memory)
        self._sequence_before = opening.sequence
        self.sequence = opening.sequence  # of the last command
        self.cycles = 0
        self.failure: Exception | None = None  # of the last step

    def step(self, snapshot: Snapshot) -> Decision:
        """Step the controller. If it fails, decide nothing and keep the cause in `failure`."""
        self.cycles += 1
        try:
            decision = self.controller.step(self._with_own_answers(snapshot))
        except Exception as failure:  # commands expire by themselves, so the line is safe while we try again
            self.failure = failure
            return Decision(commands=[], plan_wanted=None)
        self.failure = None
        if not decision.commands:
            return decision
        commands = [
            command._replace(sequence=self._sequence_before + command.sequence)
            for command in decision.commands
        ]
        self.sequence = commands[-1].sequence
        return decision._replace(commands=commands)

    def _with_own_answers(self, snapshot: Snapshot) -> Snapshot:
        """Keep only the answers to this controller's commands, under the numbers that it gave them."""
        if not snapshot.answers:
            return snapshot
        own = tuple(
            answer._replace(sequence=answer.sequence - self._sequence_before)
            for answer in snapshot.answers
            if answer.sequence > self._sequence_before
        )
        return snapshot._replace(answers=own)
