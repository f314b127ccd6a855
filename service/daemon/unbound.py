"""Finds operators' directives that name what the site or the ATS does not have, and so bind nothing."""

from collections.abc import Collection

from metropace.railway.directives import Directives
from metropace.railway.model import Railway


def unbound_places(directives: Directives, railway: Railway) -> list[str]:
    """Each in words. A stop, a substation or a track may have been renamed since it was stored."""
    line = railway.line
    found = [
        f"the takeover of stop {stop!r}" for stop in directives.taken_over.stops if stop not in line.stops
    ]
    found += [f"the hold at stop {stop!r}" for stop in directives.held.stops if stop not in line.stops]
    substations = {each.name for each in railway.network.substations} if railway.network else set()
    for limit in directives.power_limits:
        if limit.substation is None and not substations:
            found.append("the power limit on the line, which has no substations")
        elif limit.substation is not None and limit.substation not in substations:
            found.append(f"the power limit on substation {limit.substation!r}")
    for name, start_m, end_m, _ in directives.restrictions:
        track = line.tracks.get(name)
        if track is None or start_m < track.start_m or end_m > track.end_m:
            found.append(f"the restriction on track {name!r} from {start_m:.10g} to {end_m:.10g} m")
    return found


class Fleet:
    """Tells a train that has gone from one that may be running under another name."""

    def __init__(self) -> None:
        self._known: set[str] = set()
        self._beside: dict[str, set[str]] = {}  # by directed train: the fleet when it was last known

    def note(self, trains: set[str], directives: Directives) -> None:
        """`trains` are all that the ATS timetables or reports."""
        self._known = trains
        directed = {*directives.taken_over.trains, *directives.held.trains}
        self._beside = {
            name: trains if name in trains else self._beside.get(name, set()) for name in directed
        }

    def unbound(self, directives: Directives) -> list[str]:
        """Each in words."""
        found = [f"the takeover of train {name!r}" for name in self._missing(directives.taken_over.trains)]
        return found + [f"the hold of train {name!r}" for name in self._missing(directives.held.trains)]

    def _missing(self, names: Collection[str]) -> list[str]:
        """A train that has gone leaves no doubt until one comes that was never seen beside it."""
        absent = [name for name in names if name not in self._known]
        return [name for name in absent if self._known - self._beside.get(name, set())]
