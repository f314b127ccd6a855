"""The simulated railway: trains that work a timetable, obey commands and draw power."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from metropace.config.scenario import Disobedience, Mismatch, Scenario
from metropace.railway.ats import Levers
from metropace.railway.commands import Command, Outcome
from metropace.railway.errors import SupplyError
from metropace.railway.line import Leg, Restriction
from metropace.railway.model import Railway, slowest_level_within
from metropace.railway.network import Network
from metropace.railway.observations import Traffic, TrainReport
from metropace.railway.stock import RollingStock
from metropace.railway.timetable import Timetable, Visit, clock_text
from metropace.simulators.plant.draws import SlowRuns
from metropace.simulators.plant.fleet import Fleet
from metropace.simulators.plant.merges import Merges
from metropace.simulators.plant.passengers import Platforms
from metropace.simulators.plant.power import Supply
from metropace.simulators.plant.protection import Protection
from metropace.simulators.plant.riders import Riders
from metropace.simulators.plant.train import CallRecord, Train, Wait
from metropace.simulators.plant.train_reports import Reports

LAST_APPROACH_S = 30.0


class _Disobeying(NamedTuple):
    event: Disobedience
    until_s: float


class Plant:
    """It starts empty, just before the timetable does. Each `step` is one second."""

    def __init__(
        self,
        railway: Railway,
        timetable: Timetable,
        scenario: Scenario,
        seed: int,
        calls_kept: int | None = None,
    ) -> None:
        self.railway = railway
        self.timetable = timetable
        self.stock = _real_stock(railway.stock, scenario.plant)
        self.platforms = Platforms(scenario.passengers, seed, scenario.recorded)
        self.riders: Riders | None = None
        if railway.demand and scenario.passengers.from_demand:
            demand = replace(railway.demand, rates=railway.demand.rates * scenario.plant.demand_factor)
            self.riders = Riders(railway, demand, timetable, calls_kept)
        self._slow_runs = SlowRuns(scenario.recorded, seed)
        network = railway.network
        self.supply = Supply(_real_network(network, scenario.plant), railway.line.tracks) if network else None
        self.fleet = Fleet(railway, self.stock, len(timetable.duties))
        self.protection = Protection(railway, self.fleet.movers)
        self.restrictions: tuple[Restriction, ...] = ()
        self.calls: deque[CallRecord] = deque(maxlen=calls_kept)
        self.waits: deque[Wait] = deque(maxlen=calls_kept)
        self.trains: dict[str, Train] = {}  # in service
        self.moved: tuple[str, ...] = ()  # the trains in service during the last step
        self._reports = Reports(())
        self._reports_stabled = scenario.plant.reports_stabled
        self._stabled: list[TrainReport] = []  # the last report of each, if the ATS goes on giving it
        self.finished_legs_m = 0.0
        self._standing: list[Train] = []
        self._epoch = 0
        self._disobediences: list[_Disobeying] = []

        self._all: list[Train] = []
        for index, (name, duty) in enumerate(timetable.duties.items()):
            leg = railway.line.legs[duty.visits[0].stop, duty.visits[1].stop]
            self.fleet.place(index, leg)
            train = Train(id=name, index=index, duty=duty, track=leg.track)
            train.obeys = railway.ats.takes
            self._all.append(train)
        self._merges = Merges(railway, {train.id: train for train in self._all})
        self._waiting = sorted(self._all, key=self._entry_s)
        self.time_s = float(math.floor(self._entry_s(self._waiting[0])))

    @property
    def finished(self) -> bool:
        return not self.trains and not self._waiting

    @property
    def metres_run(self) -> float:
        return self.finished_legs_m + float(self.fleet.distance_m.sum())

    def step(self) -> None:
        end_s = self.time_s + 1
        fleet = self.fleet
        if any(each.until_s <= self.time_s for each in self._disobediences):
            self._set_obedience()
        for train in [train for train in self._standing if train.leave_s < end_s]:
            self._leave(train)
        if self._merges.stops:
            for train in self._merges.admit(self.timetable, fleet.distance_m, self.time_s):
                self._reserve_before(train.visit)
                self.protection.claim_berth(train.index, train.visit.stop, train.visit.departure_s)
        for index in self.protection.grant_authorities():
            self._note_wait(self._all[index].visit)
        self.moved = self._reports.names
        try:
            arrivals = fleet.advance(self.supply)
        except SupplyError as failure:
            raise type(failure)(f"at {clock_text(self.time_s)}, {failure}") from None
        for arrival in arrivals:
            train = self._all[arrival.train_index]
            self._arrive(train, self.time_s + arrival.after_s)
            self._reports.update(train)
        self.time_s = end_s
        if self._waiting and self._entry_s(self._waiting[0]) <= end_s:
            self._enter_service()

    def traffic(self) -> Traffic:
        """Return what the ATS reports at this moment."""
        positions_m, speeds_m_s = self.fleet.motion()
        reports = self._reports.at(self.time_s, positions_m, speeds_m_s)
        if self._stabled:
            reports += tuple(report._replace(time_s=self.time_s) for report in self._stabled)
        return Traffic(time_s=self.time_s, trains=reports, restrictions=self.restrictions)

    def apply(self, command: Command) -> Outcome:
        """Take a command as the ATS would, and return its answer."""
        if command.epoch < self._epoch:
            return Outcome.DEPOSED
        train = self.trains.get(command.train)
        levels = self.railway.level_count
        times_finite = math.isfinite(command.earliest_departure_s) and math.isfinite(command.expiry_s)
        if train is None or not 0 <= command.level < levels or not times_finite:
            return Outcome.INVALID
        if not self.railway.ats.gives_timetable:
            command = command._replace(trip=train.trip_leaving(command.stop))
        outcome = train.accept(command, self.time_s)
        if outcome is Outcome.APPLIED:
            self._epoch = command.epoch
        return outcome

    def restrict(self, restriction: Restriction) -> None:
        self.restrictions += (restriction,)
        self.fleet.restrict(self.restrictions)

    def disobey(self, event: Disobedience) -> None:
        """Have trains disobey from now on, beside whatever they disobey already."""
        until_s = self.time_s + (event.duration_s or math.inf)
        self._disobediences.append(_Disobeying(event=event, until_s=until_s))
        self._set_obedience()

    def adopt(self, timetable: Timetable) -> None:
        """The new timetable must keep each train's visits up to the one that it has reached."""
        self.timetable = timetable
        if self.riders:
            self.riders.adopt(timetable)
        for train in self._all:
            train.duty = timetable.duties[train.id]
            train.choose_departure()
        self._waiting.sort(key=self._entry_s)
        self._list_rows()

    def open_calls(self) -> list[CallRecord]:
        """Return the calls of the trains that are standing at stops."""
        return [self._record(train) for train in self._standing]

    def _set_obedience(self) -> None:
        """Give each train what the ATS takes, less what the events that still last have it ignore."""
        self._disobediences = [each for each in self._disobediences if each.until_s > self.time_s]
        takes = self.railway.ats.takes
        for train in self._all:
            events = [each.event for each in self._disobediences if each.event.train in (None, train.id)]
            ignored = {lever for event in events for lever in event.ignores}
            train.obeys = Levers(
                departure=takes.departure and "departure" not in ignored,
                level=takes.level and "level" not in ignored,
            )
            train.late_release_s = max((event.late_release_s for event in events), default=0.0)
        for train in self._standing:
            train.choose_departure(not_before_s=self.time_s)

    def _entry_s(self, train: Train) -> float:
        visit = train.duty.visits[0]
        return min(visit.arrival_s, visit.departure_s - self.railway.line.stops[visit.stop].min_dwell_s)

    def _enter_service(self) -> None:
        for train in [train for train in self._waiting if self._entry_s(train) <= self.time_s]:
            self._reserve(train)
            if self.protection.may_enter(train.index):
                self._waiting.remove(train)
                self.trains[train.id] = train
                self._arrive(train, max(self._entry_s(train), self.time_s - 1))
            else:
                self._note_wait(train.visit)
        self._list_rows()

    def _note_wait(self, visit: Visit) -> None:
        if self.time_s > visit.arrival_s - LAST_APPROACH_S:  # an early train loses nothing by waiting
            self.waits.append(Wait(stop=visit.stop, time_s=self.time_s))

    def _reserve_before(self, visit: Visit) -> None:
        """A train that enters service at the stop keeps its timetabled turn."""
        for other in self._waiting:
            if self._entry_s(other) >= visit.arrival_s:
                break
            if other.visit.stop == visit.stop:
                self._reserve(other)

    def _set_out(self, train: Train, leg: Leg) -> bool:
        """Let the train take its leg if it has its turn and the room, and return whether it did."""
        following = train.duty.visits[train.number + 1]
        merges = self._merges
        claims_later = leg.to_stop in merges.stops and leg.length_m > merges.approach_m
        if not claims_later:
            if not merges.has_turn(self.timetable, train, train.number + 1, self.time_s):
                return False
            self._reserve_before(following)
        if not self.protection.set_out(train.index, leg, None if claims_later else following.departure_s):
            return False
        if claims_later:
            merges.approach(train, leg)
        return True

    def _reserve(self, train: Train) -> None:
        if not train.reserved:
            self.protection.reserve(train.index, train.visit.stop, train.visit.departure_s)
            train.reserved = True

    def _arrive(self, train: Train, arrival_s: float) -> None:
        stop = self.railway.line.stops[train.visit.stop]
        train.at_stop = True
        train.arrival_s = arrival_s
        exchange_s = self.riders.arrive(train.id, train.visit, arrival_s) if self.riders else None
        train.ready_s = arrival_s + self.platforms.dwell_s(train.id, stop, train.visit, arrival_s, exchange_s)
        train.choose_departure()
        self._standing.append(train)

    def _leave(self, train: Train) -> None:
        train.choose_departure(not_before_s=self.time_s)
        if train.leave_s >= self.time_s + 1:
            return
        if train.number == len(train.duty.visits) - 1:
            self._leave_service(train)
            return
        visit = train.visit
        following = train.duty.visits[train.number + 1]
        key = (visit.stop, following.stop)
        leg = self.railway.line.legs[key]
        last_leg_m = float(self.fleet.distance_m[train.index])
        if not self._set_out(train, leg):
            self.waits.append(Wait(stop=following.stop, time_s=self.time_s))
            return
        self.finished_legs_m += last_leg_m
        if train.command and train.commanded and train.obeys.level:
            level = train.command.level
        else:
            allowed_s = (
                following.arrival_s - visit.departure_s + self.railway.settings.levels.arrival_tolerance_s
            )
            level = slowest_level_within(self.railway.level_times_s[key], allowed_s)
        level = self.railway.level_on(key, level)
        stretch = self._slow_runs.stretch(train.id, visit, key)
        load = self.riders.leave(train.id, visit, train.leave_s) if self.riders else None
        self.fleet.start(
            train.index, key, level, wait_s=train.leave_s - self.time_s, stretch=stretch, load=load
        )
        self.calls.append(self._record(train, train.leave_s, level))
        self._standing.remove(train)
        train.number += 1
        train.at_stop = False
        train.track = leg.track
        train.departure_s = train.leave_s
        train.ready_s = math.inf
        self._reports.update(train)

    def _leave_service(self, train: Train) -> None:
        self.calls.append(self._record(train))
        if self._reports_stabled:
            report = next(each for each in self.traffic().trains if each.train == train.id)
            self._stabled.append(report._replace(ready=True, speed_m_s=0.0))
        self._standing.remove(train)
        del self.trains[train.id]
        self.protection.remove(train.index)
        self._list_rows()

    def _list_rows(self) -> None:
        self.fleet.set_in_service([train.index for train in self.trains.values()])
        self._reports = Reports(self.trains.values())

    def _record(self, train: Train, departure_s: float | None = None, level: int | None = None) -> CallRecord:
        assert train.arrival_s is not None
        left_under_command = train.commanded and departure_s is not None
        return CallRecord(
            train=train.id,
            visit=train.visit,
            arrival_s=train.arrival_s,
            ready_s=train.ready_s,
            departure_s=departure_s,
            level=level,
            commanded=left_under_command and (train.obeys.departure or train.obeys.level),
            departure_commanded=left_under_command and train.obeys.departure,
        )


def _real_stock(stock: RollingStock, mismatch: Mismatch) -> RollingStock:
    a, b, c = (term * mismatch.resistance_factor for term in stock.resistance)
    auxiliary_w = stock.auxiliary_w if mismatch.auxiliary_kw is None else mismatch.auxiliary_kw * 1e3
    return replace(
        stock, mass_kg=stock.mass_kg * mismatch.mass_factor, resistance=(a, b, c), auxiliary_w=auxiliary_w
    )


def _real_network(network: Network, mismatch: Mismatch) -> Network:
    shifted = (
        replace(each, no_load_v=each.no_load_v + mismatch.no_load_shift_v) for each in network.substations
    )
    return replace(network, substations=tuple(shifted))
