"""What the bench needs of a substation server."""

from typing import Protocol

from metropace.railway.observations import SubstationReadings


class SubstationServer(Protocol):
    """Serves one or more substations on one port."""

    async def start(self) -> None:
        """Listen, or raise OSError or CredentialError. Until the first `publish`, every point is invalid."""

    async def publish(self, readings: SubstationReadings) -> None:
        """Take SI readings of the whole line, and serve those of its own substations."""

    async def stop(self) -> None:
        """Close the port and every connection."""
