"""Simulated substations as Modbus units behind one port."""

import functools
import logging
import math
from collections.abc import Sequence

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from metropace.adapters.modbus.registers import QUALITIES, Span, locate
from metropace.config.addresses.modbus import Framing, Table
from metropace.config.links import Point, SubstationLink
from metropace.config.readers.codings import width_bits
from metropace.railway.observations import Quality, Reading, SubstationReadings
from metropace.railway.parts import PointKey
from metropace.simulators.servers.base import SharedWords, link_readings

logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

# The function code that reads each table, in the order in which pymodbus takes the tables.
_READ_CODES = {Table.COIL: 1, Table.DISCRETE: 2, Table.HOLDING: 3, Table.INPUT: 4}


_NO_READING = Reading(value=0.0, quality=Quality.INVALID, source_time_s=None, age_s=0.0)


class _Substation:
    """One link's registers."""

    def __init__(self, link: SubstationLink, shared: SharedWords) -> None:
        self.link = link
        points = [*link.points.values(), link.quality_point, link.time_point]
        self.spans = {point: locate(point) for point in points if point}
        self.readings: dict[PointKey, Reading] = {}
        self._shared = shared

    def words(self) -> dict[Span, list[int]]:
        """Return the words of each point, in the order in which they are to be stored."""
        link = self.link
        words: dict[Span, list[int]] = {}
        qualities = [Quality.GOOD]

        def put(point: Point, value: float) -> None:
            try:
                words[self.spans[point]] = self._encoded(point, value)
            except ValueError:
                qualities.append(Quality.INVALID)  # out of range: the old words stay, and are disowned

        for key, point in link.points.items():
            reading = self.readings.get(key, _NO_READING)
            qualities.append(reading.quality if math.isfinite(reading.value) else Quality.INVALID)
            # With no quality register, a mark or NaN is the only way to say that a value is invalid.
            can_be_marked = self.spans[point].holds_float or point.coding.not_available
            is_marked = can_be_marked and reading.quality is Quality.INVALID and not link.quality_point
            put(point, math.nan if is_marked else reading.value)
        if link.time_point:
            put(
                link.time_point,
                max((each.source_time_s or 0.0 for each in self.readings.values()), default=0.0),
            )
        if register := link.quality_point:
            put(register, _quality_number(register, max(qualities, key=QUALITIES.index)) * register.factor)
        return words

    def _encoded(self, point: Point, value: float) -> list[int]:
        span = self.spans[point]
        raw = self._shared.raw_value((self.link.unit_id, span.table, span.start), point, value)
        assert not isinstance(raw, str), "a Modbus point has no text among its values"
        patterns = 1 << width_bits(point.type)
        if (point.coding.bits or point.wraps_at) and point.type.startswith("int") and raw >= patterns // 2:
            raw -= patterns  # the top bit of a signed type
        return span.encode(raw)


def _quality_number(point: Point, quality: Quality) -> int:
    """A register that cannot tell questionable from invalid gives whichever of the two it has."""
    number = QUALITIES.index(quality)
    coding = point.coding
    if quality is Quality.GOOD:
        return number
    if coding.values and number not in coding.values.values():
        return max(int(meaning) for meaning in coding.values.values()) or number
    is_one_bit = not coding.values and (coding.invert or (coding.bits and coding.bits.width == 1))
    return 1 if is_one_bit else number


def _memory(table: Table, spans: list[Span]) -> list[SimData]:
    """From a table's first point to its last."""
    start = min((span.start for span in spans if span.table is table), default=0)
    end = max((span.end for span in spans if span.table is table), default=0)
    if table.holds_bits:
        return [SimData(0, count=max(end, 1), values=False, datatype=DataType.BITS)]
    if not end:
        return [SimData(0, datatype=DataType.INVALID)]
    return [SimData(start, count=end - start, values=0, datatype=DataType.REGISTERS)]


class ModbusServer:
    def __init__(self, links: Sequence[SubstationLink], host: str) -> None:
        self._host = host
        self._port = links[0].port
        self._framer = FramerType.RTU if links[0].framing is Framing.RTU else FramerType.SOCKET
        shared = SharedWords()
        self._substations = [_Substation(link, shared) for link in links]
        self._server: ModbusTcpServer | None = None
        self._busy_units: set[int] = set()

    async def start(self) -> None:
        units = sorted({substation.link.unit_id for substation in self._substations})
        server = ModbusTcpServer(
            [self._device(unit) for unit in units], framer=self._framer, address=(self._host, self._port)
        )
        self._busy_units.clear()
        for substation in self._substations:
            substation.readings.clear()
            await self._store(server, substation)
        # Without a quality register, refusing is the only way to say that there are no values yet.
        links = [substation.link for substation in self._substations]
        self._busy_units = {link.unit_id for link in links if not link.quality_point}
        if not await server.listen():
            raise OSError(f"cannot listen for Modbus on {self._host}:{self._port}")
        self._server = server

    async def publish(self, readings: SubstationReadings) -> None:
        for substation in self._substations:
            if self._server and substation.link.substation in readings:
                substation.readings.update(link_readings(substation.link, readings))
                self._busy_units.discard(substation.link.unit_id)
                await self._store(self._server, substation)

    async def stop(self) -> None:
        server = self._server
        self._server = None
        if server:
            server.close()

    def _device(self, unit: int) -> SimDevice:
        own = [substation for substation in self._substations if substation.link.unit_id == unit]
        spans = [span for substation in own for span in substation.spans.values()]
        coils, discretes, holdings, inputs = (_memory(table, spans) for table in _READ_CODES)
        return SimDevice(
            unit, (coils, discretes, holdings, inputs), action=functools.partial(self._admit, unit)
        )

    async def _admit(self, unit: int, function_code: int, *_request: object) -> ExcCodes | None:
        """The server's own stores come here too, but under the tables' read codes."""
        if function_code not in _READ_CODES.values():
            return ExcCodes.ILLEGAL_FUNCTION
        return ExcCodes.DEVICE_BUSY if unit in self._busy_units else None

    @staticmethod
    async def _store(server: ModbusTcpServer, substation: _Substation) -> None:
        """Never yields to the event loop, so no request sees half of an update."""
        for span, words in substation.words().items():
            await server.async_setValues(substation.link.unit_id, _READ_CODES[span.table], span.start, words)
