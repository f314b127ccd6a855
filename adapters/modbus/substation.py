"""Reads substations over Modbus: each link is one unit, and the units behind a gateway are asked in turn."""

import contextlib
import math
import time
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from metropace.adapters.feed import SubstationFeed
from metropace.adapters.link import keep_connected
from metropace.adapters.modbus.connection import Connection, Refused, Unanswered
from metropace.adapters.modbus.registers import QUALITIES, Block, locate, plan_blocks
from metropace.adapters.polling import polls
from metropace.config.coding import Undecodable
from metropace.config.links import Point
from metropace.railway.observations import Quality

MOST_REFUSED_POLLS = 4  # in which a unit may be busy before its values are all read. Then its link is down
# A silent unit holds up the others for a time-out. So after one, silent units rest for this many more.
REST_TIMEOUTS = 4


class _Number(NamedTuple):
    raw: float
    received_s: float  # on the plant clock


class _Unit:
    """One link's points. A *pass* reads them all, and goes on at the next poll if the unit is busy."""

    def __init__(self, feed: SubstationFeed) -> None:
        self.feed = feed
        self.silent_since: float | None = None  # the wall time of its last time-out, until it answers
        self._link = link = feed.link
        points = dict.fromkeys([*link.points.values(), link.quality_point, link.time_point])
        self._blocks = plan_blocks(locate(point) for point in points if point)
        self._last_quality: Quality | None = None  # of the last pass
        self._begin_pass()

    async def poll(self, connection: Connection) -> None:
        """Renew the feed's values or its status. Raise ConnectionError if no connection can be made."""
        self.silent_since = None
        try:
            if self._last_quality is None:
                self._last_quality = self._quality(await self._finish_pass(connection))
            self._deliver(await self._finish_pass(connection))
        except Unanswered as failure:
            self.silent_since = time.monotonic()
            self._fail(str(failure))
        except Refused as refusal:
            self._refused_polls += 1
            if not refusal.may_pass:
                addresses = ", ".join(dict.fromkeys(span.point.address for span in self._next_block().spans))
                self._fail(f"unit {self._link.unit_id} refused {addresses}: {refusal}")
            elif self._refused_polls >= MOST_REFUSED_POLLS:
                self._fail(f"unit {self._link.unit_id} refused to be read: {refusal}")

    def _begin_pass(self) -> None:
        self._waiting = list(self._blocks)
        self._answered: list[Block] = []
        self._numbers: dict[Point, _Number] = {}
        self._refused_polls = 0

    def _next_block(self) -> Block:
        """The quality register is read last, so that it speaks for all that came before it."""
        return min(self._waiting, key=self._holds_quality)

    def _holds_quality(self, block: Block) -> bool:
        return any(span.point == self._link.quality_point for span in block.spans)

    async def _finish_pass(self, connection: Connection) -> dict[Point, _Number]:
        while self._waiting:
            block = self._next_block()
            try:
                words = await connection.read(self._link.unit_id, block.table, block.start, block.size)
            except Refused as refusal:
                if not refusal.may_be_too_wide or len({span.start for span in block.spans}) == 1:
                    raise
                self._waiting += block.split()
            else:
                self._answered.append(block)
                for span in block.spans:
                    raw = span.decode(words[span.start - block.start : span.end - block.start])
                    self._numbers[span.point] = _Number(raw=raw, received_s=self.feed.clock.now_s())
            self._waiting.remove(block)
        numbers = self._numbers
        self._blocks = self._answered
        self._begin_pass()
        return numbers

    def _deliver(self, numbers: dict[Point, _Number]) -> None:
        # A device can change between requests, so values are good only if it was good before and after.
        after = self._quality(numbers)
        quality = max(self._last_quality or after, after, key=QUALITIES.index)
        self._last_quality = after
        source_time_s = self._source_time_s(numbers)
        for key, point in self._link.points.items():
            self.feed.put(
                key, numbers[point].raw, quality, source_time_s, received_s=numbers[point].received_s
            )
        self.feed.status.up()

    def _fail(self, error: str) -> None:
        self.feed.status.down(error)
        self._last_quality = None
        self._begin_pass()

    def _quality(self, numbers: dict[Point, _Number]) -> Quality:
        number = _decoded(self._link.quality_point, numbers) if self._link.quality_point else 0
        return QUALITIES[int(number)] if number in range(len(QUALITIES)) else Quality.INVALID

    def _source_time_s(self, numbers: dict[Point, _Number]) -> float | None:
        point = self._link.time_point
        time_s = _decoded(point, numbers) * point.factor if point else 0
        return time_s if 0 < time_s < math.inf else None


def _decoded(point: Point, numbers: dict[Point, _Number]) -> float:
    try:
        return point.coding.decode(numbers[point].raw)
    except Undecodable:
        return math.nan


async def _poll_units(units: Sequence[_Unit], connection: Connection, rest_s: float) -> None:
    """Ask each unit that answers. Then try the silent ones, longest untried first, until one fails."""
    silent = [unit for unit in units if unit.silent_since is not None]
    for unit in units:
        if unit not in silent:
            await unit.poll(connection)
    times = [unit.silent_since for unit in units if unit.silent_since is not None]
    if times and len(times) < len(units) and time.monotonic() < max(times) + rest_s:
        return
    for unit in sorted(silent, key=lambda unit: unit.silent_since or 0.0):
        await unit.poll(connection)
        if unit.silent_since is not None:
            return


async def _read_device(feeds: Sequence[SubstationFeed]) -> None:
    link = feeds[0].link
    clock = feeds[0].clock
    timeout_s = clock.timeouts.request_s
    units = []
    for feed in feeds:
        try:
            units.append(_Unit(feed))
        except ValueError as failure:
            feed.status.down(str(failure))
    with contextlib.closing(Connection(link.host, link.port, link.framing, timeout_s)) as connection:
        async for _ in polls(clock):
            await _poll_units(units, connection, rest_s=REST_TIMEOUTS * timeout_s)


async def read_substation(*feeds: SubstationFeed) -> NoReturn:
    """Poll one link, or several that share a connection, once a plant second until cancelled."""
    statuses = [feed.status for feed in feeds]
    longest_retry_s = feeds[0].clock.timeouts.longest_retry_s
    await keep_connected(lambda: _read_device(feeds), *statuses, longest_retry_s=longest_retry_s)
