"""Seeded runs of the real daemon through restarts, lost files, renames and failing parts.

The referee knows only what people said and what reached the ATS. It never looks at the daemon's state.
"""

import asyncio
import contextlib
import logging
import shutil
import tempfile
from collections import Counter
from collections.abc import Container
from pathlib import Path
from random import Random
from typing import NamedTuple

from metropace.config.problems import BadInput
from metropace.railway.commands import Command, Outcome
from metropace.service.http.status import Status
from metropace.studies.bench.desk import Desk, desk_in, short_line4
from metropace.studies.bench.verdict import Broken, require

EVENTS = 25  # in each run
OLD_NAME = "Paulista"  # a station that is renamed between starts
NEW_NAME = "Pacaembu"
STOPS = ("Paulista 1", "Paulista 2", "Luz 1", "República 2")
TRAINS = ("03", "07", "11")
WITHDRAWAL_S = 6  # a command that only gives a train back to the timetable lives no longer than this
FORBIDDEN_ALARMS = {"cycle-failed", "job-failed", "journal-failed", "state-not-stored"}


class Result(NamedTuple):
    counts: Counter[str]  # of what happened


class Takeover(NamedTuple):
    """A part of the service that an operator took over, under the name that they gave it."""

    kind: str  # "line", "stop" or "train", as in the action
    name: str | bool


WHOLE_LINE = Takeover("line", True)
TAKEOVERS = (
    WHOLE_LINE,
    *(Takeover("stop", name) for name in STOPS),
    *(Takeover("train", name) for name in TRAINS),
)


class Referee:
    """It keeps the last word of each person, and notes each command that goes against it."""

    def __init__(self, setting: str) -> None:
        self._setting = setting
        self._flag: str | None = None
        self.vetoes = {"site"} if setting == "shadow" else set()  # who said shadow, and was not overruled
        self.taken_over: set[Takeover] = set()
        self.files_harmed = False
        self.faults: list[str] = []

    def started(self, flag: str | None) -> None:
        """Note a start with this `--mode`, or with none."""
        if flag == "shadow":
            self.vetoes.add("flag")
        elif flag == "live" and self._flag != "live":
            self.vetoes -= {"flag", "operator", "site"}
        elif flag is None and self._setting == "live":
            self.vetoes.discard("flag")
        elif flag is None and self._flag == "live":
            self.vetoes.add("site")
        self._flag = flag

    def chose(self, mode: str, shown: Status) -> None:
        """Note an operator's choice. After a loss of state, they accept the takeovers that were `shown`."""
        if any(alarm["name"] == "state-lost" for alarm in shown["alarms"]):
            require(self.files_harmed, "the state is lost only if its files are touched", shown["alarms"])
            self.taken_over &= _takeovers_in(shown)
        self.vetoes = {"operator"} if mode == "shadow" else set()

    def judge(self, command: Command, now_s: float, stops: Container[object]) -> None:
        """Note a fault and do not raise it, because the daemon outlives whatever its ATS raises."""
        if self.vetoes:
            self.faults.append(f"{command} was sent after shadow was asked for by {self.vetoes}")
        if renamed := [
            each.name for each in self.taken_over if each.kind == "stop" and each.name not in stops
        ]:
            self.faults.append(f"{command} was sent while nobody has settled the takeover of {renamed}")
        covering = {WHOLE_LINE, Takeover("train", command.train), Takeover("stop", command.stop)}
        if covering & self.taken_over and command.expiry_s - now_s >= WITHDRAWAL_S:
            self.faults.append(f"{command} was sent through a takeover of {self.taken_over}")


def _takeovers_in(status: Status) -> set[Takeover]:
    scope = status["taken_over"]
    takeovers = {Takeover("train", name) for name in scope["trains"]}
    takeovers |= {Takeover("stop", name) for name in scope["stops"]}
    if scope["line"]:
        takeovers.add(WHOLE_LINE)
    return takeovers


class DaemonRun:
    """One run. Each event and each harm is a method, and is counted under that method's name."""

    def __init__(self, desk: Desk, random: Random) -> None:
        self.counts = Counter[str]()
        self._desk = desk
        self._random = random
        self._referee = Referee(desk.setting)
        self._is_renamed = False
        self._refusal: Outcome | None = None  # the ATS's answer to every command of the next step
        self._deposed_at_s: float | None = None
        self._backups: dict[Path, bytes] = {}  # of journals

    async def play(self) -> None:
        await self._start()
        events = [self.restart] * 4 + [self.set_mode] * 5 + [self.take_over] * 3 + [self.hand_back] * 2
        events += [self.harm_while_running, self.depose, self.break_a_watcher, self.misname, self.refuse]
        for event in self._random.choices(events, k=EVENTS):
            self.counts[event.__name__.replace("_", " ")] += 1
            await event()
            await self._step(self._random.randint(1, 4))
        await self._settle()

    # The events

    async def set_mode(self) -> None:
        mode = self._random.choice(["live", "live", "shadow"])
        with contextlib.suppress(BadInput):
            await self._choose(mode)

    async def take_over(self) -> None:
        takeover = self._random.choice(TAKEOVERS)
        if takeover.kind == "stop" and self._is_renamed:
            takeover = takeover._replace(name=str(takeover.name).replace(OLD_NAME, NEW_NAME))
        await self._act(action="take-over", **{takeover.kind: takeover.name})
        self._referee.taken_over.add(takeover)

    async def hand_back(self) -> None:
        scope = self._desk.status["taken_over"]
        if scope["stops"] and not scope["line"]:
            stop = self._random.choice(scope["stops"])
            await self._act(action="hand-back", stop=stop)
            self._referee.taken_over.discard(Takeover("stop", stop))
        else:
            await self._hand_back_the_line()

    async def restart(self) -> None:
        await self._desk.stop()
        harms = [self.erase_journal, self.harm_state_file, self.change_journal, self.rename, self.restore]
        for harm in self._random.sample(harms, self._random.choice([0, 1, 1, 2, 3])):
            self.counts[harm.__name__.replace("_", " ")] += 1
            harm()
        await self._start()

    async def harm_while_running(self) -> None:
        desk = self._desk
        match self._random.choice(["delete journal", "empty journal", "delete state", "delete folder"]):
            case "delete journal":
                desk.journal.unlink(missing_ok=True)
            case "empty journal":
                desk.journal.write_bytes(b"")
            case "delete state":
                desk.state_file.unlink(missing_ok=True)
            case "delete folder":
                shutil.rmtree(desk.folder, ignore_errors=True)

    async def depose(self) -> None:
        self._refusal = Outcome.DEPOSED

    async def refuse(self) -> None:
        self._refusal = self._random.choice([Outcome.INVALID, Outcome.EXPIRED, Outcome.UNANSWERED])

    async def break_a_watcher(self) -> None:
        def broken(_: object) -> None:
            raise RuntimeError("this display is broken on purpose")

        self._desk.daemon.cycle_watchers.insert(0, broken)

    async def misname(self) -> None:
        """Give a train a name that cannot be written as UTF-8."""
        self._desk.ats.rename_train("05", "05\ud800")

    # The harms that are done between a stop and a start

    def erase_journal(self) -> None:
        journal = self._desk.journal
        if self._random.random() < 0.5:
            journal.write_bytes(b"")
        else:
            for file in journal.parent.glob(f"{journal.name}*"):
                file.unlink()

    def harm_state_file(self) -> None:
        """Delete it, empty it, cut it short, or flip one bit of it."""
        self._referee.files_harmed = True
        file = self._desk.state_file
        content = bytearray(file.read_bytes())
        content[self._random.randrange(len(content) - 1)] ^= 1 << self._random.randrange(7)
        damaged = self._random.choice([None, bytearray(), content[: len(content) // 2], content])
        if damaged is None:
            file.unlink()
        else:
            file.write_bytes(damaged)

    def change_journal(self) -> None:
        self._desk.journal = self._desk.folder.parent / f"{self._random.choice('ab')}.sqlite"

    def restore(self) -> None:
        """Put back an old copy of the journal, or else take one."""
        journal = self._desk.journal
        if journal in self._backups:
            journal.write_bytes(self._backups.pop(journal))
        elif journal.exists():
            self._backups[journal] = journal.read_bytes()

    def rename(self) -> None:
        """Give a station its new name, or its old one again."""
        self._is_renamed = not self._is_renamed
        self._desk.use(short_line4((OLD_NAME, NEW_NAME)) if self._is_renamed else short_line4())

    async def _start(self) -> None:
        flag = self._random.choice([None, None, None, "shadow", "live"])
        self._referee.started(flag)
        self._desk.ats.answer = self._receive
        await self._desk.start(flag)
        await self._step(1)

    def _receive(self, command: Command) -> Outcome:
        plant = self._desk.ats.plant
        if self._deposed_at_s != plant.time_s:  # the rest of a batch left with the command that was refused
            self._referee.judge(command, plant.time_s, plant.railway.line.stops)
        outcome = self._refusal or plant.apply(command)
        if outcome is Outcome.DEPOSED:
            self._referee.vetoes.add("ats")
            self._deposed_at_s = plant.time_s
        self.counts[f"commands {outcome}"] += 1
        return outcome

    async def _step(self, seconds: int) -> None:
        await self._desk.step(seconds)
        if self._referee.faults:
            raise Broken(self._referee.faults[0])
        self._refusal = None
        alarms = self._desk.alarms
        require(not alarms.keys() & FORBIDDEN_ALARMS, "no part of the daemon fails", alarms)
        self.counts.update(f"steps with {name}" for name in alarms)

    async def _act(self, **action: object) -> None:
        require(await self._desk.act(**action), "an action is stored", action)

    async def _choose(self, mode: str) -> None:
        shown = self._desk.status
        await self._act(action="mode", mode=mode)
        self._referee.chose(mode, shown)

    async def _hand_back_the_line(self) -> None:
        await self._act(action="hand-back", line=True)
        self._referee.taken_over.clear()

    async def _settle(self) -> None:
        """Whatever has happened, an operator must be able to bring regulation back, with no restart."""
        await self._hand_back_the_line()
        await self._choose("shadow")
        await self._choose("live")
        applied = self.counts["commands applied"]
        for _ in range(60):
            await self._step(1)
            if self.counts["commands applied"] > applied:
                return
        raise Broken(f"no command was applied after all was settled: {self._desk.status}")


async def _run(seed: int, folder: Path) -> Result:
    random = Random(seed)
    async with desk_in(folder, random.choice(["live", "live", "shadow"])) as desk:
        run = DaemonRun(desk, random)
        await run.play()
    return Result(run.counts)


def daemon_run(seed: int) -> Result:
    """Play the run of this seed. Raise `Broken` if the referee finds fault."""
    logging.disable(logging.CRITICAL)
    try:
        with tempfile.TemporaryDirectory() as folder:
            return asyncio.run(_run(seed, Path(folder)))
    finally:
        logging.disable(logging.NOTSET)
