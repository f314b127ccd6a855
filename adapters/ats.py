"""What the daemon needs of an ATS. An integrator can supply another through an entry point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import NamedTuple, Protocol

from metropace.adapters.link import LinkStatus, PlantClock
from metropace.config.ats_tags import TAG_ADAPTERS, TagLink
from metropace.config.links import GTFS_REALTIME, AtsLink
from metropace.railway.commands import Command, Outcome
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Timetable

ENTRY_POINT_GROUP = "metropace.ats"


class AtsView(NamedTuple):
    timetable: Timetable  # the same object for as long as it stays in force
    traffic: Traffic
    received_s: float  # on the plant clock, when the ATS's time last moved
    origin_s: float | None = None  # the Unix time from which the ATS's times count, if it says


class AtsAdapter(Protocol):
    status: LinkStatus

    async def run(self) -> None:
        """Keep the link up and the view fresh, until cancelled."""

    def latest(self) -> AtsView | None:
        """The last view received, at once. None until there is one."""

    async def send(self, commands: Sequence[Command]) -> list[Outcome]:
        """One outcome per command, within a deadline. A failed link gives UNANSWERED and does not raise."""


@dataclass(frozen=True)
class SuppliedAts(AtsLink):
    """A link that brings its adapter with it, such as a bench's ATS in memory."""

    supplied: AtsAdapter = field(kw_only=True)


def installed_adapters() -> list[str]:
    return sorted({GTFS_REALTIME, *TAG_ADAPTERS, *entry_points(group=ENTRY_POINT_GROUP).names})


def create_adapter(link: AtsLink, clock: PlantClock) -> AtsAdapter:
    if isinstance(link, SuppliedAts):
        return link.supplied
    if isinstance(link, TagLink):
        from metropace.adapters.tags.ats import TagAts  # it imports this module

        return TagAts(link, clock)
    entry_point = entry_points(group=ENTRY_POINT_GROUP)[link.adapter]
    factory: Callable[[AtsLink, PlantClock], AtsAdapter] = entry_point.load()
    return factory(link, clock)
