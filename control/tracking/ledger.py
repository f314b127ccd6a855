"""Keeps account of which of the commands that were sent stand in the ATS."""

from collections.abc import Container

from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.tracking import RETRY_S
from metropace.railway.commands import Answer, Command, Outcome
from metropace.railway.timetable import Visit

FINAL_REFUSALS = (Outcome.TOO_LATE, Outcome.NO_SET_POINT)  # asking again for that stop would not help
REFUSALS = (Outcome.INVALID, Outcome.EXPIRED, Outcome.DEPOSED, *FINAL_REFUSALS)
COMMANDS_KEPT = 16  # for each train. At one a cycle, that outlasts the wait for any answer


class Ledger:
    """A command is taken to stand until the ATS refuses it, since an unanswered one may have arrived."""

    def __init__(self) -> None:
        self._sent: dict[str, list[Command]] = {}  # by train, oldest first

    def note_sent(self, train: TrackedTrain, command: Command) -> None:
        train.in_force = command
        sent = self._sent.setdefault(command.train, [])
        sent.append(command)
        del sent[:-COMMANDS_KEPT]

    def note_answer(self, answer: Answer, train: TrackedTrain | None, now_s: float) -> None:
        """A refused command never stood, so the one before it still does, and the train is decided again."""
        if answer.outcome not in REFUSALS:
            return
        refused = self._strike_out(answer)
        if refused is None or train is None:
            return
        standing = self._standing(answer.train)
        if train.in_force is refused:
            train.in_force = _if_for(standing, train.visit)
        if train.left_on is refused:
            train.left_on = _if_left_on(standing, train)
        if train.command is refused and answer.outcome not in FINAL_REFUSALS:
            train.command = None
            train.review_s = min(train.review_s, now_s + RETRY_S)

    def recall(self, train: TrackedTrain, before: TrackedTrain | None) -> None:
        """Give a train's new record the commands that bear on it."""
        standing = self._standing(train.duty.train)
        train.in_force = _if_for(standing, train.visit)
        if before and before.report.stop == train.report.stop:
            train.left_on = before.left_on
            train.command = _if_for(before.command, train.visit)
        else:
            train.left_on = _if_left_on(standing, train)

    def keep_only(self, trains: Container[str]) -> None:
        self._sent = {train: sent for train, sent in self._sent.items() if train in trains}

    def _standing(self, train: str) -> Command | None:
        """Return the train's last command that was not refused. It may have expired."""
        sent = self._sent.get(train)
        return sent[-1] if sent else None

    def _strike_out(self, answer: Answer) -> Command | None:
        """Forget the command that this answer is for, and return it."""
        sent = self._sent.get(answer.train, [])
        for command in sent:
            if command.epoch == answer.epoch and command.sequence == answer.sequence:
                sent.remove(command)
                return command
        return None


def _if_for(command: Command | None, visit: Visit | None) -> Command | None:
    """Return the command if it is for the departure from this visit."""
    if command and visit and command.trip == visit.leaving_trip and command.stop == visit.stop:
        return command
    return None


def _if_left_on(command: Command | None, train: TrackedTrain) -> Command | None:
    """Return the command if it was in force when the train began its last run."""
    command = _if_for(command, train.previous)
    left_s = train.report.departure_s or 0.0
    return command if command and left_s <= command.expiry_s else None
