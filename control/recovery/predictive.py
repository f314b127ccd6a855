"""Predictive regulation of the whole line after a large delay, as one quadratic programme.

The unknowns are the delays of every train's next departures. Uneven headways cost most, so trains ahead of a
gap are held; delay costs a little, so the line returns to its timetable, mostly at the turn-backs.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from metropace.control.recovery.incidents import Incidents
from metropace.control.recovery.programme import Rows, minimise
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.prices import tuning_for
from metropace.railway.physics.kernel import Floats
from metropace.railway.settings.regulation import Aim

VISITS_AHEAD = 12
# Weights are against 1 for the square of a headway's deviation.
DELAY_WEIGHTS = {Aim.TIMETABLE: 0.03, Aim.HEADWAY: 0.001}
DELAY_PRICES_S = {Aim.TIMETABLE: 3.5, Aim.HEADWAY: 0.0}  # linear, so that a small gap holds nobody
CHANGE_WEIGHT = 0.2  # of pace from leg to leg, which costs energy; times the energy priority
CROWDING_WEIGHT = 1.0
TOLERANCE_S = 0.5  # between a floor and a ceiling that meet, since the solver needs room between them

Key = tuple[str, int]  # a train, and the number of its visit


class _Departure(NamedTuple):
    """One unknown. Times are those that trains aim for."""

    least_s: float  # its least delay, for a train's next departure; else 0
    before: int  # the column of the same train's previous departure, or -1
    spare_s: float  # the delay that it can make up since then
    passengers: bool  # between two runs of one trip
    ahead: int  # the column of the departure of the train ahead; -1 if that has gone, or is not known
    ahead_delay_s: float  # if it has gone
    headway_s: float  # NaN if the train ahead is not known
    usual_headway_s: float
    closest_s: float  # the least headway
    room_s: float  # the delay of the train ahead that a slow run absorbs; NaN where it cannot block the way
    growth: float  # of its dwell, for each second of headway
    slack_s: float  # how long before the aim it arrives on the slowest level, if it left on time
    aim_s: float


class Problem(NamedTuple):
    keys: list[Key]
    squares: Rows
    prices: Floats
    floors: Rows
    platform_waits: range  # of the floors. They cannot be kept where one train passes another, or waits long
    longest_holds: range  # of the floors. Only a timetable that contradicts itself cannot keep them
    behind_gap: str  # under the headway aim, the train with the widest gap ahead of it, if any

    def solve(self, iterations: int) -> dict[Key, float] | None:
        """The delay to give each coming departure. None if the solver runs out of time."""
        wishes = (self.platform_waits, self.longest_holds)
        delays_s = minimise(self.squares, self.prices, self.floors, wishes, iterations)
        if delays_s is None:
            return None
        return dict(zip(self.keys, delays_s.clip(0).round(1).tolist(), strict=False))


class Recovery:
    def __init__(self, tracker: Tracker, incidents: Incidents) -> None:
        self._tracker = tracker
        self._incidents = incidents
        railway = tracker.railway
        self.settings, self._stops = railway.settings.full, railway.line.stops
        self._max_hold_s = railway.settings.limits.max_hold_s
        self._lead_s = tuning_for(railway).lead_s
        # From one train starting to the next one stopping at the same platform, unhindered.
        stock, apart_m = railway.stock, railway.stock.length_m + railway.settings.limits.separation_m
        rates = (min(stock.acceleration_m_s2, 1.0), min(stock.braking_m_s2, 1.0))
        self._reoccupation_s = sum(math.sqrt(2 * apart_m / rate) for rate in rates)

    def pose(self) -> Problem | None:
        """For the line as it stands. None if no train has a departure to come."""
        keys = [key for train in self._tracker.trains.values() for key in self._coming(train)]
        if not keys:
            return None
        departures = list(self._departures(keys))
        forced_s = _forced_delays_s(departures)
        table = dict(zip(_Departure._fields, np.array(departures, float).T, strict=True))
        least_s, spare_s, room_s = table["least_s"], table["spare_s"], table["room_s"]
        headway_s, usual_s, closest_s = table["headway_s"], table["usual_headway_s"], table["closest_s"]
        ahead_s = table["ahead_delay_s"]
        own, before, ahead = np.arange(len(keys)), table["before"].astype(int), table["ahead"].astype(int)
        every, chained, led, busy = own >= 0, before >= 0, ~np.isnan(headway_s), table["passengers"] > 0
        settings, squares, floors = self.settings, Rows(), Rows()

        floors.add(every, -least_s, (1.0, own))
        squares.add(every, 0.0, (math.sqrt(DELAY_WEIGHTS[settings.aim]), own))
        growth = table["growth"]
        floors.add(chained, spare_s + growth * ahead_s, (1 - growth, own), (-1.0, before), (growth, ahead))
        change = math.sqrt(CHANGE_WEIGHT * settings.energy_priority)
        squares.add(chained & busy, 0.0, (change, own), (-change, before))
        squares.add(led & busy, headway_s - usual_s - ahead_s, (1.0, own), (-1.0, ahead))
        floors.add(led, np.maximum(headway_s - closest_s, 0) - ahead_s, (1.0, own), (-1.0, ahead))

        first_hold = len(floors.constants)
        from_arrival, bound_s, longest_s = _hold_bounds(departures, forced_s, self._max_hold_s)
        floors.add(from_arrival, bound_s, (-1.0, own), (1.0, before))
        floors.add(~from_arrival, bound_s, (-1.0, own))
        longest_holds = range(first_hold, len(floors.constants))

        # Wait at the platform before, with the doors open, and not in the tunnel, as far as a hold can last.
        first_wait = len(floors.constants)
        forced_ahead_s = np.where(ahead >= 0, forced_s[ahead], ahead_s)
        room_s = np.maximum(np.maximum(room_s, 0), forced_ahead_s - longest_s[before] + TOLERANCE_S)
        floors.add(~np.isnan(room_s), room_s - ahead_s, (1.0, before), (-1.0, ahead))
        platform_waits = range(first_wait, len(floors.constants))

        # Only a train that is now far behind the one ahead risks filling up; each needs one more unknown.
        full_s = usual_s * settings.max_headway_percent / 100
        behind_s = least_s[np.maximum.accumulate(np.where(chained, 0, own))]
        at_risk = led & busy & (headway_s + behind_s > full_s)
        crowding = len(keys) + np.cumsum(at_risk) - 1
        floors.add(at_risk, full_s - headway_s + ahead_s, (1.0, crowding), (-1.0, own), (1.0, ahead))
        squares.add(at_risk, 0.0, (math.sqrt(CROWDING_WEIGHT), crowding))

        prices = np.append(np.full(len(keys), DELAY_PRICES_S[settings.aim]), np.zeros(at_risk.sum()))
        behind_gap = _behind_widest_gap(keys, departures, forced_s) if settings.aim is Aim.HEADWAY else ""
        return Problem(keys, squares, prices, floors, platform_waits, longest_holds, behind_gap)

    def _coming(self, train: TrackedTrain) -> Iterator[Key]:
        """Its next departures, up to the first from a stop that the site does not know."""
        visits = train.duty.visits
        for number in range(train.number, min(train.number + VISITS_AHEAD, len(visits) - 1)):
            if visits[number].stop not in self._stops:
                return
            yield train.duty.train, number

    def _departures(self, keys: list[Key]) -> Iterator[_Departure]:
        tracker, duties = self._tracker, self._tracker.timetable.duties
        columns = {key: column for column, key in enumerate(keys)}
        aims_s = [
            tracker.schedule.departure_s(duties[name].visits[number]) - self._lead_s for name, number in keys
        ]
        leaders = [self._leader(key, columns, aims_s) for key in keys]
        even_s = self._even_headways_s(keys, aims_s, leaders) if self.settings.aim is Aim.HEADWAY else {}
        for column, (name, number) in enumerate(keys):
            train, aim_s, (ahead, ahead_aim_s, ahead_delay_s) = (
                tracker.trains[name],
                aims_s[column],
                leaders[column],
            )
            visit = train.duty.visits[number]
            stop, needed_s, headway_s = (
                self._stops[visit.stop],
                tracker.dwells.needed_s(visit),
                aim_s - ahead_aim_s,
            )
            least_s, before, spare_s, room_s = 0.0, column - 1, 0.0, math.nan
            slack_s = 0.0
            if number == train.number:
                least_s, before = max(self._incidents.least_delay_s(train), 0.0), -1
                slack_s = aim_s - tracker.predictor.arrival_s(train)
            elif times_s := tracker.running.run_times_s.get((train.duty.visits[number - 1].stop, stop.id)):
                spare_s = aim_s - aims_s[before] - times_s[0] - needed_s
                slack_s = aim_s - aims_s[before] - times_s[-1]
                if stop.berths == 1:
                    room_s = aims_s[before] + times_s[-1] - self._reoccupation_s - ahead_aim_s
            closest_s = max(self._reoccupation_s + needed_s * (stop.berths == 1), self.settings.min_headway_s)
            passengers = not visit.turns_back(tracker.railway.line)
            growth = 0.0
            if passengers and not math.isnan(headway_s):  # a longer headway brings more of them
                growth = sum(tracker.dwells.per_headway(visit)) / 2
            yield _Departure(
                least_s=least_s,
                before=before,
                spare_s=spare_s,
                passengers=passengers,
                ahead=ahead,
                ahead_delay_s=ahead_delay_s,
                headway_s=headway_s,
                usual_headway_s=even_s.get(stop.id, headway_s),
                closest_s=closest_s,
                room_s=room_s,
                growth=growth,
                slack_s=slack_s,
                aim_s=aim_s,
            )

    def _leader(self, key: Key, columns: dict[Key, int], aims_s: list[float]) -> tuple[int, float, float]:
        """The train ahead at this stop: its column, when it aims to leave, and its delay if it has left."""
        tracker = self._tracker
        ahead = tracker.ahead(tracker.trains[key[0]], key[1])
        if ahead in columns:
            return columns[ahead], aims_s[columns[ahead]], 0.0
        if ahead:
            visit = tracker.timetable.duties[ahead[0]].visits[ahead[1]]
            departure_s = tracker.left_s(visit)
            if departure_s is not None:
                aim_s = tracker.schedule.departure_s(visit) - self._lead_s
                return -1, aim_s, departure_s - aim_s
        return -1, math.nan, 0.0

    def _even_headways_s(
        self, keys: list[Key], aims_s: list[float], leaders: list[tuple[int, float, float]]
    ) -> dict[str, float]:
        """At each stop, the mean of the timetable's coming headways."""
        headways_s = defaultdict(list)
        for (name, number), aim_s, (_, ahead_s, _) in zip(keys, aims_s, leaders, strict=True):
            if not math.isnan(ahead_s):
                headways_s[self._tracker.trains[name].duty.visits[number].stop].append(aim_s - ahead_s)
        return {stop: sum(each_s) / len(each_s) for stop, each_s in headways_s.items()}


def _forced_delays_s(departures: list[_Departure]) -> Floats:
    """Each departure's delay if no train is held: what late running and the trains ahead leave it."""
    delays_s = [0.0] * len(departures)
    for column in sorted(range(len(departures)), key=lambda column: departures[column].aim_s):
        each = departures[column]
        ahead_s = delays_s[each.ahead] if each.ahead >= 0 else each.ahead_delay_s
        delay_s = each.least_s
        if each.before >= 0:
            carried_s = delays_s[each.before] - each.spare_s
            delay_s = max(delay_s, (carried_s - each.growth * ahead_s) / (1 - each.growth))
        if not math.isnan(each.headway_s):
            delay_s = max(delay_s, ahead_s - max(each.headway_s - each.closest_s, 0))
        delays_s[column] = delay_s
    return np.array(delays_s)


def _hold_bounds(
    departures: list[_Departure], forced_s: Floats, max_hold_s: float
) -> tuple[np.typing.NDArray[np.bool_], Floats, Floats]:
    """No train is held past `max_hold_s` after its time or after its arrival, whichever is later.

    That bound is not convex, so each departure gets the half of it that is likelier to apply. The result says
    whether each bound counts from the delay of the departure before, how much it allows, and the longest
    delay that follows. A forced delay is a queue and no hold, so it is always allowed.
    """
    from_arrival = np.zeros(len(departures), bool)
    bounds_s, longest_s = np.empty((2, len(departures)))
    for column, each in enumerate(departures):
        least_s = forced_s[column] + TOLERANCE_S
        if each.before < 0:
            bounds_s[column] = longest_s[column] = max(max(-each.slack_s, 0.0) + max_hold_s, least_s)
        elif each.slack_s <= max_hold_s / 2 or forced_s[each.before] > each.slack_s:
            from_arrival[column] = True
            bounds_s[column] = max(max_hold_s - each.slack_s, least_s - forced_s[each.before])
            longest_s[column] = longest_s[each.before] + bounds_s[column]
        else:
            bounds_s[column] = longest_s[column] = max(max_hold_s, least_s)
    return from_arrival, bounds_s, longest_s


def _behind_widest_gap(keys: list[Key], departures: list[_Departure], forced_s: Floats) -> str:
    """A gap counts wherever it will open, since trains are held for it well before."""
    widest_s, behind = -math.inf, ""
    for (name, _), each, delay_s in zip(keys, departures, forced_s, strict=True):
        if each.passengers and not math.isnan(each.headway_s):
            ahead_delay_s = forced_s[each.ahead] if each.ahead >= 0 else each.ahead_delay_s
            gap_s = each.headway_s + delay_s - ahead_delay_s - each.usual_headway_s
            if gap_s > widest_s:
                widest_s, behind = gap_s, name
    return behind
