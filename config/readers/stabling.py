"""`[injection]`, and the tables of pools, entries, days, stocks and targets. All are optional."""

from collections import defaultdict
from typing import Annotated

from pydantic import Field

from metropace.config.files.tables import Number, Row
from metropace.config.files.text import ClockTime
from metropace.config.problems import Where
from metropace.config.readers.folder import Folder
from metropace.config.readers.line import check_leg_exists
from metropace.config.schema import LONGEST_SERVICE_S
from metropace.railway.line import Line, StopKind
from metropace.railway.regular_service import Service
from metropace.railway.stabling import Day, Dispatching, Entry, Pool, Stabling, Target

Trains = Annotated[int, Field(ge=0, le=1000)]


class PoolRow(Row):
    """A row for each pool, which is one stock of trains behind one entry or more."""

    pool: str = Field(description="The pool's name.")
    capacity: Trains | None = Field(
        default=None, description="The most trains that it holds. Without it, there is no limit."
    )
    stock: Trains | None = Field(
        default=None,
        description="The trains that are there overnight. Without it, there are as many as are wanted and "
        "fit.",
    )


class EntryRow(Row):
    """A row for each leg by which trains from a pool enter the line."""

    entry: str = Field(description="The entry's name.")
    pool: str = Field(description="The pool that it serves.")
    from_stop: str = Field(
        description="The `depot` or `siding` stop that the leg leaves. Any leg into this stop is a way back."
    )
    to_stop: str = Field(description="The stop that the leg reaches.")
    gap_s: Annotated[Number, Field(ge=0, le=3600)] = Field(
        default=30, description="The least time between two injections here."
    )


class DayRow(Row):
    """A row for each kind of day. It changes `[service]` for that day, but not a listed timetable."""

    day: str = Field(description="The day's name, such as `weekday`.")
    trains: Annotated[int, Field(ge=1, le=1000)] | None = Field(
        default=None, description="The fleet, if it differs from that of `[service]`."
    )
    start: ClockTime | None = Field(default=None, description="The start of the service, if it differs.")
    end: ClockTime | None = Field(default=None, description="The end of the service, if it differs.")


class StockRow(Row):
    """A row for each pool whose overnight stock differs on some kind of day."""

    day: str = Field(description="A day of `days.csv`.")
    pool: str = Field(description="A pool of `pools.csv`.")
    stock: Trains = Field(description="The trains that are there overnight before that day.")


class TargetRow(Row):
    """Where each train is to be at opening, with a row for each entry that reaches that target."""

    day: str = Field(description="A day of `days.csv`.")
    train: str = Field(description="The train's name.")
    marker: str = Field(description="A label for the place where it is to be.")
    zone: Annotated[int, Field(ge=1, le=1000)] = Field(
        description="The zone of the line that the place lies in. Zone 1 is served first."
    )
    entry: str = Field(description="An entry of `entries.csv`.")
    running_s: Annotated[Number, Field(ge=0, le=86_400)] = Field(
        description="The running time from that entry to the target."
    )


def read_stabling(folder: Folder, line: Line, service: Service | None) -> Stabling:
    """After the stops and legs."""
    dispatching = folder.section("injection", Dispatching) or Dispatching()
    pools = {}
    for where, row in folder.unique(folder.table("pools", PoolRow), "pool"):
        pools[row.pool] = Pool(row.capacity, row.stock)
        _check_fit(folder, where, pools[row.pool], row.stock)
    entries = _entries(folder, line)
    for where, row in folder.tables["pools"]:
        if folder.tables["entries"].lacks("pool", row.pool):
            folder.problems.warn(where, "pool", f"no entry leads from {row.pool!r}")
    return Stabling(pools, entries, _days(folder, pools, service), dispatching)


def _check_fit(folder: Folder, where: Where, pool: Pool, stock: int | None) -> None:
    if stock and pool.capacity is not None and stock > pool.capacity:
        folder.problems.error(where, "stock", f"is more than the pool's capacity ({pool.capacity})")


def _entries(folder: Folder, line: Line) -> dict[str, Entry]:
    entries, error = {}, folder.problems.error
    owners: dict[str, str] = {}
    for where, row in folder.unique(folder.table("entries", EntryRow), "entry"):
        known = folder.known(where, "pool", "pools", "pool", row.pool)
        folder.known(where, "from_stop", "stops", "stop", row.from_stop)
        folder.known(where, "to_stop", "stops", "stop", row.to_stop)
        check_leg_exists(folder, where, row.from_stop, row.to_stop)
        stop = line.stops.get(row.from_stop)
        if stop and stop.kind not in (StopKind.DEPOT, StopKind.SIDING):
            error(where, "from_stop", f"{stop.id!r} is a {stop.kind}, not a depot or a siding")
        elif known and (owner := owners.setdefault(row.from_stop, row.pool)) != row.pool:
            error(where, "from_stop", f"{row.from_stop!r} already belongs to pool {owner!r}")
        entries[row.entry] = Entry(row.pool, row.from_stop, row.to_stop, row.gap_s)
    return entries


def _days(folder: Folder, pools: dict[str, Pool], service: Service | None) -> dict[str, Day]:
    rows = list(folder.unique(folder.table("days", DayRow), "day"))
    stocks: dict[str, dict[str, int]] = defaultdict(dict)
    for where, stock in folder.unique(folder.table("stocks", StockRow), "day", "pool"):
        folder.known(where, "day", "days", "day", stock.day)
        folder.known(where, "pool", "pools", "pool", stock.pool)
        _check_fit(folder, where, pools.get(stock.pool, Pool()), stock.stock)
        stocks[stock.day][stock.pool] = stock.stock
    targets, days = _targets(folder), {}
    for where, row in rows:
        day = days[row.day] = Day(row.trains, row.start, row.end, stocks[row.day], targets.get(row.day, ()))
        if service and (row.start, row.end) != (None, None):
            own = day.service(service)
            if not 0 < own.end_s - own.start_s <= LONGEST_SERVICE_S:
                cause = f"must be after the start, and within {LONGEST_SERVICE_S // 3600} hours of it"
                folder.problems.error(where, "end", cause)
    return days


def _targets(folder: Folder) -> dict[str, tuple[Target, ...]]:
    targets: dict[str, dict[str, Target]] = defaultdict(dict)
    for where, row in folder.unique(folder.table("targets", TargetRow), "day", "train", "entry"):
        folder.known(where, "day", "days", "day", row.day)
        folder.known(where, "entry", "entries", "entry", row.entry)
        target = targets[row.day].get(row.train, Target(row.train, row.marker, row.zone, {}))
        if (target.marker, target.zone) != (row.marker, row.zone):
            cause = f"train {row.train!r} already has the target {target.marker!r} in zone {target.zone}"
            folder.problems.error(where, "marker", cause)
        targets[row.day][row.train] = target._replace(
            running_s={**target.running_s, row.entry: row.running_s}
        )
    return {day: tuple(own.values()) for day, own in targets.items()}
