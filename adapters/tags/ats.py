"""The adapter for an ATS of flat tags. One task polls them all, and then writes what is due."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import NamedTuple

from metropace.adapters.ats import AtsView
from metropace.adapters.link import LinkStatus, PlantClock, heed_cancellation, keep_connected
from metropace.adapters.polling import poll_period_s
from metropace.adapters.tags.places import Places
from metropace.adapters.tags.port import Port, TagFault, open_port
from metropace.adapters.tags.reading import Reading
from metropace.adapters.tags.reports import Reports
from metropace.adapters.tags.service_time import ServiceTime
from metropace.adapters.tags.set_points import SetPoints
from metropace.adapters.tags.trains import Sightings, TrainReader
from metropace.adapters.tags.trips import TripCheck
from metropace.adapters.tags.whereabouts import Whereabouts
from metropace.adapters.tags.writer import Writer
from metropace.adapters.warrant import Supervisor, Warrant
from metropace.config.ats_tags import Tag, TagLink
from metropace.config.problems import BadInput
from metropace.railway.commands import Command, Outcome

FAREWELL_S = 1.0  # wall time, for making the set-points neutral at a stop. The watchdog does it otherwise
FAULTS_LISTED = 3  # an alarm's cause must fit the console
LOSS_SHOWN_S = 60.0  # a command that was refused or cut short is soon gone, and an operator must still see it


class _Loss(NamedTuple):
    """A set-point failed to carry a command, at this time on the plant clock."""

    fault: TagFault
    time_s: float


class TagAts:
    """It writes nothing unless its supervisor, which is the daemon, gives it a warrant."""

    def __init__(self, link: TagLink, clock: PlantClock) -> None:
        if link.timetable is None:
            raise BadInput("ats.gives has timetable, so the site needs [service] or timetable.csv")
        self.status = LinkStatus("ats", link.adapter)
        self._link = link
        self._clock = clock
        self._timetable = link.timetable
        _ = link.timetable.train_ahead  # cached from here on, so that no cycle waits for it
        places = Places(link.line, link.terms.blocks, link.train_length_m)
        self._reader = TrainReader(link, places)
        self._trip_check = TripCheck(link, places)
        self._time = ServiceTime(link, clock)
        self._reports = Reports(link.terms.period_s)
        self._whereabouts = Whereabouts(link.line, places, link.stale_s)
        self._set_points = SetPoints(link.line, self._reader.groups, self._whereabouts, self._time)
        self._writer = Writer(link, on_refusal=self._note_loss)
        self._losses: dict[Tag, _Loss] = {}
        self._supervisor: Supervisor | None = None
        self._cycles_vouched = 0
        self._port: Port | None = None
        self._turn = asyncio.Lock()  # a poll and a sending take turns at the port and the writer
        self._read_faults: dict[Tag, TagFault] = {}
        self._view: AtsView | None = None

    def supervise(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor

    @property
    def fault(self) -> str:
        """Say which tags cost a train or a command now, with one cause for each row of the table."""
        if not self.status.connected:
            return ""
        by_row: dict[object, TagFault] = {}
        since_s = self._clock.now_s() - LOSS_SHOWN_S
        losses = {tag: loss.fault for tag, loss in self._losses.items() if loss.time_s > since_s}
        faults = {**self._writer.unheeded, **self._writer.faults, **self._read_faults}
        faults |= {tag: fault for tag, fault in losses.items() if tag not in faults}
        for tag, fault in faults.items():
            by_row.setdefault(tag.where, fault)
        texts = [fault.text for fault in by_row.values()][:FAULTS_LISTED]
        if len(faults) > len(texts):
            texts.append(f"and {len(faults) - len(texts)} more")
        return "; ".join(texts)

    async def run(self) -> None:
        await keep_connected(self._session, self.status, longest_retry_s=self._clock.timeouts.longest_retry_s)

    def latest(self) -> AtsView | None:
        return self._view

    async def send(self, commands: Sequence[Command]) -> list[Outcome]:
        """A command is applied once it is written, or is waiting for its train's turn at the set-point."""
        try:
            async with asyncio.timeout(self._clock.timeouts.request_s), self._turn:
                return await self._send(commands)
        except (Exception, asyncio.CancelledError):  # a library may leak a cancellation of its own
            heed_cancellation()
            self._writer.end_spell()  # what the ATS holds is in doubt. The next poll finds a broken link
            return [Outcome.UNANSWERED] * len(commands)

    async def poll(self, port: Port) -> None:
        """Read every tag once, and write what is due. Raise if the link fails."""
        async with self._turn:
            self._take_in(Reading(await port.read()))
            heed_cancellation()
            self._port = port
            self.status.up()
            await self._write(port)

    async def _send(self, commands: Sequence[Command]) -> list[Outcome]:
        now_s = self._time.now_s()
        if self._port is None or now_s is None or self._warrant() is not Warrant.COMMAND:
            return [Outcome.UNANSWERED] * len(commands)
        accepted = [self._set_points.accept(command, now_s, self._writer.faults) for command in commands]
        await self._write(self._port)
        return [self._outcome(each, outcome) for each, outcome in zip(commands, accepted, strict=True)]

    def _outcome(self, command: Command, accepted: Outcome) -> Outcome:
        if accepted is not Outcome.APPLIED:
            return accepted
        is_refused = any(tag in self._writer.faults for tag in self._set_points.tags_for(command))
        if is_refused or not self._writer.is_commanding:
            self._set_points.keep_only(lambda other: other is not command)
            return Outcome.INVALID
        return Outcome.APPLIED

    async def _session(self) -> None:
        async with open_port(self._link, self._clock.timeouts.request_s) as port:
            try:
                await self._poll_each_second(port)
            finally:
                self._port = None
                self._writer.end_spell()
                if (task := asyncio.current_task()) and task.cancelling():
                    await self._take_leave(port)

    async def _poll_each_second(self, port: Port) -> None:
        due = time.monotonic()
        while True:
            await self.poll(port)
            heed_cancellation()
            # The period is exact, so that the cycle can settle just after the poll. Lost polls stay lost.
            due = max(due + poll_period_s(self._clock), time.monotonic())
            await asyncio.sleep(due - time.monotonic())

    def _take_in(self, reading: Reading) -> None:
        sightings = self._reader.read(reading)
        self._whereabouts.update(sightings, self._clock.now_s())
        self._writer.note_read(reading.values)
        has_advanced = self._time.advance(reading)
        self._doubt_the_time(sightings, reading)
        if has_advanced:
            assert self._time.time_s is not None
            traffic = self._reports.traffic(sightings, self._time.time_s)
            self._view = AtsView(
                timetable=self._timetable,
                traffic=traffic,
                received_s=self._time.received_s,
                origin_s=self._time.origin_s,
            )
            self.status.values_read += len(traffic.trains)
        self._read_faults = reading.faults

    def _doubt_the_time(self, sightings: Sightings, reading: Reading) -> None:
        """Leave the trains to the ATS if they seem so early that we would hold them all."""
        if self._time.time_s is not None:
            self._trip_check.update(sightings, self._time.time_s)
        if self._trip_check.is_far_ahead:
            reading.note(self._trip_check.wrong_time())
            for train in sightings.trains.values():
                train.is_sound = False

    def _note_loss(self, fault: TagFault) -> None:
        self._losses[fault.tag] = _Loss(fault=fault, time_s=self._clock.now_s())

    def _warrant(self) -> Warrant:
        return self._supervisor.warrant if self._supervisor else Warrant.NONE

    async def _write(self, port: Port) -> None:
        if self._supervisor is None:
            return
        warrant = self._supervisor.warrant
        now_s = self._time.now_s()
        self._set_points.keep_only(self._supervisor.stands)
        if warrant is Warrant.NONE:
            self._writer.abandon()
        elif warrant is Warrant.WITHDRAW or now_s is None:  # with stale tags, any train may be anywhere
            await self._writer.withdraw(port)
        else:
            has_cycled = self._supervisor.cycles != self._cycles_vouched
            self._cycles_vouched = self._supervisor.cycles
            wanted = self._set_points.wanted(now_s, port)
            for shortfall in wanted.shortfalls:
                self._note_loss(shortfall)
            await self._writer.command(port, wanted.values, beat=has_cycled)

    async def _take_leave(self, port: Port) -> None:
        """Withdraw our set-points as the daemon stops. A standby has abandoned its own by then."""
        if self._writer.has_written:
            with contextlib.suppress(Exception):
                async with asyncio.timeout(FAREWELL_S), self._turn:
                    await self._writer.withdraw(port)
