"""Reads and writes flat tags over Modbus."""

import contextlib
import math
import struct
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Mapping, Sequence

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU

from metropace.adapters.modbus.connection import Connection, Refused
from metropace.adapters.modbus.registers import Block, Span, locate, plan_blocks
from metropace.adapters.tags.port import NoValue, Port, TagFault, Values, number_of
from metropace.config.ats_tags import Signal, Tag, TagLink, text_of
from metropace.config.coding import Raw
from metropace.config.links import Point


@contextlib.asynccontextmanager
async def open_modbus(link: TagLink, timeout_s: float) -> AsyncIterator[Port]:
    with contextlib.closing(Connection(link.host, link.port, link.framing, timeout_s)) as connection:
        yield _ModbusPort(connection, link)


class _ModbusPort:
    """The tags' registers in one unit. Reads span the gaps between tags, and writes never do."""

    def __init__(self, connection: Connection, link: TagLink) -> None:
        self._connection = connection
        self._unit_id = link.unit_id
        self._spans = {tag: _span(tag) for tag in link.tags}
        self._tags_at: dict[Span, list[Tag]] = defaultdict(list)
        for tag, span in self._spans.items():
            self._tags_at[span].append(tag)
        self._blocks = plan_blocks(self._tags_at)

    async def read(self) -> Values:
        values: dict[Tag, Raw | TagFault] = {}
        # The clock goes first, so that an update between two requests never gives old places a new time.
        waiting = sorted(self._blocks, key=self._holds_time)
        asked = []
        while waiting:
            block = waiting.pop()
            try:
                words = await self._connection.read(self._unit_id, block.table, block.start, block.size)
            except Refused as refusal:
                if refusal.may_pass:  # it says nothing against any tag
                    raise ConnectionError(f"unit {self._unit_id} refused a read: {refusal}") from None
                if refusal.may_be_too_wide and len(block.spans) > 1:
                    waiting += sorted(block.split(), key=self._holds_time)
                    continue
                for tag in self._tags_in(block):
                    values[tag] = TagFault(tag, f"cannot read {tag.address}: {refusal}")
            else:
                for tag in self._tags_in(block):
                    span = self._spans[tag]
                    values[tag] = _decode(tag, span, words[span.start - block.start : span.end - block.start])
            asked.append(block)
        self._blocks = asked
        return values

    async def write(self, values: Mapping[Tag, Raw]) -> list[TagFault]:
        faults = []
        for tag, raw in values.items():
            span = self._spans[tag]
            try:
                await self._write(span, _encode(tag, span, raw))
            except Refused as refusal:
                faults.append(TagFault(tag, f"cannot write {tag.address}: {refusal}"))
            except TagFault as fault:
                faults.append(fault)
        return faults

    async def unwritable(self, tags: Sequence[Tag]) -> list[TagFault]:
        """Modbus cannot be asked. The site's check has already refused the tables that are read-only."""
        return []

    def type_of(self, tag: Tag) -> str | None:
        return tag.type or "uint16"

    async def _write(self, span: Span, words: list[int]) -> None:
        """Write one value with function 5 or 6, unless it is wider or the unit has only 15 and 16."""
        unit_id = self._unit_id

        def single(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            if span.table.holds_bits:
                return client.write_coil(span.start, bool(words[0]), device_id=unit_id)
            return client.write_register(span.start, words[0], device_id=unit_id)

        def multiple(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            if span.table.holds_bits:
                return client.write_coils(span.start, [bool(words[0])], device_id=unit_id)
            return client.write_registers(span.start, words, device_id=unit_id)

        if len(words) == 1:
            try:
                await self._connection.ask(unit_id, single)
            except Refused as refusal:
                if refusal.code != ExcCodes.ILLEGAL_FUNCTION:
                    raise
            else:
                return
        await self._connection.ask(unit_id, multiple)

    def _tags_in(self, block: Block) -> list[Tag]:
        return [tag for span in block.spans for tag in self._tags_at[span]]

    def _holds_time(self, block: Block) -> bool:
        return any(tag.signal in (Signal.CLOCK, Signal.HEARTBEAT) for tag in self._tags_in(block))


def _span(tag: Tag) -> Span:
    if tag.type is None or tag.type == "bool":
        return locate(Point(tag.address, type="uint16"))
    if tag.type == "text":
        first = locate(Point(tag.address, type="uint16"))
        return first._replace(end=first.start + math.ceil(tag.length / 2))
    return locate(Point(tag.address, type=tag.type, word_order=tag.word_order))


def _decode(tag: Tag, span: Span, words: Sequence[int]) -> Raw | TagFault:
    if tag.type == "text":
        letters = struct.pack(f">{len(words)}H", *words)[: tag.length]
        return letters.partition(b"\0")[0].decode("latin-1")
    number = span.decode(words)
    return number if math.isfinite(number) else NoValue(tag, f"it is {number}")


def _encode(tag: Tag, span: Span, raw: Raw) -> list[int]:
    """Return the registers for a value. Raise TagFault."""
    if tag.type == "text":
        count = span.end - span.start
        letters = text_of(raw).encode("latin-1", errors="replace")
        if len(letters) > tag.length:
            raise TagFault(tag, f"{text_of(raw)} does not fit the text at {tag.address}")
        return list(struct.unpack(f">{count}H", letters.ljust(2 * count, b"\0")))
    number = number_of(tag, raw)
    if tag.signal is Signal.WATCHDOG and (span.table.holds_bits or tag.type == "bool"):
        number %= 2  # a count toggles
    try:
        return span.encode(number)
    except ValueError as failure:
        raise TagFault(tag, str(failure)) from None
