"""Values as the journal stores them: JSON with each named tuple as an array, deflated if large.

So a field may be added to one of those tuples only at its end, and with a default.
"""

import functools
import json
import numbers
import zlib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import TypeAdapter

from metropace.service.text import encodable

LARGEST_VALUE_BYTES = 256_000_000
LARGEST_INTEGER = 2**63 - 1  # SQLite's

Value = TypeVar("Value")


def to_text(value: object) -> str:
    """Floats keep every bit, and NaN is kept too: a replay must see what the controller saw."""
    return json.dumps(value, separators=(",", ":"), default=_plain)


def from_text(kind: type[Value], text: str | bytes) -> Value:
    """Raises ValueError."""
    value: Value = _adapter(kind).validate_python(json.loads(text))  # type: ignore[arg-type]
    return value


def pack(value: object) -> bytes:
    return zlib.compress(to_text(value).encode())


def unpack(kind: type[Value], body: bytes) -> Value:
    """Raises ValueError."""
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(body, LARGEST_VALUE_BYTES)
    except (zlib.error, TypeError) as failure:
        raise ValueError(str(failure)) from None
    if not inflater.eof:
        raise ValueError(f"it is cut short, or unpacks to more than {LARGEST_VALUE_BYTES // 10**6} MB")
    return from_text(kind, text)


def cell(value: Any) -> object:
    """The value as a column can hold it. What SQLite would refuse becomes text."""
    if isinstance(value, str):
        return encodable(value)
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) <= LARGEST_INTEGER else hex(value)
    if isinstance(value, numbers.Real):
        return float(value)
    return value if value is None or isinstance(value, bytes) else encodable(repr(value))


@functools.cache
def _adapter(kind: type[Any]) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _plain(value: Any) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    return value.item() if hasattr(value, "item") else list(value)  # an adapter may hand in numpy's types
