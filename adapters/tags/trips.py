"""Compares trains with the trips that the ATS gives them, to catch a wrong time, track or direction."""

import itertools
import statistics

from metropace.adapters.tags.places import Places
from metropace.adapters.tags.port import TagFault
from metropace.adapters.tags.trains import Seen, Sightings
from metropace.config.ats_tags import Signal, Tag, TagLink
from metropace.railway.timetable import Trip

# No line runs this far ahead of its timetable, and a wrong time zone is usually out by an hour or more.
EARLIEST_S = 25 * 60.0
# A disrupted line may run this late, so only `probe` doubts it.
LATEST_S = 50 * 60.0


class TripCheck:
    """Judges the line by most of its trains, since any one may have been given its trip early or wrongly."""

    def __init__(self, link: TagLink, places: Places) -> None:
        self._places = places
        self._trips = {trip.id: trip for trip in link.timetable.trips} if link.timetable else {}
        self._clock_tag = link.first(Signal.CLOCK)
        self._trip_tag = link.first(Signal.TRIP)
        self._timezone = link.timezone
        self._lateness_s = 0.0  # the median, when a train was last under way

    def update(self, sightings: Sightings, time_s: float) -> None:
        due_s = [self._due_s(train, trip) for train, trip in self._with_trips(sightings)]
        if lateness_s := [time_s - each for each in due_s if each is not None]:
            self._lateness_s = statistics.median_high(lateness_s)

    @property
    def is_far_ahead(self) -> bool:
        """Tell whether trains would be held for as long as the time is wrong."""
        return self._lateness_s < -EARLIEST_S

    @property
    def is_far_behind(self) -> bool:
        return self._lateness_s > LATEST_S

    def wrong_time(self) -> TagFault:
        """Blame the clock, or else the trips."""
        tag = self._clock_tag or self._trip_tag
        assert tag
        side = "ahead of" if self._lateness_s < 0 else "behind"
        source = "this clock" if self._clock_tag else f"this machine's time in {self._timezone}"
        minutes = abs(self._lateness_s) / 60
        cause = f"by {source}, most trains are about {minutes:.0f} min {side} their trips"
        return TagFault(tag, f"{cause}; check the time and the site's timezone")

    def off_their_trips(self, sightings: Sightings) -> list[TagFault]:
        """Return a fault for each train that is where its trip does not go, if most trains are."""
        trains = self._with_trips(sightings)
        faults = [
            TagFault(_trip_tag_of(train), f"trip {trip.id} does not pass here; check the track or direction")
            for train, trip in trains
            if not self._is_at_start(train, trip) and self._due_s(train, trip) is None
        ]
        return faults if 2 * len(faults) > len(trains) else []

    def _with_trips(self, sightings: Sightings) -> list[tuple[Seen, Trip]]:
        trains = sightings.trains.values()
        return [(each, self._trips[each.trip]) for each in trains if each.trip in self._trips]

    def _is_at_start(self, train: Seen, trip: Trip) -> bool:
        """A train may wait at its first stop, or be on its way there, long before it is due."""
        assert train.place
        first = trip.calls[0].stop
        is_there = first in self._places.stops_at(train.place)
        return is_there or self._places.approach(train.place, first) is not None

    def _due_s(self, train: Seen, trip: Trip) -> float | None:
        """Return when the train is due at the end of its leg, or None unless it is under way on its trip."""
        assert train.place
        if self._is_at_start(train, trip):
            return None
        due_s = [
            call.arrival_s
            for before, call in itertools.pairwise(trip.calls)
            if (way := self._places.approach(train.place, call.stop)) and way.leg.from_stop == before.stop
        ]
        return min(due_s, default=None)


def _trip_tag_of(train: Seen) -> Tag:
    return next(group.tags[Signal.TRIP] for group in train.groups if Signal.TRIP in group.tags)
