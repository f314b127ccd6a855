"""Runs a user's own controller as a regulator. It sees only the frozen view, and is trusted with nothing."""

import math
import traceback
from collections.abc import Callable
from numbers import Integral, Real
from typing import Protocol

from metropace.control.errors import ControllerError
from metropace.control.order import Order
from metropace.control.reasons import OPERATORS_REASONS
from metropace.control.regulators.base import Regulator
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.view import LineView, TrainView, freeze
from metropace.railway.timetable import Visit

ALARM = "controller-failed"
ALARM_LASTS_S = 60.0  # after the last failure, so that the alarm does not come and go with each train
TEXT_LENGTH = 200  # of a reason or an error, which must fit the console and the ATS
NO_LEVEL = -1  # the guard takes the fastest level in its place


class UsersController(Protocol):
    """What a user's class must have. It may also have `observe(line)`, which is called in every cycle."""

    def decide(self, line: LineView, train: TrainView) -> Order | None: ...


class PlugIn(Regulator):
    """A failure of the user's code costs that one decision, and raises an alarm."""

    def __init__(self, tracker: Tracker, name: str, build: Callable[[], UsersController]) -> None:
        super().__init__(tracker)
        self._name = name
        try:
            self._controller = build()
        except Exception as failure:
            raise ControllerError(
                f"the controller {name!r} failed to start: {describe(failure)}"
            ) from failure
        self._line = freeze(tracker, None)
        self._failed_s = -math.inf

    def observe(self, snapshot: Snapshot) -> None:
        self._line = freeze(self.tracker, snapshot)
        if abs(self.tracker.now_s - self._failed_s) > ALARM_LASTS_S:
            self.alarms.pop(ALARM, None)
        try:
            if observe := getattr(self._controller, "observe", None):
                observe(self._line)
        except Exception as failure:
            self._note_failure(describe(failure))

    def decide(self, train: TrackedTrain, following: Visit) -> Order | None:
        try:
            order: object = self._controller.decide(self._line, self._line.trains[train.duty.train])
            if isinstance(order, Order):
                return _in_plain_types(order)
        except Exception as failure:
            self._note_failure(describe(failure))
            return None
        if order is not None:
            self._note_failure(f"decide returned a {type(order).__name__}, and not an Order or None")
        return None

    def _note_failure(self, cause: str) -> None:
        self._failed_s = self.tracker.now_s
        self.alarms[ALARM] = f"the controller {self._name} failed: {cause}"


def describe(failure: Exception) -> str:
    """Give an error in one line, with the place where it was raised."""
    text = _one_line(traceback.format_exception_only(failure)[-1])
    frames = list(traceback.walk_tb(failure.__traceback__))
    # The place that a user can mend is the last one outside metropace.
    for frame, line in reversed(frames):
        module = frame.f_globals.get("__name__", "")
        if not module.startswith(("metropace.", "importlib")):
            return f"{text} (in {module}, line {line})"
    return text


def _in_plain_types(order: Order) -> Order:
    """Return an order that the journal and the ATS can take. The guard replaces what is no time or level."""
    departure_s = math.nan
    if isinstance(order.departure_s, Real) and not isinstance(order.departure_s, bool):
        departure_s = float(order.departure_s)
    level = NO_LEVEL
    if isinstance(order.level, Integral) and not isinstance(order.level, bool):
        level = int(order.level)
    reason = _one_line(str(order.reason))
    if reason in OPERATORS_REASONS:
        reason += ", says the controller"
    # We cannot know what would change its mind, so it is asked again in every cycle.
    return Order(departure_s=departure_s, level=level, reason=reason, review_s=-math.inf)


def _one_line(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text[:TEXT_LENGTH])
    return printable.strip()
