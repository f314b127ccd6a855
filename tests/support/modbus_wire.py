"""A Modbus gateway written from the specification, with no Modbus library, whose faults a test can set."""

import asyncio
import contextlib
import struct

from metropace.config.links import LOOPBACK


def checksum(frame):
    remainder = 0xFFFF
    for byte in frame:
        remainder ^= byte
        for _ in range(8):
            remainder = (remainder >> 1) ^ 0xA001 if remainder & 1 else remainder >> 1
    return struct.pack("<H", remainder)


class Gateway:
    """`units` holds each unit's registers by number. A unit that is not among them never answers.

    Like a serial server, it sends each answer on the newest connection, whichever one asked.
    """

    def __init__(self, units, rtu=False, gap_code=2):
        self.units = units
        self.port = None
        self.connections = 0
        self.requests = []  # unit, first register, count
        self.refusals = {}  # by unit: the exception codes for its next requests, with 0 for an answer
        self.holds_next_answer = False  # until the client has connected again
        self.spoils_next_answer = False
        self._rtu = rtu
        self._gap_code = gap_code
        self._held = b""
        self._writers = []

    async def start(self):
        self._listener = await asyncio.start_server(self._serve, LOOPBACK, 0)
        self.port = self._listener.sockets[0].getsockname()[1]

    async def stop(self):
        self._listener.close()
        for writer in self._writers:
            writer.close()

    async def _serve(self, reader, writer):
        self.connections += 1
        self._writers.append(writer)
        if self._held:
            await asyncio.sleep(0.02)  # long enough for a hasty client to have asked again
            writer.write(self._held)
            self._held = b""
            await asyncio.sleep(0.02)
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                self._answer(await reader.readexactly(8 if self._rtu else 12), writer)

    def _answer(self, frame, writer):
        if self._rtu and frame[6:] != checksum(frame[:6]):
            return
        unit, function, start, count = struct.unpack(">BBHH", frame[:6] if self._rtu else frame[6:])
        self.requests.append((unit, start, count))
        if unit not in self.units:
            return
        words = [self.units[unit].get(number) for number in range(start, start + count)]
        code = self.refusals[unit].pop(0) if self.refusals.get(unit) else 0
        if code or None in words:
            body = bytes([unit, function | 0x80, code or self._gap_code])
        else:
            body = struct.pack(f">BBB{count}H", unit, function, 2 * count, *words)
        answer = body + checksum(body) if self._rtu else frame[:4] + struct.pack(">H", len(body)) + body
        if self.spoils_next_answer:
            self.spoils_next_answer = False
            answer = answer[:3] + bytes([answer[3] ^ 1]) + answer[4:]
        if self.holds_next_answer:
            self.holds_next_answer = False
            self._held = answer
        else:
            writer.write(answer)
