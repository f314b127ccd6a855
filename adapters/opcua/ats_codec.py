"""The ATS model's structures in OPC UA Binary (Part 6, 5.2), field for field as ats_model.py lists them.

Each field is named here, both ways, so a record may gain a field with no change to the wire format.
"""

import math
import struct
import sys
from collections.abc import Sequence
from typing import Any, TypeVar

from metropace.adapters.opcua.ats_model import OUTCOMES, QUALITIES
from metropace.railway.commands import Command, Outcome
from metropace.railway.line import Restriction
from metropace.railway.observations import Quality, Traffic, TrainReport
from metropace.railway.timetable import Call, Timetable, Trip

_LENGTH = struct.Struct("<i")  # of a string or an array; -1 is null
_VERSION = struct.Struct("<I")
_TRAFFIC = struct.Struct("<dI")
_TRAIN = struct.Struct("<??dddddi")
_RESTRICTION = struct.Struct("<ddd")
_CALL = struct.Struct("<dd")
_COMMAND = struct.Struct("<diqdq")

_Member = TypeVar("_Member")


def _strings(*texts: str) -> bytes:
    return b"".join([_LENGTH.pack(len(encoded)) + encoded for encoded in map(str.encode, texts)])


def _array(elements: Sequence[bytes]) -> bytes:
    return _LENGTH.pack(len(elements)) + b"".join(elements)


def _member(members: Sequence[_Member], number: int, kind: str) -> _Member:
    if not 0 <= number < len(members):
        raise ValueError(f"{number} is not an {kind}")
    return members[number]


class _Reader:
    """It takes fields off the front of an encoded structure, so the order of its calls matters."""

    def __init__(self, body: bytes, kind: str) -> None:
        self._body = body
        self._kind = kind
        self._offset = 0

    def _take(self, size: int) -> int:
        start = self._offset
        self._offset += size
        if self._offset > len(self._body):
            raise ValueError(f"{self._kind} is cut short at {len(self._body)} bytes")
        return start

    def numbers(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack_from(self._body, self._take(layout.size))

    def length(self) -> int:
        length: int = self.numbers(_LENGTH)[0]
        return max(length, 0)

    def string(self) -> str:
        start = self._take(self.length())
        return self._body[start : self._offset].decode()

    def strings(self, count: int) -> list[str]:
        return [self.string() for _ in range(count)]

    def finish(self) -> None:
        if surplus := len(self._body) - self._offset:
            raise ValueError(f"{self._kind} has {surplus} bytes too many")


def _encode_train(train: TrainReport) -> bytes:
    return _strings(train.train, train.trip, train.stop, train.track) + _TRAIN.pack(
        train.at_stop,
        train.ready,
        train.position_m,
        train.speed_m_s,
        math.nan if train.arrival_s is None else train.arrival_s,
        math.nan if train.departure_s is None else train.departure_s,
        train.time_s,
        QUALITIES.index(train.quality),
    )


def _decode_train(reader: _Reader, gives_speed: bool) -> TrainReport:
    train, trip, stop, track = reader.strings(4)
    at_stop, ready, position_m, speed_m_s, arrival_s, departure_s, time_s, quality = reader.numbers(_TRAIN)
    if not gives_speed:
        speed_m_s = 0.0
    usable = math.isfinite(position_m + speed_m_s + time_s)
    return TrainReport(
        train=train,
        trip=trip,
        stop=stop,
        at_stop=at_stop,
        ready=ready,
        track=track,
        position_m=position_m,
        speed_m_s=speed_m_s,
        arrival_s=arrival_s if math.isfinite(arrival_s) else None,
        departure_s=departure_s if math.isfinite(departure_s) else None,
        time_s=time_s,
        quality=_member(QUALITIES, quality, "AtsQuality") if usable else Quality.INVALID,
    )


def _encode_restriction(restriction: Restriction) -> bytes:
    numbers = _RESTRICTION.pack(restriction.start_m, restriction.end_m, restriction.speed_m_s)
    return _strings(restriction.track) + numbers


def _decode_restriction(reader: _Reader) -> Restriction:
    track = reader.string()
    start_m, end_m, speed_m_s = reader.numbers(_RESTRICTION)
    return Restriction(track=track, start_m=start_m, end_m=end_m, speed_m_s=speed_m_s)


def encode_traffic(traffic: Traffic, timetable_version: int) -> bytes:
    trains = [_encode_train(train) for train in traffic.trains]
    restrictions = [_encode_restriction(each) for each in traffic.restrictions]
    return _TRAFFIC.pack(traffic.time_s, timetable_version) + _array(trains) + _array(restrictions)


def decode_traffic(body: bytes, *, gives_speed: bool = True) -> tuple[Traffic, int]:
    """Return the traffic, and the version of the timetable that its trips belong to.

    The speeds of an ATS that gives none are not read, so they may be NaN.
    """
    reader = _Reader(body, "AtsTraffic")
    time_s, timetable_version = reader.numbers(_TRAFFIC)
    if not math.isfinite(time_s):
        raise ValueError(f"AtsTraffic has the time {time_s}")
    trains = tuple(_decode_train(reader, gives_speed) for _ in range(reader.length()))
    listed = [_decode_restriction(reader) for _ in range(reader.length())]
    reader.finish()
    # A speed of 0 closes the track, which gives no running time to plan with.
    restrictions = tuple(
        each for each in listed if each.start_m < each.end_m and 0 < each.speed_m_s < math.inf
    )
    return Traffic(time_s=time_s, trains=trains, restrictions=restrictions), timetable_version


def _encode_trip(trip: Trip) -> bytes:
    calls = [_strings(call.stop) + _CALL.pack(call.arrival_s, call.departure_s) for call in trip.calls]
    return _strings(trip.id, trip.route, trip.train) + _array(calls)


def _decode_call(reader: _Reader) -> Call:
    stop = sys.intern(reader.string())  # a day's calls name the same few stops many thousands of times
    arrival_s, departure_s = reader.numbers(_CALL)
    return Call(stop=stop, arrival_s=arrival_s, departure_s=departure_s)


def _decode_trip(reader: _Reader) -> Trip:
    trip, route, train = reader.strings(3)
    calls = tuple(_decode_call(reader) for _ in range(reader.length()))
    if not calls:
        raise ValueError(f"trip {trip} has no calls")
    for call in calls:
        if not math.isfinite(call.arrival_s + call.departure_s):
            raise ValueError(f"trip {trip} lacks a time at {call.stop}")
    return Trip(id=trip, route=route, train=train, calls=calls)


def encode_timetable(timetable: Timetable, version: int) -> bytes:
    return _VERSION.pack(version) + _array([_encode_trip(trip) for trip in timetable.trips])


def decode_timetable(body: bytes) -> tuple[Timetable, int]:
    reader = _Reader(body, "AtsTimetable")
    (version,) = reader.numbers(_VERSION)
    trips = tuple(_decode_trip(reader) for _ in range(reader.length()))
    reader.finish()
    return Timetable(trips), version


def encode_command(command: Command) -> bytes:
    numbers = _COMMAND.pack(
        command.earliest_departure_s, command.level, command.sequence, command.expiry_s, command.epoch
    )
    return _strings(command.train, command.trip, command.stop) + numbers + _strings(command.reason)


def decode_command(body: bytes) -> Command:
    reader = _Reader(body, "AtsCommand")
    train, trip, stop = reader.strings(3)
    departure_s, level, sequence, expiry_s, epoch = reader.numbers(_COMMAND)
    reason = reader.string()
    reader.finish()
    return Command(
        train=train,
        trip=trip,
        stop=stop,
        earliest_departure_s=departure_s,
        level=level,
        sequence=sequence,
        expiry_s=expiry_s,
        epoch=epoch,
        reason=reason,
    )


def encode_outcome(outcome: Outcome) -> int:
    return OUTCOMES.index(outcome)


def decode_outcome(number: int) -> Outcome:
    return _member(OUTCOMES, number, "AtsOutcome")
