"""Servers and a faulty network for the adapters' tests, all on loopback."""

import asyncio
import contextlib

from asyncua import ua

from metropace.config.links import LOOPBACK


@contextlib.asynccontextmanager
async def serving(server):
    await server.start()
    try:
        yield server
    finally:
        await server.stop()


class Relay:
    """Passes bytes to and from a server. While frozen, its connections stay open and carry nothing."""

    def __init__(self, server_port):
        self.port = None
        self.sent = bytearray()  # towards the server
        self._server_port = server_port
        self._flowing = asyncio.Event()
        self._flowing.set()
        self._connections = set()

    async def start(self):
        self._listener = await asyncio.start_server(self._accept, LOOPBACK, 0)
        self.port = self._listener.sockets[0].getsockname()[1]

    async def stop(self):
        self._listener.close()
        for connection in self._connections:
            connection.cancel()
        await asyncio.gather(*self._connections, return_exceptions=True)

    def freeze(self):
        self._flowing.clear()

    def thaw(self):
        self._flowing.set()

    def _accept(self, from_client, to_client):
        self._connections.add(asyncio.create_task(self._join(from_client, to_client)))

    async def _join(self, from_client, to_client):
        with contextlib.closing(to_client):
            from_server, to_server = await asyncio.open_connection(LOOPBACK, self._server_port)
            await asyncio.gather(
                self._pump(from_client, to_server, self.sent), self._pump(from_server, to_client, bytearray())
            )

    async def _pump(self, source, sink, record):
        with contextlib.closing(sink), contextlib.suppress(ConnectionError):
            while data := await source.read(65536):
                await self._flowing.wait()
                record += data
                sink.write(data)


async def set_server_state(simulator, state):
    """Of a simulated OPC UA server."""
    node = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)
    await simulator._server.write_attribute_value(node, ua.DataValue(ua.Variant(state, ua.VariantType.Int32)))
