"""One control cycle: track, regulate, guard. Its result depends only on the snapshots so far."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from metropace.control.circuit import alike, find_circuit
from metropace.control.guard import guard
from metropace.control.laws import Fallback
from metropace.control.memory import Memory
from metropace.control.methods import METHODS
from metropace.control.regulators import Order
from metropace.control.tracking import TrackedTrain, Tracker
from metropace.railway.commands import Command
from metropace.railway.model import Railway
from metropace.railway.plan import Circuit, Conditions
from metropace.railway.snapshot import Snapshot

CIRCUIT_CHECK_S = 60.0
SAME_DEPARTURE_S = 0.05  # leaving this much sooner is not worth a command; any later time must be sent


class Decision(NamedTuple):
    commands: list[Command]  # new ones only: the others still stand
    plan_wanted: Conditions | None  # the same object until the conditions change


class Controller:
    def __init__(self, railway: Railway, name: str, memory: Memory = Memory()) -> None:
        self.railway, self.method = railway, METHODS[name]
        self.tracker = Tracker(railway, memory)
        self.regulator = self.method.regulator(self.tracker) if self.method.regulator else None
        self.guard_corrections = 0
        self.fallbacks: Counter[Fallback] = Counter()
        self._sequence = 0
        self._circuit: Circuit | None = None
        self._circuit_check_s = -math.inf
        self._wanted: Conditions | None = None

    @property
    def alarms(self) -> Mapping[str, str]:
        """Those that stand now, each with its cause."""
        return self.regulator.alarms if self.regulator else {}

    @property
    def memory(self) -> Memory:
        return self.tracker.schedule.memory

    def step(self, snapshot: Snapshot) -> Decision:
        if snapshot.timetable is not self.tracker.timetable:
            self._circuit_check_s = -math.inf
        self.tracker.update(snapshot)
        commands = []
        if self.regulator:
            self.regulator.observe(snapshot)
            now_s = self.tracker.now_s
            for train in self.tracker.trains.values():
                if now_s >= train.review_s and self._is_due(train) and (following := train.following):
                    order = self.regulator.decide(train, following)
                    if command := self._command(train, order, snapshot.epoch):
                        commands.append(command)
        return Decision(commands, self._conditions() if self.method.planner else None)

    def _is_due(self, train: TrackedTrain) -> bool:
        """A train is commanded on arrival, or before if it could leave again sooner than we could react."""
        if train.report.at_stop:
            return True
        ready_s = self.tracker.arrival_s(train) + self.railway.line.stops[train.visit.stop].min_dwell_s
        train.review_s = ready_s - 2 * self.railway.settings.limits.stale_s
        return self.tracker.now_s >= train.review_s

    def _command(self, train: TrackedTrain, order: Order, epoch: int) -> Command | None:
        """None if the train's last command says the same, and has half its life left."""
        now_s, settings, last = self.tracker.now_s, self.railway.settings, train.command
        lifetime_s = settings.limits.command_lifetime_s
        if (
            last
            and (last.level, last.epoch) == (order.level, epoch)
            and -1e-6 < last.earliest_departure_s - order.departure_s < SAME_DEPARTURE_S
            and last.expiry_s - lifetime_s / 2 > now_s
        ):
            train.review_s = min(order.review_s, last.expiry_s - lifetime_s / 2)
            return None
        self._sequence += 1
        visit = train.visit
        asked = Command(
            *(train.duty.train, visit.leaving_trip, visit.stop, order.departure_s, order.level),
            *(self._sequence, now_s + lifetime_s, epoch, order.reason),
        )
        train.command = guard(asked, settings, visit.departure_s, self.tracker.arrival_s(train), now_s)
        train.review_s = min(order.review_s, now_s + lifetime_s / 2)
        self.guard_corrections += train.command is not asked
        if order.fallback is not Fallback.NONE:
            self.fallbacks[order.fallback] += 1
        return train.command

    def _conditions(self) -> Conditions | None:
        tracker = self.tracker
        if abs(tracker.now_s - self._circuit_check_s) >= CIRCUIT_CHECK_S:
            self._circuit_check_s = tracker.now_s
            circuit = find_circuit(tracker.timetable, self.railway.line, tracker.now_s)
            if circuit and not (self._circuit and alike(circuit, self._circuit)):
                self._circuit = circuit
        if self._circuit and self.regulator:
            conditions = Conditions(self._circuit, self.regulator.tripped, tracker.restrictions)
            self._wanted = self._wanted if conditions == self._wanted else conditions
        return self._wanted
