"""The fault matrix: each fault on each kind of link, against a daemon that runs by its own clock.

The ATS and the first substation of each protocol take the faults, each in a process of its own and behind a
proxy. The other substations stay sound, and must raise no alarm.
"""

import asyncio
import contextlib
import itertools
import os
import signal
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import partial
from typing import NamedTuple, NoReturn

from metropace.adapters.feed import SubstationFeed
from metropace.adapters.link import USUAL_TIMEOUTS, LinkStatus, Timeouts
from metropace.config.coding import Raw
from metropace.config.links import Protocol, SubstationLink
from metropace.config.site import Site
from metropace.railway.observations import Quality, Quantity
from metropace.railway.parts import PointKey, quantity_of
from metropace.service.daemon.daemon import Daemon
from metropace.simulators.faults.device import ATS, Device, Job, Order
from metropace.simulators.faults.proxy import NetworkFault, Proxy
from metropace.simulators.faults.signatures import Sighting, belongs, sightings
from metropace.studies.bench.loopback import on_loopback
from metropace.studies.bench.programs import own_worker_pid
from metropace.studies.bench.rig import with_short_service
from metropace.studies.bench.verdict import Broken
from metropace.studies.bench.waiting import running, until

DOWN = "link-down"  # this and the next are alarms
DATA = "link-data"
IEC61850_WORKER = "metropace.adapters.iec61850.worker"
PATIENCE_S = 60  # for anything that must happen
SLOW_UPDATES = 2  # polls or reports that must come through a slow link
WATCH_S = 0.02
TICK_S = 0.1


class Fault(StrEnum):
    KILLED = "killed"  # the device's process
    FROZEN = "frozen"
    RESTARTED = "restarted"  # it closes its port, and opens it again with its points in another order
    SLOW = "slow"  # these four are the network's
    LATE = "late"
    NONSENSE = "nonsense"
    SILENT = "silent"
    STUCK = "stuck"  # the device answers, but its values stand still
    WORKER_KILLED = "worker killed"  # the daemon's own process for IEC 61850
    WORKER_FROZEN = "worker frozen"

    @property
    def alarm(self) -> str | None:
        """Return the alarm that this fault must raise."""
        return {Fault.SLOW: None, Fault.STUCK: DATA}.get(self, DOWN)


WORKER_FAULTS = {Fault.WORKER_KILLED: signal.SIGKILL, Fault.WORKER_FROZEN: signal.SIGSTOP}
LINK_FAULTS = [fault for fault in Fault if fault not in WORKER_FAULTS]
SUBSTATION_KINDS = [str(protocol) for protocol in Protocol]
CELLS = [
    *itertools.product([ATS, *SUBSTATION_KINDS], LINK_FAULTS),
    *itertools.product([str(Protocol.IEC61850)], WORKER_FAULTS),
]


@dataclass
class Cell:
    """What one fault did to one kind of link."""

    alarms: set[str] = field(default_factory=set)  # those raised for this link
    noticed_s: float | None = None  # from the fault to its alarm
    recovery_s: float | None = None  # from the link's return to new, good values and no alarm
    failure: str = ""


class FalseAlarm(NamedTuple):
    """An alarm of a link that had no fault at the time."""

    alarm: str
    link: str
    error: str


class Misplaced(NamedTuple):
    """A value that its point never had."""

    substation: str
    quantity: Quantity
    value: float


@dataclass
class Findings:
    cells: dict[tuple[str, Fault], Cell] = field(default_factory=dict)  # by kind of link and fault
    false_alarms: set[FalseAlarm] = field(default_factory=set)
    misplaced: set[Misplaced | Sighting] = field(default_factory=set)
    values_checked: int = 0
    failed_cycles: int = 0
    cycles_per_period: float = 0.0  # this and the next are by the wall clock, so they need a quiet machine
    longest_gap_s: float = 0.0
    # The same gap, by a timer on the daemon's own event loop. A busy machine holds both up alike, so this
    # grows only if the cycle awaits something.
    longest_gap_on_loop_s: float = 0.0


class _Moment(NamedTuple):
    wall_s: float
    loop_s: float


def _spread_out(link: SubstationLink) -> SubstationLink:
    """Make Modbus take several requests with answers of one length, so that one could pass for another."""
    if link.protocol is not Protocol.MODBUS:
        return link
    points = dict(link.points)
    for number, quantity in enumerate(list(points)[:2], start=1):
        points[quantity] = replace(points[quantity], address=f"input:{200 * number}", type="float32")
    return replace(link, points=points)


class Matrix:
    """One run through all the cells. Links go by the names that the daemon's alarms give them."""

    def __init__(self, site: Site, speed: float, timeouts: Timeouts = USUAL_TIMEOUTS) -> None:
        site = on_loopback(with_short_service(replace(site, links=tuple(map(_spread_out, site.links)))))
        assert site.ats
        self.findings = Findings()
        self._site = site
        self._speed = speed
        self._targets = {ATS: ATS}  # by kind, the link that takes the faults
        for link in site.links:
            self._targets.setdefault(str(link.protocol), link.substation)
        ports = {link.substation: link.port for link in site.links} | {ATS: site.ats.port}
        self._proxies = {name: Proxy(ports[name], timeouts.request_s) for name in self._targets.values()}
        job = Job(site, names=(), speed=speed, began_s=time.monotonic())
        self._devices = {name: Device(job._replace(names=(name,))) for name in self._proxies}
        self._witnesses = Device(job._replace(names=tuple(ports.keys() - self._proxies.keys())))
        self._daemon = Daemon(self._through_proxies(), "rt", speed, timeouts=timeouts)
        self._feeds = {feed.link.substation: feed for feed in self._daemon.feeds}
        self._faulty: dict[str, Cell] = {}  # by link
        self._cycles: list[_Moment] = []
        self._ticks = 0
        self._trains_seen: set[Sighting] = set()

    async def run(self) -> Findings:
        async with contextlib.AsyncExitStack() as stack:
            parts: list[Proxy | Device] = [*self._proxies.values(), *self._devices.values(), self._witnesses]
            for part in parts:
                stack.push_async_callback(part.stop)
            await asyncio.gather(*(part.start() for part in parts))
            await stack.enter_async_context(running(self._daemon.run()))
            for name in (ATS, *self._feeds):
                await self._wait(name, "never well", partial(self._is_well, name, since_s=0))
            await stack.enter_async_context(running(self._tick()))
            self._daemon.cycle_watchers.append(lambda _: self._cycles.append(self._now()))
            async with running(self._watch()):
                await self._all_faults()
            self._sum_up()
        return self.findings

    def _through_proxies(self) -> Site:
        site = self._site
        assert site.ats
        ports = {name: proxy.port for name, proxy in self._proxies.items()}
        links = tuple(replace(link, port=ports.get(link.substation, link.port)) for link in site.links)
        return replace(site, ats=replace(site.ats, port=ports[ATS]), links=links)

    # The faults

    async def _all_faults(self) -> None:
        async def on_substations(fault: Fault) -> None:
            await asyncio.gather(*(self._try(kind, fault) for kind in SUBSTATION_KINDS))

        async def on_the_ats() -> None:
            for fault in LINK_FAULTS:
                await self._try(ATS, fault)

        for fault in LINK_FAULTS:
            if fault is not Fault.STUCK:
                await on_substations(fault)
        for fault in WORKER_FAULTS:
            await self._try(str(Protocol.IEC61850), fault)
        await asyncio.gather(on_substations(Fault.STUCK), on_the_ats())  # a stuck substation is slow to show

    async def _try(self, kind: str, fault: Fault) -> None:
        cell = self.findings.cells[kind, fault] = Cell()
        names = [self._targets[kind]]
        if fault in WORKER_FAULTS:
            names = [link.substation for link in self._site.links if link.protocol == kind]
        self._faulty |= dict.fromkeys(names, cell)
        try:
            returned_s = await self._disturb(names, fault, cell)
            since_s = self._daemon.clock.now_s()
            await self._wait(names[0], "no recovery", lambda: all(self._is_well(n, since_s) for n in names))
            cell.recovery_s = time.monotonic() - returned_s
        except Broken as failure:
            cell.failure = str(failure)
        for name in names:
            del self._faulty[name]

    async def _disturb(self, names: list[str], fault: Fault, cell: Cell) -> float:
        """Keep the fault up until it has shown, and return the time at which the link returned."""
        name = names[0]
        began_s = time.monotonic()
        async with self._suffering(name, fault):
            alarm = fault.alarm
            if alarm is None:
                await self._see_values_come(name)
            else:
                await self._wait(name, f"no {alarm}", lambda: all(alarm in self._alarms(n) for n in names))
                cell.alarms.add(alarm)
                cell.noticed_s = time.monotonic() - began_s
            if fault in (Fault.FROZEN, Fault.LATE, Fault.NONSENSE, Fault.SILENT):
                await self._see_new_attempt(name, fault)
        # Nothing but the daemon brings a worker back, so its time runs from the fault.
        return began_s if fault in WORKER_FAULTS else time.monotonic()

    async def _see_values_come(self, name: str) -> None:
        # This is long enough for a time-out, if slowness were to cause one.
        await asyncio.sleep(1.5 * self._daemon.clock.timeouts.request_s)
        for _ in range(SLOW_UPDATES):
            await self._wait(name, "no values", partial(self._is_well, name, self._daemon.clock.now_s()))

    async def _see_new_attempt(self, name: str, fault: Fault) -> None:
        """Wait for the worst moment to return, which is just after a new connection has met the fault."""
        proxy = self._proxies[name]
        attempts = 2 if fault is Fault.NONSENSE else 1  # the proxy has two kinds of nonsense
        wanted = proxy.accepted + attempts
        await self._wait(name, "no new attempt", lambda: proxy.accepted >= wanted)
        await asyncio.sleep(0.2)

    @contextlib.asynccontextmanager
    async def _suffering(self, name: str, fault: Fault) -> AsyncIterator[None]:
        """Give a link a fault for the length of the block."""
        device = self._devices[name]
        proxy = self._proxies[name]
        async with contextlib.AsyncExitStack() as mend:
            match fault:
                case Fault.WORKER_KILLED | Fault.WORKER_FROZEN:
                    os.kill(await until(lambda: own_worker_pid(IEC61850_WORKER)), WORKER_FAULTS[fault])
                case Fault.KILLED:
                    await device.stop()
                    await proxy.cut()
                    mend.push_async_callback(proxy.start)
                    mend.push_async_callback(device.start)
                case Fault.RESTARTED:
                    await device.order(Order.CLOSE)
                    await proxy.cut()
                    mend.push_async_callback(proxy.start)
                    mend.push_async_callback(device.order, Order.SERVE)
                case Fault.FROZEN:
                    device.freeze()
                    mend.callback(device.thaw)
                case Fault.STUCK:
                    await device.order(Order.STALL)
                    mend.push_async_callback(device.order, Order.RESUME)
                case _:
                    proxy.fault = NetworkFault(fault)
                    mend.callback(setattr, proxy, "fault", None)
            yield

    async def _wait(self, name: str, complaint: str, condition: Callable[[], bool]) -> None:
        try:
            await until(condition, PATIENCE_S, WATCH_S)
        except TimeoutError:
            raise Broken(f"{complaint}: {self._status(name)}, {self._alarms(name)}") from None

    # What the daemon shows

    def _status(self, name: str) -> LinkStatus:
        return self._daemon.ats.status if name == ATS else self._feeds[name].status

    def _alarms(self, name: str) -> set[str]:
        return {alarm for alarm in (DOWN, DATA) if (alarm, name) in self._daemon.alarms.standing}

    def _is_well(self, name: str, since_s: float) -> bool:
        """Say whether a link is up, with no alarm, and with every value good and received after `since_s`."""
        if self._alarms(name) or not self._status(name).connected:
            return False
        if name == ATS:
            view = self._daemon.ats.latest()
            return view is not None and view.received_s > since_s
        feed = self._feeds[name]
        oldest_s = self._daemon.clock.now_s() - since_s
        readings = feed.readings()
        return readings.keys() == feed.link.points.keys() and all(
            reading.quality is Quality.GOOD and reading.age_s < oldest_s for reading in readings.values()
        )

    async def _watch(self) -> NoReturn:
        for feed in self._feeds.values():
            self._check_values_of(feed)
        while True:
            for name in (ATS, *self._feeds):
                if name in self._faulty:
                    self._faulty[name].alarms |= self._alarms(name)
                else:
                    error = self._status(name).error
                    self.findings.false_alarms |= {
                        FalseAlarm(each, name, error) for each in self._alarms(name)
                    }
            if view := self._daemon.ats.latest():
                self._trains_seen.update(sightings(view.traffic))
            await asyncio.sleep(WATCH_S)

    def _check_values_of(self, feed: SubstationFeed) -> None:
        """Stand between the adapter and its feed, to see every value however soon the next replaces it."""
        name = feed.link.substation
        put = feed.put

        def checked(
            key: PointKey,
            raw: Raw,
            quality: Quality,
            source_time_s: float | None,
            *,
            received_s: float | None = None,
        ) -> None:
            put(key, raw, quality, source_time_s, received_s=received_s)
            reading = feed.readings()[key]
            quantity = quantity_of(key)
            self.findings.values_checked += 1
            if reading.quality is not Quality.INVALID and not belongs(
                self._site, name, quantity, reading.value
            ):
                self.findings.misplaced.add(Misplaced(name, quantity, reading.value))

        feed.put = checked  # type: ignore[method-assign]

    async def _tick(self) -> NoReturn:
        while True:
            await asyncio.sleep(TICK_S)
            self._ticks += 1

    def _now(self) -> _Moment:
        return _Moment(wall_s=time.monotonic(), loop_s=self._ticks * TICK_S)

    def _sum_up(self) -> None:
        findings = self.findings
        findings.misplaced |= self._trains_seen - self._devices[ATS].published
        findings.values_checked += len(self._trains_seen)
        findings.failed_cycles = self._daemon.failures
        moments = [*self._cycles, self._now()]
        gaps = list(itertools.pairwise(moments))
        periods = (moments[-1].wall_s - moments[0].wall_s) * self._speed
        findings.cycles_per_period = len(self._cycles) / periods
        findings.longest_gap_s = max(after.wall_s - before.wall_s for before, after in gaps)
        findings.longest_gap_on_loop_s = max(after.loop_s - before.loop_s for before, after in gaps)
