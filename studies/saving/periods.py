"""Cuts a journal into a trial's periods: what the meters and trains did in each, and whether it counts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from metropace.control.energy.trial import is_on, period_at
from metropace.control.plans.circuit import find_circuit
from metropace.control.registry import METHODS
from metropace.control.view import LineView, Observer
from metropace.railway.directives import Scope
from metropace.railway.line import Line, StopKind
from metropace.railway.meter import StepKind, SubstationMeter
from metropace.railway.model import Railway
from metropace.railway.network import Substation
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.settings.regulation import EnergyAim, Trial
from metropace.railway.switching import Outage, as_read, outage_of
from metropace.railway.timetable import LATEST_TIME_S
from metropace.railway.units import J_PER_KWH
from metropace.service.journal.entries import Cycle
from metropace.service.journal.reader import Reader
from metropace.service.monitoring.odometer import Move, Odometer

LONGEST_GAP_S = 30.0  # between cycles, or in one train's reports
STUCK_J = 100 * J_PER_KWH  # a total that stands still through this much is stuck, and not coarse


class Flaw(StrEnum):
    """Why a period does not count. One with several flaws is listed under the first."""

    SHADOW = "shadow mode"
    TAKEOVER = "takeover"
    POWER_LIMIT = "power limit"
    PLANNER = "planner failed"
    TRIPPED = "tripped substation"
    BAD_METER = "bad or missing meter"
    STALE_METER = "stale meter"
    METER_JUMP = "reset or wrapped meter"
    GAP = "gap in the journal"
    TRAIN_DATA = "train in doubt"
    NO_SERVICE = "no service"
    UNPAIRED = "other half of the pair left out"


@dataclass
class Period:
    """A stretch of the day in which the energy aim was either on or off."""

    trial: Trial
    number: int  # in the service day
    at: float  # Unix time of its first cycle
    energy_j: float = 0.0  # these three leave out the settling time
    metres: float = 0.0
    delays_s: list[float] = field(default_factory=list)  # of arrivals at platforms, on the ATS's timetable
    flaws: set[Flaw] = field(default_factory=set)
    measured_from_s: float | None = None  # known once it has settled

    @property
    def on(self) -> bool:
        return is_on(self.trial, self.number)

    @property
    def start_s(self) -> float:
        return self.number * self.trial.period_s

    @property
    def flaw(self) -> Flaw | None:
        return next((flaw for flaw in Flaw if flaw in self.flaws), None)


def read_periods(reader: Reader) -> Iterator[Period]:
    """Yield the periods of the segments in which the energy aim alternated. A period may span several."""
    period = None
    last_s = -math.inf
    meters = _Meters()
    trains = _Trains()
    for cycle, view in _trial_cycles(reader):
        now_s = cycle.snapshot.time_s
        trial = view.railway.settings.trial
        number = period_at(trial, now_s)
        gap_s = now_s - last_s
        if period is None or period.trial != trial or period.number != number:
            if period:
                yield _closed(period, last_s)
            period = Period(trial=trial, number=number, at=cycle.at)
            if abs(gap_s) > LONGEST_GAP_S:
                meters = _Meters()
                trains = _Trains()
            gap_s = now_s - period.start_s
        if abs(gap_s) > LONGEST_GAP_S:
            period.flaws.add(Flaw.GAP)
        period.flaws.update(_interventions(cycle, view.railway))
        energy_j = meters.read(view, period.flaws)
        moves = trains.read(view, period.flaws)
        if period.measured_from_s is None and now_s > period.start_s + trial.settle_s:
            period.measured_from_s = period.start_s + trial.period_s - _measured_s(trial, view)
        if period.measured_from_s is not None and now_s > period.measured_from_s:
            line = view.railway.line
            period.energy_j += energy_j
            period.metres += sum(move.metres(line) for move in moves if move.is_unbroken)
            period.delays_s += _arrival_delays_s(moves, line)
        last_s = now_s
    if period:
        yield _closed(period, last_s)


def _trial_cycles(reader: Reader) -> Iterator[tuple[Cycle, LineView]]:
    """Yield each sound cycle of a trial, with the line as it stood against the ATS's own timetable."""
    for segment in reader.segments():
        railway = segment.site.railway
        method = METHODS.get(segment.opening.controller)
        if railway.settings.trial.energy_aim is not EnergyAim.ALTERNATE or not (method and method.planner):
            continue
        observer = Observer(railway)
        for cycle in reader.cycles(segment.id):
            if not cycle.failed and abs(cycle.snapshot.time_s) < LATEST_TIME_S:
                yield cycle, observer.see(cycle.snapshot._replace(plan=None))


def _measured_s(trial: Trial, view: LineView) -> float:
    """Return how much of a period's end is measured.

    It is whole headways: the load repeats with each, and a part of one would favour an arm pair after pair.
    """
    longest_s = trial.period_s - trial.settle_s
    circuit = find_circuit(view.timetable, view.railway.line, view.time_s)
    if circuit is None or not 0 < circuit.headway_s <= longest_s:
        return longest_s
    return longest_s - longest_s % circuit.headway_s


def _closed(period: Period, last_s: float) -> Period:
    if last_s < period.start_s + period.trial.period_s - LONGEST_GAP_S:
        period.flaws.add(Flaw.GAP)
    if not (period.delays_s and period.metres > 0 and period.energy_j > 0):
        period.flaws.add(Flaw.NO_SERVICE)
    return period


def _interventions(cycle: Cycle, railway: Railway) -> Iterator[Flaw]:
    snapshot = cycle.snapshot
    full = railway.settings.full
    if not snapshot.sending:
        yield Flaw.SHADOW
    if snapshot.directives.taken_over != Scope():
        yield Flaw.TAKEOVER
    if snapshot.directives.power_limits or full.line_limit_kw or full.substation_limits_kw:
        yield Flaw.POWER_LIMIT
    if snapshot.planner_fault:
        yield Flaw.PLANNER


@dataclass
class _WatchedMeter:
    """A substation's meters, checked against its power readings."""

    meter: SubstationMeter
    read_s: float
    # By meter: what the power readings add up to since it last moved.
    uncounted_j: dict[str, float] = field(default_factory=dict)


class _Meters:
    """The substations' meters. A trial counts only what flowed between two neighbouring cycles."""

    def __init__(self) -> None:
        self._watched: dict[str, _WatchedMeter] = {}

    def read(self, view: LineView, flaws: set[Flaw]) -> float:
        """Return the net energy of all substations since the last cycle, and add any flaws."""
        substations = view.railway.network.substations if view.railway.network else ()
        if not substations:
            flaws.add(Flaw.BAD_METER)
        return sum(self._net_j(each, view, flaws) for each in substations if each.in_service)

    def _net_j(self, substation: Substation, view: LineView, flaws: set[Flaw]) -> float:
        readings = view.substations.get(substation.name, {})
        stale_s = view.railway.settings.full.stale_readings_s
        if not all(each.age_s <= stale_s for each in readings.values()):
            flaws.add(Flaw.STALE_METER)
        sound = all(each.quality is Quality.GOOD and math.isfinite(each.value) for each in readings.values())
        if not sound or Quantity.ENERGY not in readings:
            flaws.add(Flaw.BAD_METER)
            self._watched.pop(substation.name, None)  # or the next period could get this one's energy
            return 0.0
        if outage_of(substation, readings) != Outage():
            flaws.add(Flaw.TRIPPED)

        if substation.name not in self._watched:
            meter = SubstationMeter(substation, lag_s=stale_s)
            self._watched[substation.name] = _WatchedMeter(meter=meter, read_s=view.time_s)
        watched = self._watched[substation.name]
        steps = watched.meter.read(readings[Quantity.ENERGY], view.time_s)
        powers_w = _powers_w(substation, readings)
        for name, step in steps.items():
            if step.kind is not StepKind.STEADY:
                flaws.add(Flaw.METER_JUMP)
            flowed_j = powers_w.get(name, 0.0) * abs(view.time_s - watched.read_s)
            has_moved = step.net_j or step.kind is StepKind.JUMP
            watched.uncounted_j[name] = 0.0 if has_moved else watched.uncounted_j.get(name, 0.0) + flowed_j
            if watched.uncounted_j[name] > STUCK_J:
                flaws.add(Flaw.STALE_METER)
        watched.read_s = view.time_s
        return sum(step.net_j for step in steps.values())


def _powers_w(substation: Substation, readings: Mapping[Quantity, Reading]) -> dict[str, float]:
    """Return the substation's power under "", and each rectifier's, as read or else by its share."""
    power = readings.get(Quantity.POWER)
    if power is None:
        return {}
    shares = as_read(substation, substation, readings).load_shares
    by_share_w = {name: share * power.value for name, share in shares.items()}
    return {"": power.value} | by_share_w | {part.name: part.value for part in power.parts}


class _Trains:
    """The trains' moves. A trial counts only those that were seen with no long gap."""

    def __init__(self) -> None:
        self._odometer = Odometer()
        self._doubted_since_s: dict[str, float] = {}

    def read(self, view: LineView, flaws: set[Flaw]) -> list[Move]:
        """Return the moves since the last cycle, and add any flaws."""
        now_s = view.time_s
        self._doubted_since_s = {name: self._doubted_since_s.get(name, now_s) for name in view.doubts}
        if any(now_s - since_s > LONGEST_GAP_S for since_s in self._doubted_since_s.values()):
            flaws.add(Flaw.TRAIN_DATA)
        moves = []
        for move in self._odometer.note(view):
            if abs(now_s - move.before.time_s) <= LONGEST_GAP_S:
                moves.append(move)
            elif _ran_unseen(move):
                flaws.add(Flaw.TRAIN_DATA)
        return moves


def _ran_unseen(move: Move) -> bool:
    """Say whether a train that was lost in mid-run has come back somewhere else, and not to a new duty."""
    has_moved = not move.is_on_one_leg or move.before.to_go_m != move.after.to_go_m
    return has_moved and not move.before.train.report.at_stop and move.after.from_stop is not None


def _arrival_delays_s(moves: list[Move], line: Line) -> list[float]:
    """Return how late each train that has just reached a platform is, on the ATS's timetable."""
    arrived = (move.after.train for move in moves if move.has_arrived)
    return [
        train.arrival_s - train.visit.arrival_s
        for train in arrived
        if line.stops[train.report.stop].kind is StopKind.PLATFORM
    ]
