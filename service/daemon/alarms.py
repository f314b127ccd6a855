"""The alarms that stand, by rank. Each clears when its cause does."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from metropace.service.daemon.failures import Rank, failure_named
from metropace.service.journal.entries import AlarmEvent
from metropace.service.text import encodable

log = logging.getLogger(__name__)


class Key(NamedTuple):
    """An alarm's name and subject tell it from any other."""

    name: str
    subject: str = ""  # the link or the part that it is about, if any


class Change(StrEnum):
    """One of these has happened to an alarm, as the journal and the log put it."""

    RAISED = "raised"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"


@dataclass(kw_only=True)
class Alarm:
    """An alarm that stands. Its cause follows the latest cycle."""

    name: str
    subject: str
    rank: Rank
    cause: str
    since: float  # Unix time
    loses: str  # what the line does without meanwhile
    acknowledged: bool = False


class Alarms:
    """Raises and clears alarms as their causes come and go, and logs and records each change."""

    def __init__(self, record: Callable[[AlarmEvent], None], ats: str) -> None:
        """`ats` is the name of the ATS's link, whose alarms rank higher than a substation's."""
        self._record = record
        self._ats = ats
        self.standing: dict[Key, Alarm] = {}

    def update(self, causes: Mapping[Key, str]) -> None:
        """Make exactly those alarms stand that have a cause which is not empty."""
        for key in [key for key in self.standing if not causes.get(key)]:
            self._note(self.standing.pop(key), Change.CLEARED)
        for key, cause in causes.items():
            if alarm := self.standing.get(key):
                alarm.cause = encodable(cause)
            elif cause:
                self._raise(key, cause)

    def acknowledge(self, key: Key) -> None:
        self.standing[key].acknowledged = True
        self._note(self.standing[key], Change.ACKNOWLEDGED)

    def ranked(self) -> list[Alarm]:
        """Return the gravest first, and within a rank the newest first."""
        return sorted(self.standing.values(), key=lambda alarm: (list(Rank).index(alarm.rank), -alarm.since))

    def _raise(self, key: Key, cause: str) -> None:
        failure = failure_named(key.name, of_ats=key.subject == self._ats)
        self.standing[key] = Alarm(
            name=key.name,
            subject=key.subject,
            rank=failure.rank,
            cause=encodable(cause),
            since=time.time(),
            loses=failure.loses,
        )
        self._note(self.standing[key], Change.RAISED)

    def _note(self, alarm: Alarm, change: Change) -> None:
        fields = {"alarm": alarm.name, "subject": alarm.subject, "rank": alarm.rank, "cause": alarm.cause}
        log.log(logging.WARNING if change is Change.RAISED else logging.INFO, f"alarm {change}", extra=fields)
        self._record(AlarmEvent(at=time.time(), event=change, **fields))
