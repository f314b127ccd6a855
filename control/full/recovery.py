"""Predictive regulation of the whole line after a large delay, as one quadratic programme.

The unknowns are the delays of every train's next departures. Uneven headways cost most, so trains ahead of a
gap are held; delay costs a little, so the line returns to its timetable, mostly at the turn-backs.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from metropace.control.full.programme import Rows, minimise
from metropace.control.full.tuning import tuning_for
from metropace.control.tracking import TrackedTrain, Tracker
from metropace.railway.kernel import Floats
from metropace.railway.settings import Aim

VISITS_AHEAD = 12
# Weights are against 1 for the square of a headway's deviation.
DELAY_WEIGHTS = {Aim.TIMETABLE: 0.03, Aim.HEADWAY: 0.001}
DELAY_PRICES_S = {Aim.TIMETABLE: 3.5, Aim.HEADWAY: 0.0}  # linear, so that a small gap holds nobody
CHANGE_WEIGHT = 0.2  # of pace from leg to leg, which costs energy; times the energy priority
CROWDING_WEIGHT = 1.0
DETAINED_S = 12.0
USUAL_INCIDENT_S = 25.0  # a train overdue by more is expected to stay as long again as the excess

Key = tuple[str, int]  # a train, and the number of its visit


class _Departure(NamedTuple):
    """One unknown. Times are those that trains aim for."""

    least_s: float  # its least delay, for a train's next departure; else 0
    before: int  # the column of the same train's previous departure, or -1
    spare_s: float  # the delay that it can make up since then
    passengers: bool  # between two runs of one trip
    ahead: int  # the column of the departure of the train ahead; -1 if that has gone, or is not known
    ahead_delay_s: float  # if it has gone
    headway_s: float  # NaN if the train ahead is not known
    usual_headway_s: float
    closest_s: float  # the least headway
    room_s: float  # the delay of the train ahead that a slow run absorbs; NaN where it cannot block the way
    growth: float  # of its dwell, for each second of headway


class Problem(NamedTuple):
    keys: list[Key]
    squares: Rows
    prices: Floats
    floors: Rows
    platform_waits: range  # of the floors. They cannot be kept where the timetable has one train pass another

    def solve(self, iterations: int) -> dict[Key, float] | None:
        """The delay to give each coming departure. None if the solver runs out of time."""
        delays_s = minimise(self.squares, self.prices, self.floors, self.platform_waits, iterations)
        if delays_s is None:
            return None
        return dict(zip(self.keys, delays_s.clip(0).round(1).tolist(), strict=False))


class Recovery:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        railway = tracker.railway
        self.settings, self._stops = railway.settings.full, railway.line.stops
        self._lead_s = tuning_for(railway).lead_s
        # From one train starting to the next one stopping at the same platform, unhindered.
        stock, apart_m = railway.stock, railway.stock.length_m + railway.settings.limits.separation_m
        rates = (min(stock.acceleration_m_s2, 1.0), min(stock.braking_m_s2, 1.0))
        self._reoccupation_s = sum(math.sqrt(2 * apart_m / rate) for rate in rates)

    def least_delay_s(self, train: TrackedTrain) -> float:
        """Of its next departure, against the time that it aims for."""
        tracker, report = self._tracker, train.report
        ready_s = tracker.arrival_s(train) + tracker.dwells.needed_s(train.visit)
        if report.at_stop and not report.ready:
            overdue_s = max(tracker.now_s - ready_s - USUAL_INCIDENT_S, 0)
            ready_s = max(ready_s, tracker.now_s + overdue_s)
        if hold := tracker.hold_on(train):  # likewise, but for as long as its command at least
            overdue_s = tracker.now_s - tracker.schedule.departure_s(train.visit)
            ready_s = max(ready_s, hold.earliest_departure_s, tracker.now_s + overdue_s)
        return max(ready_s, tracker.now_s) - tracker.schedule.departure_s(train.visit) + self._lead_s

    def blocker(self, train: TrackedTrain) -> str | None:
        """The train at the next stop, if a hold keeps it, or it stays longer than passengers explain."""
        tracker, ahead = self._tracker, self._filling_next_stop(train)
        if ahead is None:
            return None
        overdue_s = tracker.now_s - tracker.arrival_s(ahead) - tracker.dwells.needed_s(ahead.visit)
        # An ATS that reports readiness only near the timetabled time does not make a train detained.
        overdue_s = min(overdue_s, tracker.now_s - tracker.schedule.departure_s(ahead.visit))
        detained = overdue_s > DETAINED_S and not ahead.report.ready
        return ahead.duty.train if detained or self._is_kept_by_a_hold(ahead) else None

    def _filling_next_stop(self, train: TrackedTrain) -> TrackedTrain | None:
        name, number = self._tracker.ahead(train, train.number + 1) or ("", 0)
        ahead = self._tracker.trains.get(name)
        fills = ahead and ahead.progress == (number, True) and self._stops[ahead.visit.stop].berths == 1
        return ahead if fills else None

    def _is_kept_by_a_hold(self, train: TrackedTrain) -> bool:
        """Its own, or one on the head of the queue that it is in."""
        for _ in self._tracker.trains:  # a queue round a loop has no head
            if self._tracker.hold_on(train):
                return True
            if (ahead := self._filling_next_stop(train)) is None:
                break
            train = ahead
        return False

    def pose(self) -> Problem | None:
        """For the line as it stands. None if no train has a departure to come."""
        keys = [key for train in self._tracker.trains.values() for key in self._coming(train)]
        if not keys:
            return None
        table = np.array(list(self._departures(keys)), float).T
        least_s, before, spare_s, passengers, ahead, ahead_s, headway_s, usual_s, closest_s, room_s = table[
            :-1
        ]
        own, before, ahead = np.arange(len(keys)), before.astype(int), ahead.astype(int)
        every, chained, led, busy = own >= 0, before >= 0, ~np.isnan(headway_s), passengers > 0
        settings, squares, floors = self.settings, Rows(), Rows()

        floors.add(every, -least_s, (1.0, own))
        squares.add(every, 0.0, (math.sqrt(DELAY_WEIGHTS[settings.aim]), own))
        growth = table[-1] * (busy & led)  # a longer headway brings more passengers, and so a longer dwell
        floors.add(chained, spare_s + growth * ahead_s, (1 - growth, own), (-1.0, before), (growth, ahead))
        change = math.sqrt(CHANGE_WEIGHT * settings.energy_priority)
        squares.add(chained & busy, 0.0, (change, own), (-change, before))
        squares.add(led & busy, headway_s - usual_s - ahead_s, (1.0, own), (-1.0, ahead))
        floors.add(led, np.maximum(headway_s - closest_s, 0) - ahead_s, (1.0, own), (-1.0, ahead))
        # Wait at the platform before, with the doors open, and not in the tunnel.
        first_wait = len(floors.constants)
        floors.add(~np.isnan(room_s), np.maximum(room_s, 0) - ahead_s, (1.0, before), (-1.0, ahead))
        platform_waits = range(first_wait, len(floors.constants))

        # Only a train that is now far behind the one ahead risks filling up; each needs one more unknown.
        full_s = usual_s * settings.max_headway_percent / 100
        behind_s = least_s[np.maximum.accumulate(np.where(chained, 0, own))]
        at_risk = led & busy & (headway_s + behind_s > full_s)
        crowding = len(keys) + np.cumsum(at_risk) - 1
        floors.add(at_risk, full_s - headway_s + ahead_s, (1.0, crowding), (-1.0, own), (1.0, ahead))
        squares.add(at_risk, 0.0, (math.sqrt(CROWDING_WEIGHT), crowding))

        prices = np.append(np.full(len(keys), DELAY_PRICES_S[settings.aim]), np.zeros(at_risk.sum()))
        return Problem(keys, squares, prices, floors, platform_waits)

    def _coming(self, train: TrackedTrain) -> Iterator[Key]:
        """Its next departures, up to the first from a stop that the site does not know."""
        visits = train.duty.visits
        for number in range(train.number, min(train.number + VISITS_AHEAD, len(visits) - 1)):
            if visits[number].stop not in self._stops:
                return
            yield train.duty.train, number

    def _departures(self, keys: list[Key]) -> Iterator[_Departure]:
        tracker, duties = self._tracker, self._tracker.timetable.duties
        columns = {key: column for column, key in enumerate(keys)}
        aims_s = [
            tracker.schedule.departure_s(duties[name].visits[number]) - self._lead_s for name, number in keys
        ]
        leaders = [self._leader(key, columns, aims_s) for key in keys]
        even_s = self._even_headways_s(keys, aims_s, leaders) if self.settings.aim is Aim.HEADWAY else {}
        for column, (name, number) in enumerate(keys):
            train, aim_s, (ahead, ahead_aim_s, ahead_delay_s) = (
                tracker.trains[name],
                aims_s[column],
                leaders[column],
            )
            visit = train.duty.visits[number]
            stop, needed_s, headway_s = (
                self._stops[visit.stop],
                tracker.dwells.needed_s(visit),
                aim_s - ahead_aim_s,
            )
            least_s, before, spare_s, room_s = 0.0, column - 1, 0.0, math.nan
            if number == train.number:
                least_s, before = max(self.least_delay_s(train), 0.0), -1
            elif times_s := tracker.run_times_s.get((train.duty.visits[number - 1].stop, stop.id)):
                spare_s = aim_s - aims_s[before] - times_s[0] - needed_s
                if stop.berths == 1:
                    room_s = aims_s[before] + times_s[-1] - self._reoccupation_s - ahead_aim_s
            closest_s = max(self._reoccupation_s + needed_s * (stop.berths == 1), self.settings.min_headway_s)
            yield _Departure(
                *(least_s, before, spare_s, not visit.turns_back(tracker.railway.line), ahead, ahead_delay_s),
                *(headway_s, even_s.get(stop.id, headway_s), closest_s, room_s),
                sum(tracker.dwells.per_headway(visit)) / 2,
            )

    def _leader(self, key: Key, columns: dict[Key, int], aims_s: list[float]) -> tuple[int, float, float]:
        """The train ahead at this stop: its column, when it aims to leave, and its delay if it has left."""
        tracker = self._tracker
        ahead = tracker.ahead(tracker.trains[key[0]], key[1])
        if ahead in columns:
            return columns[ahead], aims_s[columns[ahead]], 0.0
        if ahead:
            visit = tracker.timetable.duties[ahead[0]].visits[ahead[1]]
            trip, departure_s = tracker.last_departures.get(visit.stop, ("", 0.0))
            if trip == visit.leaving_trip:
                aim_s = tracker.schedule.departure_s(visit) - self._lead_s
                return -1, aim_s, departure_s - aim_s
        return -1, math.nan, 0.0

    def _even_headways_s(
        self, keys: list[Key], aims_s: list[float], leaders: list[tuple[int, float, float]]
    ) -> dict[str, float]:
        """At each stop, the mean of the timetable's coming headways."""
        headways_s = defaultdict(list)
        for (name, number), aim_s, (_, ahead_s, _) in zip(keys, aims_s, leaders, strict=True):
            if not math.isnan(ahead_s):
                headways_s[self._tracker.trains[name].duty.visits[number].stop].append(aim_s - ahead_s)
        return {stop: sum(each_s) / len(each_s) for stop, each_s in headways_s.items()}
