"""The daemon's state, as the console reads it. An answer is built between cycles, so it must be quick."""

import bisect
import math
from collections.abc import Iterable, Mapping
from operator import attrgetter, itemgetter

from metropace.adapters.link import LinkStatus
from metropace.adapters.substations import LinkedSubstation
from metropace.control.forecasts import ForecastCall, forecasts
from metropace.control.view import LineView
from metropace.railway.line import Restriction
from metropace.railway.network import Substation
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.switching import outage_of
from metropace.railway.timetable import LATEST_TIME_S, Duty
from metropace.railway.units import KM_H_PER_M_S
from metropace.service.console import shapes
from metropace.service.console.history import History
from metropace.service.console.line import console_line
from metropace.service.console.shapes import CallView, ConsoleLine, DiagramView, LiveView
from metropace.service.console.trains import console_train, rounded
from metropace.service.daemon.daemon import Daemon

# The diagram spans these times before and after the present.
PAST_S = 600.0
AHEAD_S = 600.0


class Views:
    """It answers the console's three questions: the line, the present, and the time-distance diagram."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._history = History(daemon.site.railway)
        self._line = console_line(daemon.site, linked={feed.link.substation for feed in daemon.feeds})
        network = daemon.site.railway.network
        self._sites = {each.name: each for each in (network.substations if network else ())}
        daemon.cycle_watchers.append(self._note)

    def line(self) -> ConsoleLine:
        return self._line

    def live(self) -> LiveView:
        daemon = self._daemon
        view = daemon.view
        settings = daemon.site.railway.settings
        now_s = self._now_s()
        from_ats = daemon.ats.latest()
        age_s = daemon.clock.now_s() - from_ats.received_s if from_ats else math.inf
        reports = {each.train: each for each in daemon.snapshot.traffic.trains} if daemon.snapshot else {}
        links = [_link(daemon.ats.status, age_s)]
        links += [_link(feed.status, _oldest_s(feed.readings().values())) for feed in daemon.feeds]
        substations = [
            _substation(each, self._sites[each.name], settings.full.stale_readings_s)
            for each in daemon.links.substations
        ]
        return LiveView(
            cycle=daemon.cycles,
            time_s=now_s,
            traffic_age_s=rounded(age_s),
            stale=not age_s <= daemon.site.railway.stale_s or now_s is None,
            trains=[
                console_train(view, reports[name], self._history.last_believed(name))
                for name in sorted(reports)
            ],
            substations=substations,
            links=links,
            restrictions=[_restriction(each) for each in view.restrictions],
            totals=self._history.totals(),
        )

    def diagram(self) -> DiagramView:
        """Give each path one call more at each end, so that its line reaches the edges."""
        now_s = self._now_s()
        if now_s is None:
            return DiagramView(time_s=None, from_s=None, to_s=None, trains=[])
        view = self._daemon.view
        from_s = now_s - PAST_S
        to_s = now_s + AHEAD_S
        ahead = forecasts(view)
        trains = []
        for name, duty in view.timetable.duties.items():
            paths = shapes.PathsView(
                train=name,
                plan=_planned_calls(view, duty, from_s=from_s, to_s=to_s),
                past=self._past_calls(view, name, from_s),
                forecast=_forecast_calls(ahead.get(name, []), to_s),
            )
            if paths["plan"] or paths["past"] or paths["forecast"]:
                trains.append(paths)
        return DiagramView(time_s=now_s, from_s=from_s, to_s=to_s, trains=trains)

    def _past_calls(self, view: LineView, train: str, from_s: float) -> list[CallView]:
        calls = list(self._history.calls.get(train, ()))
        first = bisect.bisect(calls, from_s, key=itemgetter("arrival_s"))
        if first == len(calls) and train not in view.trains:  # it left the line before the diagram begins
            return []
        return calls[max(first - 1, 0) :]

    def _now_s(self) -> float | None:
        """Return the ATS's time, or None if it has given none that is sound."""
        snapshot = self._daemon.snapshot
        return round(snapshot.time_s, 1) if snapshot and abs(snapshot.time_s) < LATEST_TIME_S else None

    def _note(self, _cycle_s: float) -> None:
        snapshot = self._daemon.snapshot
        view = self._daemon.view
        if snapshot and view.time_s == snapshot.time_s:  # if not, the controller refused the ATS's clock
            self._history.note(view)


def _planned_calls(view: LineView, duty: Duty, *, from_s: float, to_s: float) -> list[CallView]:
    visits = duty.visits
    if visits[-1].departure_s < from_s or visits[0].arrival_s > to_s:
        return []
    first = bisect.bisect(visits, from_s, key=attrgetter("arrival_s"))
    last = bisect.bisect(visits, to_s, key=attrgetter("arrival_s"))
    return [
        _call(visit.stop, arrival_s=view.due_arrival_s(visit), departure_s=view.due_departure_s(visit))
        for visit in visits[max(first - 1, 0) : last + 1]
    ]


def _forecast_calls(forecast: list[ForecastCall], to_s: float) -> list[CallView]:
    last = bisect.bisect(forecast, to_s, key=attrgetter("arrival_s"))
    return [
        _call(call.visit.stop, arrival_s=call.arrival_s, departure_s=call.departure_s)
        for call in forecast[: last + 1]
    ]


def _call(stop: str, *, arrival_s: float, departure_s: float) -> CallView:
    return CallView(stop=stop, arrival_s=round(arrival_s), departure_s=round(departure_s))


def _restriction(restriction: Restriction) -> shapes.RestrictionView:
    return shapes.RestrictionView(
        track=restriction.track,
        start_m=restriction.start_m,
        end_m=restriction.end_m,
        speed_km_h=round(restriction.speed_m_s * KM_H_PER_M_S, 1),
    )


def _link(status: LinkStatus, age_s: float) -> shapes.LinkView:
    return shapes.LinkView(
        name=status.name,
        protocol=str(status.protocol),
        connected=status.connected,
        age_s=rounded(age_s),
        error=status.error,
    )


def _oldest_s(readings: Iterable[Reading]) -> float:
    return max((each.age_s for each in readings), default=math.inf)


def _substation(linked: LinkedSubstation, site: Substation, stale_s: float) -> shapes.SubstationView:
    readings = linked.readings()
    age_s = _oldest_s(readings.values())
    outage = outage_of(site, readings)
    values = {key: each.value for key, each in readings.items() if each.quality is not Quality.INVALID}
    volts = values.get(Quantity.VOLTAGE, math.nan)
    breaker = values.get(Quantity.BREAKER)
    power_w = values.get(Quantity.POWER, volts * values.get(Quantity.CURRENT, math.nan))
    return shapes.SubstationView(
        name=linked.name,
        voltage_v=rounded(volts, 0),
        power_kw=rounded(power_w / 1e3, 0),
        breaker_closed=None if breaker is None else bool(breaker),
        age_s=rounded(age_s),
        quality=_worst_quality(readings, stale=not linked.connected or age_s > stale_s),
        links=[feed.link.name for feed in linked.feeds],
        open_rectifiers=list(outage.rectifiers),
        open_feeders=list(outage.feeders),
    )


def _worst_quality(readings: Mapping[Quantity, Reading], *, stale: bool) -> shapes.ReadingQuality:
    qualities = {each.quality for each in readings.values()}
    if not qualities:
        return "missing"
    if stale:
        return "stale"
    if Quality.INVALID in qualities:
        return "invalid"
    return "good" if qualities == {Quality.GOOD} else "questionable"
