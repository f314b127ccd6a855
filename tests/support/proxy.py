"""A network that misbehaves on demand, in front of one loopback server."""

import asyncio
import contextlib
import random
import socket
import time

from metropace.adapters.link import REQUEST_TIMEOUT_S
from metropace.config.links import LOOPBACK

DELAYS_S = {"slow": REQUEST_TIMEOUT_S / 4, "late": REQUEST_TIMEOUT_S + 0.3}
HEADER = 7  # bytes, enough for each protocol's parser to go on into the rest


class Proxy:
    """`fault` is None, "slow", "late", "nonsense" or "silent". It acts on the server's answers."""

    def __init__(self, server_port):
        self.fault = None
        self.accepted = 0
        self._server_port = server_port
        self._noise = random.Random(0)
        self._connections = set()
        self._listener = None
        # Bound but not listening, so that the port stays ours while connections are refused.
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind((LOOPBACK, 0))
        self.port = self._reservation.getsockname()[1]

    async def start(self):
        self._listener = await asyncio.start_server(self._accept, LOOPBACK, self.port)

    async def cut(self):
        """Drop every connection, and refuse new ones until `start`."""
        self._listener.close()
        for connection in self._connections:
            connection.cancel()
        await asyncio.gather(*self._connections, return_exceptions=True)

    async def stop(self):
        await self.cut()
        self._reservation.close()

    def _accept(self, from_client, to_client):
        self.accepted += 1
        connection = asyncio.create_task(self._join(from_client, to_client))
        self._connections.add(connection)
        connection.add_done_callback(self._connections.discard)
        connection.add_done_callback(lambda _: to_client.close())

    async def _join(self, from_client, to_client):
        with contextlib.suppress(OSError):
            from_server, to_server = await asyncio.open_connection(LOOPBACK, self._server_port)
            answers = asyncio.Queue()
            pumps = [
                asyncio.create_task(pump)
                for pump in (self._ask(from_client, to_server), self._deliver(answers, to_client))
            ]
            listening = asyncio.create_task(self._spoil(from_server, answers))
            try:
                await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
            finally:
                to_server.close()
                for task in (*pumps, listening):
                    task.cancel()

    @staticmethod
    async def _ask(from_client, to_server):
        with contextlib.suppress(OSError):
            while data := await from_client.read(65536):
                to_server.write(data)

    async def _spoil(self, from_server, answers):
        kept = HEADER * (self.accepted % 2)  # every other connection's nonsense begins like an answer
        silenced = False  # for good: the client must give the connection up by itself
        with contextlib.suppress(OSError):
            while data := await from_server.read(65536):
                silenced = silenced or self.fault == "silent"
                if self.fault == "nonsense":
                    data = data[:kept] + self._noise.randbytes(len(data[kept:]))
                if not silenced:
                    answers.put_nowait((time.monotonic() + DELAYS_S.get(self.fault, 0), data))
        if not silenced:
            answers.put_nowait(None)

    @staticmethod
    async def _deliver(answers, to_client):
        while answer := await answers.get():
            due, data = answer
            await asyncio.sleep(due - time.monotonic())
            to_client.write(data)
