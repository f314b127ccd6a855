"""What goes into the journal. `at` is Unix time."""

from collections.abc import Sequence
from typing import NamedTuple

from metropace.control.memory import Memory
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Answer, Command
from metropace.railway.directives import Directives
from metropace.railway.observations import SubstationReadings, Traffic


class Opening(NamedTuple):
    """A segment starts with a new controller, so it replays with no need of the segments before."""

    at: float
    controller: str
    memory: Memory
    sequence: int  # of the last command before it


class Cycle(NamedTuple):
    at: float
    snapshot: Snapshot
    commands: Sequence[Command]
    failed: bool


class Seen(NamedTuple):
    """A snapshot less its timetable and plan, which are stored only when they change."""

    traffic: Traffic
    traffic_age_s: float
    substations: SubstationReadings
    epoch: int
    directives: Directives
    sending: bool
    planner_fault: str
    answers: tuple[Answer, ...] = ()


class Acknowledgement(NamedTuple):
    at: float
    epoch: int
    sequence: int
    train: str
    outcome: str


class AlarmEvent(NamedTuple):
    at: float
    alarm: str
    subject: str
    event: str
    rank: str
    cause: str


class ActionTaken(NamedTuple):
    at: float
    operator: str
    action: str  # a JSON object


Event = Acknowledgement | AlarmEvent | ActionTaken
