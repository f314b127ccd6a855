"""Judges which train a set-point would act on. A set-point names no train and no stop, as a command does."""

from dataclasses import dataclass

from metropace.adapters.tags.places import Approach, Place, Places
from metropace.adapters.tags.trains import Group, Sightings
from metropace.railway.line import Line

MOVING_M_S = 1.0  # a train at this speed is not standing at a stop
# A platform's set-point is for a train that should have left this long ago, while another may be drawing in.
OVERDUE_S = 2.0


@dataclass
class _Train:
    """This is where a train was last seen."""

    place: Place
    stops: frozenset[str]  # at which it may be standing
    last_stops: frozenset[str]  # the last that were not empty
    since_s: float  # at those stops
    seen_s: float
    is_moving: bool


class Whereabouts:
    """Follows the trains from poll to poll. Times are on the plant clock."""

    def __init__(self, line: Line, places: Places, stale_s: float) -> None:
        self._line = line
        self._places = places
        self._stale_s = stale_s
        self._sightings = Sightings()
        self._trains: dict[str, _Train] = {}
        self._has_gaps = False

    def update(self, sightings: Sightings, now_s: float) -> None:
        """Take in a poll. A train whose tags have turned bad is taken to stay where it was, for a while."""
        known = {name: each for name, each in self._trains.items() if now_s - each.seen_s <= self._stale_s}
        self._sightings = sightings
        self._trains = {}
        for name, seen in sightings.trains.items():
            before = known.get(name)
            if seen.place:
                self._trains[name] = self._moved(before, seen.place, seen.speed_m_s, now_s)
            elif before:
                self._trains[name] = before
        self._has_gaps = sightings.has_gaps or any(seen.place is None for seen in sightings.trains.values())

    def groups_of(self, name: str) -> list[Group] | None:
        """Return the groups of tags that are the train's now, or None if it is not seen."""
        seen = self._sightings.trains.get(name)
        return seen.groups if seen else None

    def has_left(self, name: str, stop: str) -> bool:
        train = self._trains.get(name)
        return train is not None and stop in train.last_stops and stop not in train.stops

    def leaves_next_from(self, name: str, stop: str) -> bool:
        """Tell whether a set-point of the train's own would act at this stop, and not at the one before."""
        train = self._trains.get(name)
        if train is None or self.has_left(name, stop):
            return False
        if stop in train.stops:
            return True
        may_stand_elsewhere = bool(train.stops) and not train.is_moving
        return not may_stand_elsewhere and self._approach(name, stop) is not None

    def is_next_at(self, name: str, stop: str, *, overdue_s: float) -> bool:
        """Tell whether a platform's set-point would act on this train, and on no other.

        `overdue_s` is how long ago the train was to leave.
        """
        train = self._trains.get(name)
        if train is None or self.has_left(name, stop):
            return False
        others_there = [each for each in self._trains.values() if each is not train and stop in each.stops]
        if others_there and self._line.stops[stop].berths > 1:
            return False  # it would act on both
        if named := self._sightings.at_platforms.get(stop):
            return named == name
        if stop not in train.stops:
            return not others_there and not self._has_gaps and self._leads_the_approach(name, stop)
        if others_there and overdue_s > OVERDUE_S:
            return False
        return all(self._is_ahead(train, other) for other in others_there)

    def _moved(self, before: _Train | None, place: Place, speed_m_s: float, now_s: float) -> _Train:
        stops = before.stops if before and before.place == place else self._places.stops_at(place)
        return _Train(
            place=place,
            stops=stops,
            last_stops=stops or (before.last_stops if before else stops),
            since_s=before.since_s if before and before.stops == stops else now_s,
            seen_s=now_s,
            is_moving=speed_m_s >= MOVING_M_S,
        )

    def _is_ahead(self, train: _Train, other: _Train) -> bool:
        """Of two trains at one stop, the first to have come is ahead. Else their places must tell."""
        if train.since_s != other.since_s:
            return train.since_s < other.since_s
        is_further = self._places.progress_m(train.place) > self._places.progress_m(other.place)
        return train.place.track == other.place.track and is_further

    def _leads_the_approach(self, name: str, stop: str) -> bool:
        own = self._approach(name, stop)
        if own is None:
            return False
        rivals = [self._approach(other, stop) for other in self._trains if other != name]
        for place in self._sightings.unlisted:
            if stop in self._places.stops_at(place):
                return False
            if place != self._trains[name].place:  # a train that changes slots is in both for a while
                rivals.append(self._places.approach(place, stop))
        # Where two legs meet, the nearer train need not be the first.
        return all(rival.leg is own.leg and rival.distance_m > own.distance_m for rival in rivals if rival)

    def _approach(self, name: str, stop: str) -> Approach | None:
        return None if self.has_left(name, stop) else self._places.approach(self._trains[name].place, stop)
