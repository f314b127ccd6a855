"""The line's own supervision, which knows nothing of who writes its set-points.

Left alone, it keeps each train to a working timetable that it publishes to nobody. A train never leaves
early. A late one leaves as soon as its doors close, runs at the fastest level, and turns back early.
"""

import random
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from harbour import line
from harbour.line import Circuit, Stop
from harbour.motion import Motion

START_S = 7 * 3600
HEADWAY_S = 150
USUAL_LEVEL = 3
FASTEST_LEVEL = 4
LATE_S = 3  # a train that leaves later than this runs at the fastest level
# The running time of each length of leg, in metres, at the usual level.
RUNS_S = {300: 36, 750: 61, 850: 66, 900: 68, 950: 71, 1100: 79, 1200: 84}
DWELL_S = 26
TURN_BACK_S = 67
LEAST_TURN_BACK_S = 30

# A train is ready after its doors have worked, and the passengers who gathered since the last one are in.
DOORS_S = 14
BOARDING_S_PER_S = 0.04
MEAN_STRAGGLING_S = 2.0

SCAN_S = 5  # between two looks at a train's track circuit
WATCHDOG_S = 15  # a watchdog that stands still for this long clears every set-point
AUTOMATIC = 0
SLOTS = 12  # the published table of trains has spare rows


@dataclass
class SetPoints:
    """A stop's set-points apply to every train that calls there, until they are overwritten."""

    dwell_s: int = AUTOMATIC  # from the arrival
    hold: bool = False
    level: int = AUTOMATIC  # for the next leg


class Incident(NamedTuple):
    """The first train to reach this stop after this time cannot close its doors for a while."""

    stop: str
    after_s: int
    lasts_s: int


class Departure(NamedTuple):
    train: int
    stop: str
    arrival_s: int
    ready_s: int
    timetable_s: int
    departure_s: int
    level: int
    by_set_point: bool


@dataclass
class Train:
    number: int
    stop: Stop  # where it stands, or is running to
    timetable_s: int  # for leaving that stop
    circuit: Circuit  # at the last scan
    arrival_s: int | None = None  # None while it runs
    ready_s: int = 0


class Ats:
    def __init__(self, seed: int, incident: Incident) -> None:
        self.time_s = START_S
        self.set_points = {stop.code: SetPoints() for stop in line.STOPS}
        self.watchdog = 0
        self.is_remote = False  # whether the watchdog is alive, so that set-points count
        self.motion = Motion()
        self.trains = _fleet()
        self._seed = seed
        self._incident: Incident | None = incident
        self._calls: Counter[int] = Counter()  # by train
        self._last_departure_s: dict[str, int] = {}  # by stop
        self._watchdog_seen = self.watchdog
        self._watchdog_changed_s = START_S - WATCHDOG_S
        for train in self.trains:
            self.motion.place(str(train.number), train.stop)

    def step(self) -> list[Departure]:
        """Run the line for a second, and return the departures with which it began."""
        self._check_watchdog()
        departures = [self._depart(train) for train in self.trains if self._may_depart(train)]
        self.motion.run_one_second()
        self.time_s += 1
        for train in self.trains:
            if train.arrival_s is None and self.motion.is_berthed(str(train.number)):
                self._arrive(train)
            if (self.time_s + train.number) % SCAN_S == 0:
                train.circuit = self.motion.circuit(str(train.number))
        return departures

    @property
    def watchdog_age_s(self) -> int:
        """Return the time for which the watchdog has stood still."""
        return self.time_s - self._watchdog_changed_s if self.watchdog == self._watchdog_seen else 0

    def standing_set_points(self) -> dict[str, SetPoints]:
        return {code: points for code, points in self.set_points.items() if points != SetPoints()}

    def _check_watchdog(self) -> None:
        if self.watchdog != self._watchdog_seen:
            self._watchdog_seen = self.watchdog
            self._watchdog_changed_s = self.time_s
        self.is_remote = self.watchdog_age_s < WATCHDOG_S
        if not self.is_remote:
            self.set_points = {code: SetPoints() for code in self.set_points}

    def _arrive(self, train: Train) -> None:
        train.arrival_s = self.time_s
        train.ready_s = self.time_s + self._least_stay_s(train)
        incident = self._incident
        if incident and incident.stop == train.stop.code and self.time_s >= incident.after_s:
            train.ready_s += incident.lasts_s
            self._incident = None

    def _least_stay_s(self, train: Train) -> int:
        if not train.stop.is_platform:
            return LEAST_TURN_BACK_S
        # Each call has its own draw, so that a seed gives the same stragglers however the line is regulated.
        self._calls[train.number] += 1
        chance = random.Random(f"{self._seed} {train.number} {self._calls[train.number]}")
        usual_s = self.time_s + DWELL_S - HEADWAY_S
        gathering_s = self.time_s - self._last_departure_s.get(train.stop.code, usual_s)
        return round(DOORS_S + BOARDING_S_PER_S * gathering_s + chance.expovariate(1 / MEAN_STRAGGLING_S))

    def _may_depart(self, train: Train) -> bool:
        points = self.set_points[train.stop.code]
        if train.arrival_s is None or self.time_s < train.ready_s or points.hold:
            return False
        if points.dwell_s != AUTOMATIC:
            return self.time_s >= train.arrival_s + points.dwell_s
        return self.time_s >= train.timetable_s

    def _depart(self, train: Train) -> Departure:
        assert train.arrival_s is not None
        points = self.set_points[train.stop.code]
        if points.level in line.CEILINGS_KM_H:
            level = points.level
        elif self.time_s - train.timetable_s > LATE_S:
            level = FASTEST_LEVEL
        else:
            level = USUAL_LEVEL
        departure = Departure(
            train=train.number,
            stop=train.stop.code,
            arrival_s=train.arrival_s,
            ready_s=train.ready_s,
            timetable_s=train.timetable_s,
            departure_s=self.time_s,
            level=level,
            by_set_point=points != SetPoints(),
        )
        self._last_departure_s[train.stop.code] = self.time_s
        train.stop = line.stop_after(train.stop)
        train.timetable_s += _allowance_s(train.stop)
        train.arrival_s = None
        self.motion.send(str(train.number), to=train.stop, ceiling_km_h=line.CEILINGS_KM_H[level])
        return departure


def _allowance_s(stop: Stop) -> int:
    """Return the timetable's time from leaving the stop before this one to leaving this one."""
    return RUNS_S[stop.leg_m] + (DWELL_S if stop.is_platform else TURN_BACK_S)


def _fleet() -> list[Train]:
    """Stand each train at the stop that it is next due to leave, a headway ahead of the train before it."""
    trains = []
    for index in range(line.FLEET):
        stop = line.STOPS[-1]
        timetable_s = START_S - index * HEADWAY_S + DWELL_S
        while timetable_s < START_S + DWELL_S:
            stop = line.stop_after(stop)
            timetable_s += _allowance_s(stop)
        circuit = line.circuit_at(stop, stop.leg_m)
        trains.append(Train(number=401 + index, stop=stop, timetable_s=timetable_s, circuit=circuit))
    return trains
