"""One controller's stretch of the journal. The daemon and a replay both decide through it."""

from metropace.control.controller import Controller, Decision
from metropace.control.snapshot import Snapshot
from metropace.railway.model import Railway
from metropace.service.journal.entries import Opening


class Segment:
    def __init__(self, railway: Railway, opening: Opening) -> None:
        self.controller = Controller(railway, opening.controller, opening.memory)
        self.sequence = self._first = opening.sequence
        self.cycles = 0
        self.failure: Exception | None = None  # of the last step

    def step(self, snapshot: Snapshot) -> Decision:
        self.cycles += 1
        try:
            commands, plan_wanted = self.controller.step(self._renumbered(snapshot))
        except Exception as failure:  # commands expire by themselves, so the line is safe while we try again
            self.failure = failure
            return Decision([], None)
        # The ATS ignores a number that it has seen in this epoch, so a new controller numbers on.
        commands = [command._replace(sequence=self._first + command.sequence) for command in commands]
        self.sequence, self.failure = commands[-1].sequence if commands else self.sequence, None
        return Decision(commands, plan_wanted)

    def _renumbered(self, snapshot: Snapshot) -> Snapshot:
        """The controller gets the answers to its own commands alone, under the numbers that it gave them."""
        if not snapshot.answers:
            return snapshot
        own = tuple(
            answer._replace(sequence=answer.sequence - self._first)
            for answer in snapshot.answers
            if answer.sequence > self._first
        )
        return snapshot._replace(answers=own)
