"""OPC UA node addresses, in the standard's string form: `nsu=urn:vendor;s=Name` or `ns=2;i=5`."""

import base64
import re
from typing import NamedTuple
from urllib.parse import unquote
from uuid import UUID

_ADDRESS = re.compile(r"(?:ns=(?P<index>[^;]*);|nsu=(?P<uri>[^;]*);)?(?P<kind>[isgb])=(?P<identifier>.*)")


class Address(NamedTuple):
    namespace: int | str  # an index, or a URI, which survives a server's renumbering
    identifier: int | str | UUID | bytes


def parse_address(text: str) -> Address:
    match = _ADDRESS.fullmatch(text)
    if not match:
        raise ValueError(f"{text!r} is not an OPC UA node: write nsu=URI;s=NAME or ns=INDEX;i=NUMBER")
    if match["uri"] == "":
        raise ValueError(f"{text!r} has an empty namespace URI")
    namespace: int | str = 0
    if match["uri"]:
        namespace = unquote(match["uri"])  # a semicolon in a URI is written %3B
    elif match["index"] is not None:
        namespace = _number(match["index"], "namespace index", 2**16 - 1)
    if not match["identifier"]:
        raise ValueError(f"{text!r} has an empty identifier")
    return Address(namespace, _identifier(match["kind"], match["identifier"]))


def _identifier(kind: str, text: str) -> int | str | UUID | bytes:
    if kind == "s":
        return text
    if kind == "i":
        return _number(text, "identifier", 2**32 - 1)
    try:
        return UUID(text) if kind == "g" else base64.b64decode(text, validate=True)
    except ValueError:
        raise ValueError(f"the identifier {text!r} is not {'a GUID' if kind == 'g' else 'base64'}") from None


def _number(text: str, role: str, largest: int) -> int:
    if not re.fullmatch(r"[0-9]{1,10}", text) or int(text) > largest:
        raise ValueError(f"the {role} {text!r} is not a whole number from 0 to {largest}")
    return int(text)
