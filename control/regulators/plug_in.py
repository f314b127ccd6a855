"""Runs a user's own controller as a regulator. It sees only the frozen view, and is trusted with nothing."""

import math
import traceback
from collections.abc import Callable
from numbers import Real
from typing import Protocol

from metropace.control.errors import ControllerError
from metropace.control.order import Order
from metropace.control.reasons import OPERATORS_REASONS
from metropace.control.regulators.base import Regulator
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.screening import NAME_LENGTH
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.view import LineView, TrainView, freeze
from metropace.railway.commands import Command
from metropace.railway.timetable import Visit

FAILED = "controller-failed"
CORRECTED = "orders-corrected"
ALARMS = (FAILED, CORRECTED)
ALARM_LASTS_S = 60.0  # after its last cause, so that an alarm does not come and go with each train
TEXT_LENGTH = 200  # of a reason or an error, which must fit the console and the ATS
USERS_ERRORS = (Exception, SystemExit)  # a user's `sys.exit` must not stop the daemon


class _BadOrder(Exception):
    """What `decide` returned is no order. The message says why."""


class UsersController(Protocol):
    """A user's class must have this method. It may also have `observe(line)`, called in every cycle."""

    def decide(self, line: LineView, train: TrainView) -> Order | None: ...


class PlugIn(Regulator):
    """A failure of the user's code costs that one decision, and raises an alarm."""

    def __init__(self, tracker: Tracker, name: str, build: Callable[[], UsersController]) -> None:
        super().__init__(tracker)
        self._name = name
        try:
            self._controller = build()
        except USERS_ERRORS as failure:
            raise ControllerError(
                f"the controller {name!r} failed to start: {describe(failure)}"
            ) from failure
        self._line = freeze(tracker, None)
        self._raised_s: dict[str, float] = {}  # by alarm, when it last had a cause

    def observe(self, snapshot: Snapshot) -> None:
        self._line = freeze(self.tracker, snapshot)
        for alarm, raised_s in self._raised_s.items():
            if abs(self.tracker.now_s - raised_s) > ALARM_LASTS_S:
                self.alarms.pop(alarm, None)
        try:
            if observe := getattr(self._controller, "observe", None):
                observe(self._line)
        except USERS_ERRORS as failure:
            self._raise(FAILED, f"failed: {describe(failure)}")

    def decide(self, train: TrackedTrain, following: Visit) -> Order | None:
        try:
            order = self._controller.decide(self._line, self._line.trains[train.duty.train])
            return None if order is None else _checked(order)
        except _BadOrder as refusal:
            self._raise(FAILED, f"failed: {refusal}")
        except USERS_ERRORS as failure:
            self._raise(FAILED, f"failed: {describe(failure)}")
        return None

    def note_correction(self, asked: Command, sent: Command) -> None:
        wish = f"departure_s {asked.earliest_departure_s:g} and level {asked.level}"
        allowed = f"{sent.earliest_departure_s:g} and {sent.level}"
        self._raise(
            CORRECTED, f"gave train {asked.train[:NAME_LENGTH]} {wish}; the guard made them {allowed}"
        )

    def _raise(self, alarm: str, what_it_did: str) -> None:
        self._raised_s[alarm] = self.tracker.now_s
        self.alarms[alarm] = f"the controller {self._name} {what_it_did}"


def describe(failure: BaseException) -> str:
    """Give an error in one line, with the place where it was raised."""
    text = _one_line(traceback.format_exception_only(failure)[-1])
    if isinstance(failure, SyntaxError):  # it has no frame in the file that is at fault
        return f"{text} (in {failure.filename}, line {failure.lineno})"
    frames = list(traceback.walk_tb(failure.__traceback__))
    # The place that a user can mend is the last one outside metropace.
    for frame, line in reversed(frames):
        module = frame.f_globals.get("__name__", "")
        if not module.startswith(("metropace.", "importlib")):
            return f"{text} (in {module}, line {line})"
    return text


def _checked(order: object) -> Order:
    """Return the order in types that the journal and the ATS can take. Its values are the guard's affair."""
    if not isinstance(order, Order):
        raise _BadOrder(f"decide returned a {type(order).__name__}, and not an Order or None")
    if not _is_number(order.departure_s):
        raise _BadOrder(f"departure_s must be a finite number, and not {_one_line(repr(order.departure_s))}")
    if not _is_number(order.level) or order.level != int(order.level):
        raise _BadOrder(f"level must be a whole number, and not {_one_line(repr(order.level))}")
    reason = _one_line(str(order.reason))
    if reason in OPERATORS_REASONS:
        reason += ", says the controller"
    # We cannot know what would change its mind, so it is asked again in every cycle.
    return Order(
        departure_s=float(order.departure_s), level=int(order.level), reason=reason, review_s=-math.inf
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _one_line(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text[:TEXT_LENGTH])
    return printable.strip()
