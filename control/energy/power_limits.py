"""Power limits: whether they are being kept, and how much of a train's time they may cost."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from metropace.control.energy.search import Choice
from metropace.control.tracking.screening import NAME_LENGTH, NAMES_LISTED
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning import search as tuning
from metropace.railway.directives import PowerLimit
from metropace.railway.settings.regulation import Full


def site_limits(settings: Full) -> list[PowerLimit]:
    limits = [
        PowerLimit(substation=name, limit_w=limit_kw * 1e3)
        for name, limit_kw in settings.substation_limits_kw.items()
    ]
    if settings.line_limit_kw:
        limits.append(PowerLimit(substation=None, limit_w=settings.line_limit_kw * 1e3))
    return limits


class _Spent(NamedTuple):
    """The time that a train had lost to power limits, when it was last counted."""

    lost_s: float
    counted_s: float


class _Wait(NamedTuple):
    """A wait for a power limit. It ends with the tracker's record of the dwell that it is in."""

    train: TrackedTrain
    from_s: float  # when the train could have left
    allowance_s: float  # what it had left then


class Allowances:
    """The time that each train may still lose to power limits."""

    def __init__(self) -> None:
        self._spent: dict[str, _Spent] = {}
        self._waits: dict[str, _Wait] = {}

    def left_s(self, train: TrackedTrain, *, now_s: float, earliest_s: float, planned_s: float) -> float:
        """Return how much later power limits may make a train that could leave at `earliest_s`."""
        if wait := self._wait_of(train):
            # A train chooses again every cycle, so its wait counts from when it could first have left.
            waited_s = max(0.0, earliest_s - wait.from_s)
            return max(0.0, wait.allowance_s - waited_s)
        spent = self._spent.get(train.duty.train)
        if spent is None:
            return tuning.ALLOWANCE_S
        unforgiven_s = spent.lost_s - tuning.FORGIVEN_SHARE * abs(now_s - spent.counted_s)
        # What it has made up since, by being less late than it was put back, is forgiven too.
        owed_s = max(0.0, min(unforgiven_s, earliest_s - planned_s))
        return max(0.0, tuning.ALLOWANCE_S - owed_s)

    def charge(
        self, train: TrackedTrain, choice: Choice, *, now_s: float, earliest_s: float, left_s: float
    ) -> None:
        """Count a choice against the allowance with which it was made."""
        name = train.duty.train
        if choice.limit and not self._wait_of(train):
            self._waits[name] = _Wait(train=train, from_s=earliest_s, allowance_s=left_s)
        self._spent[name] = _Spent(lost_s=tuning.ALLOWANCE_S - (left_s - choice.lost_s), counted_s=now_s)

    def _wait_of(self, train: TrackedTrain) -> _Wait | None:
        wait = self._waits.get(train.duty.train)
        return wait if wait and wait.train is train else None


class Overloads:
    """Watches the power against each limit, once a cycle."""

    def __init__(self) -> None:
        self._over: dict[PowerLimit, deque[bool]] = {}  # whether it was exceeded, in each recent cycle
        self._unmet: list[PowerLimit] = []

    def watch(self, limits: Sequence[PowerLimit], powers_w: Mapping[str | None, float]) -> None:
        """Note one cycle. `powers_w` holds each substation's power, and the line's under None."""
        self._over = {
            limit: self._over.get(limit, deque(maxlen=tuning.OVERLOAD_WATCHED_CYCLES)) for limit in limits
        }
        for limit, over in self._over.items():
            over.append(powers_w.get(limit.substation, 0.0) > limit.limit_w)
        self._unmet = [limit for limit in self._over if self._is_unmet(limit)]

    @property
    def cause(self) -> str:
        """The limits that are not being kept, in words, or nothing."""
        if not self._unmet:
            return ""
        parts = []
        for limit in self._unmet[:NAMES_LISTED]:
            place = "the whole line" if limit.substation is None else limit.substation[:NAME_LENGTH]
            parts.append(f"{place} was over {limit.limit_w / 1e3:.0f} kW for {self._cycles_over(limit)} s")
        watched = f"in the last {tuning.OVERLOAD_WATCHED_CYCLES} s"
        return f"{watched}, {', '.join(parts)}; trains are not stopped to keep a limit"

    def _is_unmet(self, limit: PowerLimit) -> bool:
        if limit in self._unmet:
            return self._cycles_over(limit) > tuning.OVERLOAD_CLEARED_AT_CYCLES
        return self._cycles_over(limit) >= tuning.OVERLOAD_RAISED_AT_CYCLES

    def _cycles_over(self, limit: PowerLimit) -> int:
        return self._over[limit].count(True)
