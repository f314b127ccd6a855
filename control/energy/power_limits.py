"""Power limits: whether they are being kept, and how much of a train's time they may cost."""

from collections import deque
from collections.abc import Mapping, Sequence

from metropace.control.tracking.screening import NAME_LENGTH, NAMES_LISTED
from metropace.railway.directives import PowerLimit

# A limit may put a train back by this much. A line's usual margins make up 2 % of its time, so that is
# forgiven as the train goes. However low a limit is, it then costs no more lateness and no train-km.
ALLOWANCE_S, FORGIVEN_SHARE = 40.0, 0.02
# A stray peak is no alarm: it is raised and cleared at these numbers of seconds over the limit.
WATCHED_S, RAISED_AT_S, CLEARED_AT_S = 120, 12, 3


def limit_text(limit: PowerLimit) -> str:
    if limit.substation is None:
        return "the power limit of the whole line"
    return f"the power limit at {limit.substation}"


class Allowances:
    """The time that each train may still lose to power limits."""

    def __init__(self) -> None:
        self._spent: dict[str, tuple[float, float]] = {}  # by train: the seconds, and when they were counted

    def left_s(self, train: str, now_s: float, delay_s: float) -> float:
        """What a train has made up since, by being less late than it was put back, is forgiven too."""
        spent_s, counted_s = self._spent.get(train, (0.0, now_s))
        spent_s -= FORGIVEN_SHARE * abs(now_s - counted_s)
        return ALLOWANCE_S - max(0.0, min(spent_s, delay_s))

    def set_left(self, train: str, now_s: float, left_s: float) -> None:
        self._spent[train] = (ALLOWANCE_S - left_s, now_s)


class Overloads:
    """Watches the power against each limit, once a cycle."""

    def __init__(self) -> None:
        self._over: dict[PowerLimit, deque[bool]] = {}
        self._unmet: list[PowerLimit] = []

    def watch(self, limits: Sequence[PowerLimit], powers_w: Mapping[str | None, float]) -> None:
        """`powers_w` holds each substation's power, and the line's under None."""
        self._over = {limit: self._over.get(limit, deque(maxlen=WATCHED_S)) for limit in limits}
        unmet = []
        for limit, over in self._over.items():
            over.append(powers_w.get(limit.substation, 0.0) > limit.limit_w)
            least_s = CLEARED_AT_S + 1 if limit in self._unmet else RAISED_AT_S
            if over.count(True) >= least_s:
                unmet.append(limit)
        self._unmet = unmet

    @property
    def cause(self) -> str:
        """The limits that are not being kept, in words, or nothing."""
        parts = []
        for limit in self._unmet[:NAMES_LISTED]:
            place = "the whole line" if limit.substation is None else limit.substation[:NAME_LENGTH]
            over_s = self._over[limit].count(True)
            parts.append(f"{place} was over {limit.limit_w / 1e3:.0f} kW for {over_s} s")
        if not parts:
            return ""
        return f"in the last {WATCHED_S} s, {', '.join(parts)}; trains are not stopped to keep a limit"
