"""A substation as the cycle sees it: one set of readings, however many links they came by."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from metropace.adapters.feed import SubstationFeed
from metropace.railway.observations import Quantity, Reading
from metropace.railway.parts import UNREAD, PartQuantity, PointKey, by_quantity


@dataclass(frozen=True)
class LinkedSubstation:
    """It holds a feed for each of the substation's links."""

    name: str
    feeds: Sequence[SubstationFeed]

    @property
    def connected(self) -> bool:
        return all(feed.status.connected for feed in self.feeds)

    def readings(self) -> dict[Quantity, Reading]:
        """Return the last value of each quantity, or nothing until some point has been read."""
        return self._readings(self.feeds)

    def live_readings(self) -> dict[Quantity, Reading]:
        """Return the readings, with nothing taken from a link that is down."""
        return self._readings([feed for feed in self.feeds if feed.status.connected])

    def _readings(self, feeds: Iterable[SubstationFeed]) -> dict[Quantity, Reading]:
        points: dict[PointKey, Reading] = {}
        for feed in feeds:
            points |= feed.readings()
        keys = [key for feed in self.feeds for key in feed.link.points]
        if points and (len(self.feeds) > 1 or any(isinstance(key, PartQuantity) for key in keys)):
            # What is missing must be seen to be, or the rest would pass for the whole.
            points = {key: points.get(key, UNREAD) for key in keys}
        return by_quantity(points)


def by_substation(feeds: Sequence[SubstationFeed]) -> list[LinkedSubstation]:
    """Group the feeds, in the order of each substation's first."""
    names = dict.fromkeys(feed.link.substation for feed in feeds)
    return [
        LinkedSubstation(name, [feed for feed in feeds if feed.link.substation == name]) for name in names
    ]
