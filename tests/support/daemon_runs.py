"""Seeded runs of the real daemon through restarts, lost files, renames and failing parts.

The referee knows only what people said and what reached the ATS. It never looks at the daemon's state.
"""

import asyncio
import contextlib
import logging
import random
import shutil
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from metropace.config.problems import BadInput
from metropace.railway.commands import Outcome
from support.desk import desk_in, short_line4

EVENTS = 25
OLD_NAME, NEW_NAME = "Paulista", "Pacaembu"
STOPS = ("Paulista 1", "Paulista 2", "Luz 1", "República 2")
TRAINS = ("03", "07", "11")
WITHDRAWAL_S = 6  # a command that only gives a train back to the timetable lives no longer than this


class Result(NamedTuple):
    counts: Counter


class Referee:
    def __init__(self, setting):
        self.setting, self.flag = setting, None
        self.vetoes = set()  # who has said shadow, and has not been overruled
        self.taken_over = set()  # each a kind and a name, as the operator gave it
        self.files_harmed = False
        self.faults = []

    def started(self, flag):
        if flag == "shadow":
            self.vetoes.add("flag")
        elif flag == "live" and self.flag != "live":
            self.vetoes -= {"flag", "operator", "site"}
        elif flag is None and self.setting == "live":
            self.vetoes.discard("flag")
        elif flag is None and self.flag == "live":
            self.vetoes.add("site")
        self.flag = flag

    def chose(self, mode, shown):
        """`shown` is the status that the operator saw. After a loss, what it lists is what they accept."""
        if any(alarm["name"] == "state-lost" for alarm in shown["alarms"]):
            assert self.files_harmed, "the state was lost, though nobody touched its files"
            self.taken_over &= listed(shown)
        self.vetoes = {"operator"} if mode == "shadow" else set()

    def judge(self, command, now_s, stops):
        """It only notes a fault, because the daemon outlives whatever its ATS raises."""
        if self.vetoes:
            self.faults.append(f"{command} was sent after shadow was asked for by {self.vetoes}")
        if renamed := [name for kind, name in self.taken_over if kind == "stop" and name not in stops]:
            self.faults.append(f"{command} was sent while nobody has settled the takeover of {renamed}")
        scopes = {("line", True), ("train", command.train), ("stop", command.stop)}
        if scopes & self.taken_over and command.expiry_s - now_s >= WITHDRAWAL_S:
            self.faults.append(f"{command} was sent through a takeover of {self.taken_over}")


def listed(status):
    scope = status["taken_over"]
    entries = {("train", name) for name in scope["trains"]}
    entries |= {("stop", name) for name in scope["stops"]}
    return entries | ({("line", True)} if scope["line"] else set())


class Run:
    def __init__(self, desk, dice):
        self.desk, self.dice, self.counts = desk, dice, Counter()
        self.referee = Referee(desk.setting)
        if desk.setting == "shadow":
            self.referee.vetoes.add("site")
        self.is_renamed = False
        self.refusing = self.deposed_in = None
        self.backups = {}

    async def play(self):
        await self.start()
        events = [self.restart] * 4 + [self.set_mode] * 5 + [self.take_over] * 3 + [self.hand_back] * 2
        events += [self.harm_while_running, self.depose, self.break_a_watcher, self.misname, self.refuse]
        for event in self.dice.choices(events, k=EVENTS):
            self.counts[event.__name__.replace("_", " ")] += 1
            await event()
            await self.step(self.dice.randint(1, 4))
        await self.settle()

    async def start(self):
        flag = self.dice.choice([None, None, None, "shadow", "live"])
        self.referee.started(flag)
        self.desk.ats.answer = self.receive
        await self.desk.start(flag)
        await self.step(1)

    def receive(self, command):
        plant = self.desk.ats.plant
        if self.deposed_in != plant.time_s:  # the rest of a batch left with the command that was refused
            self.referee.judge(command, plant.time_s, plant.railway.line.stops)
        outcome = self.refusing or plant.apply(command)
        if outcome is Outcome.DEPOSED:
            self.referee.vetoes.add("ats")
            self.deposed_in = plant.time_s
        self.counts[f"commands {outcome}"] += 1
        return outcome

    async def step(self, seconds):
        await self.desk.step(seconds)
        assert not self.referee.faults, self.referee.faults[0]
        self.refusing = None
        alarms = self.desk.alarms
        assert not alarms.keys() & {"cycle-failed", "job-failed", "journal-failed", "state-not-stored"}, (
            alarms
        )
        self.counts.update(f"steps with {name}" for name in alarms)

    async def act(self, **action):
        assert await self.desk.act(**action), f"{action} was not stored"

    async def set_mode(self):
        mode, shown = self.dice.choice(["live", "live", "shadow"]), self.desk.status
        with contextlib.suppress(BadInput):
            await self.act(action="mode", mode=mode)
            self.referee.chose(mode, shown)

    async def take_over(self):
        kind, name = self.dice.choice(
            [("line", True), *(("stop", name) for name in STOPS), *(("train", name) for name in TRAINS)]
        )
        today = name.replace(OLD_NAME, NEW_NAME) if kind == "stop" and self.is_renamed else name
        await self.act(action="take-over", **{kind: today})
        self.referee.taken_over.add((kind, today))

    async def hand_back(self):
        scope = self.desk.status["taken_over"]
        if scope["stops"] and not scope["line"]:
            stop = self.dice.choice(scope["stops"])
            await self.act(action="hand-back", stop=stop)
            self.referee.taken_over.discard(("stop", stop))
        else:
            await self.act(action="hand-back", line=True)
            self.referee.taken_over.clear()

    async def restart(self):
        desk = self.desk
        await desk.stop()
        harms = [self.erase_journal, self.harm_state_file, self.change_journal, self.rename, self.restore]
        for harm in self.dice.sample(harms, self.dice.choice([0, 1, 1, 2, 3])):
            self.counts[harm.__name__.replace("_", " ")] += 1
            harm()
        await self.start()

    def erase_journal(self):
        if self.dice.random() < 0.5:
            self.desk.journal.write_bytes(b"")
        else:
            for file in self.desk.journal.parent.glob(f"{self.desk.journal.name}*"):
                file.unlink()

    def harm_state_file(self):
        file, self.referee.files_harmed = self.desk.state_file, True
        content = bytearray(file.read_bytes())
        content[self.dice.randrange(len(content) - 1)] ^= 1 << self.dice.randrange(7)
        damaged = self.dice.choice([None, b"", content[: len(content) // 2], content])
        if damaged is None:
            file.unlink()
        else:
            file.write_bytes(damaged)

    def change_journal(self):
        self.desk.journal = self.desk.folder.parent / f"{self.dice.choice('ab')}.sqlite"

    def restore(self):
        """Put back an old copy of the journal, or else take one."""
        journal = self.desk.journal
        if journal in self.backups:
            journal.write_bytes(self.backups.pop(journal))
        elif journal.exists():
            self.backups[journal] = journal.read_bytes()

    def rename(self):
        self.is_renamed = not self.is_renamed
        self.desk.use(short_line4((OLD_NAME, NEW_NAME)) if self.is_renamed else short_line4())

    async def harm_while_running(self):
        desk, harm = self.desk, self.dice.randrange(4)
        if harm == 0:
            desk.journal.unlink(missing_ok=True)
        elif harm == 1:
            desk.journal.write_bytes(b"")
        elif harm == 2:
            desk.state_file.unlink(missing_ok=True)
        else:
            shutil.rmtree(desk.folder, ignore_errors=True)

    async def depose(self):
        self.refusing = Outcome.DEPOSED

    async def refuse(self):
        self.refusing = self.dice.choice([Outcome.INVALID, Outcome.EXPIRED, Outcome.UNANSWERED])

    async def break_a_watcher(self):
        self.desk.daemon.cycle_watchers.insert(0, lambda _: 1 / 0)

    async def misname(self):
        self.desk.ats.rename_train("05", "05\ud800")

    async def settle(self):
        """Whatever has happened, two actions must bring regulation back, with no restart."""
        await self.act(action="hand-back", line=True)
        self.referee.taken_over.clear()
        for mode in ("shadow", "live"):
            shown = self.desk.status
            await self.act(action="mode", mode=mode)
            self.referee.chose(mode, shown)
        applied = self.counts["commands applied"]
        for _ in range(60):
            await self.step(1)
            if self.counts["commands applied"] > applied:
                return
        raise AssertionError(f"no command was applied after all was settled: {self.desk.status}")


async def _run(seed, folder):
    dice = random.Random(seed)
    async with desk_in(folder, dice.choice(["live", "live", "shadow"])) as desk:
        run = Run(desk, dice)
        await run.play()
    return Result(run.counts)


def daemon_run(seed):
    """Raises AssertionError if the referee finds fault."""
    logging.disable(logging.CRITICAL)
    try:
        with tempfile.TemporaryDirectory() as folder:
            return asyncio.run(_run(seed, Path(folder)))
    finally:
        logging.disable(logging.NOTSET)
