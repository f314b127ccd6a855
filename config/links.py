"""Where the ATS and the substations are reached, and which points are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, Literal

from metropace.config.addresses.iec61850 import parse_osi
from metropace.config.addresses.modbus import Framing
from metropace.config.coding import Coding
from metropace.railway.ats import AtsTerms
from metropace.railway.line import Line
from metropace.railway.parts import PointKey

LOOPBACK = "127.0.0.1"
GTFS_REALTIME = "gtfs-realtime"
READ_ONLY = "a GTFS-Realtime feed can only be read, so the mode must be shadow"

ModbusType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
WordOrder = Literal["big", "little"]


class Protocol(StrEnum):
    """These are built in. Users' packages can add others."""

    IEC61850 = "iec61850"
    MODBUS = "modbus"
    OPCUA = "opcua"


@dataclass(frozen=True)
class Point:
    """A point is one value at a device."""

    address: str
    factor: float = 1.0  # the value in SI units is the decoded number times this
    type: ModbusType = "float32"  # Modbus only
    word_order: WordOrder = "big"  # Modbus only
    coding: Coding = field(default_factory=Coding)
    wraps_at: float | None = None  # the decoded number at which a counter is back at 0
    row: str = field(default="", compare=False)  # where the site lists it, such as points.csv:7


@dataclass(frozen=True)
class Credentials:
    """Where an encrypted link's keys and password are kept. It holds no secret itself."""

    folder: Path  # for the keys that are made on first start, and the trust list
    user: str = ""  # OPC UA only; with none, the certificate alone admits the daemon
    password_file: Path | None = None
    password_env: str = ""
    certificate_file: Path | None = None  # with its key, in place of the pair that would be made
    key_file: Path | None = None
    trust_simulators: bool = False  # those that keep their keys in the same folder


@dataclass(frozen=True)
class SubstationLink:
    """A link gives points of one substation, from one device."""

    substation: str
    protocol: str  # a member of `Protocol`, or else the name of a user's own
    host: str
    port: int
    points: dict[PointKey, Point] = field(default_factory=dict)
    report: str = ""  # IEC 61850: the report control block, such as SS1LD0/LLN0.RP.urcb01
    unit_id: int = 1  # Modbus
    # Modbus values carry no quality or time, so a device may offer a register for each.
    quality_point: Point | None = None  # 0 good, 1 questionable, anything else invalid
    time_point: Point | None = None  # Unix time; the factor gives seconds
    credentials: Credentials | None = None  # None on an open link
    stuck_s: float | None = None  # 0 if steady values are never a fault; None for the usual rule
    osi: str = ""  # IEC 61850: the parts of the device's OSI address that are not the usual ones
    label: str = ""  # tells it from the substation's other links
    framing: Framing = Framing.TCP  # Modbus

    @property
    def name(self) -> str:
        return f"{self.substation}/{self.label}" if self.label else self.substation


def by_connection(links: Sequence[SubstationLink]) -> list[list[int]]:
    """Return, for each connection that the links need, the indexes of those that share it."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, link in enumerate(links):
        device = (link.protocol, link.host, link.port, link.framing, parse_osi(link.osi), link.credentials)
        groups.setdefault(device, []).append(index)
    return list(groups.values())


@dataclass(frozen=True)
class AtsLink:
    """This is where the ATS is reached, and what its adapter may know of the site."""

    host: str
    port: int
    adapter: str = "opcua"
    credentials: Credentials | None = None  # None on an open link
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)  # the table [ats.settings]
    line: Line = field(default=Line(tracks={}, stops={}, legs={}, routes={}), compare=False, repr=False)
    terms: AtsTerms = field(default=AtsTerms(), compare=False, repr=False)  # what the ATS gives and takes
    timezone: str = "UTC"


@dataclass(frozen=True)
class RealtimeLink:
    """A GTFS-Realtime feed, at addresses or else in recorded files. It holds no key itself."""

    urls: tuple[str, ...] = field(default=(), repr=False)
    paths: tuple[Path, ...] = ()  # files or folders
    poll_s: float = 15.0
    stale_s: float = 90.0
    largest_bytes: int = 16 << 20
    key_file: Path | None = None
    key_env: str = ""
    key_header: str = "x-api-key"
    key_parameter: str = ""  # of the query, in place of the header
