"""The daemon's state, as the console reads it. Each view is built between two cycles, so it must be quick."""

import bisect
import math
from collections.abc import Mapping
from operator import attrgetter

from metropace.adapters.link import LinkStatus
from metropace.config.site import Site
from metropace.control.forecasts import forecasts
from metropace.railway.corridors import corridors
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.timetable import LATEST_TIME_S, Call, Duty, Timetable, Trip
from metropace.service.console import layout, shapes
from metropace.service.console.history import LATE_S, History
from metropace.service.console.shapes import CallView, DiagramView, LineView, LiveView
from metropace.service.console.trains import rounded, train_view
from metropace.service.daemon.daemon import Daemon

__all__ = ["DiagramView", "LineView", "LiveView", "Views"]

PAST_S, AHEAD_S = 600.0, 600.0


class Views:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._history = daemon, History()
        self._line = _line(daemon)
        self._in_service = {each["name"] for each in self._line["substations"] if each["in_service"]}
        daemon.cycle_watchers.append(self._note)

    def line(self) -> LineView:
        return self._line

    def live(self) -> LiveView:
        daemon, tracker = self._daemon, self._daemon.controller.tracker
        settings, view = daemon.site.railway.settings, daemon.ats.latest()
        age_s = daemon.clock.now_s() - view.received_s if view else math.inf
        reports = {each.train: each for each in daemon.snapshot.traffic.trains} if daemon.snapshot else {}
        links, substations = [_link(daemon.ats.status, age_s)], []
        for feed in daemon.feeds:
            readings = feed.readings()
            oldest_s = max((each.age_s for each in readings.values()), default=math.inf)
            stale = not feed.status.connected or oldest_s > settings.full.stale_readings_s
            links.append(_link(feed.status, oldest_s))
            substations.append(_substation(feed.link.substation, readings, oldest_s, stale))
        return LiveView(
            cycle=daemon.cycles,
            time_s=self._now_s(),
            traffic_age_s=rounded(age_s),
            stale=not age_s <= settings.limits.stale_s or self._now_s() is None,
            trains=[
                train_view(tracker, report, self._history.last_believed(name))
                for name, report in sorted(reports.items())
            ],
            substations=substations,
            links=links,
            restrictions=[
                {"track": track, "start_m": start_m, "end_m": end_m, "speed_km_h": round(speed_m_s * 3.6, 1)}
                for track, start_m, end_m, speed_m_s in tracker.running.restrictions
            ],
            totals=self._history.totals(self._in_service),
        )

    def diagram(self) -> DiagramView:
        tracker, snapshot, now_s = self._daemon.controller.tracker, self._daemon.snapshot, self._now_s()
        if snapshot is None or now_s is None:
            return DiagramView(time_s=None, from_s=None, to_s=None, trains=[])
        from_s, to_s = now_s - PAST_S, now_s + AHEAD_S
        ahead, trains = forecasts(self._daemon.view), []
        for name, duty in tracker.timetable.duties.items():
            past, forecast = list(self._history.calls.get(name, ())), ahead.get(name, [])
            first = bisect.bisect(past, from_s, key=lambda call: call["arrival_s"])
            last = bisect.bisect(forecast, to_s, key=lambda call: call[1])
            paths = shapes.PathsView(
                train=name,
                plan=self._plan(duty, from_s, to_s),
                past=past[max(first - 1, 0) :] if first < len(past) or name in tracker.trains else [],
                forecast=[_call(visit.stop, *times_s) for visit, *times_s in forecast[: last + 1]],
            )
            if paths["plan"] or paths["past"] or paths["forecast"]:
                trains.append(paths)
        return DiagramView(time_s=now_s, from_s=from_s, to_s=to_s, trains=trains)

    def _plan(self, duty: Duty, from_s: float, to_s: float) -> list[CallView]:
        """With one call more at each end, so that its line reaches the edges."""
        tracker, visits = self._daemon.controller.tracker, duty.visits
        if visits[-1].departure_s < from_s or visits[0].arrival_s > to_s:
            return []
        first, last = (bisect.bisect(visits, at_s, key=attrgetter("arrival_s")) for at_s in (from_s, to_s))
        shown = visits[max(first - 1, 0) : last + 1]
        if not tracker.sending:  # no train was given the plan
            return [_call(visit.stop, visit.arrival_s, visit.departure_s) for visit in shown]
        schedule = tracker.schedule
        return [_call(visit.stop, schedule.arrival_s(visit), schedule.departure_s(visit)) for visit in shown]

    def _now_s(self) -> float | None:
        snapshot = self._daemon.snapshot
        return round(snapshot.time_s, 1) if snapshot and abs(snapshot.time_s) < LATEST_TIME_S else None

    def _note(self, _: float) -> None:
        snapshot, tracker = self._daemon.snapshot, self._daemon.controller.tracker
        if snapshot and tracker.now_s == snapshot.time_s:
            self._history.note(tracker, snapshot.substations)


def _call(stop: str, arrival_s: float, departure_s: float) -> CallView:
    return {"stop": stop, "arrival_s": round(arrival_s), "departure_s": round(departure_s)}


def _link(status: LinkStatus, age_s: float) -> shapes.LinkView:
    return shapes.LinkView(
        name=status.name,
        protocol=str(status.protocol),
        connected=status.connected,
        age_s=rounded(age_s),
        error=status.error,
    )


def _substation(
    name: str, readings: Mapping[Quantity, Reading], age_s: float, stale: bool
) -> shapes.SubstationView:
    values = {key: each.value for key, each in readings.items() if each.quality is not Quality.INVALID}
    volts, breaker = values.get(Quantity.VOLTAGE, math.nan), values.get(Quantity.BREAKER)
    power_w = values.get(Quantity.POWER, volts * values.get(Quantity.CURRENT, math.nan))
    view = shapes.SubstationView(
        name=name,
        voltage_v=rounded(volts, 0),
        power_kw=rounded(power_w / 1e3, 0),
        breaker_closed=None if breaker is None else bool(breaker),
        age_s=rounded(age_s),
        quality="good",
    )
    if not readings:
        view["quality"] = "missing"
    elif stale:
        view["quality"] = "stale"
    elif any(each.quality is not Quality.GOOD for each in readings.values()):
        view["quality"] = "invalid" if len(values) < len(readings) else "questionable"
    return view


def _patterns(site: Site) -> Timetable:
    """A trip for each way along the line. A site may leave its timetable to the ATS."""
    if site.listed_timetable:
        return site.listed_timetable
    routes = site.railway.line.routes.items()
    return Timetable(
        tuple(Trip(name, name, "", tuple(Call(stop, 0, 0) for stop in stops)) for name, stops in routes)
    )


def _line(daemon: Daemon) -> LineView:
    site, railway = daemon.site, daemon.site.railway
    line, network, full = railway.line, railway.network, railway.settings.full
    axes = [each.stations for each in corridors(line, _patterns(site), ())]
    stations = layout.station_places(line, [list(each) for each in axes])
    stops = layout.stop_places(line, stations)
    linked = {feed.link.substation for feed in daemon.feeds}
    lowest_v, highest_v = network.allowed_v if network else (0.0, math.inf)
    return LineView(
        site=site.name,
        timezone=site.timezone,
        stations=[{"name": name, **place} for name, place in stations.items()],
        stops=[
            {"id": stop.id, "station": stop.station, "kind": str(stop.kind), **stops[stop.id]}
            for stop in line.stops.values()
        ],
        legs=[
            shapes.LegView(from_stop=start, to_stop=end, track=leg.track, from_m=leg.from_m, to_m=leg.to_m)
            for (start, end), leg in line.legs.items()
        ],
        tracks=[
            {"id": each.id, "start_m": each.start_m, "end_m": each.end_m} for each in line.tracks.values()
        ],
        corridors=[[{"name": name, "distance_m": at_m} for name, at_m in each.items()] for each in axes],
        substations=[
            shapes.SubstationSite(
                name=each.name,
                place=layout.substation_place(line, stops, each),
                no_load_v=each.no_load_v,
                in_service=each.in_service,
                linked=each.name in linked,
                limit_kw=full.substation_limits_kw.get(each.name),
            )
            for each in (network.substations if network else ())
        ],
        limits=shapes.LimitsView(
            stale_s=railway.settings.limits.stale_s,
            late_s=LATE_S,
            command_lifetime_s=railway.settings.limits.command_lifetime_s,
            levels=max(map(len, railway.level_times_s.values())),
            aim=str(full.aim),
            energy_priority=full.energy_priority,
            line_limit_kw=full.line_limit_kw,
            lowest_v=lowest_v or None,
            highest_v=rounded(highest_v),
        ),
    )
