"""The table `[ats]` of `site.toml`, and the columns of `blocks.csv`, `ats_tags.csv` and `ats_values.csv`."""

from typing import Annotated, Any, Literal

from pydantic import Field

from metropace.config.addresses.modbus import Framing
from metropace.config.ats_tags import Scope, Signal, TagType
from metropace.config.columns import Chainage
from metropace.config.files.tables import Flag, Lowercase, Number, Row
from metropace.config.files.text import PlainText
from metropace.config.links import LOOPBACK, WordOrder
from metropace.config.schema import Host, Port, Security, VariableName
from metropace.railway.settings.regulation import Section


class AtsDeclaration(Section):
    """What the ATS gives and takes. A site that is only studied may have these keys and no link."""

    period_s: Annotated[float, Field(ge=1, le=60)] = Field(
        default=1.0, description="The time between two reports of a train."
    )
    block_m: Annotated[float, Field(ge=10, le=10_000)] | None = Field(
        default=None,
        description="The length of the blocks by which positions are given, if `blocks.csv` does not list "
        "them. Without either, positions are exact.",
    )
    gives: tuple[Literal["speed", "ready", "timetable"], ...] = Field(
        default=("speed", "ready", "timetable"),
        description="What the ATS tells beside positions: each train's `speed`, whether it is `ready` to "
        "leave, and the `timetable` with each train's trip.",
    )
    takes: tuple[Literal["departure", "level"], ...] = Field(
        default=("departure", "level"),
        description="The parts of a command that the ATS acts on: the `departure`, by a dwell or a hold, and "
        "the performance `level`.",
    )
    margin_percent: Annotated[float, Field(ge=0, le=200)] | None = Field(
        default=None,
        description="The margin of the line's usual running times over the fastest, for an ATS that gives no "
        "timetable. Without it, each leg takes its median time in `timetable.csv`, or else the margin of "
        "`[service]`, or else 4 %.",
    )


class Ats(AtsDeclaration):
    """The automatic train supervision (ATS). A live daemon and the simulators need its link."""

    host: Host = Field(default=LOOPBACK, description="The ATS's host name or IP address.")
    port: Port = Field(description="The ATS's port.")
    adapter: str = Field(
        default="opcua",
        description="`opcua` for metropace's own model, `opcua-tags` or `modbus-tags` for the tags of "
        "`ats_tags.csv`, `gtfs-realtime`, or the name of an adapter of your own.",
    )
    security: Security = Field(
        description="Whether the link is encrypted. With `none` it has no login either."
    )
    user: PlainText = Field(
        default="", description="The user on an encrypted link. It needs one of the next two keys."
    )
    password_file: PlainText = Field(default="", description="The file that holds the password.")
    password_env: VariableName = Field(
        default="", description="The environment variable that holds the password."
    )
    unit_id: Annotated[int, Field(ge=0, le=255)] = Field(
        default=1, description="`modbus-tags` only: the unit identifier."
    )
    framing: Framing = Field(
        default=Framing.TCP, description="`modbus-tags` only: `rtu` is Modbus RTU over a TCP connection."
    )
    accept_no_watchdog: bool = Field(
        default=False,
        description="Whether the daemon may go live although `ats_tags.csv` lists no watchdog. If it then "
        "dies, its last set-points stay, and a held train waits for an operator.",
    )
    settings: dict[str, Any] = Field(
        default_factory=dict,
        description="The table `[ats.settings]`, which is handed to an adapter of your own. Write no secret "
        "in it, because the journal keeps a copy of `site.toml`.",
    )


class BlockRow(Row):
    """A row for each block or track circuit, where the ATS gives positions by them."""

    block: str = Field(description="The name by which the ATS reports it.")
    track: str = Field(description="The track that it is on.")
    start_m: Chainage = Field(description="Its lowest chainage.")
    end_m: Chainage = Field(description="Its highest chainage.")


Bounded = Annotated[Number, Field(ge=-1e15, le=1e15)]


class TagRow(Row):
    """A row for each tag of the ATS, or for each family of like tags. [ATS tags](ats-tags.md) explains it."""

    signal: Annotated[Signal, Lowercase] = Field(description="What the tag carries.")
    by: Annotated[Scope, Lowercase] = Field(
        default=Scope.LINE, description="What the ATS keeps one such tag for."
    )
    name: str = Field(default="", description="The one slot, train, stop or block that the row is for.")
    each: str = Field(
        default="",
        description="In place of `name`, all that the row is for: a range such as `01..40`, a map of "
        "`ats_values.csv`, or `*` for the site's platforms or blocks.",
    )
    address: str = Field(
        description="Where the ATS keeps it, in the protocol's own form. `{}` stands for each member."
    )
    stride: Annotated[int, Field(ge=1, le=1_000_000)] | None = Field(
        default=None, description="In place of `{}`, the step of the address from one member to the next."
    )
    type: Annotated[TagType, Lowercase] | None = Field(
        default=None,
        description="How the value is encoded. Without it, a register is a `uint16`, and an OPC UA node is "
        "what its server says.",
    )
    length: Annotated[int, Field(ge=1, le=240)] | None = Field(
        default=None, description="Modbus only: the characters of a `text`, which has two in each register."
    )
    word_order: Annotated[WordOrder, Lowercase] = Field(
        default="big", description="Modbus only: `little` puts the low word of a number first."
    )
    bit: Annotated[int, Field(ge=0, le=63)] | None = Field(
        default=None, description="The lowest bit to be read, where the value is part of a word."
    )
    bit_count: Annotated[int, Field(ge=1, le=64)] = Field(
        default=1, description="How many bits are read, from `bit` upwards."
    )
    invert: Flag = Field(default=False, description="Whether a flag that is read means its opposite.")
    unit: str = Field(default="", description="The unit of a position, a speed, a time or a duration.")
    scale: Bounded = Field(
        default=1, description="The value in `unit` is the number on the wire times this, plus `offset`."
    )
    offset: Bounded = Field(default=0, description="The value in `unit` when the number on the wire is 0.")
    map: str = Field(default="", description="The map of `ats_values.csv` that gives each value's meaning.")
    neutral: str = Field(
        default="",
        description="The value on the wire that means no command, which every set-point needs. On a tag that "
        "is read, it means no train, trip or place.",
    )
    min: Bounded | None = Field(
        default=None, description="The least that is written to a duration or the watchdog, in `unit`."
    )
    max: Bounded | None = Field(
        default=None, description="The most that is written to a duration or the watchdog, in `unit`."
    )


class ValueRow(Row):
    """A row for each value of a map that `ats_tags.csv` names."""

    map: str = Field(description="The map's name.")
    value: str = Field(description="The value in the ATS, or `*` for all that the map does not list.")
    meaning: str = Field(
        default="", description="What it is in the site. Empty means none, and `*` the value itself."
    )
