"""Works out when the traffic lets a train leave, before energy has its say."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from metropace.control.recovery.incidents import Incidents
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.recovery import BLOCKED_HOLD_S, FREED_S
from metropace.control.tuning.search import REVIEW_S

SHORTEST_HOLD_S = 1  # Reasons are in whole seconds.


class Cause(Enum):
    """One of these keeps a train at its stop."""

    NONE = auto()
    DETAINED = auto()  # It is long overdue, and still not ready.
    GAP = auto()  # Recovery holds it to even out the headways.
    BLOCKED = auto()  # A train that cannot leave fills its next stop.


class Release(NamedTuple):
    """The time from which a train may leave, and why."""

    allowed_s: float
    cause: Cause = Cause.NONE
    held_s: float = 0.0  # for a gap: how much later that is than it would leave otherwise
    blocker: TrackedTrain | None = None


@dataclass(slots=True)
class _Stay:
    """This is remembered of a train between decisions."""

    train: TrackedTrain
    unready_s: float = -math.inf  # Its stay up to then is its doors' doing, and no hold of ours.
    kept_s: float = -math.inf  # when it was last seen detained, or held by the operator


class Holds:
    """Releases each train at the time that recovery gives it, unless an incident keeps or blocks it."""

    def __init__(self, tracker: Tracker, incidents: Incidents) -> None:
        self._tracker = tracker
        self._incidents = incidents
        self._stays: dict[str, _Stay] = {}

    def update(self) -> None:
        """Forget each train that has arrived, left or dropped from view. Call this in every cycle."""
        stays = {}
        for name, stay in self._stays.items():
            train = self._tracker.trains.get(name)
            if train is stay.train:
                stays[name] = stay
            elif train and _is_where_it_was(train, stay.train):  # Only its times or its trip have changed.
                stays[name] = _Stay(train=train, kept_s=stay.kept_s)
        self._stays = stays

    def release(self, train: TrackedTrain, *, recovery_s: float, early_s: float, latest_s: float) -> Release:
        """Return when a train may leave, which is never after `latest_s`.

        `recovery_s` is its planned departure with recovery's delay, and it may go `early_s` before that.
        """
        release = self._own_release(train, recovery_s, early_s, latest_s)
        blocked_until_s = min(self._tracker.now_s + BLOCKED_HOLD_S, latest_s)
        if train.report.at_stop and release.allowed_s < blocked_until_s:
            blocker = self._incidents.blocker(train)
            if blocker:
                return Release(allowed_s=blocked_until_s, cause=Cause.BLOCKED, blocker=blocker)
        return release

    def _own_release(
        self, train: TrackedTrain, recovery_s: float, early_s: float, latest_s: float
    ) -> Release:
        """Return the release as if the way ahead were clear."""
        tracker = self._tracker
        now_s = tracker.now_s
        planned_s = tracker.schedule.departure_s(train.visit)
        detained = self._incidents.is_detained(train)
        stay = self._stay_of(train)
        if not train.report.ready:
            stay.unready_s = now_s + REVIEW_S
        if detained or train.hold(now_s):
            stay.kept_s = now_s

        if now_s <= stay.kept_s + FREED_S:
            # Recovery's delay for this train only guesses how long it will be kept. That is no hold.
            return Release(allowed_s=planned_s - early_s, cause=Cause.DETAINED if detained else Cause.NONE)
        allowed_s = min(recovery_s - early_s, latest_s)
        if allowed_s > planned_s:
            held_s = allowed_s - max(planned_s, tracker.predictor.boarded_s(train), stay.unready_s)
            if held_s >= SHORTEST_HOLD_S:
                return Release(allowed_s=allowed_s, cause=Cause.GAP, held_s=held_s)
        return Release(allowed_s=allowed_s)

    def _stay_of(self, train: TrackedTrain) -> _Stay:
        name = train.duty.train
        if name not in self._stays:
            self._stays[name] = _Stay(train=train)
        return self._stays[name]


def _is_where_it_was(train: TrackedTrain, before: TrackedTrain) -> bool:
    return train.report.stop == before.report.stop and train.report.at_stop == before.report.at_stop
