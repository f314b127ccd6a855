"""The stops and legs of an imported line, with their names."""

import itertools
from collections import Counter
from collections.abc import Container
from typing import NamedTuple

from metropace.config.exchange.gtfs import assumed
from metropace.config.exchange.gtfs.day import FeedDay, Run
from metropace.config.exchange.gtfs.platforms import Platform, Platforms, stations_of
from metropace.config.exchange.gtfs.tracks import Place, Span, lay_tracks
from metropace.railway.line import LegKey


class LaidStop(NamedTuple):
    station: str  # its name
    position_m: int
    is_siding: bool = False
    is_terminus: bool = False


class Layout:
    """The platforms and tracks of a feed's day, as a site's stops and legs."""

    def __init__(self, day: FeedDay) -> None:
        counts = Counter(map(stations_of, day.runs))
        patterns = sorted(counts, key=lambda pattern: (-len(pattern), -counts[pattern]))
        self.platforms = Platforms(patterns)
        self.tracks = lay_tracks(day, patterns)
        shared = Counter(station.name for station in day.stations.values())
        self.station_names = {
            key: station.name
            if shared[station.name] == 1 and station.name
            else f"{station.name} ({key})".strip()
            for key, station in day.stations.items()
        }
        self.stops: dict[str, LaidStop] = {}
        self.legs: dict[LegKey, Span] = {}
        self.siding_feeds: list[tuple[Place, Place]] = []  # where each siding's track meets the line
        self._names: dict[Platform, str] = {}
        self._sidings: dict[tuple[str, str], str] = {}
        for hop, span in sorted(self.tracks.spans.items(), key=lambda item: item[0] in self.tracks.expresses):
            leaves, arrives = self.platforms.of_hop(hop)
            express = hop in self.tracks.expresses
            key = (
                self._name(leaves, span, span.from_m, express=express),
                self._name(arrives, span, span.to_m, express=express),
            )
            self.legs[key] = span

    def stops_of(self, run: Run) -> list[str]:
        return [self._names[platform] for platform in self.platforms.of_run(run)]

    def siding(self, before: Run, after: Run) -> str:
        """Return the siding from the end of one run to the start of the next, and lay it if need be."""
        *_, came_from, arrives = self.stops_of(before)
        leaves, goes_to, *_ = self.stops_of(after)
        if (arrives, leaves) not in self._sidings:
            way_in = self.legs[came_from, arrives]
            way_out = self.legs[leaves, goes_to]
            station = self.stops[arrives].station
            name = self._sidings[arrives, leaves] = _unused(f"{station} siding", self.stops)
            track = f"siding {len(self._sidings)}"
            into = Span(f"{track} in", way_in.to_m, way_in.to_m + way_in.direction * assumed.SIDING_M)
            out = Span(f"{track} out", way_out.from_m - way_out.direction * assumed.SIDING_M, way_out.from_m)
            self.stops[name] = LaidStop(station, into.to_m, is_siding=True)
            self.legs[arrives, name] = into
            self.legs[name, leaves] = out
            self.siding_feeds += [(into.start, way_in.end), (out.end, way_out.start)]
        return self._sidings[arrives, leaves]

    def _name(self, platform: Platform, span: Span, position_m: int, *, express: bool) -> str:
        if platform not in self._names:
            station = self.station_names[platform.station]
            side = ""
            if not platform.terminus:
                side = " 1" if span.direction > 0 else " 2"
                if express:
                    side += " express"
            name = self._names[platform] = _unused(station + side, self.stops)
            self.stops[name] = LaidStop(station, position_m, is_terminus=platform.terminus)
        return self._names[platform]


def _unused(name: str, taken: Container[str]) -> str:
    numbered = (f"{name} ({count})" for count in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)
