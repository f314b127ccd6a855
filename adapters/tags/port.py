"""What the adapter needs of a protocol: to read tags, and to write them."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from metropace.config.ats_tags import MODBUS_TAGS, Tag, TagLink
from metropace.config.coding import Raw, parse_raw


class TagFault(Exception):
    """One tag cannot be read, understood or written. The link still works."""

    def __init__(self, tag: Tag, cause: str) -> None:
        super().__init__(cause)
        self.tag = tag

    @property
    def text(self) -> str:
        """Name the tag's row, the tag and the cause."""
        return f"{self.tag.where.file.name}:{self.tag.where.line}: {self.tag.name}: {self}"


class NoValue(TagFault):
    """The tag is there, and the ATS marks its value as missing or bad. That is usual in an empty slot."""


Values = Mapping[Tag, Raw | TagFault]


class Port(Protocol):
    """A port is one connection to the ATS. Each method raises if the connection fails."""

    async def read(self) -> Values:
        """Return the value of every tag, or why it has none."""

    async def write(self, values: Mapping[Tag, Raw]) -> list[TagFault]:
        """Write these tags, and return the refusals."""

    async def unwritable(self, tags: Sequence[Tag]) -> list[TagFault]:
        """Return what can be found against writing these tags, without writing them. Read first."""

    def type_of(self, tag: Tag) -> str | None:
        """Return the type in which the ATS keeps a tag that is written, such as `uint16`, if it is known."""


def open_port(link: TagLink, timeout_s: float) -> AbstractAsyncContextManager[Port]:
    """Connect with the link's protocol, whose library is loaded only now."""
    if link.adapter == MODBUS_TAGS:
        from metropace.adapters.tags.modbus import open_modbus

        return open_modbus(link, timeout_s)
    from metropace.adapters.tags.opcua import open_opcua

    return open_opcua(link, timeout_s)


def number_of(tag: Tag, raw: Raw) -> float:
    """Return a value as a number, even if it is held as text. Raise TagFault."""
    number = parse_raw(raw) if isinstance(raw, str) else raw
    if isinstance(number, str):
        raise TagFault(tag, f"{raw!r:.60} is not a number")
    return number
