"""These entries go into the journal. In every entry, `at` is Unix time."""

from collections.abc import Sequence
from typing import NamedTuple

from metropace.control.memory import Memory
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Command


class Opening(NamedTuple):
    """A segment opens with a new controller, so it replays with no need of the segments before it."""

    at: float
    controller: str
    memory: Memory
    sequence: int  # of the last command before the segment


class Cycle(NamedTuple):
    """The controller saw this in one cycle, and decided this."""

    at: float
    snapshot: Snapshot
    commands: Sequence[Command]
    failed: bool  # the controller raised an exception


class Acknowledgement(NamedTuple):
    """The ATS has answered a command."""

    at: float
    epoch: int
    sequence: int
    train: str
    outcome: str


class AlarmEvent(NamedTuple):
    """An alarm has been raised, acknowledged or cleared."""

    at: float
    alarm: str
    subject: str
    event: str
    rank: str
    cause: str


class ActionTaken(NamedTuple):
    """An operator has acted."""

    at: float
    operator: str
    action: str  # a JSON object


class StateCopy(NamedTuple):
    """The daemon's state. The journal keeps only the newest, and does not look inside it."""

    order: tuple[int, int]  # a newer state has a greater one
    text: str


Event = Acknowledgement | AlarmEvent | ActionTaken
Entry = Opening | Cycle | Event | StateCopy
