"""Cuts a journal into a trial's periods: what the meters and trains did in each, and whether it counts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from metropace.control.energy.trial import is_on, period_at
from metropace.control.plans.circuit import find_circuit
from metropace.control.registry import METHODS
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.railway.directives import Scope
from metropace.railway.line import StopKind
from metropace.railway.model import Railway
from metropace.railway.network import Substation
from metropace.railway.observations import Quality, Quantity
from metropace.railway.settings.regulation import EnergyAim, Trial
from metropace.railway.timetable import LATEST_TIME_S
from metropace.railway.units import J_PER_KWH
from metropace.service.journal.entries import Cycle
from metropace.service.journal.reader import Reader

LONGEST_GAP_S = 30.0  # between cycles, or in one train's reports
STUCK_J = 100 * J_PER_KWH  # a total that stands still through this much is stuck, and not coarse


class Flaw(StrEnum):
    """A period with several is counted under the first."""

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
    """Of the segments in which the energy aim alternated. A period may span several."""
    period, last_s = None, -math.inf
    meters, odometers = _Meters(), _Odometers()
    for segment in reader.segments():
        railway, method = segment.site.railway, METHODS.get(segment.opening.controller)
        trial = railway.settings.trial
        if trial.energy_aim is not EnergyAim.ALTERNATE or not (method and method.planner):
            continue
        tracker = Tracker(railway)
        for cycle in reader.cycles(segment.id):
            now_s = cycle.snapshot.time_s
            if cycle.failed or not abs(now_s) < LATEST_TIME_S:
                continue
            number, step_s = period_at(trial, now_s), now_s - last_s
            if period is None or (period.trial, period.number) != (trial, number):
                if period:
                    yield _closed(period, last_s)
                period = Period(trial, number, cycle.at)
                if abs(step_s) > LONGEST_GAP_S:
                    meters, odometers = _Meters(), _Odometers()
                step_s = now_s - period.start_s
            if abs(step_s) > LONGEST_GAP_S:
                period.flaws.add(Flaw.GAP)
            period.flaws.update(_interventions(cycle, railway))
            tracker.update(cycle.snapshot._replace(plan=None))
            energy_j = meters.read(cycle.snapshot, railway, period.flaws)
            metres, delays_s = odometers.read(tracker, period.flaws)
            if period.measured_from_s is None and now_s > period.start_s + trial.settle_s:
                period.measured_from_s = period.start_s + trial.period_s - _measured_s(trial, tracker)
            if period.measured_from_s is not None and now_s > period.measured_from_s:
                period.energy_j += energy_j
                period.metres += metres
                period.delays_s += delays_s
            last_s = now_s
    if period:
        yield _closed(period, last_s)


def _measured_s(trial: Trial, tracker: Tracker) -> float:
    """Whole headways: the load repeats with each, and a part of one would favour an arm pair after pair."""
    longest_s = trial.period_s - trial.settle_s
    circuit = find_circuit(tracker.timetable, tracker.railway.line, tracker.now_s)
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
    snapshot, full = cycle.snapshot, railway.settings.full
    if not snapshot.sending:
        yield Flaw.SHADOW
    if snapshot.directives.taken_over != Scope():
        yield Flaw.TAKEOVER
    if snapshot.directives.power_limits or full.line_limit_kw or full.substation_limits_kw:
        yield Flaw.POWER_LIMIT
    if snapshot.planner_fault:
        yield Flaw.PLANNER


class _Total(NamedTuple):
    energy_j: float
    time_s: float
    uncounted_j: float  # what the power readings add up to since it last moved


class _Meters:
    def __init__(self) -> None:
        self._totals: dict[str, _Total] = {}

    def read(self, snapshot: Snapshot, railway: Railway, flaws: set[Flaw]) -> float:
        """What all the substations gave since the last cycle."""
        substations = railway.network.substations if railway.network else ()
        if not substations:
            flaws.add(Flaw.BAD_METER)
        stale_s = railway.settings.full.stale_readings_s
        return sum(self._rise_j(each, snapshot, stale_s, flaws) for each in substations if each.in_service)

    def _rise_j(self, substation: Substation, snapshot: Snapshot, stale_s: float, flaws: set[Flaw]) -> float:
        readings, now_s = snapshot.substations.get(substation.name, {}), snapshot.time_s
        last = self._totals.pop(substation.name, None)
        if not all(each.age_s <= stale_s for each in readings.values()):
            flaws.add(Flaw.STALE_METER)
        sound = all(each.quality is Quality.GOOD and math.isfinite(each.value) for each in readings.values())
        if not sound or Quantity.ENERGY not in readings:
            flaws.add(Flaw.BAD_METER)
            return 0.0
        if Quantity.BREAKER in readings and not readings[Quantity.BREAKER].value:
            flaws.add(Flaw.TRIPPED)
        total_j = readings[Quantity.ENERGY].value
        last = last or _Total(total_j, now_s, 0.0)
        rise_j, step_s = total_j - last.energy_j, abs(now_s - last.time_s)
        power_w = readings[Quantity.POWER].value if Quantity.POWER in readings else 0.0
        uncounted_j = 0.0 if rise_j else last.uncounted_j + power_w * step_s
        self._totals[substation.name] = _Total(total_j, now_s, uncounted_j)
        if uncounted_j > STUCK_J:
            flaws.add(Flaw.STALE_METER)
        # No load takes more than a quarter of a short circuit's power, and only an inverter runs backwards.
        most_j = substation.no_load_v**2 / substation.resistance_ohm / 4 * (step_s + stale_s)
        if not -most_j * math.isfinite(substation.inverter_v) <= rise_j <= most_j:
            flaws.add(Flaw.METER_JUMP)
        return rise_j


class _Place(NamedTuple):
    from_stop: str  # empty where a duty begins
    stop: str
    to_go_m: float
    at_stop: bool
    time_s: float


class _Odometers:
    """Distance is counted along legs, so a change of track or chainage adds none."""

    def __init__(self) -> None:
        self._places: dict[str, _Place] = {}
        self._doubted_s: dict[str, float] = {}  # since when

    def read(self, tracker: Tracker, flaws: set[Flaw]) -> tuple[float, list[float]]:
        """Since the last cycle: the metres that all trains ran, and the delay of each arrival."""
        line, now_s, metres, delays_s = tracker.railway.line, tracker.now_s, 0.0, []
        self._doubted_s = {name: self._doubted_s.get(name, now_s) for name in tracker.doubts}
        if any(now_s - since_s > LONGEST_GAP_S for since_s in self._doubted_s.values()):
            flaws.add(Flaw.TRAIN_DATA)
        for name, train in tracker.trains.items():
            last, place = self._places.get(name), _place(train, tracker)
            self._places[name] = place
            if last is None:
                continue
            same_leg = last[:2] == place[:2]
            if abs(now_s - last.time_s) > LONGEST_GAP_S:
                if place.from_stop and last[:3] != place[:3] and not last.at_stop:  # it ran unseen
                    flaws.add(Flaw.TRAIN_DATA)
                continue
            if same_leg:
                metres += last.to_go_m - place.to_go_m
            elif place.from_stop == last.stop:
                metres += last.to_go_m + line.legs[place.from_stop, place.stop].length_m - place.to_go_m
            arrived = place.at_stop and not (same_leg and last.at_stop)
            if arrived and place.from_stop and line.stops[place.stop].kind is StopKind.PLATFORM:
                delays_s.append(tracker.predictor.arrival_s(train) - train.visit.arrival_s)
        return metres, delays_s


def _place(train: TrackedTrain, tracker: Tracker) -> _Place:
    report, previous, to_go_m = train.report, train.previous, 0.0
    if previous and not report.at_stop:
        leg = tracker.railway.line.legs[previous.stop, report.stop]
        to_go_m = min(max((leg.to_m - report.position_m) * leg.direction, 0.0), leg.length_m)
    return _Place(previous.stop if previous else "", report.stop, to_go_m, report.at_stop, tracker.now_s)
