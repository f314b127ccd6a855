"""A GTFS-Realtime message as plain values. What it leaves out is None or empty. Times are Unix times."""

import datetime
from enum import StrEnum
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError
from google.transit import gtfs_realtime_pb2 as wire

from metropace.config.problems import CONTROL_CHARACTER

LATEST_UNIX_S = 1e10  # beyond it, the producer has counted milliseconds
LONGEST_NAME = 200

_TRIP = wire.TripDescriptor
_STOP = wire.TripUpdate.StopTimeUpdate


class BadMessage(Exception):
    pass


class Relationship(StrEnum):
    """A trip relates to the static feed in one of these ways, named as the reference names them."""

    SCHEDULED = "SCHEDULED"
    UNSCHEDULED = "UNSCHEDULED"  # a run of frequencies.txt that may start at any time
    DUPLICATED = "DUPLICATED"  # a copy of a timetabled trip, at another time
    REPLACEMENT = "REPLACEMENT"  # it has a timetabled trip's id, but stops and times of its own
    NEW = "NEW"
    CANCELED = "CANCELED"


_RELATIONSHIPS = {
    _TRIP.UNSCHEDULED: Relationship.UNSCHEDULED,
    _TRIP.DUPLICATED: Relationship.DUPLICATED,
    _TRIP.REPLACEMENT: Relationship.REPLACEMENT,
    _TRIP.NEW: Relationship.NEW,
    _TRIP.ADDED: Relationship.NEW,
    _TRIP.CANCELED: Relationship.CANCELED,
    _TRIP.DELETED: Relationship.CANCELED,
}


class TripName(NamedTuple):
    """A feed names one trip on one day by some of these."""

    id: str
    route: str
    date: datetime.date | None
    start_time: str = ""  # HH:MM:SS
    relationship: Relationship = Relationship.SCHEDULED
    direction: int | None = None
    copy_of: str = ""  # the trip_id that a duplicate copies


class Event(NamedTuple):
    time_s: float | None
    delay_s: float | None


class StopUpdate(NamedTuple):
    stop: str
    sequence: int | None
    arrival: Event | None
    departure: Event | None
    skipped: bool


class TripUpdate(NamedTuple):
    trip: TripName
    stops: tuple[StopUpdate, ...]
    delay_s: float | None


class Vehicle(NamedTuple):
    trip: TripName
    stop: str
    sequence: int | None
    standing: bool
    coordinates: tuple[float, float] | None
    time_s: float


class Message(NamedTuple):
    time_s: float
    updates: tuple[TripUpdate, ...]
    vehicles: tuple[Vehicle, ...]
    alerts_only: bool


def decode(body: bytes, received_s: float | None = None) -> Message:
    """`received_s` stands in for a missing time stamp. Raises BadMessage."""
    feed = wire.FeedMessage()
    try:
        feed.ParseFromString(body)
    except DecodeError:
        feed.Clear()
    if not feed.HasField("header"):
        raise BadMessage("this is not a GTFS-Realtime message in protobuf")
    if feed.header.incrementality == wire.FeedHeader.DIFFERENTIAL:
        raise BadMessage("the message is differential, and only full data sets are read")
    time_s = feed.header.timestamp or received_s
    if time_s is None or time_s >= LATEST_UNIX_S:
        raise BadMessage("the header has no time stamp in Unix seconds")
    entities = [entity for entity in feed.entity if not entity.is_deleted]
    updates = _updates([each.trip_update for each in entities if each.HasField("trip_update")])
    vehicles = tuple(_vehicle(each.vehicle, time_s) for each in entities if each.HasField("vehicle"))
    return Message(time_s, updates, vehicles, bool(entities and not updates and not vehicles))


def _updates(updates: list[Any]) -> tuple[TripUpdate, ...]:
    """Drop each ADDED trip that only repeats a DUPLICATED one for older readers, as the reference asks."""
    copies = [each for each in updates if each.trip.schedule_relationship == _TRIP.DUPLICATED]
    repeated = {name for each in copies for name in (each.trip.trip_id, each.trip_properties.trip_id)}
    return tuple(
        _update(each)
        for each in updates
        if not (each.trip.schedule_relationship == _TRIP.ADDED and each.trip.trip_id in repeated)
    )


def _update(update: Any) -> TripUpdate:
    stops = tuple(
        StopUpdate(
            _text(stop.stop_id),
            _given(stop, "stop_sequence"),
            _event(stop.arrival) if stop.schedule_relationship != _STOP.NO_DATA else None,
            _event(stop.departure) if stop.schedule_relationship != _STOP.NO_DATA else None,
            stop.schedule_relationship == _STOP.SKIPPED,
        )
        for stop in update.stop_time_update
    )
    trip = _trip(update.trip)
    copy = update.trip_properties
    if update.trip.schedule_relationship == _TRIP.DUPLICATED and copy.trip_id:
        trip = trip._replace(
            id=_text(copy.trip_id),
            date=_date(copy.start_date),
            start_time=_clock(copy.start_time),
            copy_of=trip.id,
        )
    return TripUpdate(trip, stops, _given(update, "delay"))


def _event(event: Any) -> Event | None:
    found = Event(event.time if 0 < event.time < LATEST_UNIX_S else None, _given(event, "delay"))
    return None if found == (None, None) else found


def _vehicle(vehicle: Any, header_s: float) -> Vehicle:
    place = (vehicle.position.latitude, vehicle.position.longitude)
    return Vehicle(
        _trip(vehicle.trip),
        _text(vehicle.stop_id),
        _given(vehicle, "current_stop_sequence"),
        vehicle.current_status == wire.VehiclePosition.STOPPED_AT,
        place if any(place) and abs(place[0]) <= 90 and abs(place[1]) <= 180 else None,
        min(vehicle.timestamp or header_s, header_s),
    )


def _trip(trip: Any) -> TripName:
    return TripName(
        id=_text(trip.trip_id),
        route=_text(trip.route_id),
        date=_date(trip.start_date),
        start_time=_clock(trip.start_time),
        relationship=_RELATIONSHIPS.get(trip.schedule_relationship, Relationship.SCHEDULED),
        direction=_given(trip, "direction_id"),
    )


def _clock(text: str | bytes) -> str:
    return _text(text).zfill(8) if text else ""


def _date(text: str | bytes) -> datetime.date | None:
    try:
        date = datetime.date.fromisoformat(_text(text))
    except ValueError:
        return None
    return date if 1970 < date.year < 2200 else None


def _given(message: Any, field: str) -> int | None:
    return int(getattr(message, field)) if message.HasField(field) else None


def _text(value: str | bytes) -> str:
    """Protobuf gives bytes where a string is not UTF-8. Names go on to terminals and logs."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    return CONTROL_CHARACTER.sub(" ", text[:LONGEST_NAME]).strip()
