"""Prometheus metrics, read when they are scraped. `docs/reference/http-and-metrics.md` lists them."""

from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from metropace.adapters.link import LinkStatus
from metropace.config.schema import Mode
from metropace.control.obedience.watch import Check, Fault, Lever
from metropace.control.regulators.laws import Fallback
from metropace.railway.commands import Outcome
from metropace.railway.meter import meters_of
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.parts import parts_of
from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.failures import FAILURES, Rank
from metropace.service.monitoring.departures import PlatformDepartures
from metropace.service.text import encodable

CYCLE_BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0)
SUBSTATION_METRICS = {
    Quantity.VOLTAGE: ("substation_voltage_volts", "DC busbar voltage."),
    Quantity.CURRENT: ("substation_current_amperes", "DC current delivered."),
    Quantity.POWER: ("substation_power_watts", "Power delivered."),
    Quantity.ENERGY: ("substation_meter_joules", "The energy meter's reading."),
    Quantity.BREAKER: ("substation_breaker_closed", "1 while a rectifier's breaker is closed."),
}
PART_METRICS = {
    Quantity.CURRENT: ("rectifier_current_amperes", "DC current delivered."),
    Quantity.POWER: ("rectifier_power_watts", "Power delivered."),
    Quantity.ENERGY: ("rectifier_meter_joules", "The energy meter's reading."),
    Quantity.BREAKER: ("rectifier_breaker_closed", "1 while its breaker is closed."),
    Quantity.FEEDERS: ("feeder_breaker_closed", "1 while its breaker is closed."),
}
MOST_UNLISTED_TRAINS = 200

Samples = float | Mapping[tuple[str, ...], float]  # one value, or a value for each set of labels


def registry_for(daemon: Daemon) -> CollectorRegistry:
    """Return the daemon's metrics, and have it tell them of each cycle."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    cycle = Histogram(
        "metropace_cycle_seconds", "Time that a cycle takes.", buckets=CYCLE_BUCKETS_S, registry=registry
    )
    daemon.cycle_watchers.append(cycle.observe)
    registry.register(_State(daemon))
    return registry


class TrainLabels:
    """The site's own trains get labels, and so do the first few others: a feed may name every trip anew."""

    def __init__(self, own: Iterable[str]) -> None:
        self._names = set(own)
        self._most = len(self._names) + MOST_UNLISTED_TRAINS

    def admits(self, train: str) -> bool:
        if len(self._names) < self._most:
            self._names.add(train)
        return train in self._names


class _State(Collector):
    """It reads the daemon at each scrape. What it remembers between scrapes takes bounded space."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._version = version("metropace")
        self._departures = PlatformDepartures()
        self._meters = meters_of(daemon.site.railway)
        listed = daemon.site.listed_timetable
        self._labels = TrainLabels(trip.train for trip in (listed.trips if listed else ()))
        daemon.cycle_watchers.append(self._note_departures)

    def _note_departures(self, _cycle_s: float) -> None:
        self._departures.note(self._daemon.view)

    def collect(self) -> Iterable[Metric]:
        return [
            *self._control(),
            *self._obedience(),
            *self._trains(),
            *self._platforms(),
            *self._links(),
            *self._substations(),
        ]

    def _control(self) -> Iterator[Metric]:
        daemon = self._daemon
        yield _gauge("build_info", "Always 1.", {(self._version,): 1}, "version")
        modes: Samples = {(mode,): mode is daemon.authority.state.mode for mode in Mode}
        yield _gauge("mode", "1 for the mode that is set.", modes, "mode")
        yield _gauge("leader", "1 unless this daemon is a standby.", daemon.authority.leading)
        yield _gauge("live", "1 if commands are sent, 0 in shadow mode.", daemon.live)
        yield _counter("cycle_overruns", "Cycles that ended after the next was due.", daemon.overruns)
        yield _counter("cycle_failures", "Cycles that ended in an error.", daemon.failures)
        yield _counter("commands_decided", "Commands decided, whether sent or not.", daemon.commands_decided)
        outcomes: Samples = {(outcome,): daemon.outbox.outcomes[outcome] for outcome in Outcome}
        yield _counter("commands", "Commands sent, by the ATS's answer.", outcomes, "outcome")
        yield _counter("guard_corrections", "Commands that the guard changed.", daemon.guard_corrections)
        fallbacks: Samples = {
            (kind,): daemon.fallbacks[kind] for kind in Fallback if kind is not Fallback.NONE
        }
        yield _counter("law_fallbacks", "Commands decided outside the law's guarantees.", fallbacks, "kind")
        plans: Samples = {(result,): daemon.planner.results[result] for result in ("made", "none", "failed")}
        yield _counter("plans", "Background optimisations.", plans, "result")
        standing = {name for name, _ in daemon.alarms.standing}
        alarms: Samples = {(name,): name in standing for name in (*FAILURES, *standing)}
        yield _gauge("alarm", "1 while it stands.", alarms, "alarm")
        ranks = [alarm.rank for alarm in daemon.alarms.standing.values()]
        counts: Samples = {(rank,): ranks.count(rank) for rank in Rank}
        yield _gauge("alarms_standing", "Alarms that stand, acknowledged or not.", counts, "rank")
        ends: Samples = {(str(file),): end for file, end in daemon.expiries.ends.items()}
        yield _gauge("certificate_expiry_timestamp_seconds", "When it ends, in Unix time.", ends, "file")

    def _obedience(self) -> Iterator[Metric]:
        levers = self._daemon.view.levers
        in_use: Samples = {(Lever.DEPARTURE,): levers.departure, (Lever.LEVEL,): levers.level}
        yield _gauge("lever_in_use", "1 while the ATS takes it and trains obey it.", in_use, "lever")
        disobeying = self._daemon.segments.trains_disobeying
        yield _gauge("trains_disobeying", "Trains that ignore what others obey.", disobeying)
        counts = self._daemon.segments.obedience_checks
        checks: dict[tuple[str, ...], float] = {}
        for fault in Fault:
            checks[fault, "obeyed"] = counts[Check(fault=fault, obeyed=True)]
            checks[fault, "disobeyed"] = counts[Check(fault=fault, obeyed=False)]
        meaning = "Departures and runs that could show whether their command was obeyed."
        yield _counter("obedience_checks", meaning, checks, "fault", "result")

    def _trains(self) -> Iterator[Metric]:
        daemon = self._daemon
        view = daemon.view
        yield _gauge(
            "trains_reported",
            "Trains in the ATS's last report.",
            len(daemon.snapshot.traffic.trains) if daemon.snapshot else 0,
        )
        yield _gauge(
            "trains_tracked", "Trains with fresh, good reports that fit the timetable.", len(view.trains)
        )
        trains = {name: train for name, train in view.trains.items() if self._labels.admits(name)}
        delays: Samples = {(name,): train.delay_s for name, train in trains.items()}
        meaning = "Against the plan, or the timetable while nothing is sent; positive is late."
        yield _gauge("train_delay_seconds", meaning, delays, "train")
        estimated = {name: each for name, train in trains.items() if (each := train.report.uncertainty)}
        errors: Samples = {(name,): each.arrival_s for name, each in estimated.items()}
        meaning = "How far an estimated train's arrival may be from the truth, either way."
        yield _gauge("train_arrival_uncertainty_seconds", meaning, errors, "train")
        timetabled = trains if view.railway.ats.gives_timetable else {}
        delays = {(name,): train.timetable_delay_s for name, train in timetabled.items()}
        yield _gauge("train_timetable_delay_seconds", "Against the ATS's timetable.", delays, "train")

    def _platforms(self) -> Iterator[Metric]:
        last = self._departures.last
        before = self._departures.before
        delays: Samples = {(stop,): each.delay_s for stop, each in last.items()}
        meaning = "Of the last departure, against the plan, or the timetable while nothing is sent."
        yield _gauge("platform_delay_seconds", meaning, delays, "platform")
        timetabled = last if self._daemon.site.railway.ats.gives_timetable else {}
        delays = {(stop,): each.timetable_delay_s for stop, each in timetabled.items()}
        meaning = "Of the last departure, against the ATS's timetable."
        yield _gauge("platform_timetable_delay_seconds", meaning, delays, "platform")
        gaps: Samples = {(stop,): last[stop].time_s - each.time_s for stop, each in before.items()}
        yield _gauge("platform_headway_seconds", "Between the last two departures.", gaps, "platform")
        gaps = {(stop,): last[stop].due_s - each.due_s for stop, each in before.items()}
        yield _gauge("platform_planned_headway_seconds", "Planned between the same two.", gaps, "platform")

    def _links(self) -> Iterator[Metric]:
        daemon = self._daemon
        statuses = [daemon.ats.status, *(feed.status for feed in daemon.feeds)]
        links: dict[tuple[str, ...], LinkStatus] = {(each.name, each.protocol): each for each in statuses}
        labels = ("link", "protocol")
        yield _gauge(
            "link_up",
            "1 while the link works.",
            {key: each.connected for key, each in links.items()},
            *labels,
        )
        yield _counter(
            "link_connections",
            "Times that it came up.",
            {key: each.connections for key, each in links.items()},
            *labels,
        )
        yield _counter(
            "link_values", "Values received.", {key: each.values_read for key, each in links.items()}, *labels
        )
        ages: dict[tuple[str, ...], float] = {}
        if from_ats := daemon.ats.latest():
            ats = daemon.ats.status
            ages[ats.name, ats.protocol] = daemon.clock.now_s() - from_ats.received_s
        for feed in daemon.feeds:
            if readings := feed.readings():
                ages[feed.status.name, feed.status.protocol] = max(each.age_s for each in readings.values())
        yield _gauge("link_age_seconds", "Age of its oldest value, in plant seconds.", ages, *labels)

    def _substations(self) -> Iterator[Metric]:
        """A bad or unreachable point has no sample, so a graph shows a gap and not an old value."""
        readings = {each.name: each.live_readings() for each in self._daemon.links.substations}
        for quantity, (name, meaning) in SUBSTATION_METRICS.items():
            good = {
                substation: own[quantity]
                for substation, own in readings.items()
                if quantity in own and own[quantity].quality is Quality.GOOD
            }
            values: Samples = {(substation,): reading.value for substation, reading in good.items()}
            yield _gauge(name, meaning, values, "substation")
            if quantity is Quantity.ENERGY:
                yield self._energy_drawn(good)
        for quantity, (name, meaning) in PART_METRICS.items():
            values = {
                (substation, part): reading.value
                for substation, own in readings.items()
                for part, reading in parts_of(own.get(quantity)).items()
                if reading.quality is Quality.GOOD
            }
            label = "feeder" if quantity is Quantity.FEEDERS else "rectifier"
            yield _gauge(name, meaning, values, "substation", label)

    def _energy_drawn(self, readings: Mapping[str, Reading]) -> Metric:
        """Total each meter from scrape to scrape. A counter never falls, so energy returned is left out."""
        now_s = self._daemon.clock.now_s()
        for substation, reading in readings.items():
            self._meters[substation].read(reading, now_s)
        totals: Samples = {(substation,): self._meters[substation].drawn_j for substation in readings}
        return _counter("substation_energy_joules", "Energy metered.", totals, "substation")


def _gauge(name: str, meaning: str, samples: Samples, *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"metropace_{name}", meaning, labels=labels), samples)


def _counter(name: str, meaning: str, samples: Samples, *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"metropace_{name}", meaning, labels=labels), samples)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Samples) -> Metric:
    for labels, value in samples.items() if isinstance(samples, Mapping) else [((), samples)]:
        family.add_metric([encodable(str(label)) for label in labels], value)
    return family
