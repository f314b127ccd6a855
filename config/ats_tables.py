"""The table `[ats]` of `site.toml`, and the columns of `blocks.csv`."""

from typing import Annotated, Literal

from pydantic import Field

from metropace.config.columns import Chainage
from metropace.config.files.tables import Row
from metropace.config.files.text import PlainText
from metropace.config.links import LOOPBACK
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
        description="The margin of the line's usual running times over flat out, for an ATS that gives no "
        "timetable. Without it, the margin is that of `[service]`, or else 4 %.",
    )


class Ats(AtsDeclaration):
    """The automatic train supervision (ATS). A live daemon and the simulators need its link."""

    host: Host = Field(default=LOOPBACK, description="The ATS's host name or IP address.")
    port: Port = Field(description="The ATS's port.")
    adapter: str = Field(
        default="opcua", description="`opcua`, `gtfs-realtime`, or the name of an adapter of your own."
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


class BlockRow(Row):
    """A row for each block or track circuit, where the ATS gives positions by them."""

    block: str = Field(description="The name by which the ATS reports it.")
    track: str = Field(description="The track that it is on.")
    start_m: Chainage = Field(description="Its lowest chainage.")
    end_m: Chainage = Field(description="Its highest chainage.")
