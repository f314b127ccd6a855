"""Gathers what the tags of one poll say about each train, whether they are kept by train or by place."""

from collections import defaultdict
from dataclasses import dataclass, field

from metropace.adapters.tags.between import BetweenPlatforms
from metropace.adapters.tags.places import Place, Places
from metropace.adapters.tags.port import TagFault
from metropace.adapters.tags.reading import Reading
from metropace.config.ats_tags import Names, Scope, Signal, Tag, TagLink, key_of
from metropace.config.problems import unknown
from metropace.railway.blocks import Blocks

DIRECTIONS = {"up": 1, "down": -1}
OVERRUN_M = 500.0  # a chainage further off its track than this has a wrong scale, unit or offset


@dataclass(frozen=True, eq=False)
class Group:
    """A group is all the tags of one slot, train, platform or block."""

    scope: Scope
    member: str
    tags: dict[Signal, Tag] = field(default_factory=dict)


@dataclass
class Seen:
    """This is what one poll says of a train."""

    name: str
    groups: list[Group] = field(default_factory=list)  # those that speak of it
    place: Place | None = None
    trip: str = ""
    speed_m_s: float = 0.0
    berthed: bool = False
    ready: bool = False
    is_sound: bool = True  # False if one of its tags makes no sense


@dataclass
class Sightings:
    """This is what one poll says of all the trains."""

    trains: dict[str, Seen] = field(default_factory=dict)
    at_platforms: dict[str, str] = field(default_factory=dict)  # the train that a platform's own tag names
    has_gaps: bool = False  # a tag that would name a train cannot be read
    # Where a slot or a berth shows something that is not among the trains: one that is out of service, has no
    # number or has another's, or else a stale value.
    unlisted: list[Place] = field(default_factory=list)


class TrainReader:
    """Reads one poll after another. It remembers since when each group has named its train."""

    def __init__(self, link: TagLink, places: Places) -> None:
        self._places = places
        self._tracks = link.line.tracks
        self._blocks = link.terms.blocks or Blocks(())
        self._known = {
            Signal.BLOCK: Names(self._blocks.by_name),
            Signal.TRACK: Names(self._tracks),
            Signal.DIRECTION: Names(DIRECTIONS),
        }
        self._trips = Names(trip.id for trip in link.timetable.trips) if link.timetable else Names(())
        fixed_names = [tag.member for tag in link.tags if tag.scope is Scope.TRAIN]
        self._timetabled = Names(link.timetable.duties if link.timetable else ())
        self._fixed = Names(fixed_names)
        groups: dict[tuple[Scope, str], Group] = {}
        for tag in link.tags:
            if tag.scope is not Scope.LINE:
                group = groups.setdefault((tag.scope, tag.member), Group(tag.scope, tag.member))
                group.tags[tag.signal] = tag
        self.groups = list(groups.values())
        self._platforms = {group.member: group for group in self.groups if group.scope is Scope.PLATFORM}
        self._between = BetweenPlatforms(places) if link.sees_only_platforms else None
        self._polls = 0
        self._since: dict[tuple[Group, str], int] = {}
        self._former_slots: dict[tuple[Group, str], Place] = {}  # whose train is in a newer slot too
        self._twins: set[tuple[Group, str]] = set()  # those of them that have proved to hold another train

    def read(self, reading: Reading) -> Sightings:
        """Return the trains that are on the line, and note each fault that costs one in the reading."""
        sightings = Sightings()
        by_train = self._groups_by_train(reading, sightings)
        unnamed = self._between.unnamed(_platforms_of(by_train), self._polls) if self._between else {}
        for name in {**by_train, **unnamed}:
            groups = self._newest_of_each_scope(by_train.get(name, []))
            train = Seen(name=name, groups=groups, place=unnamed.get(name))
            try:
                is_on_line = self._describe(train, reading)
                if is_on_line:
                    self._add_platform_flags(train, reading, sightings)
            except TagFault as fault:
                reading.note(fault)
                train.is_sound = False
                is_on_line = True
            if is_on_line:
                sightings.trains[name] = train
        listed = {group for train in sightings.trains.values() for group in train.groups}
        berths = {group for groups in by_train.values() for group in groups if group.scope is Scope.BLOCK}
        others = [group for group in self.groups if group not in listed]
        places = {group: self._unlisted_place(group, reading, berths) for group in others}
        sightings.unlisted = [place for place in places.values() if place]
        self._doubt_twins(by_train, places, sightings, reading)
        return sightings

    def _unlisted_place(self, group: Group, reading: Reading, occupied_berths: set[Group]) -> Place | None:
        """Return the place that a group gives, if it gives one. Nothing that it holds counts as a fault."""
        block = group.member if group in occupied_berths else None
        try:
            if Signal.POSITION in group.tags:
                return self._chainage(group.tags, reading)
            if Signal.BLOCK in group.tags:
                block = self._known[Signal.BLOCK].find(reading.name(group.tags[Signal.BLOCK]))
        except TagFault:
            return None
        return Place.of_block(self._blocks.by_name[block]) if block else None

    def _doubt_twins(
        self,
        by_train: dict[str, list[Group]],
        places: dict[Group, Place | None],
        sightings: Sightings,
        reading: Reading,
    ) -> None:
        """A slot that a train has left stands still or moves with it. Any other holds a second train."""
        former = {}
        twins = set()
        for name, train in sightings.trains.items():
            for group in by_train.get(name, []):
                place = places.get(group)
                if group.scope is not Scope.SLOT or place is None:
                    continue
                former[group, name] = place
                has_moved = self._former_slots.get((group, name), place) != place
                if place != train.place and (has_moved or (group, name) in self._twins):
                    twins.add((group, name))
                    reading.note(TagFault(group.tags[Signal.TRAIN], f"another slot has a train {name} too"))
                    train.is_sound = False
        self._former_slots = former
        self._twins = twins

    def _groups_by_train(self, reading: Reading, sightings: Sightings) -> dict[str, list[Group]]:
        self._polls += 1
        by_train: dict[str, list[Group]] = defaultdict(list)
        spellings: dict[str, str] = {}
        since = {}
        for group in self.groups:
            try:
                name = self._train_in(group, reading)
            except TagFault as fault:
                reading.note(fault)
                sightings.has_gaps = True
                continue
            if name:
                name = spellings.setdefault(key_of(name), name)  # a slot may say 7, and a platform `07`
                by_train[name].append(group)
                since[group, name] = self._since.get((group, name), self._polls)
                if group.scope is Scope.PLATFORM:
                    sightings.at_platforms[group.member] = name
        self._since = since
        for name, groups in by_train.items():
            groups.sort(key=lambda group: (since[group, name], self._progress_m(group)))
        return by_train

    def _train_in(self, group: Group, reading: Reading) -> str:
        """Return the name of the group's train, as the site spells it, or nothing if it has none."""
        in_service = group.tags.get(Signal.IN_SERVICE)
        if group.scope is Scope.TRAIN:
            name = group.member
        elif Signal.TRAIN not in group.tags or (in_service and not reading.flag(in_service)):
            return ""
        else:
            name = reading.name(group.tags[Signal.TRAIN])
        return name and (self._timetabled.find(name) or self._fixed.find(name) or name)

    def _progress_m(self, group: Group) -> float:
        if group.scope is not Scope.BLOCK:
            return 0.0
        return self._places.progress_m(Place.of_block(self._blocks.by_name[group.member]))

    @staticmethod
    def _newest_of_each_scope(groups: list[Group]) -> list[Group]:
        """A train that steps from one berth or slot to another may be in both for a while."""
        return list({group.scope: group for group in groups}.values())

    def _describe(self, train: Seen, reading: Reading) -> bool:
        """Fill in the train from its own tags, and tell whether it is on the line. Raise TagFault."""
        tags = {
            signal: tag
            for group in train.groups
            if group.scope is not Scope.PLATFORM
            for signal, tag in group.tags.items()
        }
        if Signal.IN_SERVICE in tags and not reading.flag(tags[Signal.IN_SERVICE]):
            return False
        train.place = train.place or self._place(train, tags, reading)
        if train.place is None:
            return False
        if Signal.TRIP in tags:
            trip = reading.name(tags[Signal.TRIP])
            train.trip = self._trips.find(trip) or trip
        if Signal.SPEED in tags:
            train.speed_m_s = abs(reading.number(tags[Signal.SPEED]) or 0.0)
        train.berthed = Signal.BERTHED in tags and reading.flag(tags[Signal.BERTHED])
        train.ready = Signal.READY in tags and reading.flag(tags[Signal.READY])
        return True

    def _place(self, train: Seen, tags: dict[Signal, Tag], reading: Reading) -> Place | None:
        members = {group.scope: group.member for group in train.groups}
        if Signal.POSITION in tags:
            return self._chainage(tags, reading)
        if Signal.BLOCK in tags:
            block = self._known_name(tags[Signal.BLOCK], reading)
            return Place.of_block(self._blocks.by_name[block]) if block else None
        if Scope.BLOCK in members:
            return Place.of_block(self._blocks.by_name[members[Scope.BLOCK]])
        if Scope.PLATFORM in members and self._between:
            return self._places.of_stop(members[Scope.PLATFORM])
        return None

    def _chainage(self, tags: dict[Signal, Tag], reading: Reading) -> Place | None:
        position_m = reading.number(tags[Signal.POSITION])
        if position_m is None:
            return None
        name = self._track(tags, position_m, reading)
        if not name:
            return None
        track = self._tracks[name]
        if not track.start_m - OVERRUN_M <= position_m <= track.end_m + OVERRUN_M:
            extent = f"which runs from {track.start_m:g} to {track.end_m:g} m"
            raise TagFault(tags[Signal.POSITION], f"{position_m:g} m is off track {name}, {extent}")
        return self._places.at(name, position_m)

    def _track(self, tags: dict[Signal, Tag], position_m: float, reading: Reading) -> str:
        if Signal.TRACK in tags:
            return self._known_name(tags[Signal.TRACK], reading)
        if Signal.DIRECTION not in tags:
            return next(iter(self._tracks))
        direction = self._known_name(tags[Signal.DIRECTION], reading)
        if not direction:
            return ""
        tracks = self._places.tracks_run(DIRECTIONS[direction], position_m)
        if not tracks:
            raise TagFault(tags[Signal.POSITION], f"no leg runs {direction} at {position_m:g} m")
        if len(tracks) > 1:
            cause = f"tracks {' and '.join(tracks)} run {direction} at {position_m:g} m, so list a track tag"
            raise TagFault(tags[Signal.DIRECTION], cause)
        return tracks[0]

    def _known_name(self, tag: Tag, reading: Reading) -> str:
        name = reading.name(tag)
        known = self._known[tag.signal]
        found = known.find(name) if name else ""
        if found is None:
            raise TagFault(tag, unknown(tag.signal, name, known.listed))
        return found

    def _add_platform_flags(self, train: Seen, reading: Reading, sightings: Sightings) -> None:
        """A platform's flags are those of the train that it names, or else of the train that is there."""
        assert train.place
        for stop in self._places.stops_at(train.place) & self._platforms.keys():
            tags = self._platforms[stop].tags
            if Signal.TRAIN in tags and sightings.at_platforms.get(stop) != train.name:
                continue
            if Signal.BERTHED in tags and reading.flag(tags[Signal.BERTHED]):
                train.berthed = True
            if Signal.READY in tags and reading.flag(tags[Signal.READY]):
                train.ready = True


def _platforms_of(by_train: dict[str, list[Group]]) -> dict[str, str]:
    """Return the stop of each train that a platform names. Of several, the newest comes last."""
    return {
        name: group.member
        for name, groups in by_train.items()
        for group in groups
        if group.scope is Scope.PLATFORM
    }
