"""The stops of a feed, and the station that each belongs to."""

from collections.abc import Sequence
from typing import NamedTuple

from metropace.config.exchange.gtfs.archive import Archive, Row, some
from metropace.config.exchange.gtfs.day import Station
from metropace.config.exchange.gtfs.shapes import Position
from metropace.config.exchange.gtfs.stop_groups import platforms_together
from metropace.config.exchange.gtfs.stop_names import common_name


class Place(NamedTuple):
    station: Station
    position: Position | None  # the platform's, or else the station's


class Stops:
    """The rows of stops.txt. Only those that are called at are checked."""

    def __init__(self, archive: Archive) -> None:
        self._notes = archive.notes
        self._rows: dict[str, Row] = {}
        self._places: dict[str, Place] = {}
        self._parents: set[str] = set()  # the stations that the feed itself declares
        self.stations: dict[str, Station] = {}
        for row in archive.rows(
            "stops", ("stop_id",), ("stop_name", "stop_lat", "stop_lon", "parent_station")
        ):
            self._rows.setdefault(row.cells["stop_id"], row)

    def place(self, call: Row) -> Place:
        stop = call.cells["stop_id"]
        if stop not in self._places:
            if not stop or stop not in self._rows:
                raise call.fault("stop_id", f"unknown stop {stop[:60]!r}: it is not in stops.txt")
            self._places[stop] = self._climb(stop)
        return self._places[stop]

    def join(self, patterns: Sequence[tuple[str, ...]]) -> dict[str, str]:
        """Make one station of the platforms that lack a common parent. Returns the station of each."""
        station_of: dict[str, str] = {}
        groups = platforms_together(self.stations, self._parents, patterns)
        for group in groups:
            station = self._station_of(group)
            self.stations[station.id] = station
            station_of |= dict.fromkeys(group, station.id)
        if groups:
            listed = some((" + ".join(group) for group in groups), 5)
            self._notes.append(
                f"{len(groups)} stations are made of nearby stops with no common parent_station: {listed}"
            )
        return station_of

    def _station_of(self, group: Sequence[str]) -> Station:
        parents = [key for key in group if key in self._parents]
        if len(parents) == 1:
            return self.stations[parents[0]]
        members = [self.stations[key] for key in group]
        located = next((each for each in members if each.position), members[0])
        return located._replace(name=common_name([each.name for each in members]))

    def _climb(self, stop: str) -> Place:
        """Find a stop's station. A boarding area's parent is a platform, whose parent is the station."""
        chain = {stop: self._rows[stop]}
        while (parent := chain[stop].cells["parent_station"]) and parent != stop:
            if parent in chain:
                raise chain[stop].fault(
                    "parent_station", f"{stop!r} and {parent!r} are each inside the other"
                )
            if parent not in self._rows:
                self._notes.append(
                    f"parent station {parent!r} is not in stops.txt, so a platform stands for it"
                )
                stop = parent
                break
            stop = parent
            chain[parent] = self._rows[parent]
        if stop != next(iter(chain)):
            self._parents.add(stop)
        positions = [at for row in chain.values() if (at := row.position("stop_lat", "stop_lon"))]
        names = [row.cells["stop_name"] for row in chain.values() if row.cells["stop_name"]]
        latitude, longitude = positions[-1] if positions else (None, None)
        station = self.stations.setdefault(
            stop, Station(id=stop, name=names[-1] if names else stop, latitude=latitude, longitude=longitude)
        )
        return Place(station, positions[0] if positions else None)
