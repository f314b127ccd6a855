"""What metropace asks of the ATS, and what the ATS answers."""

from enum import StrEnum
from typing import NamedTuple


class Command(NamedTuple):
    """A command is absolute, so it may be repeated. Past its expiry the train follows the ATS timetable."""

    train: str
    trip: str  # the one on which the train leaves the stop
    stop: str
    earliest_departure_s: float
    level: int  # for the next leg; 0 is the fastest
    sequence: int
    expiry_s: float
    epoch: int  # the sender's term of leadership; a later sender has a higher one
    reason: str
    arrival_s: float | None = None  # at the stop, known or estimated, for an ATS that takes a dwell


class Outcome(StrEnum):
    """A command ends in one of these ways."""

    APPLIED = "applied"
    REPEATED = "repeated"  # this command, or a later one for the train, was applied before
    EXPIRED = "expired"
    TOO_LATE = "too-late"  # the train has left that stop
    DEPOSED = "deposed"  # the ATS has seen a higher epoch
    INVALID = "invalid"  # no such train, trip, stop or level
    UNANSWERED = "unanswered"  # the adapter's own verdict: the ATS may or may not have it
    NO_SET_POINT = "no-set-point"  # the adapter's own verdict: the ATS takes no command at that stop


class Answer(NamedTuple):
    """An answer says what the ATS made of one command."""

    train: str
    epoch: int
    sequence: int
    outcome: Outcome
