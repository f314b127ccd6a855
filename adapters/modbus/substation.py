"""Reads a substation over Modbus TCP."""

import contextlib
import logging
import math
from collections.abc import Sequence
from typing import NoReturn

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from metropace.adapters.feed import SubstationFeed
from metropace.adapters.link import keep_connected
from metropace.adapters.modbus.registers import QUALITIES, Block, locate, plan_blocks
from metropace.adapters.polling import polls
from metropace.config.addresses.modbus import Table
from metropace.config.links import Point, SubstationLink
from metropace.railway.observations import Quality

# The library logs a frame dump at every retry. The link's status gives the cause once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

_REFUSALS = {code.value: code.name.lower().replace("_", " ") for code in ExcCodes}


class _Refused(Exception):
    def __init__(self, link: SubstationLink, block: Block, code: int) -> None:
        addresses = ", ".join(span.point.address for span in block.spans)
        cause = _REFUSALS.get(code, "unknown cause")
        super().__init__(f"unit {link.unit_id} refused {addresses}: {cause} (exception {code})")
        self.code = code


class _Unit:
    """One device's points, over one connection."""

    def __init__(self, link: SubstationLink, timeout_s: float) -> None:
        self._link = link
        self._heard = False  # any bytes, since the last request
        self._framer = FramerSocket(DecodePDU(is_server=False))
        points = dict.fromkeys([*link.points.values(), link.quality_point, link.time_point])
        self._blocks = plan_blocks(locate(point) for point in points if point)
        # `keep_connected` does the retrying, with a shorter back-off than the library's.
        self.client = AsyncModbusTcpClient(
            link.host,
            port=link.port,
            timeout=timeout_s,
            retries=0,
            reconnect_delay=0,
            trace_packet=self._screen,
        )

    def _screen(self, sending: bool, packet: bytes) -> bytes:
        """Drops what cannot be decoded. The library would raise it into the event loop, with a traceback."""
        self._heard = not sending
        try:
            if not sending:
                self._framer.handleFrame(packet, 0, 0)
        except ModbusException:
            return b""
        return packet

    async def poll(self) -> dict[Point, float]:
        """Every point's number, with the quality register read last."""
        numbers = {}
        waiting = list(self._blocks)
        answered = []
        while waiting:
            block = min(waiting, key=self._holds_quality)
            waiting.remove(block)
            try:
                words = await self._read(block)
            except _Refused as refusal:
                # Many devices refuse to read across registers that they do not have, or many at once.
                too_wide = refusal.code in (ExcCodes.ILLEGAL_ADDRESS, ExcCodes.ILLEGAL_VALUE)
                if not too_wide or len(block.spans) == 1:
                    raise
                waiting += block.split()
                continue
            answered.append(block)
            for span in block.spans:
                numbers[span.point] = span.decode(words[span.start - block.start : span.end - block.start])
        self._blocks = answered
        return numbers

    def _holds_quality(self, block: Block) -> bool:
        return any(span.point == self._link.quality_point for span in block.spans)

    async def _read(self, block: Block) -> Sequence[int]:
        link = self._link
        request = {
            Table.COIL: self.client.read_coils,
            Table.DISCRETE: self.client.read_discrete_inputs,
            Table.HOLDING: self.client.read_holding_registers,
            Table.INPUT: self.client.read_input_registers,
        }[block.table]
        try:
            answer = await request(block.start, count=block.size, device_id=link.unit_id)
        except ModbusException:
            cause = "nonsense from" if self._heard else "no answer from"
            cause = cause if self.client.connected else "connection lost to"
            raise ConnectionError(f"{cause} unit {link.unit_id} at {link.host}:{link.port}") from None
        if answer.isError():
            raise _Refused(link, block, answer.exception_code)
        words = [int(bit) for bit in answer.bits] if block.table.holds_bits else answer.registers
        # An answer does not repeat its address. One of another length belongs to another request.
        if len(words) != (8 * math.ceil(block.size / 8) if block.table.holds_bits else block.size):
            raise ValueError(f"unit {link.unit_id} gave {len(words)} {block.table} values for {block.size}")
        return words


def _quality(link: SubstationLink, numbers: dict[Point, float]) -> Quality:
    number = numbers[link.quality_point] if link.quality_point else 0
    return QUALITIES[int(number)] if number in range(len(QUALITIES)) else Quality.INVALID


def _source_time_s(link: SubstationLink, numbers: dict[Point, float]) -> float | None:
    time_s = numbers[link.time_point] * link.time_point.factor if link.time_point else 0
    return time_s if 0 < time_s < math.inf else None


async def _read_unit(feed: SubstationFeed) -> None:
    link = feed.link
    unit = _Unit(link, feed.clock.timeouts.request_s)
    with contextlib.closing(unit.client):
        if not await unit.client.connect():
            raise ConnectionError(f"cannot connect to {link.host}:{link.port}")
        before = _quality(link, await unit.poll())
        async for _ in polls(feed.clock):
            numbers = await unit.poll()
            # A device can change between requests, so values are good only if it was good before and after.
            after = _quality(link, numbers)
            quality = max(before, after, key=QUALITIES.index)
            before = after
            for quantity, point in link.points.items():
                feed.put(quantity, numbers[point], quality, _source_time_s(link, numbers))
            feed.status.up()


async def read_substation(feed: SubstationFeed) -> NoReturn:
    """Poll once a plant second, until cancelled."""
    await keep_connected(
        lambda: _read_unit(feed), feed.status, longest_retry_s=feed.clock.timeouts.longest_retry_s
    )
