"""Checks that the tags, taken together, place every train and agree with what `[ats]` declares."""

from collections import defaultdict
from collections.abc import Hashable

from metropace.config.ats_tags import (
    DEPARTURE_SET_POINTS,
    PLACING,
    SET_POINTS,
    UNIX_UNITS,
    WRITTEN,
    Scope,
    Signal,
    Tag,
    TagLink,
)
from metropace.config.problems import Where
from metropace.config.readers.ats_tags.wire import places_of
from metropace.config.readers.folder import Folder
from metropace.railway.line import StopKind
from metropace.railway.model import Railway

NAMES_LISTED = 5
_MEASURES = frozenset({Signal.POSITION, Signal.SPEED, Signal.CLOCK})
_NAMES = frozenset({Signal.TRAIN, Signal.BLOCK, Signal.TRIP})


class Rules:
    """Reports each breach to the folder's problems."""

    def __init__(self, folder: Folder, railway: Railway, link: TagLink) -> None:
        self._folder = folder
        self._problems = folder.problems
        self._table = Where(folder.tables["ats_tags"].path)
        self._railway = railway
        self._link = link
        self._signals = {tag.signal for tag in link.tags}
        self._members: dict[tuple[Scope, str], dict[Signal, Tag]] = defaultdict(dict)
        self._reported: set[tuple[Where, str]] = set()

    def check(self) -> None:
        for tag in self._link.tags:
            first = self._members[tag.scope, tag.member].setdefault(tag.signal, tag)
            if first is not tag:
                self._error(tag, "signal", f"{tag.name} is also on line {first.where.line}")
        self._check_overlaps()
        self._check_places()
        self._check_gives()
        self._check_takes()
        self._check_time()

    def _error(self, tag: Tag, column: str, cause: str) -> None:
        """A row of forty tags is reported for the first of them."""
        if (tag.where, column) not in self._reported:
            self._reported.add((tag.where, column))
            self._problems.error(tag.where, column, cause)

    def _check_overlaps(self) -> None:
        """An overlap is a wrong address or stride, unless both tags are read and may share their word."""
        owners: dict[Hashable, Tag] = {}
        for tag in self._link.tags:
            for place in places_of(tag, self._link.adapter):
                owner = owners.setdefault(place, tag)
                is_written = tag.signal in WRITTEN or owner.signal in WRITTEN
                if owner is not tag and (is_written or not _may_share(tag, owner)):
                    other = f"{owner.name} (line {owner.where.line})"
                    self._error(tag, "address", f"{tag.name}, at {tag.address}, overlaps {other}")

    def _check_places(self) -> None:
        by_place = [tag for tag in self._link.tags if tag.scope in (Scope.BLOCK, Scope.PLATFORM)]
        describers = {tag.scope for tag in by_place if tag.signal is Signal.TRAIN}
        placed = {tag.scope for tag in self._link.tags if tag.signal in PLACING}
        if not describers and not placed:
            cause = "no tag says where a train is: list a block, a position, or a train by block or platform"
            self._problems.error(self._table, "", cause)
        elif self._link.sees_only_platforms:
            self._check_blocks_between_platforms()
        for (scope, member), tags in self._members.items():
            any_tag = next(iter(tags.values()))
            if scope in (Scope.SLOT, Scope.BLOCK) and Signal.TRAIN not in tags:
                self._error(any_tag, "each", f"{scope} {member} has no train tag to say which train is in it")
            elif scope in placed and tags.keys().isdisjoint(PLACING):
                self._error(any_tag, "each", f"{scope} {member} has no block or position, as the others have")
            else:
                self._check_chainage(tags)

    def _check_blocks_between_platforms(self) -> None:
        """A train that has left a platform is taken to be in the next block, so there must be only one."""
        named = {
            tag.member: tag
            for tag in self._link.tags
            if tag.signal is Signal.TRAIN and tag.scope is Scope.PLATFORM
        }
        blocks = self._railway.ats.blocks.listed if self._railway.ats.blocks else ()
        for leg in self._railway.line.legs.values():
            low_m, high_m = sorted((leg.from_m, leg.to_m))
            on_leg = [b for b in blocks if b.track == leg.track and b.start_m < high_m and b.end_m > low_m]
            wanted = 1 + len(named.keys() & {leg.from_stop, leg.to_stop})
            if leg.from_stop in named and len(on_leg) != wanted:
                cause = (
                    "trains are seen only at platforms, so blocks.csv needs a block for each of those and "
                    f"one between them; {leg.name} has {len(on_leg)}, not {wanted}"
                )
                self._error(named[leg.from_stop], "by", cause)

    def _check_chainage(self, tags: dict[Signal, Tag]) -> None:
        position = tags.get(Signal.POSITION)
        side = tags.get(Signal.TRACK) or tags.get(Signal.DIRECTION)
        if position and Signal.BLOCK in tags:
            self._error(position, "signal", "give either a block or a position for a train, not both")
        elif position and not side and len(self._railway.line.tracks) > 1:
            self._error(position, "signal", "the line has several tracks, so this needs a track or direction")
        elif side and not position:
            self._error(side, "signal", f"a {side.signal} is read only with a position")

    def _check_gives(self) -> None:
        terms = self._railway.ats
        self._require_agreement("gives", "speed", terms.gives_speed, {Signal.SPEED})
        self._require_agreement("gives", "ready", terms.gives_ready, {Signal.READY})
        self._require_agreement("gives", "timetable", terms.gives_timetable, {Signal.TRIP})
        for signal in (Signal.SPEED, Signal.READY, Signal.TRIP):
            self._require_for_all_trains(signal)
        if terms.gives_timetable and self._link.timetable is None:
            # It is no error, because a journal's copy of the site has no timetable.
            cause = "ats.gives has timetable, so the daemon needs [service] or timetable.csv for the trips"
            self._problems.warn(Where(self._folder.document.path), "", cause)

    def _require_for_all_trains(self, signal: Signal) -> None:
        """A train with no such tag would seem to stand still, or never to be ready."""
        for example in {tag.scope: tag for tag in self._link.tags if tag.signal is signal}.values():
            for (scope, member), tags in self._members.items():
                if scope is example.scope and scope is not Scope.PLATFORM and signal not in tags:
                    self._error(example, "each", f"{scope} {member} has no {signal}, as the others have")

    def _check_takes(self) -> None:
        if self._signals.isdisjoint(SET_POINTS):
            self._problems.warn(self._table, "", "no set-point is listed, so the daemon can only watch")
            return
        takes = self._railway.ats.takes
        self._require_agreement("takes", "departure", takes.departure, set(DEPARTURE_SET_POINTS))
        self._require_agreement("takes", "level", takes.level, {Signal.LEVEL})
        self._warn_of_uncommanded_platforms("departure", set(DEPARTURE_SET_POINTS))
        self._warn_of_uncommanded_platforms("level", {Signal.LEVEL})
        if Signal.WATCHDOG not in self._signals:
            accepted = "there is no watchdog, so the daemon's last set-points stay in the ATS if it dies"
            self._problems.warn(self._table, "", self._link.live_obstacle or accepted)

    def _require_agreement(self, key: str, word: str, is_declared: bool, signals: set[Signal]) -> None:
        tag = next((tag for tag in self._link.tags if tag.signal in signals), None)
        if tag and not is_declared:
            self._error(tag, "signal", f"a {tag.signal} tag is of no use unless ats.{key} has {word!r}")
        elif is_declared and not tag:
            cause = f"has {word!r}, but {self._table.file.name} lists no {' or '.join(sorted(signals))} tag"
            if key not in (self._folder.document.data or {}).get("ats", {}):
                cause = f"by default it {cause}"
            self._folder.document.error(("ats", key), cause)

    def _warn_of_uncommanded_platforms(self, lever: str, signals: set[Signal]) -> None:
        tags = [tag for tag in self._link.tags if tag.signal in signals]
        if not tags or any(tag.scope is not Scope.PLATFORM for tag in tags):
            return
        covered = {tag.member for tag in tags}
        stops = self._railway.line.stops.values()
        if bare := [stop.id for stop in stops if stop.kind is StopKind.PLATFORM and stop.id not in covered]:
            more = f" and {len(bare) - NAMES_LISTED} more" if len(bare) > NAMES_LISTED else ""
            cause = f"no set-point takes the {lever} at {', '.join(bare[:NAMES_LISTED])}{more}"
            self._problems.warn(self._table, "", cause)

    def _check_time(self) -> None:
        clock = self._link.first(Signal.CLOCK)
        if clock is None and Signal.HEARTBEAT not in self._signals:
            cause = "there is no clock or heartbeat, so a server that freezes will not be noticed"
            self._problems.warn(self._table, "", cause)
        if clock and clock.unit not in UNIX_UNITS:
            for tag in self._link.tags:
                if tag.signal is Signal.DEPARTURE and tag.unit in UNIX_UNITS:
                    self._error(
                        tag, "unit", f"needs a date, which the clock of line {clock.where.line} lacks"
                    )


def _may_share(one: Tag, other: Tag) -> bool:
    """A train's number may be its trip's, and a flag may follow from a speed, but a measure is no name."""
    if one.bits != other.bits:
        return True
    signals = {one.signal, other.signal}
    return len(signals) > 1 and not (signals & _MEASURES and signals <= _MEASURES | _NAMES)
