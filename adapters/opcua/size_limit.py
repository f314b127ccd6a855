"""Refuses an OPC UA message by its headers. asyncua would first buffer whatever size a peer announces."""

import asyncio
import struct
from collections.abc import Callable

LARGEST_MESSAGE = 16 * 2**20  # bytes on the wire; a timetable takes about 30 for each call

_HEADER = struct.Struct("<3scI")  # kind, whether more chunks follow, and size with this header
_KINDS = (b"HEL", b"ACK", b"ERR", b"RHE", b"OPN", b"MSG", b"CLO")


class Refusal(ConnectionError):
    pass


class TooLarge(Refusal):
    pass


class SizeLimit(asyncio.Protocol):
    """Stands before the library's protocol. `refused` is called once, and then the connection closes."""

    def __init__(self, inner: asyncio.Protocol, refused: Callable[[Refusal], None]) -> None:
        self._inner = inner
        self._refused = refused
        self._header = b""
        self._chunk_left = 0
        self._message_size = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        self._inner.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._inner.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        try:
            self._scan(data)
        except Refusal as refusal:
            self._refused(refusal)
            self._transport.close()
        else:
            self._inner.data_received(data)

    def _scan(self, data: bytes) -> None:
        at = self._chunk_left
        while at < len(data):
            missing = _HEADER.size - len(self._header)
            self._header += data[at : at + missing]
            at = min(at + missing, len(data))
            if len(self._header) == _HEADER.size:
                at += self._body_size(*_HEADER.unpack(self._header))
                self._header = b""
        self._chunk_left = at - len(data)

    def _body_size(self, kind: bytes, chunk: bytes, size: int) -> int:
        if kind not in _KINDS or size < _HEADER.size:
            raise Refusal("something that is not OPC UA")
        self._message_size += size
        if self._message_size > LARGEST_MESSAGE:
            raise TooLarge(f"a message larger than the limit of {LARGEST_MESSAGE / 2**20:g} MiB")
        if chunk != b"C" and kind == b"MSG":  # no other kind may end a count that is under way
            self._message_size = 0
        return size - _HEADER.size
