"""What is kept of a run's measured period."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from metropace.config.scenario import DoorHold
from metropace.control.plans.plan import Plan
from metropace.railway.directives import PowerLimit
from metropace.railway.observations import TrainReport
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.loadflow import Flow
from metropace.railway.timetable import clock_text
from metropace.simulators.plant.train import CallRecord, Wait
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.traffic_log import TrafficLog

if TYPE_CHECKING:
    from metropace.studies.measures.passenger_time import PassengerTimes
    from metropace.studies.simulation.loop import ClosedLoop


class Adoption(NamedTuple):
    """A plan, and when the controller took it up."""

    plan: Plan
    time_s: float


class TimedLimit(NamedTuple):
    """A power limit, and the second of the measured period from which it holds."""

    from_s: float
    limit: PowerLimit


class LowestVoltage(NamedTuple):
    """The lowest voltage at any pantograph, with that train's report then."""

    volts: float
    train: TrainReport


class Ending(NamedTuple):
    """How things stood when the measured period ended. The plant may have run on since."""

    calls: list[CallRecord]  # from the plant's start, in order of departure; then those of standing trains
    waits: list[Wait]
    finished: bool  # the last train has left service
    deadlock_s: float | None  # since when no train has moved, if none ever will
    stops: dict[str, str]  # by train: the one that it is at or bound for
    events_without_effect: list[str]  # a sentence for each
    violations: dict[str, int]  # those that the plant and the guard count themselves
    passengers_waiting: float | None  # of the site's demand, if the plant takes it


class Recording:
    """The measured period, a second to an entry. Per-train arrays are in the order of `trains`."""

    ending: Ending

    def __init__(self, case: Case, loop: "ClosedLoop", start_s: float) -> None:
        self.case = case
        self.loop = loop
        self.plant = loop.plant
        self.controller = loop.controller
        self.timetable = loop.timetable  # before any event changed it
        self.start_s = start_s
        self.plans: list[Adoption] = []
        self.traffic = TrafficLog()
        self.trains: list[tuple[str, ...]] = []
        self.powers_w: list[Floats] = []
        self.flows: list[Flow] = []
        self.power_limits: list[TimedLimit] = []
        self.lowest_voltage: LowestVoltage | None = None
        self.alarm_seconds: Counter[str] = Counter()
        self.alarm_causes: dict[str, str] = {}  # the first of each alarm
        self.passenger_times: PassengerTimes | None = None  # once the plant has run on
        self.metres = 0.0
        self.wall_s = 0.0
        self._metres_before = 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.trains)

    def begin(self) -> None:
        self._metres_before = self.plant.metres_run

    def note_plan(self) -> None:
        """Call it after every step, those of the warm-up too."""
        plan = self.controller.memory.plan
        if plan and not (self.plans and plan is self.plans[-1].plan):
            self.plans.append(Adoption(plan=plan, time_s=self.plant.time_s - 1))

    def note_second(self) -> None:
        """Call it after every step of the measured period."""
        plant = self.plant
        if self.case.keep_positions:
            self.traffic.append(self.loop.director.newest)
        self.trains.append(plant.moved)
        self.powers_w.append(plant.fleet.demand_w)
        if plant.supply:
            self.flows.append(plant.supply.flow)
            self._note_voltages(plant.supply.flow.train_v)
        for name, cause in self.controller.alarms.items():
            self.alarm_seconds[name] += 1
            self.alarm_causes.setdefault(name, cause)

    def end(self) -> None:
        plant = self.plant
        self.metres = plant.metres_run - self._metres_before
        calls = [*plant.calls, *plant.open_calls()]
        self.ending = Ending(
            calls=calls,
            waits=list(plant.waits),
            finished=plant.finished,
            deadlock_s=self.loop.deadlock_s,
            stops={name: train.visit.stop for name, train in plant.trains.items()},
            events_without_effect=list(self._events_without_effect(calls)),
            violations={
                "overspeed": int(plant.fleet.movers["overspeed"].sum()),
                "lost_separation": plant.protection.seconds_too_close,
                "outside_guard": self.controller.guard_corrections,
            },
            passengers_waiting=plant.riders.still_waiting(self.end_s) if plant.riders else None,
        )

    def _events_without_effect(self, calls: list[CallRecord]) -> Iterator[str]:
        director = self.loop.director
        scenario = self.case.scenario
        last_arrivals_s = {
            call.visit.stop: call.arrival_s for call in sorted(calls, key=lambda call: call.arrival_s)
        }
        for event in scenario.events:
            time_s = event.time_s(self.case.control_from_s)
            if event in director.coming_events:
                cause = f"it comes after the run has ended, at {clock_text(self.end_s)}"
            elif event in director.idle_withdrawals:
                cause = "its train was not in service then"
            elif isinstance(event, DoorHold) and time_s > last_arrivals_s.get(event.stop, -math.inf):
                cause = f"no train reached {event.stop} between then and the end, at {clock_text(self.end_s)}"
            else:
                continue
            what = f"the {event.kind} event at {clock_text(time_s)}"
            yield f"{scenario.place_of(event)}: {what} had no effect: {cause}."

    def _note_voltages(self, volts: Floats) -> None:
        if not len(volts):
            return
        lowest = int(volts.argmin())
        lowest_v = volts.item(lowest)
        if self.lowest_voltage is None or lowest_v < self.lowest_voltage.volts:
            name = self.plant.moved[lowest]
            report = next(each for each in self.loop.director.newest.trains if each.train == name)
            self.lowest_voltage = LowestVoltage(volts=lowest_v, train=report)


def power_series_w(recording: Recording, substation: str | None) -> Floats:
    """Return the power of one substation, or of the line, in each second."""
    series = line_series(recording)
    network = recording.plant.railway.network
    assert series and network
    names = [each.name for each in network.substations]
    return series.rectifier_w if substation is None else series.substation_w[:, names.index(substation)]


def line_series(recording: Recording) -> Flow | None:
    """Return the totals and the substations over time, without the trains, whose number varies."""
    if not recording.flows:
        return None
    return Flow.without_trains(recording.flows)
