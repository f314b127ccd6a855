"""Turns a regulator's orders and the operators' directives into commands, each through the guard."""

import math
from collections import Counter

from metropace.control.guard import ROUNDING_S, guard
from metropace.control.obedience.lever_use import LeverUse
from metropace.control.order import Order
from metropace.control.reasons import HELD, RELEASED, TAKEN_OVER
from metropace.control.regulators.base import Regulator
from metropace.control.regulators.laws import Fallback
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.tracking import (
    HANDOVER_LIFETIME_S,
    HOLD_RENEWALS,
    RENEWED_AT_SHARE,
    SAME_DEPARTURE_S,
)
from metropace.railway.commands import Command
from metropace.railway.directives import Scope


class Commander:
    """A takeover outranks an operator's hold, and a hold outranks the regulator."""

    def __init__(self, tracker: Tracker, regulator: Regulator | None, levers: LeverUse) -> None:
        self._tracker = tracker
        self._levers = levers
        self._regulator = regulator
        self._settings = tracker.railway.settings
        self._lifetime_s = self._settings.limits.command_lifetime_s
        self._sequence = 0
        self._epoch = 0
        self._sending = True
        self._taken_over = Scope()
        self._held = Scope()
        self.guard_corrections = 0
        self.fallbacks: Counter[Fallback] = Counter()

    def note_authority(self, snapshot: Snapshot) -> None:
        """Have every train decided again if who may command it has changed."""
        directives = snapshot.directives
        # Earlier commands were another leader's or were never sent, so even the same ones must be repeated.
        is_afresh = snapshot.epoch != self._epoch or (snapshot.sending and not self._sending)
        if is_afresh or directives.taken_over != self._taken_over or directives.held != self._held:
            for train in self._tracker.trains.values():
                train.review_s = -math.inf
                if is_afresh:
                    train.command = None
            self._taken_over = directives.taken_over
            self._held = directives.held
            self._epoch = snapshot.epoch
        self._sending = snapshot.sending

    def new_commands(self) -> list[Command]:
        """Review each train that is due, and return the commands that differ from those that stand."""
        now_s = self._tracker.now_s
        commands = []
        for train in self._tracker.trains.values():
            if now_s >= train.review_s and (command := self._review(train)):
                commands.append(command)
        return commands

    def _review(self, train: TrackedTrain) -> Command | None:
        name = train.duty.train
        stop = train.report.stop
        standing = self._standing_reason(train)
        if self._taken_over.covers(name, stop):
            train.review_s = math.inf
            if standing in (None, TAKEN_OVER, RELEASED):
                return None
            return self._hand_back(train, TAKEN_OVER)
        if self._held.covers(name, stop) and self._tracker.railway.ats.takes.departure:
            return self._hold(train)
        if self._regulator is None or train.following is None:
            train.review_s = math.inf
            return self._hand_back(train, RELEASED) if standing == HELD else None

        # A command for the next stop would replace that for a stop that the train may still be at.
        if standing != HELD and not (self._tracker.has_times(train) and train.report.has_surely_left):
            return None
        if standing in (HELD, TAKEN_OVER):
            train.command = None
        if standing != HELD and not train.report.at_stop:
            train.review_s = self._first_decision_s(train)
            if self._tracker.now_s < train.review_s:
                return None
        if order := self._regulator.decide(train, train.following):
            if effective := self._levers.effective(train, train.following, order):
                return self._regulate(train, self._with_its_legs_level(train, effective))
            train.review_s = math.inf
        return self._hand_back(train, RELEASED) if standing == HELD else None

    def _standing_reason(self, train: TrackedTrain) -> str | None:
        """Return the reason of the command that stands for the train, if one does."""
        last = train.in_force
        if not self._sending:  # in shadow mode a decision is treated as if it had been sent
            last = train.command or train.in_force
        return last.reason if last and last.expiry_s > self._tracker.now_s else None

    def _first_decision_s(self, train: TrackedTrain) -> float:
        """A train is commanded on arrival, or before if it could leave again sooner than we could react."""
        reaction_s = 2 * self._tracker.railway.stale_s  # for a report to come, and for a command to go
        return self._tracker.predictor.earliest_ready_s(train) - reaction_s

    def _hold(self, train: TrackedTrain) -> Command:
        """Hold a train only for as long as the command lives, so that no hold outlasts the daemon."""
        now_s = self._tracker.now_s
        train.review_s = now_s + self._lifetime_s / HOLD_RENEWALS
        departure_s = max(now_s + self._lifetime_s, self._tracker.predictor.ats_departure_s(train))
        order = Order(departure_s=departure_s, level=self._timetabled_level(train), reason=HELD)
        return self._issue(train, order, self._lifetime_s, held=True)

    def _hand_back(self, train: TrackedTrain, reason: str) -> Command:
        """A command cannot be withdrawn, so this one asks for what the ATS would do without any."""
        departure_s = self._tracker.predictor.ats_departure_s(train)
        order = Order(departure_s=departure_s, level=self._timetabled_level(train), reason=reason)
        return self._issue(train, order, min(HANDOVER_LIFETIME_S, self._lifetime_s))

    def _timetabled_level(self, train: TrackedTrain) -> int:
        """Return the level that the ATS would choose by itself, knowing of no restriction."""
        if train.following is None:
            return 0
        return self._level_on_leg(train, self._tracker.predictor.ats_level(train.visit, train.following))

    def _with_its_legs_level(self, train: TrackedTrain, order: Order) -> Order:
        """Never ask for a level that the leg lacks. One that the whole line lacks is left to the guard."""
        if self._tracker.railway.own_levels and order.level in range(self._tracker.railway.level_count):
            return order._replace(level=self._level_on_leg(train, order.level))
        return order

    def _level_on_leg(self, train: TrackedTrain, level: int) -> int:
        if train.following is None:
            return level
        return self._tracker.railway.level_on((train.visit.stop, train.following.stop), level)

    def _regulate(self, train: TrackedTrain, order: Order) -> Command | None:
        """Command the order, unless the train's last command says the same and needs no renewal yet."""
        now_s = self._tracker.now_s
        renewal_s = self._lifetime_s * RENEWED_AT_SHARE
        last = train.command
        if last and _says_the_same(last, order) and last.expiry_s - renewal_s > now_s:
            train.review_s = min(order.review_s, last.expiry_s - renewal_s)
            return None
        train.review_s = min(order.review_s, now_s + renewal_s)
        if order.fallback is not Fallback.NONE:
            self.fallbacks[order.fallback] += 1
        return self._issue(train, order, self._lifetime_s)

    def _issue(self, train: TrackedTrain, order: Order, lifetime_s: float, held: bool = False) -> Command:
        tracker = self._tracker
        visit = train.visit
        arrival_s = tracker.predictor.arrival_s(train)
        self._sequence += 1
        asked = Command(
            train=train.duty.train,
            trip=visit.leaving_trip,
            stop=visit.stop,
            earliest_departure_s=order.departure_s,
            level=order.level,
            sequence=self._sequence,
            expiry_s=tracker.now_s + lifetime_s,
            epoch=self._epoch,
            reason=order.reason,
            arrival_s=arrival_s,
        )
        command = guard(
            asked,
            self._settings,
            timetabled_s=tracker.predictor.ats_departure_s(train),
            arrival_s=arrival_s,
            now_s=tracker.now_s,
            slowest_level=self._level_on_leg(train, tracker.railway.level_count - 1),
            held=held,
            has_timetable=tracker.railway.ats.gives_timetable,
        )
        if command is not asked:
            self.guard_corrections += 1
            if self._regulator:
                self._regulator.note_correction(asked, command)
        train.command = command
        if self._sending:
            tracker.note_sent(train, command)
        return command


def _says_the_same(command: Command, order: Order) -> bool:
    sooner_s = command.earliest_departure_s - order.departure_s
    return command.level == order.level and -ROUNDING_S < sooner_s < SAME_DEPARTURE_S
