"""The line in one cycle, frozen. Displays and users' own controllers read this, and never the tracker.

Times are seconds of the ATS's service day, and a positive delay is late.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from metropace.control.plans.schedule import Schedule
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.predictor import Predictor, RunProgress
from metropace.control.tracking.screening import Doubt
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.railway.ats import Levers
from metropace.railway.commands import Command
from metropace.railway.directives import Directives
from metropace.railway.line import LegKey, Restriction
from metropace.railway.model import Railway
from metropace.railway.observations import SubstationReadings, TrainReport
from metropace.railway.timetable import Duty, Timetable, Visit


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainView:
    """A train whose report is believed, and fits the timetable."""

    name: str
    report: TrainReport
    duty: Duty
    number: int  # of `visit`, in its duty
    previous: Visit | None
    visit: Visit  # the one that it is at, or running to
    following: Visit | None
    arrival_s: float  # at that visit: real, or forecast
    ready_s: float  # the soonest that it could leave there
    delay_s: float  # against the plan, or against the timetable while no command is sent
    timetable_delay_s: float
    ahead: str | None  # the train that leaves that stop before it
    ahead_delay_s: float  # of that train, as it left or will leave that stop
    run: RunProgress | None  # None while it stands
    command: Command | None  # the last one decided for this visit. It may have expired
    in_force: Command | None  # the last one sent for this visit, and not refused. It may have expired
    left_on: Command | None  # the one in force when it began its last run


@dataclass(frozen=True, slots=True, kw_only=True)
class LineView:
    """The controller believed this in one cycle. Later cycles do not change it."""

    railway: Railway
    time_s: float
    sending: bool  # False in shadow mode and on a standby
    timetable: Timetable
    trains: Mapping[str, TrainView]
    doubts: Mapping[str, Doubt]  # why each of the other reported trains is not regulated
    stabled: frozenset[str]  # reported still, but their duties are done
    last_departures_s: Mapping[str, float]  # by stop
    restrictions: tuple[Restriction, ...]  # those that trains are running under
    substations: SubstationReadings
    directives: Directives
    schedule: Schedule
    predictor: Predictor

    @property
    def levers(self) -> Levers:
        """Return which parts of a command have an effect: those that the ATS takes and that trains obey."""
        return self.predictor.levers

    def due_arrival_s(self, visit: Visit) -> float:
        """Return its time by the plan, or by the timetable while no train is given the plan."""
        return self.schedule.arrival_s(visit) if self.sending else visit.arrival_s

    def due_departure_s(self, visit: Visit) -> float:
        """Return its time by the plan, or by the timetable while no train is given the plan."""
        return self.schedule.departure_s(visit) if self.sending else visit.departure_s

    def run_times_s(self, from_stop: str, to_stop: str) -> tuple[float, ...]:
        """Return a leg's running time on each level, fastest first, under the present restrictions."""
        return self.predictor.running.run_times_s[self._leg(from_stop, to_stop)]

    def level_within(self, from_stop: str, to_stop: str, allowed_s: float) -> int:
        """Return the slowest level that runs a leg in this time, or the fastest if none does."""
        return self.predictor.level_within(self._leg(from_stop, to_stop), allowed_s)

    def _leg(self, from_stop: str, to_stop: str) -> LegKey:
        if (from_stop, to_stop) not in self.railway.line.legs:
            raise ValueError(
                f"give the names of two stops that a leg joins, not {from_stop!r} and {to_stop!r}"
            )
        return from_stop, to_stop


class Observer:
    """It follows a line through its snapshots as a controller does, and commands nothing."""

    def __init__(self, railway: Railway) -> None:
        self._tracker = Tracker(railway)

    def see(self, snapshot: Snapshot) -> LineView:
        self._tracker.update(snapshot)
        return freeze(self._tracker, snapshot)


def freeze(tracker: Tracker, snapshot: Snapshot | None) -> LineView:
    """Copy out what a tracker believes after this snapshot. Before the first one, the line is empty."""
    readings = snapshot.substations if snapshot else {}
    substations = {name: MappingProxyType(dict(own)) for name, own in readings.items()}
    trains = {name: _freeze_train(tracker, train) for name, train in tracker.trains.items()}
    last_departures_s = {stop: departure.time_s for stop, departure in tracker.departures.last.items()}
    return LineView(
        railway=tracker.railway,
        time_s=tracker.now_s,
        sending=tracker.sending,
        timetable=tracker.timetable,
        trains=MappingProxyType(trains),
        doubts=MappingProxyType(dict(tracker.doubts)),
        stabled=frozenset(tracker.stabled),
        last_departures_s=MappingProxyType(last_departures_s),
        restrictions=tracker.running.restrictions,
        substations=MappingProxyType(substations),
        directives=snapshot.directives if snapshot else Directives(),
        schedule=tracker.schedule,
        predictor=tracker.predictor,
    )


def _freeze_train(tracker: Tracker, train: TrackedTrain) -> TrainView:
    predictor = tracker.predictor
    ahead = None
    if key := tracker.ahead(train, train.number):
        ahead, _ = key
    return TrainView(
        name=train.duty.train,
        report=train.report,
        duty=train.duty,
        number=train.number,
        previous=train.previous,
        visit=train.visit,
        following=train.following,
        arrival_s=predictor.arrival_s(train),
        ready_s=predictor.earliest_ready_s(train),
        delay_s=tracker.delay_s(train),
        timetable_delay_s=tracker.timetable_delay_s(train),
        ahead=ahead,
        ahead_delay_s=tracker.leader_delay_s(train, train.number),
        run=None if train.report.at_stop else predictor.run_progress(train),
        command=train.command,
        in_force=train.in_force,
        left_on=train.left_on,
    )
