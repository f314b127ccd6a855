"""One TCP connection to a Modbus device or gateway, on which a late answer cannot pass for the next one."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Sequence

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket, FramerType
from pymodbus.pdu import DecodePDU, ModbusPDU

from metropace.adapters.link import heed_cancellation
from metropace.config.addresses.modbus import Framing, Table

# The library logs a frame dump at every retry. The link's status gives the cause once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

_REFUSALS = {code.value: code.name.lower().replace("_", " ") for code in ExcCodes}
_PASSING = (
    ExcCodes.ACKNOWLEDGE,
    ExcCodes.DEVICE_BUSY,
    ExcCodes.GATEWAY_PATH_UNAVIABLE,  # which a gateway also gives while its queue is full
    ExcCodes.GATEWAY_NO_RESPONSE,
)
_TOO_WIDE = (ExcCodes.ILLEGAL_ADDRESS, ExcCodes.ILLEGAL_VALUE, ExcCodes.DEVICE_FAILURE)


class Refused(Exception):
    """A unit, or the gateway before it, answered with an exception code. The connection is still sound."""

    def __init__(self, code: int) -> None:
        super().__init__(f"{_REFUSALS.get(code, 'unknown cause')} (exception {code})")
        self.code = code

    @property
    def may_pass(self) -> bool:
        """Whether the same request may well be answered a moment later."""
        return self.code in _PASSING

    @property
    def may_be_too_wide(self) -> bool:
        """Whether it is how some devices refuse a read of many registers, or of one that they lack."""
        return self.code in _TOO_WIDE


class Unanswered(ConnectionError):
    """A request got no sound answer, so the connection was dropped."""


class Connection:
    """It connects at the first request, and again after a failure. Close it when done."""

    def __init__(self, host: str, port: int, framing: Framing, timeout_s: float) -> None:
        self._host = host
        self._port = port
        self._framing = framing
        self._timeout_s = timeout_s
        framer = FramerRTU if framing is Framing.RTU else FramerSocket
        self._framer = framer(DecodePDU(is_server=False))
        self._client: AsyncModbusTcpClient | None = None
        self._turn = asyncio.Lock()
        self._heard = False  # any bytes, between the last request and its deadline
        self._deadline_s = 0.0  # on the monotonic clock
        self._answer_is_owed = False

    async def read(self, unit_id: int, table: Table, start: int, count: int) -> Sequence[int]:
        """Return registers, or bits as 0 and 1. Raise as `ask` does."""

        def request(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read = {
                Table.COIL: client.read_coils,
                Table.DISCRETE: client.read_discrete_inputs,
                Table.HOLDING: client.read_holding_registers,
                Table.INPUT: client.read_input_registers,
            }[table]
            return read(start, count=count, device_id=unit_id)

        answer = await self.ask(unit_id, request)
        words = [int(bit) for bit in answer.bits] if table.holds_bits else answer.registers
        # An answer does not repeat its address. One of another length belongs to another request.
        if len(words) != (8 * math.ceil(count / 8) if table.holds_bits else count):
            self._answer_is_owed = True
            self.close()
            raise Unanswered(f"unit {unit_id} gave {len(words)} {table} values for {count}")
        return words[:count]

    async def ask(
        self, unit_id: int, request: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]]
    ) -> ModbusPDU:
        """Make one request, and never repeat it. Raise Refused, Unanswered or ConnectionError."""
        async with self._turn:
            client = await self._connected()
            self._answer_is_owed = True
            try:
                answer = await request(client)
                self._answer_is_owed = False
            except ModbusException:
                heed_cancellation()
                cause = "nonsense from" if self._heard else "no answer from"
                cause = cause if client.connected else "connection lost to"
                raise Unanswered(f"{cause} unit {unit_id} at {self._host}:{self._port}") from None
            finally:
                if self._answer_is_owed:
                    self.close()
        if answer.isError():
            raise Refused(answer.exception_code)
        return answer

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def _connected(self) -> AsyncModbusTcpClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        # The library's retries would repeat a write, and its back-off is longer than `keep_connected`'s.
        client = self._client = AsyncModbusTcpClient(
            self._host,
            port=self._port,
            framer=FramerType.RTU if self._framing is Framing.RTU else FramerType.SOCKET,
            timeout=self._timeout_s,
            retries=0,
            reconnect_delay=0,
            trace_packet=self._screen,
        )
        if not await client.connect():
            raise ConnectionError(f"cannot connect to {self._host}:{self._port}")
        if self._answer_is_owed and self._framing is Framing.RTU:
            # A serial server hands a late answer to whoever is connected, and RTU does not number answers.
            # So we listen for it before we ask again. The library drops what it did not ask for.
            await asyncio.sleep(self._timeout_s)
        return client

    def _screen(self, sending: bool, packet: bytes) -> bytes:
        """Drop what cannot be decoded. The library would raise it into the event loop, with a traceback."""
        if sending:
            self._heard = False
            self._deadline_s = time.monotonic() + self._timeout_s
            return packet
        if time.monotonic() < self._deadline_s:  # an answer that is only late is no nonsense
            self._heard = True
        try:
            self._framer.handleFrame(packet, 0, 0)
        except ModbusException:
            return b""
        return packet
