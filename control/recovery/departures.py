"""The next departures of every train, with all that recovery needs to know of each."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metropace.control.recovery.incidents import Incidents
from metropace.control.recovery.programme import ABSENT, Mask
from metropace.control.tracking.tracker import Tracker, VisitKey
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.prices import tuning_for
from metropace.control.tuning.recovery import BRISKEST_M_S2, VISITS_AHEAD
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats, Ints
from metropace.railway.settings.regulation import Aim
from metropace.railway.timetable import Visit


@dataclass(frozen=True)
class Departures:
    """Each field has one entry for each departure. A train's departures stand together, in their order.

    A departure's *aim* is its planned time less the lead, and its *delay* counts from that. Its *leader* is
    the departure of the train ahead from the same stop.
    """

    keys: list[VisitKey]
    aim_s: Floats
    least_delay_s: Floats  # what the train's present state forces on its next departure; 0 for later ones
    passengers: Mask  # whether it lies between two runs of one trip

    previous: Ints  # the number of the same train's departure before; ABSENT for its next one
    spare_s: Floats  # the delay that it can make up since then, on the fastest level and the usual dwell
    slack_s: Floats  # how long before its aim it arrives, if it left on time and on the slowest level
    dwell_growth: Floats  # the seconds that its dwell gains for each second of headway

    leader: Ints  # the number of its leader; ABSENT if that has left, or is not known
    left_leader_delay_s: Floats  # the delay of a leader that has left; otherwise 0
    headway_s: Floats  # between the two aims; NaN if the leader is not known
    wanted_headway_s: Floats
    closest_headway_s: Floats
    room_s: Floats  # the leader's delay that a slow run absorbs; NaN where the leader cannot block the way

    @property
    def has_previous(self) -> Mask:
        return np.not_equal(self.previous, ABSENT)

    @property
    def has_leader(self) -> Mask:
        return ~np.isnan(self.headway_s)

    def leaders_delays_s(self, delays_s: Floats) -> Floats:
        """Return each leader's delay, if the departures have these."""
        return np.where(self.leader != ABSENT, delays_s[self.leader], self.left_leader_delay_s)


@dataclass(slots=True)
class _Coming:
    """One coming departure."""

    key: VisitKey
    train: TrackedTrain
    visit: Visit
    before: Visit | None  # that of its previous departure; None if it is the train's next


class _Leaders(NamedTuple):
    numbers: Ints
    aim_s: Floats  # NaN if it is not known
    left_delay_s: Floats


class DepartureLister:
    """Reads `Departures` off the tracker."""

    def __init__(self, tracker: Tracker, incidents: Incidents) -> None:
        self._tracker = tracker
        self._incidents = incidents
        self._line = tracker.railway.line
        self._lead_s = tuning_for(tracker.railway).lead_s
        self._reoccupation_s = _reoccupation_s(tracker.railway)

    def departures(self, aim: Aim) -> Departures | None:
        """List them for the line as it stands, or return None if no train has a departure to come."""
        tracker = self._tracker
        coming = [each for train in tracker.trains.values() for each in self._coming(train)]
        if not coming:
            return None
        aim_s = np.array([self._aim_s(each.visit) for each in coming])
        dwell_s = np.array([tracker.dwells.needed_s(each.visit) for each in coming])
        one_berth = np.array([self._line.stops[each.visit.stop].berths == 1 for each in coming])
        passengers = np.array([not each.visit.turns_back(self._line) for each in coming])
        growth = np.array([sum(tracker.dwells.per_headway(each.visit)) / 2 for each in coming])

        # A later departure follows from the one before by a run, if the site knows that leg.
        previous = np.arange(len(coming)) - 1
        level_times_s = [self._level_times_s(each) for each in coming]
        fastest_s = np.array([times_s[0] for times_s in level_times_s])
        slowest_s = np.array([times_s[-1] for times_s in level_times_s])
        has_run = ~np.isnan(fastest_s)
        previous_aim_s = aim_s[previous]
        spare_s = np.where(has_run, aim_s - previous_aim_s - fastest_s - dwell_s, 0.0)
        slack_s = np.where(has_run, aim_s - previous_aim_s - slowest_s, 0.0)

        # A train's next departure follows from where the train is now.
        least_delay_s = np.zeros(len(coming))
        for number, each in enumerate(coming):
            if each.before is None:
                previous[number] = ABSENT
                least_delay_s[number] = max(self._incidents.least_delay_s(each.train), 0.0)
                slack_s[number] = aim_s[number] - tracker.predictor.arrival_s(each.train)

        leaders = self._leaders(coming, aim_s)
        headway_s = aim_s - leaders.aim_s
        room_s = previous_aim_s + slowest_s - self._reoccupation_s - leaders.aim_s
        # With a second berth, a train can come in while its leader still stands.
        protected_s = self._reoccupation_s + np.where(one_berth, dwell_s, 0.0)
        return Departures(
            keys=[each.key for each in coming],
            aim_s=aim_s,
            least_delay_s=least_delay_s,
            passengers=passengers,
            previous=previous,
            spare_s=spare_s,
            slack_s=slack_s,
            dwell_growth=np.where(passengers & ~np.isnan(headway_s), growth, 0.0),
            leader=leaders.numbers,
            left_leader_delay_s=leaders.left_delay_s,
            headway_s=headway_s,
            wanted_headway_s=_even_headways_s(coming, headway_s) if aim is Aim.HEADWAY else headway_s,
            closest_headway_s=np.maximum(protected_s, tracker.railway.settings.full.min_headway_s),
            room_s=np.where(one_berth, room_s, math.nan),
        )

    def _coming(self, train: TrackedTrain) -> list[_Coming]:
        """List a train's next departures, up to the first from a stop that the site does not know."""
        visits = train.duty.visits
        coming = []
        before = None
        for number in range(train.number, min(train.number + VISITS_AHEAD, len(visits) - 1)):
            visit = visits[number]
            if visit.stop not in self._line.stops:
                break
            coming.append(_Coming(key=(train.duty.train, number), train=train, visit=visit, before=before))
            before = visit
        return coming

    def _aim_s(self, visit: Visit) -> float:
        return self._tracker.schedule.departure_s(visit) - self._lead_s

    def _level_times_s(self, each: _Coming) -> tuple[float, ...]:
        """Return the times of the run since the previous departure, or one NaN if there is no such run."""
        if each.before is None or (each.before.stop, each.visit.stop) not in self._line.legs:
            return (math.nan,)
        return self._tracker.predictor.possible_runs_s(each.before, each.visit)

    def _leaders(self, coming: list[_Coming], aim_s: Floats) -> _Leaders:
        """Find each leader among the coming departures, or else as the last to have left its stop."""
        tracker = self._tracker
        numbers = {each.key: number for number, each in enumerate(coming)}
        leaders = np.full(len(coming), ABSENT)
        left_aim_s = np.full(len(coming), math.nan)
        left_delay_s = np.zeros(len(coming))
        for (_, visit_number), number in numbers.items():
            ahead = tracker.ahead(coming[number].train, visit_number)
            if ahead is None:
                continue
            if ahead in numbers:
                leaders[number] = numbers[ahead]
                continue
            name, its_number = ahead
            visit = tracker.timetable.duties[name].visits[its_number]
            if (left_s := tracker.left_s(visit)) is not None:
                left_aim_s[number] = self._aim_s(visit)
                left_delay_s[number] = left_s - left_aim_s[number]
        return _Leaders(
            numbers=leaders,
            aim_s=np.where(leaders != ABSENT, aim_s[leaders], left_aim_s),
            left_delay_s=left_delay_s,
        )


def _even_headways_s(coming: list[_Coming], headways_s: Floats) -> Floats:
    """Return for each departure the mean of the timetable's coming headways at its stop."""
    by_stop = defaultdict(list)
    for each, headway_s in zip(coming, headways_s.tolist(), strict=True):
        if not math.isnan(headway_s):
            by_stop[each.visit.stop].append(headway_s)
    means_s = {stop: sum(known_s) / len(known_s) for stop, known_s in by_stop.items()}
    return np.array([means_s.get(each.visit.stop, math.nan) for each in coming])


def _reoccupation_s(railway: Railway) -> float:
    """Return the time from one train starting to the next one stopping at the same platform, unhindered."""
    stock = railway.stock
    apart_m = stock.length_m + railway.settings.limits.separation_m
    clearing_s = math.sqrt(2 * apart_m / min(stock.acceleration_m_s2, BRISKEST_M_S2))
    entering_s = math.sqrt(2 * apart_m / min(stock.braking_m_s2, BRISKEST_M_S2))
    return clearing_s + entering_s
