"""Predictive regulation of the whole line after a large delay, as one quadratic programme.

The unknowns are the delays of every train's next departures. For one departure, d is its delay, p is that of
the same train's previous departure, and a is that of its leader, the train ahead at the same stop. Its
headway is then h = headway + d − a. The other names are fields of `Departures`, settings of the site, or
numbers in `control.tuning.recovery`.

Minimise the sum over all departures of

    ½ delay_weight d² + delay_price d          delay      The line returns to its timetable.
    ½ pace_weight energy_priority (d − p)²     pace       It does so gently, or at a turn-back.
    ½ (h − wanted_headway)²                    evenness   The trains ahead of a gap are held.
    ½ crowding_weight c²                       crowding   A full train leaves passengers behind.

where the last three count only at stops with passengers, subject to

    d ≥ least_delay                            readiness
    d ≥ p − spare + dwell_growth (d − a)       running    A longer headway brings more passengers.
    h ≥ min(closest_headway, headway)          separation
    d ≤ max_hold + max(0, p − slack)           holds      A hold counts from the aim or the arrival.
    p ≥ a − room                               platforms  A train waits at a platform, and not in the tunnel.
    c ≥ h − full_headway                       crowding

If these cannot all be kept, `platforms` is dropped, and then `holds`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metropace.control.recovery.departures import DepartureLister, Departures
from metropace.control.recovery.incidents import Incidents
from metropace.control.recovery.programme import ABSENT, Expressions, Linear, Mask, minimise
from metropace.control.tracking.tracker import Tracker, VisitKey
from metropace.control.tuning import recovery as tuning
from metropace.railway.ats import Levers
from metropace.railway.physics.kernel import Floats
from metropace.railway.settings.regulation import Aim


class Problem(NamedTuple):
    """The programme for the line at one moment. Its first unknowns are the delays of `keys`."""

    keys: list[VisitKey]
    squares: Expressions
    prices: Floats
    floors: Expressions
    platforms: Sequence[int]  # These floors cannot be kept where one train passes another, or waits long.
    holds: Sequence[int]  # Only a timetable that contradicts itself cannot keep these.
    behind_gap: str  # under the headway aim, the train with the widest gap ahead of it, if any

    def solve(self, iterations: int) -> dict[VisitKey, float] | None:
        """Return the delay to give each coming departure, or None if the solver runs out of time."""
        unknowns = minimise(
            self.squares, self.prices, self.floors, wishes=(self.platforms, self.holds), iterations=iterations
        )
        if unknowns is None:
            return None
        delays_s = unknowns[: len(self.keys)].clip(0).round(1)
        return dict(zip(self.keys, delays_s.tolist(), strict=True))


class Recovery:
    """Poses the programme for the line as the tracker has it."""

    def __init__(self, tracker: Tracker, incidents: Incidents) -> None:
        self._tracker = tracker
        self._settings = tracker.railway.settings
        self._lister = DepartureLister(tracker, incidents)

    def pose(self, aim: Aim, energy_priority: float) -> Problem | None:
        """Return the programme, or None if no train has a departure to come."""
        departures = self._lister.departures(aim)
        if departures is None:
            return None
        forced_s = _forced_delays_s(departures)
        hold_bounds = _hold_bounds(departures, forced_s, self._settings.limits.max_hold_s)

        equations = _Equations(departures)
        equations.weigh_delay(aim, self._tracker.levers)
        equations.weigh_pace(energy_priority)
        equations.weigh_evenness()
        equations.require_readiness()
        equations.require_running()
        equations.require_separation()
        holds = equations.bound_holds(hold_bounds)
        platforms = equations.keep_at_platforms(forced_s, hold_bounds)
        equations.weigh_crowding(self._settings.full.max_headway_percent)
        return Problem(
            keys=departures.keys,
            squares=equations.squares,
            prices=equations.prices,
            floors=equations.floors,
            platforms=platforms,
            holds=holds,
            behind_gap=_behind_widest_gap(departures, forced_s) if aim is Aim.HEADWAY else "",
        )


class _HoldBounds(NamedTuple):
    """The bound on each departure's hold: d ≤ p + allowed if it counts from the arrival, else d ≤ allowed."""

    from_arrival: Mask
    allowed_s: Floats
    longest_delay_s: Floats  # that it and the bounds before it allow


class _Equations:
    """Writes out the equations above, a group in each method. Every floor must be at least 0."""

    def __init__(self, departures: Departures) -> None:
        self._departures = departures
        self._own = Linear.of(np.arange(len(departures.keys)))  # d
        self._previous = Linear.of(departures.previous)  # p
        self._leader = Linear.of(departures.leader) + departures.left_leader_delay_s  # a
        self.squares = Expressions()
        self.floors = Expressions()
        self.prices = np.zeros(len(departures.keys))

    def weigh_delay(self, aim: Aim, levers: Levers) -> None:
        self.squares.add(self._own * math.sqrt(tuning.DELAY_WEIGHTS[aim]))
        prices_s = tuning.DELAY_PRICES_S if levers.level else tuning.DELAY_PRICES_WITHOUT_LEVELS_S
        self.prices += prices_s[aim]

    def weigh_pace(self, energy_priority: float) -> None:
        departures = self._departures
        change = (self._own - self._previous) * math.sqrt(tuning.PACE_WEIGHT * energy_priority)
        self.squares.add(change, where=departures.has_previous & departures.passengers)

    def weigh_evenness(self) -> None:
        departures = self._departures
        deviation = self._own - self._leader + (departures.headway_s - departures.wanted_headway_s)
        self.squares.add(deviation, where=departures.has_leader & departures.passengers)

    def require_readiness(self) -> None:
        self.floors.add(self._own - self._departures.least_delay_s)

    def require_running(self) -> None:
        departures = self._departures
        growth = departures.dwell_growth
        margin = self._own * (1 - growth) - self._previous + self._leader * growth + departures.spare_s
        self.floors.add(margin, where=departures.has_previous)

    def require_separation(self) -> None:
        departures = self._departures
        self.floors.add(self._own - self._leader + _closing_s(departures), where=departures.has_leader)

    def bound_holds(self, bounds: _HoldBounds) -> list[int]:
        """Return the numbers of the floors that this adds."""
        from_arrival = self.floors.add(
            self._previous - self._own + bounds.allowed_s, where=bounds.from_arrival
        )
        from_aim = self.floors.add(-self._own + bounds.allowed_s, where=~bounds.from_arrival)
        return [*from_arrival, *from_aim]

    def keep_at_platforms(self, forced_s: Floats, bounds: _HoldBounds) -> range:
        """Return the numbers of the floors that this adds. None asks for more than the longest hold."""
        departures = self._departures
        beyond_hold_s = departures.leaders_delays_s(forced_s) - bounds.longest_delay_s[departures.previous]
        room_s = np.maximum(np.maximum(departures.room_s, 0), beyond_hold_s + tuning.BOUND_TOLERANCE_S)
        return self.floors.add(self._previous - self._leader + room_s, where=~np.isnan(departures.room_s))

    def weigh_crowding(self, max_headway_percent: float) -> None:
        """Add an unknown c only for the trains that risk filling up, as they are far behind their leaders."""
        departures = self._departures
        count = len(departures.keys)
        full_headway_s = departures.wanted_headway_s * max_headway_percent / 100
        trains_next = np.maximum.accumulate(np.where(departures.has_previous, 0, np.arange(count)))
        too_long = departures.headway_s + departures.least_delay_s[trains_next] > full_headway_s
        at_risk = departures.has_leader & departures.passengers & too_long

        crowding = Linear.of(count + at_risk.cumsum() - 1)
        self.prices = np.concatenate([self.prices, np.zeros(np.count_nonzero(at_risk))])
        self.squares.add(crowding * math.sqrt(tuning.CROWDING_WEIGHT), where=at_risk)
        margin = crowding - self._own + self._leader + (full_headway_s - departures.headway_s)
        self.floors.add(margin, where=at_risk)


def _closing_s(departures: Departures) -> Floats:
    """Return how far each departure may close up on its leader. It is NaN where that is not known."""
    return np.maximum(departures.headway_s - departures.closest_headway_s, 0)


def _forced_delays_s(departures: Departures) -> Floats:
    """Return each delay if no train is held: the least that readiness, running and separation allow."""
    # Lists are far quicker than arrays to read one entry at a time.
    least_s = departures.least_delay_s.tolist()
    previous = departures.previous.tolist()
    spare_s = departures.spare_s.tolist()
    growth = departures.dwell_growth.tolist()
    leader = departures.leader.tolist()
    left_leader_s = departures.left_leader_delay_s.tolist()
    closing_s = _closing_s(departures).tolist()

    delays_s = [0.0] * len(departures.keys)
    for number in departures.aim_s.argsort(kind="stable").tolist():
        leader_s = left_leader_s[number] if leader[number] == ABSENT else delays_s[leader[number]]
        delay_s = least_s[number]
        if previous[number] != ABSENT:
            carried_s = delays_s[previous[number]] - spare_s[number]
            delay_s = max(delay_s, (carried_s - growth[number] * leader_s) / (1 - growth[number]))
        if not math.isnan(closing_s[number]):
            delay_s = max(delay_s, leader_s - closing_s[number])
        delays_s[number] = delay_s
    return np.array(delays_s)


def _hold_bounds(departures: Departures, forced_s: Floats, max_hold_s: float) -> _HoldBounds:
    """Bound each hold at `max_hold_s` after the aim or after the arrival, whichever is later.

    That bound is not convex, so each departure gets the half of it that is likelier to apply. A forced delay
    is a queue and no hold, so it is always allowed.
    """
    slack_s = departures.slack_s
    forced_before_s = forced_s[departures.previous]
    likely_late = (slack_s <= max_hold_s * tuning.SMALL_SLACK_SHARE) | (forced_before_s > slack_s)
    from_arrival = departures.has_previous & likely_late

    # The arrival before a train's next departure is known, so there the bound is exact.
    known_lateness_s = np.where(departures.has_previous, 0.0, np.maximum(-slack_s, 0.0))
    queue_s = forced_s + tuning.BOUND_TOLERANCE_S
    allowed_s = np.where(
        from_arrival,
        np.maximum(max_hold_s - slack_s, queue_s - forced_before_s),
        np.maximum(known_lateness_s + max_hold_s, queue_s),
    )

    longest_s = allowed_s.tolist()
    for number in np.flatnonzero(from_arrival).tolist():
        longest_s[number] += longest_s[number - 1]  # A train's departures stand together.
    return _HoldBounds(from_arrival=from_arrival, allowed_s=allowed_s, longest_delay_s=np.array(longest_s))


def _behind_widest_gap(departures: Departures, forced_s: Floats) -> str:
    """Name the train behind the widest gap, wherever that will open, since trains are held well before."""
    counted = departures.has_leader & departures.passengers
    if not counted.any():
        return ""
    headways_s = departures.headway_s + forced_s - departures.leaders_delays_s(forced_s)
    gaps_s = np.where(counted, headways_s - departures.wanted_headway_s, -math.inf)
    train, _ = departures.keys[int(gaps_s.argmax())]
    return train
