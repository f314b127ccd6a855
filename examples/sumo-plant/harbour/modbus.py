"""The same tags as Modbus TCP registers of unit 1. The README lists their addresses."""

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from harbour import line
from harbour.ats import SLOTS, Ats

UNIT = 1
HOLDING = 3  # the function codes by which pymodbus names the tables
INPUT = 4
CLOCK = 0  # an input, in two words with the high one first
FIRST_TRAIN = 100  # inputs: each slot has the train's number, and its circuit's
WATCHDOG = 0  # a holding register
FIRST_STOP = 100  # holding registers: each stop has its dwell, hold and level
WORDS_BY_TRAIN = 2
WORDS_BY_STOP = 3


class ModbusTags:
    def __init__(self, ats: Ats, port: int) -> None:
        self._ats = ats
        no_bits = [SimData(0, values=False, datatype=DataType.BITS)]
        holdings = [_words(WATCHDOG, 1), _words(FIRST_STOP, WORDS_BY_STOP * len(line.STOPS))]
        inputs = [_words(CLOCK, 2), _words(FIRST_TRAIN, WORDS_BY_TRAIN * SLOTS)]
        device = SimDevice(UNIT, (no_bits, no_bits, holdings, inputs))
        self._server = ModbusTcpServer(device, address=("127.0.0.1", port))

    async def start(self) -> None:
        await self.publish()
        if not await self._server.listen():
            raise OSError("the port is not free")

    async def stop(self) -> None:
        await self._server.shutdown()

    async def collect(self) -> None:
        """Hand the ATS what clients have written."""
        self._ats.watchdog = await self._read(WATCHDOG)
        for index, points in enumerate(self._ats.set_points.values()):
            address = FIRST_STOP + WORDS_BY_STOP * index
            points.dwell_s = await self._read(address)
            points.hold = bool(await self._read(address + 1))
            points.level = await self._read(address + 2)

    async def publish(self) -> None:
        """Show the trains, and the set-points, which the ATS may have cleared."""
        trains = []
        for train in self._ats.trains:
            trains += [train.number, int(train.circuit.name.removeprefix("TC"))]
        stops = []
        for points in self._ats.set_points.values():
            stops += [points.dwell_s, int(points.hold), points.level]
        await self._server.async_setValues(UNIT, INPUT, CLOCK, list(divmod(self._ats.time_s, 0x10000)))
        await self._server.async_setValues(UNIT, INPUT, FIRST_TRAIN, trains)
        await self._server.async_setValues(UNIT, HOLDING, FIRST_STOP, stops)

    async def _read(self, address: int) -> int:
        return (await self._server.async_getValues(UNIT, HOLDING, address, 1))[0]


def _words(address: int, count: int) -> SimData:
    return SimData(address, count=count, values=0, datatype=DataType.REGISTERS)
