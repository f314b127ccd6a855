"""The daemon's links to the ATS and the substations, and what is wrong with them."""

from collections.abc import Awaitable, Callable
from functools import partial

from metropace.adapters.ats import AtsAdapter, create_adapter, installed_adapters
from metropace.adapters.feed import SubstationFeed
from metropace.adapters.gtfs.ats import RealtimeAts
from metropace.adapters.iec61850 import client as iec61850
from metropace.adapters.link import LinkStatus, PlantClock, keep_connected
from metropace.adapters.modbus import substation as modbus
from metropace.adapters.opcua import substation as opcua
from metropace.config.links import Protocol
from metropace.config.problems import BadInput, unknown
from metropace.config.site import Site
from metropace.railway.observations import Quality, Quantity
from metropace.service.daemon.alarms import Key

FIRST_CONTACT_S = 5.0  # wall time after the start in which silence is no fault

Jobs = dict[str, Callable[[], Awaitable[object]]]  # by the name that an alarm gives each


class Links:
    def __init__(self, site: Site, clock: PlantClock) -> None:
        self._settings, self._clock = site.railway.settings, clock
        self.realtime = RealtimeAts(site, site.realtime, clock) if site.realtime else None
        self.ats: AtsAdapter = self.realtime or _adapter(site, clock)
        network = site.railway.network
        self._in_service = (
            {each.name for each in network.substations if each.in_service} if network else set()
        )
        self.feeds = [SubstationFeed(link, clock) for link in site.links]
        self._started_s = clock.now_s()

    def jobs(self) -> Jobs:
        self._started_s = self._clock.now_s()
        jobs: Jobs = {"ATS link": lambda: keep_connected(self.ats.run, self.ats.status)}
        readers = {Protocol.MODBUS: modbus.read_substation, Protocol.OPCUA: opcua.read_substation}
        for feed in self.feeds:
            if reader := readers.get(feed.link.protocol):
                jobs[f"link to {feed.link.substation}"] = partial(reader, feed)
        if ieds := [feed for feed in self.feeds if feed.link.protocol is Protocol.IEC61850]:
            jobs["IEC 61850 links"] = partial(iec61850.read_substations, ieds)
        return jobs

    def faults(self) -> dict[Key, str]:
        starting = self._clock.wall_s(self._clock.now_s() - self._started_s) < FIRST_CONTACT_S
        faults = dict([_fault(self.ats.status, self._traffic_fault(starting), starting)])
        faults.update(_fault(feed.status, self._point_fault(feed, starting), starting) for feed in self.feeds)
        return faults | {("substation-open", feed.status.name): self._trip(feed) for feed in self.feeds}

    def _trip(self, feed: SubstationFeed) -> str:
        breaker = feed.readings().get(Quantity.BREAKER)
        is_open = breaker and breaker.quality is Quality.GOOD and breaker.value == 0
        return (
            "its rectifier's breaker is open" if is_open and feed.link.substation in self._in_service else ""
        )

    def _traffic_fault(self, starting: bool) -> str:
        view = self.ats.latest()
        if self.realtime and (view or self.realtime.fault):
            return self.realtime.fault
        if view is None:
            return "" if starting else "no traffic has come"
        age_s = self._clock.now_s() - view.received_s
        return f"its time has not moved for {age_s:.0f} s" if age_s > self._settings.limits.stale_s else ""

    def _point_fault(self, feed: SubstationFeed, starting: bool) -> str:
        readings, faults = feed.readings(), []
        for quantity in feed.link.points:
            if (reading := readings.get(quantity)) is None:
                faults += [] if starting else [f"{quantity} has not come"]
            elif reading.age_s > self._settings.full.stale_readings_s:
                faults.append(f"{quantity} is stale")
            elif reading.quality is not Quality.GOOD:
                faults.append(f"{quantity} is {reading.quality}")
        return ", ".join(faults)


def _adapter(site: Site, clock: PlantClock) -> AtsAdapter:
    if site.ats is None:
        raise BadInput(f"{site.path / 'site.toml'}: the daemon needs an [ats] table, or --realtime")
    if site.ats.adapter not in installed_adapters():
        cause = unknown("adapter", site.ats.adapter, installed_adapters())
        raise BadInput(f"{site.path / 'site.toml'}: ats.adapter: {cause}")
    return create_adapter(site.ats, clock)


def _fault(status: LinkStatus, data_fault: str, starting: bool) -> tuple[Key, str]:
    if status.connected:
        return ("link-data", status.name), data_fault
    return ("link-down", status.name), status.error or ("" if starting else "no answer yet")
