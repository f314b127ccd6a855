"""One OPC UA session, opened and closed within deadlines."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from typing import Any

from asyncua import ua
from asyncua.client.client import Client

from metropace.adapters.link import REQUEST_TIMEOUT_S

SESSION_TIMEOUT_MS = 30_000  # a small server has few sessions, and keeps a lost one for this long
FAREWELL_S = 0.25  # enough to hand the session back, and all that a frozen server may delay a shutdown

# The library logs a traceback at every retry. The link's status gives the cause once.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


def endpoint_url(host: str, port: int) -> str:
    return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"


@contextlib.asynccontextmanager
async def connect(host: str, port: int) -> AsyncIterator[Client]:
    # A new client each time: the library's own reconnection would hold commands back until it succeeds.
    client = Client(endpoint_url(host, port), timeout=REQUEST_TIMEOUT_S, watchdog_intervall=REQUEST_TIMEOUT_S)
    client.name = client.description = "metropace"
    client.application_uri = "urn:metropace:client"
    client.session_timeout = SESSION_TIMEOUT_MS
    try:
        await client.connect()
        yield client
    except TimeoutError:
        raise TimeoutError(f"no answer from {host}:{port} within {REQUEST_TIMEOUT_S:g} s") from None
    finally:
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await client.disconnect()
        finally:
            client.disconnect_socket()


def namespace_index(namespaces: list[str], uri: str) -> int:
    """An index holds for one session only: a server may renumber its namespaces when it restarts."""
    if uri not in namespaces:
        raise LookupError(f"the server has no namespace {uri}, only {', '.join(namespaces)}")
    return namespaces.index(uri)


def node_id(identifier: Any, namespace: int = 0) -> ua.NodeId:
    """The library's annotations admit only its own subclasses of int, str, bytes and UUID."""
    return ua.NodeId(identifier, ua.Int16(namespace))
