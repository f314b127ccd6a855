"""The daemon's links to the ATS and the substations, and what is wrong with them."""

from collections.abc import Awaitable, Callable

from metropace.adapters.ats import AtsAdapter, AtsView, create_adapter, installed_adapters
from metropace.adapters.feed import SubstationFeed
from metropace.adapters.gtfs.ats import RealtimeAts
from metropace.adapters.link import LinkStatus, PlantClock, keep_connected
from metropace.adapters.readers import reading_jobs
from metropace.adapters.substations import LinkedSubstation, by_substation
from metropace.adapters.tags.ats import TagAts
from metropace.config.problems import BadInput, unknown
from metropace.config.site import Site
from metropace.railway.observations import Quality, SubstationReadings
from metropace.railway.parts import PointKey
from metropace.railway.switching import outage_of
from metropace.service.daemon.alarms import Key
from metropace.service.daemon.rest import Rest

FIRST_CONTACT_S = 5.0  # of wall time. For this long after the start, a silent link is no fault


Jobs = dict[str, Callable[[], Awaitable[object]]]  # under the name that an alarm gives each


class Links:
    """Holds the ATS's adapter and a feed for each other link. The cycle reads them, and never waits."""

    def __init__(self, site: Site, clock: PlantClock) -> None:
        """Raise BadInput if the site has no ATS, or names an adapter that is not installed."""
        self._settings = site.railway.settings
        self._stale_s = site.railway.stale_s
        self._clock = clock
        self.realtime = RealtimeAts(site, site.realtime, clock) if site.realtime else None
        self.ats: AtsAdapter = self.realtime or _adapter(site, clock)
        self.feeds = [SubstationFeed(link, clock) for link in site.links]
        self.substations = by_substation(self.feeds)
        substations = site.railway.network.substations if site.railway.network else ()
        self._sites = {each.name: each for each in substations}
        self._started_s = clock.now_s()
        self._rest = Rest()

    def jobs(self) -> Jobs:
        """Return the jobs that keep the links up. The time for a first contact counts from now."""
        self._started_s = self._clock.now_s()
        jobs: Jobs = {"ATS link": lambda: keep_connected(self.ats.run, self.ats.status)}
        return jobs | reading_jobs(self.feeds)

    def readings(self, view: AtsView) -> SubstationReadings:
        """Return the substations' values for a cycle. While no train moves, steady ones are no fault."""
        now_s = self._clock.now_s()
        is_fresh = now_s - view.received_s <= self._stale_s
        rest_s = self._rest.since_last_s(view.traffic if is_fresh else None, now_s)
        for feed in self.feeds:
            feed.allow_for_rest(rest_s)
        return {each.name: each.readings() for each in self.substations}

    def faults(self) -> dict[Key, str]:
        """Return the cause of each link's alarms. It is empty where there is none."""
        starting = self._clock.wall_s(self._clock.now_s() - self._started_s) < FIRST_CONTACT_S
        faults = _link_fault(self.ats.status, self._traffic_fault(starting), starting)
        if isinstance(self.ats, TagAts):
            faults[Key("ats-tags")] = self.ats.fault
        for feed in self.feeds:
            faults |= _link_fault(feed.status, self._readings_fault(feed, starting), starting)
        for substation in self.substations:
            faults |= self._breaker_faults(substation)
        return faults

    def _traffic_fault(self, starting: bool) -> str:
        view = self.ats.latest()
        if self.realtime and (view or self.realtime.fault):
            return self.realtime.fault
        if view is None:
            return "" if starting else "no traffic has come"
        age_s = self._clock.now_s() - view.received_s
        return f"its time has not moved for {age_s:.0f} s" if age_s > self._stale_s else ""

    def _readings_fault(self, feed: SubstationFeed, starting: bool) -> str:
        readings = feed.readings()
        faults = []
        for quantity in feed.link.points:
            reading = readings.get(quantity)
            if reading is None:
                if not starting:
                    faults.append(f"{quantity} has not come")
            elif reading.age_s > self._settings.full.stale_readings_s:
                faults.append(f"{quantity} is stale")
            elif reading.quality is not Quality.GOOD:
                faults.append(f"{quantity} is {reading.quality}{_misfit(feed, quantity)}")
        return ", ".join(faults)

    def _breaker_faults(self, substation: LinkedSubstation) -> dict[Key, str]:
        """An open breaker is a fault only if the site has it closed."""
        outage = outage_of(self._sites[substation.name], substation.readings())
        rectifiers = "its rectifier's breaker is open" if outage.is_out else ""
        if outage.rectifiers:
            rectifiers = f"open: {', '.join(outage.rectifiers)}"
        feeders = f"open: {', '.join(outage.feeders)}" if outage.feeders else ""
        return {
            Key("substation-open", substation.name): rectifiers,
            Key("feeder-open", substation.name): feeders,
        }


def train_names(view: AtsView) -> set[str]:
    """Return the names of all trains that the ATS timetables or reports."""
    return {*view.timetable.duties, *(report.train for report in view.traffic.trains)}


def _adapter(site: Site, clock: PlantClock) -> AtsAdapter:
    if site.ats is None:
        raise BadInput(f"{site.path / 'site.toml'}: the daemon needs an [ats] table, or --realtime")
    if site.ats.adapter not in installed_adapters():
        cause = unknown("adapter", site.ats.adapter, installed_adapters())
        raise BadInput(f"{site.path / 'site.toml'}: ats.adapter: {cause}")
    try:
        return create_adapter(site.ats, clock)
    except ValueError as failure:  # that is how an integrator's adapter refuses its settings
        cause = f"cannot start the adapter {site.ats.adapter!r}: {failure}"
        raise BadInput(f"{site.path / 'site.toml'}: {cause}") from None


def _misfit(feed: SubstationFeed, key: PointKey) -> str:
    """Return a remark on a value that does not fit its row of `points.csv`, or nothing."""
    if key not in feed.misfits:
        return ""
    row = feed.link.points[key].row
    return f" ({row}: {feed.misfits[key]})" if row else f" ({feed.misfits[key]})"


def _link_fault(status: LinkStatus, data_fault: str, starting: bool) -> dict[Key, str]:
    """A link has one alarm at a time: its data count only while it is connected."""
    if status.connected:
        return {Key("link-data", status.name): data_fault}
    silence = "" if starting else "no answer yet"
    return {Key("link-down", status.name): status.error or silence}
