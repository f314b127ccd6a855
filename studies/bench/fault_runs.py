"""A short closed-loop run of a controller in which everything, faults included, follows from one seed.

The faults come in the first part of the run. Then all are mended, and control must resume by itself.
"""

import functools
import hashlib
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from metropace.config.scenario import EVENTS, Event, Mismatch, Scenario
from metropace.config.site import Site, load_site
from metropace.control.controller import ALARMS, Controller, Decision
from metropace.control.memory import Memory
from metropace.control.plans.circuit import find_circuit
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.registry import BUILT_IN
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Answer, Command, Outcome
from metropace.railway.directives import Directives, PowerLimit, Scope
from metropace.railway.line import Restriction
from metropace.railway.settings.regulation import Aim
from metropace.railway.timetable import Timetable
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from metropace.studies.bench.ats_clock import AtsClock
from metropace.studies.bench.bad_feeds import FAULTS, Spoil
from metropace.studies.bench.invariants import (
    REFUSALS,
    Referee,
    check_limit_is_heeded,
    check_plant,
    check_resumed,
)
from metropace.studies.bench.verdict import require

FAULTY_S = 130
SOUND_S = 30
WATCHED_S = 8  # control must have resumed for the last of the sound seconds
SETTLED_S = 8  # this long after a fault, the feed counts as sound
HOUR_S = 3600
DAY_S = 86_400
BRANCHING_LINE = Path(__file__).with_name("branching-line")  # its timetable passes midnight

# On a bad link, a command arrives after each delay of one of these: never, at once, late, or twice.
BAD_DELAYS_S = ((), (0,), (0,), (3,), (40,), (0, 0), (0, 9))
# A refusing ATS answers each command from one of these. None lets the command through.
REFUSAL_MIXES: tuple[tuple[Outcome | None, ...], ...] = (
    (Outcome.INVALID,),
    (Outcome.DEPOSED,),
    (Outcome.INVALID, Outcome.EXPIRED, None, None),
)

Watch = Callable[[Controller, Snapshot, Decision], object]


class Result(NamedTuple):
    digest: str  # of every command
    counts: Counter[str]  # of what happened


class _FeedFault(NamedTuple):
    until_second: int
    spoil: Spoil


class _InFlight(NamedTuple):
    due_second: int
    command: Command


_site = functools.cache(load_site)


@functools.cache
def _line4_timetable(trains: int) -> Timetable:
    site = _site("sao-paulo-line4")
    assert site.service
    service = replace(site.service, trains=trains)
    return service.timetable(site.railway, until_s=site.start_s + service.cycle_s(site.railway) + 400)


class FaultRun:
    """One run. The order of the random draws is part of what a seed means, so keep it when you edit."""

    def __init__(self, seed: int, watch: Watch | None = None) -> None:
        """`watch` is called after each step of the controller."""
        self._random = random = Random(seed)
        self._watch = watch
        self.site, timetable, start_s = self._draw_line()
        self.name = random.choice([*BUILT_IN, "full"])
        self.railway = self.site.railway.driven(BUILT_IN[self.name].driving)
        self.counts = Counter({f"controller {self.name}": 1})
        mismatch = Mismatch(report_delay_s=random.choice((0, 0, 2)), reports_stabled=random.random() < 0.5)
        scenario = Scenario("faults", plant=mismatch, events=tuple(self._draw_events(timetable)))
        self.plant = Plant(self.railway, timetable, scenario, seed)
        self._director = Director(self.plant, scenario, start_s)
        self._clock = AtsClock(random.choice((0, 0, DAY_S - 60 - round(start_s))))
        self._second = 0
        # What the daemon would hold.
        self._directives = Directives()
        self._sending = random.random() < 0.8
        self._epoch = 0
        self._plan: Plan | None = None
        self._plan_wanted: Conditions | None = None
        self._answers: list[Answer] = []
        # What is wrong at present.
        self._feed_faults: list[_FeedFault] = []
        self._sound_from_second = 0
        self._link_is_bad = False
        self._in_flight: list[_InFlight] = []
        self._refusals: tuple[Outcome | None, ...] = ()
        # What is to happen in each second.
        self._due: list[list[Callable[[], None]]] = [[] for _ in range(FAULTY_S + SOUND_S)]
        for _ in range(random.randint(2, 9)):
            self._due[random.randrange(FAULTY_S)].append(self._draw_disturbance())
        self._due[FAULTY_S].append(self._mend)
        self.first_memory = self._draw_memory(timetable, start_s)
        self._start(self.first_memory)

    def run(self) -> Result:
        """Raise `Broken` if an invariant breaks."""
        past: list[Snapshot] = []
        digest = hashlib.sha256()
        for second, disturbances in enumerate(self._due):
            self._second = second
            for disturb in disturbances:
                disturb()
            past.append(self._sound_snapshot())
            snapshot = self._spoiled(past)
            decision = self.controller.step(snapshot)
            if self._watch:
                self._watch(self.controller, snapshot, decision)
            self._judge(snapshot, decision.commands)
            digest.update(repr(decision.commands).encode())
            self._deliver(decision.commands if self._sending else [])
            self._plan_for(decision.plan_wanted)
            if second >= FAULTY_S + SOUND_S - WATCHED_S:
                check_resumed(self.plant, self.controller, commands_trains=self.name != "none")
            self._director.step()
        check_plant(self.plant)
        self.counts["guard corrections"] += self.controller.guard_corrections
        return Result(digest.hexdigest(), self.counts)

    # The cycle

    def _start(self, memory: Memory) -> None:
        self.controller = Controller(self.railway, self.name, memory)
        self._referee = Referee(self.railway)

    def _sound_snapshot(self) -> Snapshot:
        plant = self.plant
        assert plant.supply, "both lines have substations"
        traffic = self._director.traffic()
        answers = tuple(self._answers)
        self._answers.clear()
        return Snapshot(
            timetable=self._clock.timetable(plant.timetable),
            traffic=self._clock.traffic(traffic),
            traffic_age_s=plant.time_s - traffic.time_s,
            substations=plant.supply.readings(),
            plan=self._plan,
            epoch=self._epoch,
            directives=self._directives,
            sending=self._sending,
            answers=answers,
        )

    def _spoiled(self, past: Sequence[Snapshot]) -> Snapshot:
        """Return the newest snapshot, as the faults in the feed leave it."""
        snapshot = past[-1]
        for fault in self._feed_faults:
            if self._second < fault.until_second:
                snapshot = fault.spoil(snapshot, past)
                self._unsettle()
        return snapshot

    def _unsettle(self) -> None:
        self._sound_from_second = self._second + SETTLED_S

    def _judge(self, snapshot: Snapshot, commands: Sequence[Command]) -> None:
        self._referee.check(snapshot, commands)
        self._referee.check_beliefs(snapshot, self.controller)
        if self.name.startswith("full"):
            check_limit_is_heeded(snapshot, commands)
        self.counts["commands"] += len(commands)
        alarms = self.controller.alarms
        if self._sending and self._second >= self._sound_from_second:
            self._referee.check_directives_are_in_force(snapshot)
            require("train-data" not in alarms, "a sound feed is believed", alarms)
        for name, cause in alarms.items():
            require(name in ALARMS and len(cause) < 500, "alarms are known and short", (name, cause))

    def _deliver(self, commands: Sequence[Command]) -> None:
        latest_second = max(FAULTY_S, self._second)  # nothing is still on its way once the link is mended
        for command in map(self._clock.for_plant, commands):
            for delay_s in self._random.choice(BAD_DELAYS_S) if self._link_is_bad else (0,):
                self._in_flight.append(_InFlight(min(self._second + delay_s, latest_second), command))
        arrived = [each.command for each in self._in_flight if each.due_second <= self._second]
        self._in_flight = [each for each in self._in_flight if each.due_second > self._second]
        for command in arrived:
            self._answer(command)

    def _answer(self, command: Command) -> None:
        refusal = self._random.choice(self._refusals) if self._refusals else None
        outcome = refusal or self.plant.apply(command)
        self.counts[f"outcome {outcome}"] += 1
        self._answers.append(
            Answer(train=command.train, epoch=command.epoch, sequence=command.sequence, outcome=outcome)
        )
        if outcome in REFUSALS:
            self._unsettle()

    def _plan_for(self, wanted: Conditions | None) -> None:
        if wanted is not self._plan_wanted:
            self._plan_wanted = wanted
            if wanted:
                self._plan = self._draw_plan(wanted)

    # The draws

    def _draw_line(self) -> tuple[Site, Timetable, float]:
        """Return the site, its timetable and the time at which the run starts."""
        if self._random.random() < 0.75:
            line4 = _site("sao-paulo-line4")
            return line4, _line4_timetable(self._random.choice((2, 5, 5, 8, 8, 19))), line4.start_s
        site = _site(BRANCHING_LINE)
        return site, site.timetable, site.timetable.start_s + self._random.choice((0, 200, 400, 400, 1150))

    def _draw_memory(self, timetable: Timetable, start_s: float) -> Memory:
        """Return what an earlier daemon might have left."""
        circuit = find_circuit(timetable, self.railway.line, start_s)
        if circuit is None or self._random.random() < 0.4:
            return Memory()
        from_s = self._random.uniform(0, DAY_S)
        return Memory(self._draw_plan(Conditions(circuit)), {}, from_s, from_s + 100)

    def _draw_plan(self, conditions: Conditions) -> Plan:
        """Return a plan that no planner would make. Some break the site's limits, to give the guard work."""
        circuit = conditions.circuit
        spread_s = self._random.choice((2, 5, 150))
        dwells_s = tuple(dwell_s + self._random.uniform(-spread_s, spread_s) for dwell_s in circuit.dwells_s)
        return Plan(conditions=conditions, dwells_s=dwells_s, runs_s=circuit.runs_s)

    def _draw_events(self, timetable: Timetable) -> Iterator[Event]:
        random = self._random
        line = self.railway.line
        for _ in range(random.randint(0, 3)):
            zone = self._draw_restriction()
            place = {"track": zone.track, "start_m": zone.start_m, "end_m": zone.end_m}
            choices: dict[str, dict[str, Any]] = {
                "door-hold": {"stop": random.choice(list(line.stops)), "hold_s": random.uniform(10, 400)},
                "crowd": {"station": random.choice(line.stations), "extra_s": random.uniform(5, 60)},
                "substation-trip": {"substation": self._substation(1), "duration_s": 40},
                "restriction": {**place, "speed_km_h": 30},
                "timetable-shift": {"shift_s": random.uniform(5, 200)},
                "withdrawal": {"train": random.choice(list(timetable.duties))},
            }
            kind = random.choice(list(choices))
            self.counts[f"event {kind}"] += 1
            yield EVENTS[kind](kind=kind, at_s=random.randrange(FAULTY_S), **choices[kind])

    def _draw_restriction(self) -> Restriction:
        leg = self._random.choice(list(self.railway.line.legs.values()))
        start_m, end_m = sorted((leg.from_m, leg.to_m))
        return Restriction(track=leg.track, start_m=start_m, end_m=end_m, speed_m_s=10.0)

    def _draw_scope(self) -> Scope:
        stops = Scope(stops=tuple(self._random.sample(list(self.railway.line.stops), 5)))
        trains = Scope(trains=(self._random.choice(list(self.plant.timetable.duties)), "?"))
        return self._random.choice((Scope(), Scope(line=True), stops, trains))

    def _draw_disturbance(self) -> Callable[[], None]:
        weights = {
            self._spoil_feed: 10,
            self._direct: 6,
            self._switch_mode: 1,
            self._new_epoch: 1,
            self._restart: 1,
            self._step_clock: 2,
            self._spoil_link: 2,
            self._refuse: 2,
        }
        return self._random.choices(list(weights), list(weights.values()))[0]

    def _substation(self, number: int) -> str:
        assert self.railway.network, "both lines have substations"
        return self.railway.network.substations[number].name

    # The disturbances

    def _spoil_feed(self) -> None:
        name = self._random.choice(list(FAULTS))
        until_second = min(self._second + self._random.choice((1, 3, 10, 30, 90)), FAULTY_S)
        self._feed_faults.append(_FeedFault(until_second, FAULTS[name](self._random, self.site)))
        self.counts[f"fault {name}"] += 1

    def _spoil_link(self) -> None:
        self._link_is_bad = True

    def _refuse(self) -> None:
        """Make the ATS refuse some or all of the commands."""
        self._refusals = self._random.choice(REFUSAL_MIXES)

    def _step_clock(self) -> None:
        """Begin a new service day, change the clocks, or make the clock wrong for a while."""
        by_s = self._random.choice((-DAY_S, -HOUR_S, HOUR_S, -20, 20, -3, 3))
        with_timetable = by_s == -DAY_S or self._random.random() < 0.5
        self._move_clock(by_s, with_timetable)
        if not with_timetable:
            put_right = functools.partial(self._move_clock, -by_s, with_timetable=False)
            self._due[self._random.randint(self._second + 1, FAULTY_S)].append(put_right)
        self.counts[f"clock step {by_s:+}"] += 1

    def _move_clock(self, by_s: float, with_timetable: bool) -> None:
        self._clock.step(self.plant.time_s, by_s, with_timetable)
        self._unsettle()

    def _direct(self) -> None:
        """Change one of the operators' directives, perhaps to nonsense."""
        random = self._random
        limited = random.choice((None, "?", self._substation(0)))
        choices: dict[str, Any] = {
            "taken_over": self._draw_scope(),
            "held": self._draw_scope(),
            "aim": random.choice((None, *Aim)),
            "energy_priority": random.choice((None, 0.0, 1.0, math.nan)),
            "power_limits": (PowerLimit(limited, random.choice((3e6, 1.0, math.inf, math.nan))),),
            "restrictions": (self._draw_restriction(),),
        }
        (field,) = random.choices(list(choices), weights=(4, 4, 1, 1, 1, 1))
        self._directives = self._directives._replace(**{field: choices[field]})
        self.counts[f"directive {field}"] += 1

    def _switch_mode(self) -> None:
        self._sending = not self._sending

    def _new_epoch(self) -> None:
        self._epoch += 1

    def _restart(self) -> None:
        self.counts["restarts"] += 1
        self.counts["guard corrections"] += self.controller.guard_corrections
        self._new_epoch()
        self._start(self.controller.memory)

    def _mend(self) -> None:
        self._directives = Directives()
        self._sending = True
        self._link_is_bad = False
        self._refusals = ()


def fault_run(seed: int, repeat: bool = False) -> Result:
    """Play the run of this seed, twice if `repeat`. Raise `Broken` if an invariant breaks."""
    result = FaultRun(seed).run()
    if repeat:
        require(FaultRun(seed).run().digest == result.digest, "the same seed gives the same commands", seed)
    return result
