"""A plausible DC network for an imported line: evenly spaced substations, and ties that join the rest."""

import math
from collections.abc import Iterator

from metropace.config.exchange.gtfs import assumed
from metropace.config.exchange.gtfs.layout import Layout
from metropace.config.exchange.gtfs.tracks import Place


def track_extents_m(layout: Layout) -> dict[str, tuple[int, int]]:
    """Return each track's ends. A main track spans its whole corridor, and any other only its legs."""
    ends_m: dict[str, list[int]] = {}
    for span in layout.legs.values():
        ends_m.setdefault(span.track, []).extend(span.extent_m)
    for corridor in layout.tracks.corridors:
        for track in corridor.main_tracks:
            ends_m[track] += [position_m for _, position_m in corridor.stations]
    return {track: (min(each), max(each)) for track, each in ends_m.items()}


def substations(layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Yield the position of each substation, and the tracks that it feeds."""
    extents_m = track_extents_m(layout)
    for corridor in layout.tracks.corridors:
        low_m, high_m = extents_m[corridor.main_tracks[0]]
        count = math.ceil((high_m - low_m) / assumed.SUBSTATION_SPACING_M)
        for number in range(count):
            at_m = round(low_m + (number + 0.5) * (high_m - low_m) / count)
            yield at_m, [name for name in corridor.tracks if extents_m[name][0] <= at_m <= extents_m[name][1]]


def ties(layout: Layout) -> Iterator[tuple[Place, Place]]:
    """Yield the two ends of each tie that joins an express track, a branch or a siding to the rest."""
    extents_m = track_extents_m(layout)
    met: dict[str, Place] = {}  # each station, on the first corridor through it
    for corridor in layout.tracks.corridors:
        mains = corridor.main_tracks
        for track in (name for name in corridor.tracks if name not in mains):
            yield from ((Place(track, end_m), Place(mains[0], end_m)) for end_m in extents_m[track])
        for station, position_m in corridor.stations:
            if station in met:
                yield from ((Place(track, position_m), met[station]) for track in mains)
            met.setdefault(station, Place(mains[0], position_m))
    yield from layout.tracks.through_feeds
    yield from layout.siding_feeds
