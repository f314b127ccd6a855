"""Which of the commands that were sent stand in the ATS."""

from collections.abc import Container

from metropace.railway.commands import Answer, Command, Outcome

REFUSALS = (Outcome.INVALID, Outcome.EXPIRED, Outcome.TOO_LATE, Outcome.DEPOSED)
COMMANDS_KEPT = 16  # for each train. At one a cycle, that outlasts the wait for any answer


class Ledger:
    """A command is taken to stand until the ATS refuses it, since an unanswered one may have arrived."""

    def __init__(self) -> None:
        self._sent: dict[str, list[Command]] = {}  # by train, oldest first

    def standing(self, train: str) -> Command | None:
        """The train's last command that was not refused. It may have expired."""
        sent = self._sent.get(train)
        return sent[-1] if sent else None

    def add(self, command: Command) -> None:
        sent = self._sent.setdefault(command.train, [])
        sent.append(command)
        del sent[:-COMMANDS_KEPT]

    def strike_out(self, answer: Answer) -> Command | None:
        """Forget the command that this answer refuses, and give it. Any other answer gives None."""
        if answer.outcome not in REFUSALS:
            return None
        sent = self._sent.get(answer.train, [])
        for command in sent:
            if (command.epoch, command.sequence) == (answer.epoch, answer.sequence):
                sent.remove(command)
                return command
        return None

    def keep_only(self, trains: Container[str]) -> None:
        self._sent = {train: sent for train, sent in self._sent.items() if train in trains}
