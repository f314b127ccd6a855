"""How the daemon tells an adapter whether it may write, where the ATS lets no set-point expire."""

from enum import Enum, auto
from typing import Protocol, runtime_checkable

from metropace.railway.commands import Command


class Warrant(Enum):
    """An adapter may do this much at present."""

    COMMAND = auto()  # the daemon is live, it leads, and its cycle runs
    WITHDRAW = auto()  # it leads but does not command, so it may only take back what it wrote
    NONE = auto()  # another daemon leads, and owns the set-points


class Supervisor(Protocol):
    """The adapter asks this just before each writing."""

    @property
    def warrant(self) -> Warrant: ...

    @property
    def cycles(self) -> int:
        """Count the cycles that have run to their end. Each is worth one beat of a watchdog."""

    def stands(self, command: Command) -> bool:
        """Tell whether a command that was sent should still be in force, if it has not expired."""


@runtime_checkable
class Supervised(Protocol):
    """Such an adapter ends commands itself, because its ATS does not."""

    def supervise(self, supervisor: Supervisor) -> None: ...
