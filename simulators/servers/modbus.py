"""Simulated substations as Modbus TCP units behind one port."""

import functools
import logging
import math
from collections.abc import Sequence

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from metropace.adapters.modbus.registers import QUALITIES, Span, locate
from metropace.config.addresses.modbus import Table
from metropace.config.links import Point, SubstationLink
from metropace.railway.observations import Quality, Quantity, Reading, SubstationReadings

logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

# The function code that reads each table, in the order in which pymodbus takes the tables.
_READ_CODES = {Table.COIL: 1, Table.DISCRETE: 2, Table.HOLDING: 3, Table.INPUT: 4}


class _Substation:
    """One link's registers."""

    def __init__(self, link: SubstationLink) -> None:
        self.link = link
        points = [*link.points.values(), link.quality_point, link.time_point]
        self.spans = {point: locate(point) for point in points if point}
        self.readings: dict[Quantity, Reading] = {}

    def words(self) -> dict[Span, list[int]]:
        link = self.link
        words: dict[Span, list[int]] = {}
        qualities = [Quality.GOOD]

        def put(point: Point, number: float) -> None:
            span = self.spans[point]
            try:
                words[span] = span.encode(number)
            except ValueError:
                qualities.append(Quality.INVALID)  # out of range: the old words stay, and are disowned

        for quantity, point in link.points.items():
            reading = self.readings.get(
                quantity, Reading(value=0.0, quality=Quality.INVALID, source_time_s=None, age_s=0.0)
            )
            qualities.append(reading.quality if math.isfinite(reading.value) else Quality.INVALID)
            # With no quality register, NaN is the only way to say that a value is invalid.
            unmarked = reading.quality is Quality.INVALID and not link.quality_point
            put(
                point,
                math.nan if unmarked and self.spans[point].holds_float else reading.value / point.factor,
            )
        if link.time_point:
            time_s = max((reading.source_time_s or 0.0 for reading in self.readings.values()), default=0.0)
            put(link.time_point, time_s / link.time_point.factor)
        if link.quality_point:
            put(link.quality_point, max(map(QUALITIES.index, qualities)))
        return words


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
        self._substations = [_Substation(link) for link in links]
        self._server: ModbusTcpServer | None = None
        self._busy_units: set[int] = set()

    async def start(self) -> None:
        units = sorted({substation.link.unit_id for substation in self._substations})
        server = ModbusTcpServer([self._device(unit) for unit in units], address=(self._host, self._port))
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
                substation.readings.update(readings[substation.link.substation])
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
