"""The alarms that stand, by rank. Each clears when its cause does."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum

from metropace.service.journal.entries import AlarmEvent

log = logging.getLogger(__name__)


class Rank(StrEnum):
    CRITICAL = "critical"  # no train is regulated
    HIGH = "high"  # some trains are not, or only by the simple law
    LOW = "low"  # only energy is lost


RANKS = {
    "journal-failed": Rank.CRITICAL,
    "state-lost": Rank.CRITICAL,
    "election-failed": Rank.CRITICAL,
    "deposed": Rank.CRITICAL,
    "cycle-failed": Rank.CRITICAL,
    "commands-refused": Rank.HIGH,
    "train-data": Rank.HIGH,
    "planner-failed": Rank.HIGH,
    "recovery-failed": Rank.HIGH,
    "restriction-data": Rank.HIGH,
    "link-down": Rank.LOW,  # these two are critical for the ATS
    "link-data": Rank.LOW,
    "substation-open": Rank.LOW,
    "power-data": Rank.LOW,
    "model-mismatch": Rank.LOW,
}

Key = tuple[str, str]  # the alarm, and the link that it is about, if any


@dataclass
class Alarm:
    name: str
    subject: str
    rank: Rank
    cause: str
    since: float  # Unix time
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
                alarm.cause = cause
            elif cause:
                rank = Rank.CRITICAL if subject == self._ats else RANKS[name]
                alarm = self.standing[name, subject] = Alarm(name, subject, rank, cause, time.time())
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
