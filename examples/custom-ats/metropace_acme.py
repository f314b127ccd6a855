"""A metropace adapter for a made-up ATS that speaks JSON lines over TCP. README.md gives the protocol."""

import asyncio
import contextlib
import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any

from metropace.adapters.ats import AtsView
from metropace.adapters.link import REQUEST_TIMEOUT_S, LinkStatus, PlantClock, keep_connected
from metropace.config.links import AtsLink
from metropace.railway.commands import Command, Outcome
from metropace.railway.line import Restriction
from metropace.railway.observations import Quality, Traffic, TrainReport
from metropace.railway.timetable import Call, Timetable, Trip

LONGEST_LINE_BYTES = 32 << 20  # a day's timetable is one line
SILENCE_S = 1 + REQUEST_TIMEOUT_S
OUTCOMES = {
    "ok": Outcome.APPLIED,
    "duplicate": Outcome.REPEATED,
    "void": Outcome.EXPIRED,
    "gone": Outcome.TOO_LATE,
    "outranked": Outcome.DEPOSED,
    "unknown": Outcome.INVALID,
}


class AcmeAts:
    def __init__(self, link: AtsLink, clock: PlantClock) -> None:
        self.status = LinkStatus("ats", "acme")
        self._link = link
        self._clock = clock
        self._stops = _stops_by_code(link)
        self._codes = {stop: code for code, stop in self._stops.items()}
        self._view: AtsView | None = None
        self._writer: asyncio.StreamWriter | None = None
        # Answers are matched by number, so that a late one cannot pass for the next request's.
        self._requests = itertools.count(1)
        self._waiting: dict[int, asyncio.Queue[list[Outcome]]] = {}

    async def run(self) -> None:
        await keep_connected(self._session, self.status)

    def latest(self) -> AtsView | None:
        return self._view

    async def send(self, commands: Sequence[Command]) -> list[Outcome]:
        request = next(self._requests)
        outcomes: list[Outcome] = []
        answers = self._waiting[request] = asyncio.Queue()
        orders = [_order(command, self._codes) for command in commands]
        message = {"type": "regulate", "request": request, "orders": orders}
        try:
            if self._writer:
                with contextlib.suppress(OSError):  # which includes the time-out
                    async with asyncio.timeout(REQUEST_TIMEOUT_S):
                        self._writer.write(json.dumps(message).encode() + b"\n")
                        await self._writer.drain()
                        outcomes = await answers.get()
        finally:
            del self._waiting[request]
        return outcomes if len(outcomes) == len(commands) else [Outcome.UNANSWERED] * len(commands)

    async def _session(self) -> None:
        """Whatever it raises becomes the link's error, and `keep_connected` tries again."""
        if self._link.credentials:
            raise ValueError('this ATS offers no encryption: its link needs security = "none"')
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            reader, writer = await asyncio.open_connection(
                self._link.host, self._link.port, limit=LONGEST_LINE_BYTES
            )
        self._writer = writer
        try:
            await self._follow(reader)
        finally:
            self._writer = None
            writer.transport.abort()  # commands still in the buffer must not arrive later

    async def _follow(self, reader: asyncio.StreamReader) -> None:
        timetable = None
        while True:
            async with asyncio.timeout(SILENCE_S):
                line = await reader.readline()
            if not line:
                return
            message = json.loads(line)
            if message["type"] == "timetable":
                # The cycle shares this event loop.
                timetable = await asyncio.to_thread(_timetable, message, self._stops)
            elif message["type"] == "traffic" and timetable:
                self._see(timetable, _traffic(message, self._stops))
            elif message["type"] == "answer" and (answers := self._waiting.get(message["request"])):
                answers.put_nowait([OUTCOMES[result] for result in message["results"]])

    def _see(self, timetable: Timetable, traffic: Traffic) -> None:
        """An ATS that repeats itself is frozen, and its view must age."""
        received_s = self._clock.now_s()
        if self._view and self._view.traffic.time_s == traffic.time_s:
            received_s = self._view.received_s
        self._view = AtsView(timetable, traffic, received_s)
        self.status.up()


def _stops_by_code(link: AtsLink) -> dict[str, str]:
    """Read the adapter's own settings, and check them against the line."""
    stops = link.settings.get("stops", {})
    if set(link.settings) - {"stops"} or not isinstance(stops, dict):
        raise ValueError("the only key of [ats.settings] is stops, which is a table")
    for code, stop in stops.items():
        if str(stop) not in link.line.stops:
            raise ValueError(f"ats.settings.stops.{code}: the line has no stop {stop!r}")
    return {code: str(stop) for code, stop in stops.items()}


def _timetable(message: dict[str, Any], stops: Mapping[str, str]) -> Timetable:
    def calls(trip: dict[str, Any]) -> tuple[Call, ...]:
        return tuple(
            Call(stops.get(stop, stop), float(arrives), float(leaves))
            for stop, arrives, leaves in trip["calls"]
        )

    return Timetable(
        tuple(Trip(each["id"], each["route"], each["train"], calls(each)) for each in message["trips"])
    )


def _traffic(message: dict[str, Any], stops: Mapping[str, str]) -> Traffic:
    limits = (
        Restriction(track, float(start_m), float(end_m), km_h / 3.6)
        for track, start_m, end_m, km_h in message["limits"]
    )
    trains = tuple(_train(train, stops) for train in message["trains"])
    return Traffic(float(message["time"]), trains, tuple(limits))


def _train(train: dict[str, Any], stops: Mapping[str, str]) -> TrainReport:
    return TrainReport(
        train=train["id"],
        trip=train["trip"],
        stop=stops.get(train["stop"], train["stop"]),
        at_stop=train["berthed"],
        ready=train["ready"],
        track=train["track"],
        position_m=float(train["metres"]),
        speed_m_s=train["kmh"] / 3.6,
        arrival_s=None if train["arrived"] is None else float(train["arrived"]),
        departure_s=None if train["departed"] is None else float(train["departed"]),
        time_s=float(train["seen"]),
        quality=Quality.GOOD if train["valid"] else Quality.INVALID,
    )


def _order(command: Command, codes: Mapping[str, str]) -> dict[str, object]:
    return {
        "train": command.train,
        "trip": command.trip,
        "stop": codes.get(command.stop, command.stop),
        "hold_until": command.earliest_departure_s,
        "level": command.level,
        "serial": command.sequence,
        "void_after": command.expiry_s,
        "epoch": command.epoch,
        "text": command.reason,
    }
