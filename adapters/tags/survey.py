"""Reads every tag of an ATS for `probe`, and says what it makes of them. It writes nothing."""

import asyncio
import time
from collections.abc import Mapping
from typing import NamedTuple

from metropace.adapters.link import REQUEST_TIMEOUT_S, PlantClock
from metropace.adapters.tags.places import Places
from metropace.adapters.tags.port import NoValue, Port, TagFault, open_port
from metropace.adapters.tags.reading import Reading
from metropace.adapters.tags.service_time import ServiceTime
from metropace.adapters.tags.trains import Seen, Sightings, TrainReader
from metropace.adapters.tags.trips import TripCheck
from metropace.config.ats_tags import FLAGS, SET_POINTS, WRITTEN, Scope, Signal, Tag, TagLink, key_of
from metropace.config.coding import Raw
from metropace.config.problems import unknown

ASK_AGAIN_S = 0.2  # while waiting for the ATS's clock to move
LEAST_TICK_S = 0.1  # a clock that runs moves further than this while it is waited for


class TagResult(NamedTuple):
    """This is what one tag holds, or what is wrong with it."""

    file: str
    line: int | None
    signal: Signal
    by: Scope
    member: str
    address: str
    raw: Raw | None = None
    error: str | None = None


class TrainResult(NamedTuple):
    """This is what the tags make of one train. What the ATS does not give is None."""

    train: str
    usable: bool
    block: str | None
    track: str | None
    position_m: float | None
    stops: list[str]  # at which it may be standing
    trip: str | None
    speed_m_s: float | None
    berthed: bool | None
    ready: bool | None
    tags: list[TagResult]  # those that it was read from


class TagSurvey(NamedTuple):
    """This is all that one look at the tags has found."""

    time_s: float | None
    listed: int  # the number of tags
    trains: list[TrainResult]
    standing: list[TagResult]  # the set-points that are not neutral
    faults: list[TagResult]


async def survey_tags(link: TagLink) -> TagSurvey:
    """Raise whatever the connection raises."""
    places = Places(link.line, link.terms.blocks, link.train_length_m)
    reader = TrainReader(link, places)
    service_time = ServiceTime(link, PlantClock())
    async with open_port(link, REQUEST_TIMEOUT_S) as port:
        reading = Reading(await port.read())
        unwritable = await port.unwritable([tag for tag in link.tags if tag.signal in WRITTEN])
        stopped = await _stopped(link, port) if service_time.advance(reading) else []
    sightings = reader.read(reading)
    trains = list(sightings.trains.values())
    misfits = _misfits(TripCheck(link, places), sightings, service_time.time_s)
    # A wrong address comes last, so that it takes the place of whatever follows from it.
    found = [*misfits, *stopped, *unwritable, *_unknown_trips(link, trains), *reading.faults.values()]
    found += [fault for tag in link.tags if (fault := _fault_of(tag, reading))]
    faults = {fault.tag: fault for fault in found}
    return TagSurvey(
        time_s=service_time.time_s,
        listed=len(link.tags),
        trains=[_train(link, seen, places, reading, faults) for seen in trains],
        standing=[_result(tag, reading, faults) for tag in link.tags if _stands(tag, reading)],
        faults=[_result(tag, reading, faults) for tag in link.tags if tag in faults],
    )


async def _stopped(link: TagLink, port: Port) -> list[TagFault]:
    """Wait for the clock and the heartbeat to move, and return a fault for each that does not."""
    tags = [tag for tag in link.tags if tag.signal in (Signal.CLOCK, Signal.HEARTBEAT)]
    first = Reading(await port.read())
    deadline = time.monotonic() + link.stale_s
    while tags and time.monotonic() < deadline:
        await asyncio.sleep(ASK_AGAIN_S)
        later = Reading(await port.read())
        tags = [tag for tag in tags if not _has_moved(tag, first, later)]
    return [TagFault(tag, f"it has not changed in {link.stale_s:g} s") for tag in tags]


def _has_moved(tag: Tag, first: Reading, later: Reading) -> bool:
    """Judge the meaning, since a word may change beside a heartbeat's bit, or in a clock of a wrong type."""
    try:
        if tag.signal is Signal.HEARTBEAT:
            return later.raw(tag) != first.raw(tag)
        return abs((later.number(tag) or 0.0) - (first.number(tag) or 0.0)) >= LEAST_TICK_S
    except TagFault:
        return False


def _fault_of(tag: Tag, reading: Reading) -> TagFault | None:
    """Judge a tag by itself, since one that is wrong in an empty slot will cost the slot's next train."""
    try:
        reading.raw(tag)
        if tag.unit and tag.signal not in WRITTEN and reading.raw(tag) != "":
            reading.number(tag)
        elif tag.signal in FLAGS - WRITTEN and reading.raw(tag) != "":
            reading.flag(tag)
    except NoValue:
        return None
    except TagFault as fault:
        return fault
    return None


def _misfits(check: TripCheck, sightings: Sightings, time_s: float | None) -> list[TagFault]:
    """Return the faults that show in where and when the trains are, against their trips."""
    faults = check.off_their_trips(sightings)
    if time_s is not None:
        check.update(sightings, time_s)
    if check.is_far_ahead or check.is_far_behind:
        faults.append(check.wrong_time())
    return faults


def _unknown_trips(link: TagLink, trains: list[Seen]) -> list[TagFault]:
    trips = dict.fromkeys(trip.id for trip in link.timetable.trips) if link.timetable else {}
    return [
        TagFault(group.tags[Signal.TRIP], unknown("trip", seen.trip, trips))
        for seen in trains
        for group in seen.groups
        if Signal.TRIP in group.tags and seen.trip and seen.trip not in trips
    ]


def _stands(tag: Tag, reading: Reading) -> bool:
    value = reading.values[tag]
    return (
        tag.signal in SET_POINTS and not isinstance(value, TagFault) and key_of(value) != key_of(tag.neutral)
    )


def _result(tag: Tag, reading: Reading, faults: Mapping[Tag, TagFault]) -> TagResult:
    value = reading.values[tag]
    return TagResult(
        file=str(tag.where.file),
        line=tag.where.line,
        signal=tag.signal,
        by=tag.scope,
        member=tag.member,
        address=tag.address,
        raw=None if isinstance(value, TagFault) else value,
        error=str(faults[tag]) if tag in faults else None,
    )


def _train(
    link: TagLink, seen: Seen, places: Places, reading: Reading, faults: Mapping[Tag, TagFault]
) -> TrainResult:
    place = seen.place
    tags = [tag for group in seen.groups for tag in group.tags.values() if tag.signal not in WRITTEN]
    return TrainResult(
        train=seen.name,
        usable=seen.is_sound,
        block=place.block if place and place.block else None,
        track=place.track if place else None,
        position_m=place.middle_m if place else None,
        stops=sorted(places.stops_at(place)) if place else [],
        trip=seen.trip or None,
        speed_m_s=seen.speed_m_s if seen.is_sound and link.terms.gives_speed else None,
        berthed=seen.berthed if seen.is_sound and link.first(Signal.BERTHED) else None,
        ready=seen.ready if seen.is_sound and link.terms.gives_ready else None,
        tags=[_result(tag, reading, faults) for tag in tags],
    )
