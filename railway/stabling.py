"""Where trains stand out of service, how they reach the line, and the kinds of day that they open."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple

from pydantic import Field

from metropace.railway.regular_service import Service
from metropace.railway.settings.regulation import Section

EMPTY_ROUTE = "empty"  # labels the trips from and to the pools
Wait = Annotated[float, Field(ge=0, le=3600)]


class Dispatching(Section):
    """How trains are put into service and withdrawn. It is the table `[injection]`."""

    dispatch_gap_s: Wait = Field(
        default=10.0,
        description="The least time between any two injections, since the control room sends one train at a "
        "time.",
    )
    clearance_s: Wait = Field(
        default=45.0,
        description="The time from a train's departure to the next one's arrival in the same berth.",
    )
    turnaround_s: Wait = Field(
        default=300.0,
        description="The time that a withdrawn train spends in a pool before it can leave again.",
    )
    margin_percent: Annotated[float, Field(ge=0, le=200)] = Field(
        default=8.0, description="The margin over the fastest level, on legs that the timetable does not use."
    )


class Pool(NamedTuple):
    """A pool is one stock of trains, behind one entry or more."""

    capacity: int | None = None  # None is unlimited
    stock: int | None = None  # overnight. None is as many as are wanted and fit


class Entry(NamedTuple):
    """An entry is the leg from a pool's depot or siding to the line."""

    pool: str
    from_stop: str
    to_stop: str
    gap_s: float  # between two injections here


class Target(NamedTuple):
    """A target says where a train is to be at opening."""

    train: str
    marker: str
    zone: int  # 1 is served first
    running_s: Mapping[str, float]  # from each entry that reaches it


@dataclass(frozen=True)
class Day:
    """This is one kind of day, such as a Sunday. What is None or absent is as on any other day."""

    trains: int | None = None
    start_s: float | None = None
    end_s: float | None = None
    stocks: Mapping[str, int] = field(default_factory=dict)
    targets: tuple[Target, ...] = ()

    def service(self, usual: Service) -> Service:
        """Return the usual service, with this day's fleet and hours."""
        return replace(
            usual,
            trains=self.trains or usual.trains,
            start_s=usual.start_s if self.start_s is None else self.start_s,
            end_s=usual.end_s if self.end_s is None else self.end_s,
        )


@dataclass(frozen=True)
class Stabling:
    """The stabling holds a site's pools, entries and kinds of day, each by name."""

    pools: Mapping[str, Pool] = field(default_factory=dict)
    entries: Mapping[str, Entry] = field(default_factory=dict)
    days: Mapping[str, Day] = field(default_factory=dict)
    dispatching: Dispatching = Dispatching()  # noqa: RUF009  (immutable)

    def stocked(self, stocks: Mapping[str, int | None]) -> "Stabling":
        """Return the stabling with these overnight stocks. The other pools keep theirs."""
        pools = {name: pool._replace(stock=stocks.get(name, pool.stock)) for name, pool in self.pools.items()}
        return replace(self, pools=pools)

    def freed(self) -> "Stabling":
        """Return the stabling in which trains may spend the night wherever they fit."""
        return self.stocked(dict.fromkeys(self.pools))
