"""How long passengers wait and ride.

They are a fluid. Each pair of an origin and a destination has its own queue, which takes the first
train that goes there and has room, first come first served. Those who come in the measured period are
followed to the end of their ride, so that a gap cannot hide past the end of the period.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from metropace.railway.demand import Demand
from metropace.railway.errors import RailwayError
from metropace.railway.exchanges import destinations
from metropace.railway.line import Line, StopKind
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import LATEST_TIME_S, Timetable, clock_text
from metropace.simulators.plant.train import CallRecord
from metropace.studies.simulation.case import LONGEST_RUN_ON_S, Period
from metropace.studies.simulation.recording import Recording

WAIT_WEIGHT = 2.0  # transport appraisal usually counts a minute on the platform as two in the train
# A longer gap in the timetable is a break in the service, as between an express's two peaks. Nobody
# comes during it, or the hours that they waited would outweigh all that a controller can change.
LONGEST_HEADWAY_S = 3600.0
LONE_TRAIN_S = 600.0  # for a train with no other within that time, people come by the clock, this long before
CHECK_PERIOD_S = 20  # between looks at whether everyone has arrived
NOBODY = 1e-6  # passengers: what rounding leaves in a queue


class Pair(NamedTuple):
    """An origin and a destination."""

    origin: str  # the station where passengers wait, or the platform if the site has no demand
    destination: int  # the number of a station


class _Party(NamedTuple):
    """The passengers who boarded together, for one destination."""

    passengers: float
    left_s: float


class PassengerTimes(NamedTuple):
    """The means are None if nobody came, or if some never arrived."""

    wait_s: float | None = None
    ride_s: float | None = None
    why_missing: str | None = None

    @property
    def weighted_s(self) -> float | None:
        if self.wait_s is None or self.ride_s is None:
            return None
        return WAIT_WEIGHT * self.wait_s + self.ride_s


def follow_passengers(recording: Recording) -> PassengerTimes:
    """Run the plant on, under its controller, until the passengers of the measured period have arrived."""
    loop = recording.loop
    plant = recording.plant
    passengers = _Passengers(recording, plant.railway.demand)
    if plant.railway.demand and passengers.all_arrived:  # the site's demand has nobody in this period
        passengers = _Passengers(recording, None)
    loop.director.drop_coming_events()
    while True:
        passengers.catch_up()
        if passengers.all_arrived:
            return passengers.times()
        if loop.deadlock_s is not None:
            return PassengerTimes(why_missing="the line locked before all passengers had arrived")
        out_of_time = plant.time_s >= recording.end_s + LONGEST_RUN_ON_S
        given_up = recording.case.duration_s is None  # a whole day has already run as long as it may
        if plant.finished or out_of_time or given_up:
            return PassengerTimes(
                why_missing=f"some passengers had not arrived by {clock_text(plant.time_s)}"
            )
        try:
            for _ in range(CHECK_PERIOD_S):
                loop.step()
        except RailwayError as failure:
            return PassengerTimes(why_missing=f"before all passengers had arrived, {failure}")


class _Queue:
    """The passengers of one pair, numbered in the order in which they come."""

    def __init__(self, edges_s: list[float], rates: list[float], period: Period, trains: int) -> None:
        """There is a rate between each two edges. `trains` counts the departures that serve the pair."""
        self._edges_s = np.array(edges_s)
        self._come = np.concatenate([[0.0], np.cumsum(np.diff(edges_s) * rates)])
        self._first = self._come_by(period.start_s)
        self._last = self._come_by(period.end_s)
        self._gone = 0.0
        self._trains_left = trains

    @property
    def is_cleared(self) -> bool:
        """Say whether all who came in the period have boarded, or else the day's last train has left."""
        return self._last - max(self._first, self._gone) < NOBODY or self._trains_left == 0

    def board(self, departure_s: float, share: float) -> float:
        """Let this share of the queue board. Return how many of them came in the period."""
        before = self._gone
        self._gone += share * (self._come_by(departure_s) - before)
        self._trains_left -= 1
        return max(0.0, min(self._gone, self._last) - max(before, self._first))

    def coming_times_s(self) -> float:
        """Return the sum of the times at which they came, over those of the period who have boarded."""
        total_s = 0.0
        for (from_s, until_s), (before, after) in zip(
            itertools.pairwise(self._edges_s), itertools.pairwise(self._come), strict=True
        ):
            first = max(before, self._first)
            last = min(after, self._last, self._gone)
            if last > first:
                middle = ((first + last) / 2 - before) / (after - before)
                total_s += (last - first) * (from_s + middle * (until_s - from_s))
        return total_s

    def _come_by(self, time_s: float) -> float:
        return float(np.interp(time_s, self._edges_s, self._come))


class _Passengers:
    """Without a demand, they come to each platform at one rate for each station that it serves."""

    def __init__(self, recording: Recording, demand: Demand | None) -> None:
        self._plant = recording.plant
        self._line = recording.plant.railway.line
        self._by_station = demand is not None
        self._demand = demand or _even_demand(self._line)
        self._served: dict[tuple[str, str], list[int]] = {}  # by trip and stop
        timetabled_s = self._departures_s(recording.timetable)
        still_timetabled_s = self._departures_s(self._plant.timetable)  # after any withdrawal
        early_s = self._plant.railway.settings.limits.early_departure_s
        period = Period(start_s=recording.start_s, end_s=recording.end_s)
        self._queues: dict[Pair, _Queue] = {}
        for pair, departures_s in still_timetabled_s.items():
            if spells := _spells(timetabled_s[pair], early_s):
                edges_s, rates = self._rates(pair, spells)
                self._queues[pair] = _Queue(edges_s, rates, period, trains=len(departures_s))
        self._riding: dict[tuple[str, int], list[_Party]] = defaultdict(list)  # by train and destination
        self._calls_seen = 0
        self._boarded = 0.0
        self._leaving_times_s = 0.0
        self._rides_s = 0.0

    @property
    def all_arrived(self) -> bool:
        return not self._riding and all(queue.is_cleared for queue in self._queues.values())

    def times(self) -> PassengerTimes:
        if self._boarded < NOBODY:
            return PassengerTimes(why_missing="no train serves the passengers of the period")
        waits_s = self._leaving_times_s - sum(queue.coming_times_s() for queue in self._queues.values())
        return PassengerTimes(wait_s=float(waits_s) / self._boarded, ride_s=self._rides_s / self._boarded)

    def catch_up(self) -> None:
        """Take in the calls that trains have made since the last time."""
        plant = self._plant
        boardings = plant.riders.boardings if plant.riders else ()
        shares = {
            (each.train, each.visit): each.boarded / (each.boarded + each.left_behind)
            for each in boardings
            if each.left_behind
        }
        for call in itertools.islice(plant.calls, self._calls_seen, None):
            self._alight(call)
            self._board(call, shares.get((call.train, call.visit), 1.0))
        self._calls_seen = len(plant.calls)
        for call in plant.open_calls():
            self._alight(call)

    def _alight(self, call: CallRecord) -> None:
        stop = self._line.stops[call.visit.stop]
        if stop.kind is StopKind.PLATFORM and stop.station in self._demand.numbers:
            for party in self._riding.pop((call.train, self._demand.numbers[stop.station]), ()):
                self._rides_s += party.passengers * (call.arrival_s - party.left_s)

    def _board(self, call: CallRecord, share: float) -> None:
        if call.departure_s is None:
            return
        origin = self._origin(call.visit.stop)
        for destination in self._served.get((call.visit.leaving_trip, call.visit.stop), ()):
            queue = self._queues.get(Pair(origin=origin, destination=destination))
            if queue and (count := queue.board(call.departure_s, share)):
                self._boarded += count
                self._leaving_times_s += count * call.departure_s
                self._riding[call.train, destination].append(
                    _Party(passengers=count, left_s=call.departure_s)
                )

    def _origin(self, stop: str) -> str:
        return self._line.stops[stop].station if self._by_station else stop

    def _departures_s(self, timetable: Timetable) -> dict[Pair, list[float]]:
        departures_s = defaultdict(list)
        for trip in timetable.timed_trips:
            if trip.route == EMPTY_ROUTE:
                continue
            stops = [call.stop for call in trip.calls]
            for number, call in enumerate(trip.calls[:-1]):
                if (trip.id, call.stop) not in self._served:
                    self._served[trip.id, call.stop] = destinations(self._line, self._demand, stops[number:])
                origin = self._origin(call.stop)
                for destination in self._served[trip.id, call.stop]:
                    departures_s[Pair(origin=origin, destination=destination)].append(call.departure_s)
        return departures_s

    def _rates(self, pair: Pair, spells: Sequence[Period]) -> tuple[list[float], list[float]]:
        """Return the times at which the pair's rate changes, and the rate between each two."""
        station = pair.origin if self._by_station else self._line.stops[pair.origin].station
        number = self._demand.numbers[station]
        changes_s = [
            each_s for each_s in self._demand.edges_s if spells[0].start_s < each_s < spells[-1].end_s
        ]
        for spell in spells:
            changes_s += [spell.start_s, spell.end_s]
        edges_s = sorted(set(changes_s))
        rates = []
        for from_s in edges_s[:-1]:
            is_open = any(spell.start_s <= from_s < spell.end_s for spell in spells)
            rates.append(float(self._demand.rates_at(from_s)[number, pair.destination]) if is_open else 0.0)
        return edges_s, rates


def _even_demand(line: Line) -> Demand:
    count = len(line.stations)
    return Demand(
        stations=tuple(line.stations),
        edges_s=np.array([-LATEST_TIME_S, LATEST_TIME_S]),
        rates=np.ones((1, count, count)),
    )


def _spells(departures_s: Iterable[float], early_s: float) -> list[Period]:
    """Passengers come from a headway before the first train until the last one may leave."""
    groups: list[list[float]] = []
    for departure_s in sorted(departures_s):
        if groups and departure_s - groups[-1][-1] <= LONGEST_HEADWAY_S:
            groups[-1].append(departure_s)
        else:
            groups.append([departure_s])
    spells = []
    for group in groups:
        headway_s = group[1] - group[0] if len(group) > 1 else LONE_TRAIN_S
        opens_s = group[0] - headway_s
        closes_s = group[-1] - early_s
        if closes_s > opens_s:
            spells.append(Period(start_s=opens_s, end_s=closes_s))
    return spells
