"""A network that misbehaves on demand, in front of one loopback server."""

import asyncio
import contextlib
import random
import socket
import time
from enum import StrEnum
from typing import NamedTuple

from metropace.adapters.link import REQUEST_TIMEOUT_S
from metropace.config.links import LOOPBACK

CHUNK_BYTES = 65536
HEADER_BYTES = 7  # enough for each protocol's parser to go on into the rest


class NetworkFault(StrEnum):
    """What happens to the server's answers. The client's requests always get through."""

    SLOW = "slow"  # they come well within the client's time-out
    LATE = "late"  # they come just after it
    NONSENSE = "nonsense"  # they keep their length, but their bytes are random
    SILENT = "silent"  # they never come, and the connection stays open


class _Answer(NamedTuple):
    due_s: float  # on the monotonic clock
    data: bytes


class Proxy:
    """It listens on `port`, and passes connections on to the server. Set `fault` at any time."""

    def __init__(self, server_port: int, request_timeout_s: float = REQUEST_TIMEOUT_S) -> None:
        """`request_timeout_s` is the client's, and decides what is slow and what is late."""
        self.fault: NetworkFault | None = None
        self.accepted = 0  # connections
        self.swallowed = 0  # pieces of answers that silence kept from the client
        self._server_port = server_port
        self._delays_s: dict[NetworkFault | None, float] = {
            NetworkFault.SLOW: request_timeout_s / 4,
            NetworkFault.LATE: request_timeout_s + 0.3,
        }
        self._noise = random.Random(0)
        self._connections: set[asyncio.Task[None]] = set()
        self._listener: asyncio.Server | None = None
        # Bound but not listening, so that the port stays ours while connections are refused.
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind((LOOPBACK, 0))
        self.port: int = self._reservation.getsockname()[1]

    async def start(self) -> None:
        self._listener = await asyncio.start_server(self._accept, LOOPBACK, self.port)

    async def cut(self) -> None:
        """Drop every connection, and refuse new ones until `start`."""
        if self._listener:
            self._listener.close()
        for connection in self._connections:
            connection.cancel()
        await asyncio.gather(*self._connections, return_exceptions=True)

    async def stop(self) -> None:
        await self.cut()
        self._reservation.close()

    def _accept(self, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        self.accepted += 1
        connection = asyncio.create_task(self._join(from_client, to_client))
        self._connections.add(connection)
        connection.add_done_callback(self._connections.discard)
        connection.add_done_callback(lambda _: to_client.close())

    async def _join(self, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            from_server, to_server = await asyncio.open_connection(LOOPBACK, self._server_port)
            answers = asyncio.Queue[_Answer | None]()  # None says that the server has closed
            asking = asyncio.create_task(_ask(from_client, to_server))
            delivering = asyncio.create_task(_deliver(answers, to_client))
            spoiling = asyncio.create_task(self._spoil(from_server, answers))
            try:
                await asyncio.wait((asking, delivering), return_when=asyncio.FIRST_COMPLETED)
            finally:
                to_server.close()
                for task in (asking, delivering, spoiling):
                    task.cancel()

    async def _spoil(self, from_server: asyncio.StreamReader, answers: asyncio.Queue[_Answer | None]) -> None:
        kept = HEADER_BYTES if self.accepted % 2 else 0  # every other connection's nonsense begins soundly
        silenced = False  # for good: the client must give the connection up by itself
        with contextlib.suppress(OSError):
            while data := await from_server.read(CHUNK_BYTES):
                silenced = silenced or self.fault is NetworkFault.SILENT
                if self.fault is NetworkFault.NONSENSE:
                    data = data[:kept] + self._noise.randbytes(len(data[kept:]))
                if silenced:
                    self.swallowed += 1
                else:
                    answers.put_nowait(_Answer(time.monotonic() + self._delays_s.get(self.fault, 0), data))
        if not silenced:
            answers.put_nowait(None)


async def _ask(from_client: asyncio.StreamReader, to_server: asyncio.StreamWriter) -> None:
    with contextlib.suppress(OSError):
        while data := await from_client.read(CHUNK_BYTES):
            to_server.write(data)


async def _deliver(answers: asyncio.Queue[_Answer | None], to_client: asyncio.StreamWriter) -> None:
    while answer := await answers.get():
        await asyncio.sleep(answer.due_s - time.monotonic())
        to_client.write(answer.data)
