"""Where stations, stops and substations lie on the schematic: the trunk on row 0, and branches below."""

import itertools
import math
from collections.abc import Sequence

from metropace.railway.line import Line, StopKind
from metropace.railway.network import Substation
from metropace.service.console.shapes import Place

SPUR = 0.45  # columns from a platform to the reversal, siding or depot beyond it


def station_places(line: Line, corridors: Sequence[Sequence[str]]) -> dict[str, Place]:
    """Place each corridor's new stations between those that it shares with the corridors before it."""
    places: dict[str, Place] = {}
    unserved = [name for name in line.stations if not any(name in each for each in corridors)]
    for names in [*corridors, unserved]:
        known = [places[name]["column"] for name in names if name in places]
        step = -1 if known and known[-1] < known[0] else 1
        runs = [list(run) for _, run in itertools.groupby(names, key=places.__contains__)]
        for number, run in enumerate(runs):
            if run[0] not in places:
                before = places[runs[number - 1][-1]]["column"] if number else None
                after = places[runs[number + 1][0]]["column"] if number + 1 < len(runs) else None
                columns = _columns(len(run), before=before, after=after, step=step)
                row = _free_row(places, min(columns), max(columns))
                places |= {name: Place(column=at, row=row) for name, at in zip(run, columns, strict=True)}
    return places


def _columns(count: int, *, before: float | None, after: float | None, step: int) -> list[float]:
    """Spread stations between the columns of their placed neighbours, or a step apart from the only one."""
    if before is not None and after is not None:
        return [before + (after - before) * (number + 1) / (count + 1) for number in range(count)]
    if before is not None:
        first = before + step
    elif after is not None:
        first = after - step * count
    else:
        first = 0.0
    return [first + step * number for number in range(count)]


def _free_row(places: dict[str, Place], low: float, high: float) -> int:
    taken = {each["row"] for each in places.values() if low - 2 <= each["column"] <= high + 2}
    return next(row for row in itertools.count() if row not in taken)


def stop_places(line: Line, stations: dict[str, Place]) -> dict[str, Place]:
    platforms = {
        stop.id: stations[stop.station] for stop in line.stops.values() if stop.kind is StopKind.PLATFORM
    }
    others = {stop: _beyond(line, platforms, stop) for stop in line.stops if stop not in platforms}
    return platforms | others


def _beyond(line: Line, platforms: dict[str, Place], stop: str) -> Place:
    """Place a stop past its platform, away from the station that its trains come from or go on to."""
    for legs in (list(line.legs), [key[::-1] for key in line.legs]):
        for near in (start for start, end in legs if end == stop and start in platforms):
            column = platforms[near]["column"]
            others = [platforms[start]["column"] for start, end in legs if end == near and start in platforms]
            side = math.copysign(SPUR, column - others[0]) if others else SPUR
            return Place(column=column + side, row=platforms[near]["row"])
    return Place(column=-SPUR, row=0)


def substation_place(line: Line, stops: dict[str, Place], substation: Substation) -> Place | None:
    """Place a substation on the nearest leg of a track that it feeds, and on the shortest of those."""
    at_m = substation.position_m
    legs = [leg for leg in line.legs.values() if leg.track in substation.tracks]
    if not legs:
        return None
    leg = min(
        legs,
        key=lambda leg: (round(abs(at_m - leg.from_m) + abs(at_m - leg.to_m) - leg.length_m), leg.length_m),
    )
    share = min(max((at_m - leg.from_m) / (leg.to_m - leg.from_m), 0.0), 1.0)
    start = stops[leg.from_stop]
    end = stops[leg.to_stop]
    return Place(
        column=start["column"] + share * (end["column"] - start["column"]),
        row=start["row"] + share * (end["row"] - start["row"]),
    )
