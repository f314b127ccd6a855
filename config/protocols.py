"""Substation protocols that users add, through an entry point whose name is the protocol's."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from metropace.config.links import Protocol, SubstationLink
from metropace.config.problems import unknown

ENTRY_POINT_GROUP = "metropace.substations"


@dataclass(frozen=True, kw_only=True)
class SubstationProtocol:
    """What a package supplies for a protocol of its own."""

    # It raises ValueError, with the cause, for an address of `points.csv` that cannot be right.
    parse_address: Callable[[str], object]
    # It is given a `SubstationFeed` for each link to one device, and keeps them fresh until it is cancelled.
    # It is called again whenever it returns or raises.
    read: Callable[[Sequence[Any]], Awaitable[None]]
    # It makes a simulated device for these links, which is to listen at this host.
    server: Callable[[Sequence[SubstationLink], str], Any] | None = None
    encrypts: bool = False  # whether `read` honours a link's `credentials`


def installed_protocol(name: str) -> SubstationProtocol:
    """Return the protocol that a user's package has under this name. Raise ValueError."""
    installed = {each.name.casefold(): each for each in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in installed:
        raise ValueError(unknown("protocol", name, [*map(str, Protocol), *sorted(installed)]))
    entry_point = installed[name]
    try:
        protocol = entry_point.load()
    except Exception as failure:  # a user's module may raise anything
        raise ValueError(f"cannot load {entry_point.value}: {type(failure).__name__}: {failure}") from None
    if not isinstance(protocol, SubstationProtocol):
        raise ValueError(f"{entry_point.value} is not a SubstationProtocol")
    return protocol
