"""Turns values into what SQLite stores: JSON text, deflated JSON, or the content of one cell."""

import json
import numbers
import zlib
from collections.abc import Mapping
from typing import Any

from metropace.service.text import encodable

LARGEST_VALUE_BYTES = 256_000_000  # a damaged or hostile file must not fill the memory
LARGEST_INTEGER = 2**63 - 1  # that SQLite can hold


def to_text(value: object) -> str:
    """Return compact JSON, in which each record is an array.

    Floats keep every bit, and NaN is kept too, because a replay must see what the controller saw.
    """
    return json.dumps(value, separators=(",", ":"), default=_plain)


def pack(value: object) -> bytes:
    return zlib.compress(to_text(value).encode())


def unpack(body: bytes) -> Any:
    """Return the JSON value that was packed, or raise ValueError."""
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(body, LARGEST_VALUE_BYTES)
    except (zlib.error, TypeError) as failure:
        raise ValueError(str(failure)) from None
    if not inflater.eof:
        raise ValueError(f"it is cut short, or unpacks to more than {LARGEST_VALUE_BYTES // 10**6} MB")
    return json.loads(text)


def cell(value: Any) -> object:
    """Return the value as a column can hold it. Whatever SQLite would refuse becomes text."""
    if isinstance(value, str):
        return encodable(value)
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) <= LARGEST_INTEGER else hex(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if value is None or isinstance(value, bytes):
        return value
    return encodable(repr(value))


def _plain(value: Any) -> object:
    """Convert what `json` does not know. An adapter may hand in numpy's numbers and arrays."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "item"):
        return value.item()
    return list(value)
