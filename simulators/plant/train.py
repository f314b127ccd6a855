"""One simulated train, as the ATS and its ATO know it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from metropace.railway.ats import Levers
from metropace.railway.commands import Command, Outcome
from metropace.railway.timetable import Duty, Visit


class CallRecord(NamedTuple):
    """What really happened at one visit."""

    train: str
    visit: Visit  # as timetabled
    arrival_s: float
    ready_s: float
    departure_s: float | None  # None if it has not left, or left service there
    level: int | None
    commanded: bool  # some part of a command had an effect
    departure_commanded: bool  # and its departure did


class Wait(NamedTuple):
    """A second that a train lost to another."""

    stop: str  # the one that it was bound for
    time_s: float


@dataclass(slots=True, eq=False)
class Train:
    """A train's progress through its duty, and the command that it holds. `Fleet` has its motion."""

    id: str
    index: int  # its row in the plant's arrays
    duty: Duty
    track: str
    number: int = 0  # of the visit that it is at or running to
    at_stop: bool = True
    reserved: bool = False
    arrival_s: float | None = None
    departure_s: float | None = None
    ready_s: float = math.inf
    leave_s: float = math.inf
    command: Command | None = None
    commanded: bool = False  # whether the command still holds at `leave_s`
    obeys: Levers = Levers()  # noqa: RUF009  (immutable)
    late_release_s: float = 0.0  # after a commanded departure
    last_order: tuple[int, int] = (-1, -1)  # epoch and sequence

    @property
    def visit(self) -> Visit:
        return self.duty.visits[self.number]

    @property
    def trip(self) -> str:
        visit = self.duty.visits[self.number]
        return visit.leaving_trip if self.at_stop else visit.arriving_trip

    def trip_leaving(self, stop: str) -> str:
        """Return the trip on which it leaves a stop near it, or nothing if the stop is not near."""
        for number in (self.number, self.number - 1, self.number + 1):
            if 0 <= number < len(self.duty.visits) and self.duty.visits[number].stop == stop:
                return self.duty.visits[number].leaving_trip
        return ""

    def accept(self, command: Command, now_s: float) -> Outcome:
        number = self.duty.find(command.trip, command.stop, at_stop=True)
        if number is None:
            return Outcome.INVALID
        if (command.epoch, command.sequence) <= self.last_order:
            return Outcome.REPEATED
        if command.expiry_s <= now_s:
            return Outcome.EXPIRED
        if number < self.number:
            return Outcome.TOO_LATE
        self.command = command
        self.last_order = (command.epoch, command.sequence)
        self.choose_departure()
        return Outcome.APPLIED

    def choose_departure(self, not_before_s: float = -math.inf) -> None:
        """Leave by the command if it still holds then, or else by the timetable; never before it is ready."""
        visit = self.visit
        command = self.command
        earliest_s = max(self.ready_s, not_before_s)
        self.leave_s = max(earliest_s, visit.departure_s)
        self.commanded = False
        if command and command.stop == visit.stop and command.trip == visit.leaving_trip:
            if not self.obeys.departure:
                self.commanded = self.leave_s <= command.expiry_s
                return
            commanded_s = max(earliest_s, command.earliest_departure_s + self.late_release_s)
            self.commanded = commanded_s <= command.expiry_s
            self.leave_s = commanded_s if self.commanded else max(self.leave_s, command.expiry_s)
