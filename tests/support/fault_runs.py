"""A short closed-loop run in which everything, faults included, follows from one seed."""

import functools
import hashlib
import math
from collections import Counter
from dataclasses import replace
from random import Random
from typing import NamedTuple

from metropace.config import scenario as events
from metropace.config.site import load_site
from metropace.control.controller import ALARMS, Controller
from metropace.control.memory import Memory
from metropace.control.plans.circuit import find_circuit
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.registry import METHODS
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Answer, Outcome
from metropace.railway.directives import Directives, PowerLimit, Scope
from metropace.railway.line import Restriction
from metropace.railway.settings.regulation import Aim
from metropace.railway.timetable import Timetable
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from support.bad_feeds import FAULTS, shifted
from support.invariants import REFUSALS, Referee, check_limit_is_heeded, check_plant, check_resumed, require
from support.sites import SAMPLE

FAULTY_S, SOUND_S, WATCHED_S = 130, 30, 8  # control must have resumed for the last of the sound seconds
SETTLED_S = 8  # after a fault, the feed counts as sound
DAY_S, HOUR_S = 86_400, 3600


class Result(NamedTuple):
    digest: str  # of every command
    counts: Counter  # of what happened


@functools.cache
def sites():
    """Line 4, and a branching line whose timetable passes midnight."""
    return load_site("sao-paulo-line4"), load_site(SAMPLE)


@functools.cache
def _line4_timetable(trains):
    site = sites()[0]
    service = replace(site.service, trains=trains)
    return service.timetable(site.railway, until_s=site.start_s + service.cycle_s(site.railway) + 400)


class _Clock:
    """The ATS's times are the plant's plus an offset. Its timetable keeps one of its own."""

    def __init__(self, offset_s):
        self.offset_s = self._timetable_offset_s = offset_s
        self._steps = [(-math.inf, offset_s)]
        self._made_from = self._timetable = None

    def step(self, at_s, by_s, with_timetable):
        self.offset_s += by_s
        self._timetable_offset_s += by_s * with_timetable
        self._steps.append((at_s, self.offset_s))

    def _stamp(self, time_s):
        """By the clock as it was then."""
        return time_s and time_s + next(by_s for at_s, by_s in reversed(self._steps) if time_s >= at_s)

    def timetable(self, timetable):
        if not self._timetable_offset_s:
            return timetable
        if self._made_from != (timetable, self._timetable_offset_s):
            self._made_from = (timetable, self._timetable_offset_s)
            self._timetable = Timetable(tuple(shifted(trip, self._made_from[1]) for trip in timetable.trips))
        return self._timetable

    def traffic(self, traffic):
        if self._steps == [(-math.inf, 0)]:
            return traffic
        now_s = traffic.time_s + self.offset_s
        reports = (
            each._make(
                (*each[:8], self._stamp(each.arrival_s), self._stamp(each.departure_s), now_s, each.quality)
            )
            for each in traffic.trains
        )
        return traffic._replace(time_s=now_s, trains=tuple(reports))

    def for_plant(self, command):
        return command._replace(
            earliest_departure_s=command.earliest_departure_s - self.offset_s,
            expiry_s=command.expiry_s - self.offset_s,
        )


class FaultRun:
    def __init__(self, seed, watch=None):
        """`watch(controller, snapshot, decision)` is called each cycle."""
        self._random = random = Random(seed)
        self._watch = watch
        line4, sample = sites()
        if random.random() < 0.75:
            self.site, start_s = line4, line4.start_s
            timetable = _line4_timetable(random.choice((2, 5, 5, 8, 8, 19)))
        else:
            self.site, timetable = sample, sample.timetable
            start_s = timetable.start_s + random.choice((0, 200, 400, 400, 1150))
        self.name = random.choice([*METHODS, "full"])
        self.railway = self.site.railway.driven(METHODS[self.name].driving)
        self.counts = Counter({f"controller {self.name}": 1})
        mismatch = events.Mismatch(
            report_delay_s=random.choice((0, 0, 2)), reports_stabled=random.random() < 0.5
        )
        scenario = events.Scenario("faults", plant=mismatch, events=tuple(self._events(timetable)))
        self.plant = Plant(self.railway, timetable, scenario, seed)
        self._director = Director(self.plant, scenario, start_s)
        self._clock = _Clock(random.choice((0, 0, DAY_S - 60 - round(start_s))))
        self._directives, self._sending, self._epoch = Directives(), random.random() < 0.8, 0
        self._plan = self._wanted = None
        self._spoils, self._sound_from = [], 0
        self._link, self._in_flight = None, []
        self._refusal, self._answers = None, []
        self._due = [[] for _ in range(FAULTY_S + 1)]
        for _ in range(random.randint(2, 9)):
            self._due[random.randrange(FAULTY_S)].append(self._disturbance())
        self._due[FAULTY_S].append(self._mend)
        self.first_memory = self._old_memory(timetable, start_s)
        self._start(self.first_memory)

    def run(self):
        plant, past, digest = self.plant, [], hashlib.sha256()
        for self._second in range(FAULTY_S + SOUND_S):
            for action in self._due[self._second] if self._second <= FAULTY_S else ():
                action()
            past.append(snapshot := self._snapshot())
            for until, spoil in self._spoils:
                if self._second < until:
                    snapshot, self._sound_from = spoil(snapshot, past), self._second + SETTLED_S
            decision = self.controller.step(snapshot)
            if self._watch:
                self._watch(self.controller, snapshot, decision)
            self._judge(snapshot, decision.commands)
            digest.update(repr(decision.commands).encode())
            self._deliver(decision.commands if self._sending else [])
            if decision.plan_wanted is not self._wanted:
                self._wanted = decision.plan_wanted
                self._plan = self._made_plan(self._wanted) if self._wanted else self._plan
            if self._second >= FAULTY_S + SOUND_S - WATCHED_S:
                check_resumed(plant, self.controller, self.name != "none")
            self._director.step()
        check_plant(plant)
        self.counts["guard corrections"] += self.controller.guard_corrections
        return Result(digest.hexdigest(), self.counts)

    def _snapshot(self):
        plant, traffic = self.plant, self._director.traffic()
        answers, self._answers = tuple(self._answers), []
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

    def _judge(self, snapshot, commands):
        self._referee.check(snapshot, commands)
        self._referee.check_beliefs(snapshot, self.controller)
        if self.name.startswith("full"):
            check_limit_is_heeded(snapshot, commands)
        self.counts["commands"] += len(commands)
        if self._sending and self._second >= self._sound_from:
            self._referee.check_directives_are_in_force(snapshot)
            require(
                "train-data" not in self.controller.alarms, "a sound feed is believed", self.controller.alarms
            )
        for name, cause in self.controller.alarms.items():
            require(name in ALARMS and len(cause) < 500, "alarms are known and short", (name, cause))

    def _deliver(self, commands):
        for command in map(self._clock.for_plant, commands):
            delays = self._link() if self._link else (0,)
            self._in_flight += [
                (min(self._second + delay, max(FAULTY_S, self._second)), command) for delay in delays
            ]
        flying, self._in_flight = self._in_flight, []
        for due, command in flying:
            if due <= self._second:
                outcome = (self._refusal and self._refusal()) or self.plant.apply(command)
                self.counts[f"outcome {outcome}"] += 1
                self._answers.append(Answer(command.train, command.epoch, command.sequence, outcome))
                if outcome in REFUSALS:
                    self._sound_from = max(self._sound_from, self._second + SETTLED_S)
            else:
                self._in_flight.append((due, command))

    def _old_memory(self, timetable, start_s):
        circuit = find_circuit(timetable, self.railway.line, start_s)
        if circuit is None or self._random.random() < 0.4:
            return Memory()
        from_s = self._random.uniform(0, DAY_S)
        return Memory(self._made_plan(Conditions(circuit)), {}, from_s, from_s + 100)

    def _made_plan(self, conditions):
        """No planner's: some break the site's limits, so that the guard has work to do."""
        random, circuit = self._random, conditions.circuit
        spread_s = random.choice((2, 5, 150))
        dwells_s = tuple(dwell_s + random.uniform(-spread_s, spread_s) for dwell_s in circuit.dwells_s)
        return Plan(conditions, dwells_s, circuit.runs_s)

    def _events(self, timetable):
        random, line = self._random, self.railway.line
        for _ in range(random.randint(0, 3)):
            track, start_m, end_m, _ = self._zone()
            choices = {
                "door-hold": {"stop": random.choice(list(line.stops)), "hold_s": random.uniform(10, 400)},
                "crowd": {"station": random.choice(line.stations), "extra_s": random.uniform(5, 60)},
                "substation-trip": {"substation": self.railway.network.substations[1].name, "duration_s": 40},
                "restriction": {"track": track, "start_m": start_m, "end_m": end_m, "speed_km_h": 30},
                "timetable-shift": {"shift_s": random.uniform(5, 200)},
                "withdrawal": {"train": random.choice(list(timetable.duties))},
            }
            kind, keys = random.choice(list(choices.items()))
            self.counts[f"event {kind}"] += 1
            yield events.EVENTS[kind](kind=kind, at_s=random.randrange(FAULTY_S), **keys)

    def _zone(self):
        leg = self._random.choice(list(self.railway.line.legs.values()))
        return Restriction(leg.track, *sorted((leg.from_m, leg.to_m)), 10.0)

    def _disturbance(self):
        others = (
            self._direct,
            self._switch_mode,
            self._new_epoch,
            self._restart,
            self._step_clock,
            self._spoil_link,
            self._refuse,
        )
        return self._random.choices((self._spoil_feed, *others), (10, 6, 1, 1, 1, 2, 2, 2))[0]

    def _spoil_feed(self):
        name = self._random.choice(list(FAULTS))
        until = min(self._second + self._random.choice((1, 3, 10, 30, 90)), FAULTY_S)
        self._spoils.append((until, FAULTS[name](self._random, self.site)))
        self.counts[f"fault {name}"] += 1

    def _spoil_link(self):
        """A command arrives after each of the delays: so never, late, or twice."""
        self._link = lambda: self._random.choice([(), (0,), (0,), (3,), (40,), (0, 0), (0, 9)])

    def _refuse(self):
        """The ATS refuses some or all of the commands."""
        outcomes = self._random.choice(
            [(Outcome.INVALID,), (Outcome.DEPOSED,), (Outcome.INVALID, Outcome.EXPIRED, None, None)]
        )
        self._refusal = lambda: self._random.choice(outcomes)

    def _step_clock(self):
        """A new service day, a change of the clocks, or a clock that is wrong for a while."""
        by_s = self._random.choice((-DAY_S, -HOUR_S, HOUR_S, -20, 20, -3, 3))
        with_timetable = by_s == -DAY_S or self._random.random() < 0.5
        self._move_clock(by_s, with_timetable)
        if not with_timetable:
            self._due[self._random.randint(self._second + 1, FAULTY_S)].append(
                lambda: self._move_clock(-by_s, False)
            )
        self.counts[f"clock step {by_s:+}"] += 1

    def _move_clock(self, by_s, with_timetable):
        self._clock.step(self.plant.time_s, by_s, with_timetable)
        self._sound_from = self._second + SETTLED_S

    def _scope(self):
        random = self._random
        stops, trains = list(self.railway.line.stops), list(self.plant.timetable.duties)
        some = (Scope(stops=tuple(random.sample(stops, 5))), Scope(trains=(random.choice(trains), "?")))
        return random.choice((Scope(), Scope(line=True), *some))

    def _direct(self):
        random = self._random
        limited = random.choice((None, "?", self.railway.network.substations[0].name))
        choices = {
            "taken_over": self._scope(),
            "held": self._scope(),
            "aim": random.choice((None, *Aim)),
            "energy_priority": random.choice((None, 0.0, 1.0, math.nan)),
            "power_limits": (PowerLimit(limited, random.choice((3e6, 1.0, math.inf, math.nan))),),
            "restrictions": (self._zone(),),
        }
        (field,) = random.choices(list(choices), (4, 4, 1, 1, 1, 1))
        self._directives = self._directives._replace(**{field: choices[field]})
        self.counts[f"directive {field}"] += 1

    def _switch_mode(self):
        self._sending = not self._sending

    def _new_epoch(self):
        self._epoch += 1

    def _restart(self):
        self.counts["restarts"] += 1
        self.counts["guard corrections"] += self.controller.guard_corrections
        self._new_epoch()
        self._start(self.controller.memory)

    def _start(self, memory):
        self.controller, self._referee = Controller(self.railway, self.name, memory), Referee(self.railway)

    def _mend(self):
        self._directives, self._sending, self._link = Directives(), True, None
        self._refusal = None


def fault_run(seed, repeat=False):
    """Raises if an invariant breaks."""
    result = FaultRun(seed).run()
    if repeat:
        require(FaultRun(seed).run().digest == result.digest, "the same seed gives the same commands", seed)
    return result
