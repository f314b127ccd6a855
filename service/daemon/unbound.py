"""Finds operators' directives that name what the site or the ATS does not have, and so bind nothing."""

from collections.abc import Collection

from metropace.railway.directives import Directives
from metropace.railway.model import Railway


def unbound_places(directives: Directives, railway: Railway) -> list[str]:
    """Describe each directive on a stop, a substation or a track that has gone or been renamed since."""
    line = railway.line
    found = []
    for stop in directives.taken_over.stops:
        if stop not in line.stops:
            found.append(f"the takeover of stop {stop!r}")
    for stop in directives.held.stops:
        if stop not in line.stops:
            found.append(f"the hold at stop {stop!r}")
    held = directives.held
    if not railway.ats.takes.departure and (held.line or held.stops or held.trains):
        found.append("a hold, though the ATS takes no departure")
    substations = {each.name for each in railway.network.substations} if railway.network else set()
    for limit in directives.power_limits:
        if limit.substation is None and not substations:
            found.append("the power limit on the line, which has no substations")
        elif limit.substation is not None and limit.substation not in substations:
            found.append(f"the power limit on substation {limit.substation!r}")
    for restriction in directives.restrictions:
        track = line.tracks.get(restriction.track)
        if track is None or restriction.start_m < track.start_m or restriction.end_m > track.end_m:
            stretch = f"from {restriction.start_m:.10g} to {restriction.end_m:.10g} m"
            found.append(f"the restriction on track {restriction.track!r} {stretch}")
    return found


class Fleet:
    """Tells a train that has gone from one that may be running under another name.

    A held or taken-over train that the ATS stops naming leaves no doubt by itself. The doubt begins when a
    train comes that was never seen beside it, because that may be the same train.
    """

    def __init__(self) -> None:
        self._trains: set[str] = set()
        self._seen_beside: dict[str, set[str]] = {}  # by directed train: the fleet when it was last in it

    def note(self, trains: set[str], directives: Directives) -> None:
        """Take the names of all trains that the ATS timetables or reports."""
        self._trains = trains
        directed = {*directives.taken_over.trains, *directives.held.trains}
        self._seen_beside = {
            name: trains if name in trains else self._seen_beside.get(name, set()) for name in directed
        }

    def unbound(self, directives: Directives) -> list[str]:
        """Describe each directive on a train that may have been renamed."""
        takeovers = self._perhaps_renamed(directives.taken_over.trains)
        holds = self._perhaps_renamed(directives.held.trains)
        described = [f"the takeover of train {name!r}" for name in takeovers]
        described += [f"the hold of train {name!r}" for name in holds]
        return described

    def _perhaps_renamed(self, names: Collection[str]) -> list[str]:
        absent = [name for name in names if name not in self._trains]
        return [name for name in absent if self._trains - self._seen_beside.get(name, set())]
