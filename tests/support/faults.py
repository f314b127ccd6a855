"""The fault matrix: a daemon on its own clock, with each device in a process and behind a proxy."""

import asyncio
import bisect
import contextlib
import itertools
import signal
import sys
import time
from dataclasses import dataclass, field, replace

from metropace.config.links import Protocol
from metropace.railway.observations import Quality
from metropace.service.daemon.daemon import Daemon
from metropace.studies.bench.loopback import on_loopback
from support.device import Device, Job, belongs, marks
from support.processes import own_worker
from support.proxy import Proxy
from support.waiting import running, until

DOWN, DATA = "link-down", "link-data"
LINK_FAULTS = {
    "killed": DOWN,
    "frozen": DOWN,
    "restarted": DOWN,
    "slow": None,
    "late": DOWN,
    "nonsense": DOWN,
    "silent": DOWN,
    "stuck": DATA,
}
WORKER_FAULTS = {"worker killed": signal.SIGKILL, "worker frozen": signal.SIGSTOP}
KINDS = ("ats", *map(str, Protocol))
CELLS = [*itertools.product(KINDS, LINK_FAULTS), *itertools.product(["iec61850"], WORKER_FAULTS)]

PATIENCE_S = 60
SLOW_UPDATES = 2  # polls or reports that must come through a slow link
TICK_S = 0.1
# The reference: a process that does nothing else. A busy machine makes it miss ticks too.
TICKER = f"import time\nwhile True: time.sleep({TICK_S}); print(time.monotonic(), flush=True)"


@dataclass
class Cell:
    alarms: set = field(default_factory=set)  # the names of those raised for this link
    noticed_s: float | None = None  # from the fault to its alarm
    recovery_s: float | None = None  # from the link's return to new, good values and no alarm
    failure: str = ""


@dataclass
class Findings:
    cells: dict = field(default_factory=dict)  # by kind and fault
    false_alarms: set = field(default_factory=set)  # of links that had no fault at the time
    misplaced: set = field(default_factory=set)
    values_checked: int = 0
    failed_cycles: int = 0
    cycles_per_period: float = 0.0  # by the reference's ticks, as is the next
    longest_gap_s: float = 0.0


def spread_out(link):
    """Several requests with answers of one length, so that one could be taken for another."""
    if link.protocol is not Protocol.MODBUS:
        return link
    points = dict(link.points)
    for number, quantity in enumerate(list(points)[:2], start=1):
        points[quantity] = replace(points[quantity], address=f"input:{200 * number}", type="float32")
    return replace(link, points=points)


class Matrix:
    """The first link of each protocol takes the faults. The others stand witness."""

    def __init__(self, site, speed):
        site = replace(site, service=replace(site.service, end_s=site.service.start_s + 2 * 3600))
        self._site = site = on_loopback(replace(site, links=tuple(map(spread_out, site.links))))
        self._speed = speed
        self._names = {str(link.protocol): link.substation for link in reversed(site.links)} | {"ats": "ats"}
        ports = {link.substation: link.port for link in site.links} | {"ats": site.ats.port}
        self._proxies = {name: Proxy(ports[name]) for name in self._names.values()}
        groups = [(name,) for name in self._proxies] + [tuple(ports.keys() - self._proxies.keys())]
        began = time.monotonic()
        self._devices = {names[0]: Device(Job(site, names, speed, began)) for names in groups}
        self._faulty = {}  # a link's name: its cell
        self._cycles, self._ticks, self._traffic_seen = [], [], set()
        self.findings = Findings()

    async def run(self):
        async with contextlib.AsyncExitStack() as stack:
            parts = [*self._proxies.values(), *self._devices.values()]
            for part in parts:
                stack.push_async_callback(part.stop)
            await asyncio.gather(*(part.start() for part in parts))
            self._daemon = daemon = Daemon(self._through_proxies(), "rt", self._speed)
            self._feeds = {feed.link.substation: feed for feed in daemon.feeds}
            await stack.enter_async_context(running(daemon.run()))
            for name in ("ats", *self._feeds):
                await self._wait(name, "never well", lambda name=name: self._well(name, 0))
            await stack.enter_async_context(running(self._hear_ticker()))
            await until(lambda: self._ticks)
            daemon.cycle_watchers.append(lambda _: self._cycles.append(time.monotonic()))
            async with running(self._watch()):
                await self._all_faults()
            self._sum_up()
        return self.findings

    def _through_proxies(self):
        def led(link, name):
            return replace(link, port=self._proxies[name].port) if name in self._proxies else link

        links = tuple(led(link, link.substation) for link in self._site.links)
        return replace(self._site, ats=led(self._site.ats, "ats"), links=links)

    async def _all_faults(self):
        async def substations(fault):
            await asyncio.gather(*(self._try(kind, fault) for kind in KINDS[1:]))

        async def ats():
            for fault in LINK_FAULTS:
                await self._try("ats", fault)

        for fault in LINK_FAULTS:
            if fault != "stuck":
                await substations(fault)
        for fault in WORKER_FAULTS:
            await self._try("iec61850", fault)
        await asyncio.gather(substations("stuck"), ats())  # a stuck substation is slow to show

    async def _try(self, kind, fault):
        cell = self.findings.cells[kind, fault] = Cell()
        names = [self._names[kind]]
        if fault in WORKER_FAULTS:
            names = [link.substation for link in self._site.links if link.protocol == kind]
        self._faulty |= dict.fromkeys(names, cell)
        try:
            returned = await self._disturb(names, fault, cell)
            since_s = self._daemon.clock.now_s()
            await self._wait(
                names[0], "no recovery", lambda: all(self._well(each, since_s) for each in names)
            )
            cell.recovery_s = time.monotonic() - returned
        except TimeoutError as failure:
            cell.failure = str(failure)
        for name in names:
            del self._faulty[name]

    async def _disturb(self, names, fault, cell):
        """Gives the time at which the link returned. Nothing brings a worker back: its time runs at once."""
        name, began, alarm = names[0], time.monotonic(), LINK_FAULTS.get(fault, DOWN)
        proxy = self._proxies[name]
        async with self._fault(fault, self._devices[name], proxy):
            if not alarm:
                await asyncio.sleep(3)  # long enough for a time-out, if slowness were to cause one
                for _ in range(SLOW_UPDATES):
                    since_s = self._daemon.clock.now_s()
                    await self._wait(name, "no values", lambda since_s=since_s: self._well(name, since_s))
                return time.monotonic()
            await self._wait(name, f"no {alarm}", lambda: all(alarm in self._alarms(each) for each in names))
            cell.alarms.add(alarm)
            cell.noticed_s = time.monotonic() - began
            if fault in ("frozen", "late", "nonsense", "silent"):
                # The worst moment to return is just after a new attempt has met the fault.
                accepted = proxy.accepted + (fault == "nonsense")  # both kinds of it
                await self._wait(name, "no new attempt", lambda: proxy.accepted > accepted)
                await asyncio.sleep(0.2)
        return began if fault in WORKER_FAULTS else time.monotonic()

    @contextlib.asynccontextmanager
    async def _fault(self, fault, device, proxy):
        async with contextlib.AsyncExitStack() as mend:
            if fault in WORKER_FAULTS:
                own_worker("metropace.adapters.iec61850.worker").send_signal(WORKER_FAULTS[fault])
            elif fault in ("killed", "restarted"):
                killed = fault == "killed"
                await (device.stop() if killed else device.order("close"))
                await proxy.cut()
                mend.push_async_callback(proxy.start)
                mend.push_async_callback(device.start if killed else lambda: device.order("serve"))
            elif fault == "frozen":
                device.process.send_signal(signal.SIGSTOP)
                mend.callback(device.process.send_signal, signal.SIGCONT)
            elif fault == "stuck":
                await device.order("stall")
                mend.push_async_callback(device.order, "resume")
            else:
                proxy.fault = fault
                mend.callback(setattr, proxy, "fault", None)
            yield

    async def _wait(self, name, complaint, condition):
        try:
            await until(condition, PATIENCE_S, every_s=0.02)
        except TimeoutError:
            raise TimeoutError(f"{complaint}: {self._status(name)}, {self._alarms(name)}") from None

    def _status(self, name):
        return (self._daemon.ats if name == "ats" else self._feeds[name]).status

    def _alarms(self, name):
        return {alarm for alarm in (DOWN, DATA) if (alarm, name) in self._daemon.alarms.standing}

    def _well(self, name, since_s):
        """Up, with no alarm, and with every value good and received after `since_s`."""
        if self._alarms(name) or not self._status(name).connected:
            return False
        if name == "ats":
            return self._daemon.ats.latest().received_s > since_s
        feed = self._feeds[name]
        most_s, readings = self._daemon.clock.now_s() - since_s, feed.readings()
        return readings.keys() == feed.link.points.keys() and all(
            reading.quality is Quality.GOOD and reading.age_s < most_s for reading in readings.values()
        )

    async def _watch(self):
        findings = self.findings
        for name, feed in self._feeds.items():
            feed.put = self._checked(name, feed)
        while True:
            for name in ("ats", *self._feeds):
                if name in self._faulty:
                    self._faulty[name].alarms |= self._alarms(name)
                else:
                    error = self._status(name).error
                    findings.false_alarms |= {(alarm, name, error) for alarm in self._alarms(name)}
            self._traffic_seen.update(marks(self._daemon.ats.latest().traffic))
            await asyncio.sleep(0.02)

    def _checked(self, name, feed):
        """Sees every value, however soon the next replaces it."""
        put = feed.put

        def checked(quantity, *sample):
            put(quantity, *sample)
            value, quality, *_ = feed.readings()[quantity]
            self.findings.values_checked += 1
            if quality is not Quality.INVALID and not belongs(self._site, name, quantity, value):
                self.findings.misplaced.add((name, quantity, value))

        return checked

    async def _hear_ticker(self):
        ticker = await asyncio.create_subprocess_exec(
            sys.executable, "-c", TICKER, stdout=asyncio.subprocess.PIPE
        )
        try:
            async for line in ticker.stdout:
                self._ticks.append(float(line))
        finally:
            ticker.kill()
            await ticker.communicate()

    def _sum_up(self):
        findings = self.findings
        findings.misplaced |= self._traffic_seen - self._devices["ats"].published
        findings.values_checked += len(self._traffic_seen)
        findings.failed_cycles = self._daemon.failures
        times_s = [TICK_S * bisect.bisect(self._ticks, at) for at in (*self._cycles, time.monotonic())]
        findings.cycles_per_period = len(self._cycles) / ((times_s[-1] - times_s[0]) * self._speed)
        findings.longest_gap_s = max(after - before for before, after in itertools.pairwise(times_s))
