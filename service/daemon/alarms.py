"""The alarms that stand, by rank. Each clears when its cause does."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from metropace.service.daemon.failures import Rank, failure_named
from metropace.service.journal.entries import AlarmEvent
from metropace.service.text import encodable

log = logging.getLogger(__name__)

Key = tuple[str, str]  # the alarm, and the link or part that it is about, if any


@dataclass
class Alarm:
    name: str
    subject: str
    rank: Rank
    cause: str
    since: float  # Unix time
    loses: str
    acknowledged: bool = False


class Alarms:
    def __init__(self, record: Callable[[AlarmEvent], None], ats: str) -> None:
        self._record, self._ats = record, ats
        self.standing: dict[Key, Alarm] = {}

    def update(self, causes: Mapping[Key, str]) -> None:
        """An empty cause is none."""
        for key in [key for key in self.standing if not causes.get(key)]:
            self._note(self.standing.pop(key), "cleared")
        for (name, subject), cause in causes.items():
            if alarm := self.standing.get((name, subject)):
                alarm.cause = encodable(cause)
            elif cause:
                failure = failure_named(name, of_ats=subject == self._ats)
                alarm = Alarm(name, subject, failure.rank, encodable(cause), time.time(), failure.loses)
                self.standing[name, subject] = alarm
                self._note(alarm, "raised")

    def acknowledge(self, key: Key) -> None:
        self.standing[key].acknowledged = True
        self._note(self.standing[key], "acknowledged")

    def ranked(self) -> list[Alarm]:
        return sorted(self.standing.values(), key=lambda alarm: (list(Rank).index(alarm.rank), -alarm.since))

    def _note(self, alarm: Alarm, event: str) -> None:
        fields = {"alarm": alarm.name, "subject": alarm.subject, "rank": alarm.rank, "cause": alarm.cause}
        log.log(logging.WARNING if event == "raised" else logging.INFO, f"alarm {event}", extra=fields)
        self._record(AlarmEvent(time.time(), alarm.name, alarm.subject, event, alarm.rank, alarm.cause))
