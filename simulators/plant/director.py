"""Plays a scenario's events on the plant."""

import heapq
from collections import Counter, deque
from typing import NamedTuple

from metropace.config import scenario as events
from metropace.config.problems import BadInput
from metropace.railway.line import Restriction
from metropace.railway.network import Switch
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Timetable
from metropace.railway.units import KM_H_PER_M_S
from metropace.simulators.plant.ats_feed import AtsFeed
from metropace.simulators.plant.plant import Plant


class _TimedEvent(NamedTuple):
    time_s: float
    event: events.Event


class _Reclosure(NamedTuple):
    """The end of a breaker's outage. The time comes first, because a heap sorts by it."""

    time_s: float
    opening: Switch


class Director:
    """Runs the plant uncommanded up to `start_s`, from which the `at_s` of the scenario's events count."""

    def __init__(self, plant: Plant, scenario: events.Scenario, start_s: float) -> None:
        self.plant = plant
        self.idle_withdrawals: list[events.Withdrawal] = []  # their trains were not in service
        self._outages: Counter[Switch] = Counter()  # by breaker: the trips that keep it open
        self._reclosures: list[_Reclosure] = []  # a heap
        check_named_trains(scenario, plant.timetable)
        timed = (_TimedEvent(time_s=event.time_s(start_s), event=event) for event in scenario.events)
        self._coming = deque(sorted(timed, key=lambda each: each.time_s))
        while plant.time_s < start_s:
            self.step()
        self._reports: deque[Traffic] = deque(maxlen=scenario.plant.report_delay_s + 1)
        self._feed = AtsFeed(plant.railway.ats)

    def step(self) -> None:
        now_s = self.plant.time_s
        while self._coming and self._coming[0].time_s <= now_s:
            self.play(self._coming.popleft().event)
        while self._reclosures and self._reclosures[0].time_s <= now_s:
            self._end_outage(heapq.heappop(self._reclosures).opening)
        self.plant.step()

    @property
    def coming_events(self) -> list[events.Event]:
        return [timed.event for timed in self._coming]

    def drop_coming_events(self) -> None:
        """Play no further event. Those under way still end when they should."""
        self._coming.clear()

    def traffic(self) -> Traffic:
        """Return what the ATS gives of the trains, as late as the scenario says. Call this once a step."""
        self._reports.append(self.plant.traffic())
        return self._feed.traffic(self._reports[0])

    @property
    def timetable(self) -> Timetable:
        """Return what the ATS gives of its timetable, which may be nothing."""
        return self._feed.timetable(self.plant.timetable)

    @property
    def newest(self) -> Traffic:
        """Return the true state at the last call of `traffic`."""
        return self._reports[-1]

    def play(self, event: events.Event) -> None:
        plant = self.plant
        match event:
            case events.DoorHold():
                plant.platforms.door_holds_s[event.stop] += event.hold_s
            case events.Crowd():
                plant.platforms.crowds_s[event.station] += event.extra_s
            case events.SubstationTrip():
                self._begin_outage(event)
            case events.SpeedRestriction():
                plant.restrict(
                    Restriction(
                        track=event.track,
                        start_m=event.start_m,
                        end_m=event.end_m,
                        speed_m_s=event.speed_km_h / KM_H_PER_M_S,
                    )
                )
            case events.TimetableShift():
                plant.adopt(_shifted(plant.timetable, plant.time_s, event.shift_s))
            case events.Disobedience():
                plant.disobey(event)
            case events.Withdrawal() if event.train in plant.trains:
                plant.adopt(_ended_with(plant.timetable, plant.trains[event.train].trip))
            case events.Withdrawal():
                self.idle_withdrawals.append(event)

    def _begin_outage(self, trip: events.SubstationTrip) -> None:
        opening = Switch(
            trip.substation, closed=False, rectifier=trip.rectifier or "", feeder=trip.feeder or ""
        )
        self._outages[opening] += 1
        self._set_breaker(opening)
        if trip.duration_s:
            heapq.heappush(self._reclosures, _Reclosure(self.plant.time_s + trip.duration_s, opening))

    def _end_outage(self, opening: Switch) -> None:
        """The breaker closes only when the last of the outages that overlap has ended."""
        self._outages[opening] -= 1
        if not self._outages[opening]:
            self._set_breaker(opening._replace(closed=True))

    def _set_breaker(self, switch: Switch) -> None:
        if supply := self.plant.supply:
            supply.set_breaker(
                switch.substation, switch.closed, rectifier=switch.rectifier, feeder=switch.feeder
            )


def check_named_trains(scenario: events.Scenario, timetable: Timetable) -> None:
    for event in scenario.events:
        if isinstance(event, events.Withdrawal) and event.train not in timetable.duties:
            raise BadInput(
                f"{scenario.place_of(event)}: it withdraws train {event.train!r}, "
                f"which is not in this fleet of {len(timetable.duties)}"
            )
        if isinstance(event, events.Disobedience) and event.train not in (None, *timetable.duties):
            raise BadInput(
                f"{scenario.place_of(event)}: it has train {event.train!r} disobey, "
                f"which is not in this fleet of {len(timetable.duties)}"
            )


def _shifted(timetable: Timetable, now_s: float, shift_s: float) -> Timetable:
    """Put every departure still to come later. A run that is under way keeps its arrival."""
    trips = []
    for trip in timetable.trips:
        calls = []
        left_s = trip.calls[0].arrival_s
        for call in trip.calls:
            arrival_s = call.arrival_s + shift_s if left_s > now_s else call.arrival_s
            departure_s = call.departure_s + shift_s if call.departure_s > now_s else call.departure_s
            calls.append(call._replace(arrival_s=arrival_s, departure_s=departure_s))
            left_s = call.departure_s
        trips.append(trip._replace(calls=tuple(calls)))
    return Timetable(tuple(trips))


def _ended_with(timetable: Timetable, trip_id: str) -> Timetable:
    last = next(trip for trip in timetable.trips if trip.id == trip_id)
    end_s = last.calls[0].departure_s
    return Timetable(
        tuple(
            trip for trip in timetable.trips if trip.train != last.train or trip.calls[0].departure_s <= end_s
        )
    )
