"""The trip update and the vehicle position that speak for each train, out of all the fresh messages."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from metropace.adapters.gtfs.matching import Matcher
from metropace.adapters.gtfs.messages import Message, TripName, TripUpdate, Vehicle


class Entities(NamedTuple):
    """A train that has only a position gets an update with no stops."""

    update: TripUpdate
    vehicle: Vehicle | None


def by_train(messages: Iterable[Message], matcher: Matcher, now_s: float) -> dict[str, Entities]:
    """Choose the newest of each kind. Of several days' trips with one id, only the nearest is followed."""
    updates: dict[str, list[TripUpdate]] = defaultdict(list)  # each list has its best one last
    vehicles: dict[str, list[Vehicle]] = defaultdict(list)
    for message in sorted(messages, key=lambda message: message.time_s):
        for update in reversed(message.updates):  # where a name is repeated, the first runs sooner
            name = matcher.identified(update, now_s)
            updates[matcher.timetabled.train(name)].append(update._replace(trip=name))
        for vehicle in message.vehicles:
            name = matcher.identified(_without_stops(vehicle.trip), now_s)
            vehicles[matcher.timetabled.train(name)].append(vehicle._replace(trip=name))
    chosen = {}
    for train in sorted({*updates, *vehicles}):
        options = [*(_without_stops(vehicle.trip) for vehicle in vehicles[train]), *updates[train]]
        names = _of_nearest_day({option.trip for option in options}, matcher, now_s)
        chosen[train] = Entities(
            update=next(option for option in reversed(options) if option.trip in names),
            vehicle=next((vehicle for vehicle in reversed(vehicles[train]) if vehicle.trip in names), None),
        )
    return chosen


def _without_stops(name: TripName) -> TripUpdate:
    return TripUpdate(trip=name, stops=(), delay_s=None)


def _of_nearest_day(names: set[TripName], matcher: Matcher, now_s: float) -> set[TripName]:
    if len({name.date for name in names}) == 1:
        return names
    away_s = {name: matcher.timetabled.away_s(name, now_s) for name in names}
    nearest = min(names, key=lambda name: (away_s[name], name.date is None, str(name.date)))
    return {name for name in names if name.date in (None, nearest.date) or away_s[name] <= away_s[nearest]}
