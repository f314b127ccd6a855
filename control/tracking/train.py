"""One train, as the controller follows it through its duty."""

import math
import operator
from dataclasses import dataclass, field

from metropace.control.reasons import HELD
from metropace.railway.commands import Command
from metropace.railway.observations import TrainReport
from metropace.railway.timetable import Duty, Visit

# The parts of a report that stay the same from an arrival to a departure, and from a departure to an arrival.
steady_parts = operator.attrgetter("trip", "stop", "at_stop", "arrival_s", "departure_s", "quality")


@dataclass(slots=True, eq=False)
class TrackedTrain:
    """A train on one run or during one dwell. The tracker makes a new one at each arrival and departure."""

    # What is believed of it. Only the tracker writes these.
    report: TrainReport
    duty: Duty
    number: int  # of the visit that it is at or running to
    since_s: float  # when it was first seen on this run or in this dwell
    track: str = ""
    low_m: float = -math.inf  # between these it must be, on that track
    high_m: float = math.inf
    steady: tuple[object, ...] = ()  # the steady parts of the last report that passed every check
    visit: Visit = field(init=False)
    previous: Visit | None = field(init=False)
    following: Visit | None = field(init=False)
    has_ended_duty: bool = field(init=False)

    # Its commands. The controller writes these, and the tracker undoes what the ATS refuses.
    left_on: Command | None = None  # the one in force when it began its last run
    command: Command | None = None  # the last one decided for this visit
    in_force: Command | None = None  # the last one sent for this visit
    review_s: float = -math.inf  # when it next needs a decision

    def __post_init__(self) -> None:
        # These are read many times in each cycle, and cannot change while this record lives.
        visits = self.duty.visits
        is_last = self.number == len(visits) - 1
        self.visit = visits[self.number]
        self.previous = visits[self.number - 1] if self.number > 0 else None
        self.following = None if is_last else visits[self.number + 1]
        self.has_ended_duty = is_last and self.report.at_stop

    @property
    def progress(self) -> tuple[int, bool]:
        """Return a key that sorts the runs and dwells of a duty into their order."""
        return self.number, self.report.at_stop

    def hold(self, now_s: float) -> Command | None:
        """Return the operator's hold on this train, if one is in force."""
        command = self.in_force
        if command and command.reason == HELD and command.expiry_s > now_s:
            return command
        return None
