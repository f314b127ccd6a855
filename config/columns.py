"""The columns of each of a site's CSV tables. `schema` has the tables of `site.toml`."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from metropace.config.addresses.modbus import Framing
from metropace.config.files.tables import Flag, Lowercase, Number, Row
from metropace.config.files.text import ClockTime
from metropace.config.links import ModbusType, WordOrder
from metropace.config.schema import Host, Port, Security, VariableName
from metropace.railway.line import StopKind


def _degrees(cell: object) -> object:
    """No angle has thousands, so a comma or a point is the decimal mark."""
    return cell.replace(",", ".").replace("−", "-") if isinstance(cell, str) else cell


Dwell = Annotated[Number, Field(ge=0, le=86_400)]
CellVoltage = Annotated[Number, Field(ge=10, le=100_000)]
CellForce = Annotated[Number, Field(ge=0, le=1e6)]
Resistance = Annotated[Number, Field(ge=0, le=1e6)]
SourceResistance = Annotated[Number, Field(ge=1e-9, le=100)]
Chainage = Annotated[Number, Field(ge=-1e7, le=1e7)]


class TrackRow(Row):
    """A row for each track. Each direction and each branch has a track of its own."""

    track: str = Field(description="The track's name.")
    start_m: Chainage = Field(description="Its lowest chainage.")
    end_m: Chainage = Field(description="Its highest chainage.")
    resistance_ohm_km: SourceResistance | None = Field(
        default=None,
        description="The resistance of the contact line plus the return. A site with substations needs it.",
    )


class StopRow(Row):
    """A row for each place where trains stop. Each platform is a stop."""

    stop: str = Field(description="The stop's name.")
    position_m: Chainage = Field(description="Its chainage.")
    station: str = Field(
        default="",
        description="The station that groups this platform with others. Without it, the station has the "
        "stop's name.",
    )
    kind: Annotated[StopKind, Lowercase] = Field(
        default=StopKind.PLATFORM, description="Only a `platform` has passengers."
    )
    dwell_s: Dwell = Field(description="The dwell that `[service]` allows here.")
    min_dwell_s: Dwell = Field(description="The least dwell that is possible here.")
    berths: Annotated[int, Field(ge=1, le=1000)] = Field(
        default=1, description="The number of trains that the stop holds at once."
    )


class LegRow(Row):
    """A row for each way from one stop straight to another. A leg is at least 10 m long."""

    from_stop: str = Field(description="The stop that the leg leaves.")
    to_stop: str = Field(description="The stop that it reaches.")
    track: str = Field(description="The track that it runs on.")
    from_m: Chainage | None = Field(
        default=None,
        description="Where it starts, if the track's chainage differs from the stop's `position_m`.",
    )
    to_m: Chainage | None = Field(
        default=None,
        description="Where it ends, if the track's chainage differs from the stop's `position_m`.",
    )
    passengers: Annotated[Number, Field(ge=0, le=10_000)] = Field(
        default=0, description="The passengers on board, who add to the train's mass."
    )


class RouteRow(Row):
    """A row for each call of each route, in order. A route calls at a stop once, or ends where it began."""

    route: str = Field(description="The route's name.")
    stop: str = Field(description="The stop. A leg must lead to it from the call before.")


class StepRow(Row):
    """A row of a profile along the line."""

    track: str = Field(description="The track that the value applies to.")
    start_m: Chainage = Field(
        description="The value holds from here towards rising chainage, up to the track's next row."
    )


class GradientRow(StepRow):
    """A row for each change of gradient."""

    gradient_percent: Annotated[Number, Field(ge=-15, le=15)] = Field(
        description="A positive gradient climbs towards rising chainage, whichever way trains run."
    )


class CurveRow(StepRow):
    """A row for each change of curvature."""

    radius_m: Annotated[Number, Field(ge=0, le=1e10)] = Field(
        description="The radius of the curve, or 0 for straight track."
    )


class SpeedLimitRow(StepRow):
    """A row for each change of the permanent speed limit."""

    speed_km_h: Annotated[Number, Field(ge=1, le=10_000)] = Field(
        description="The limit, which binds until the train's tail has left it."
    )


class EffortRow(Row):
    """The train's forces by speed, joined by straight lines. The limits of `[train]` still apply."""

    speed_km_h: Annotated[Number, Field(ge=0, le=10_000)] = Field(description="The speed of this point.")
    traction_kn: CellForce | None = Field(default=None, description="The tractive effort at this speed.")
    electric_braking_kn: CellForce | None = Field(
        default=None, description="The force of the electric brake at this speed."
    )


class CallRow(Row):
    """A row for each call of a listed timetable, with each trip's calls in order."""

    trip: str = Field(description="The trip's name.")
    train: str = Field(
        description="The train that works the trip. A train starts each trip where its last one ended."
    )
    route: str = Field(
        default="",
        description="A label, which need not be in `routes.csv`. The route `empty` carries no passengers "
        "and is not exported.",
    )
    stop: str = Field(description="The stop. A leg must lead to it from the call before.")
    arrival: ClockTime = Field(description="The time of arrival.")
    departure: ClockTime = Field(description="The time of departure.")
    gtfs_sequence: Annotated[int, Field(ge=0, le=2**32 - 1)] | None = Field(
        default=None, description="The call's `stop_sequence` in a GTFS feed."
    )
    gtfs_stop: str = Field(default="", description="The call's `stop_id` in a GTFS feed.")
    published_departure: ClockTime | None = Field(
        default=None,
        description="The feed's departure time, or its arrival time at a trip's last platform. Without it, "
        "the call's own time is used.",
    )


class StationRow(Row):
    """A row for each station whose place is known. `import gtfs` writes this table."""

    station: str = Field(description="A station of `stops.csv`.")
    latitude: Annotated[float, BeforeValidator(_degrees), Field(ge=-90, le=90)] = Field(
        description="Its latitude, in degrees."
    )
    longitude: Annotated[float, BeforeValidator(_degrees), Field(ge=-180, le=180)] = Field(
        description="Its longitude, in degrees."
    )


class GtfsStopRow(Row):
    """A row for each stop and parent station of a GTFS feed. `import gtfs` writes this table."""

    gtfs_stop: str = Field(description="The `stop_id` in the feed.")
    station: str = Field(description="The station of `stops.csv` that it belongs to.")


class SubstationRow(Row):
    """A row for each rectifier substation."""

    substation: str = Field(description="The substation's name.")
    position_m: Chainage = Field(description="Its chainage.")
    tracks: str = Field(
        default="",
        description="The tracks that it feeds, with `/` between. Without them, it feeds all that pass "
        "`position_m`.",
    )
    no_load_v: CellVoltage = Field(
        description="Its no-load voltage, which must be below `power.cutback_start_v`."
    )
    resistance_ohm: SourceResistance = Field(
        description="The rectifier's internal resistance, or that of all its rectifiers in parallel."
    )
    feeder_ohm: Resistance = Field(default=0, description="The resistance of each feeder.")
    inverter_v: CellVoltage | None = Field(
        default=None,
        description="Above this voltage an inverter takes current back. Without it, there is no inverter.",
    )
    inverter_ohm: SourceResistance | None = Field(
        default=None, description="The inverter's resistance, if it differs from `resistance_ohm`."
    )
    in_service: Flag = Field(
        default=True,
        description="Whether the rectifier is in service. If it is not, its busbar still joins the tracks.",
    )
    open_feeders: str = Field(default="", description="The tracks whose feeder is open, with `/` between.")


class TieRow(Row):
    """A row for each electrical tie between two tracks."""

    tie: str = Field(description="The tie's name.")
    track: str = Field(description="The track at one end.")
    position_m: Chainage = Field(description="The chainage of that end.")
    other_track: str = Field(description="The track at the other end.")
    other_position_m: Chainage | None = Field(
        default=None, description="The chainage of the other end, if it differs from `position_m`."
    )
    resistance_ohm: Resistance = Field(default=0, description="The tie's resistance.")
    closed: Flag = Field(default=True, description="Whether the tie conducts.")


class SectionBreakRow(Row):
    """A row for each gap in the contact line."""

    track: str = Field(description="The track that has the gap.")
    position_m: Chainage = Field(description="The chainage of the gap.")
    closed: Flag = Field(default=False, description="Whether the gap is bridged.")


class LinkRow(Row):
    """A row for each device that the daemon reads a substation from."""

    substation: str = Field(description="A substation of `substations.csv`.")
    link: str = Field(default="", description="The link's name, where its substation has several.")
    protocol: Annotated[str, Lowercase] = Field(
        description="`iec61850`, `modbus`, `opcua`, or a protocol from a package of your own."
    )
    host: Host = Field(description="The device's host name or IP address.")
    port: Port = Field(description="The device's port.")
    security: Annotated[Security, Lowercase] = Field(
        description="It must be the same for all links to one host and port. Modbus has only `none`."
    )
    user: str = Field(
        default="",
        description="OPC UA only: the user on an encrypted link. It needs one of the next two columns.",
    )
    password_file: str = Field(default="", description="OPC UA only: the file that holds the password.")
    password_env: VariableName = Field(
        default="", description="OPC UA only: the environment variable that holds the password."
    )
    report: str = Field(
        default="",
        description="IEC 61850 only: a report control block, such as `SS1LD0/LLN0.RP.urcb01`, with `.BR.` "
        "for a buffered one. Without it, the link polls.",
    )
    unit_id: Annotated[int, Field(ge=0, le=255)] = Field(
        default=1, description="Modbus only: the unit identifier."
    )
    framing: Annotated[Framing, Lowercase] = Field(
        default=Framing.TCP,
        description="Modbus only: `rtu` is for a serial server that passes frames on as they are.",
    )
    osi: str = Field(
        default="",
        description="IEC 61850 only: the device's OSI address, as far as it differs from "
        "`TSEL=0001 SSEL=0001 PSEL=00000001 AP-Title=1.1.1.999.1 AE-Qualifier=12`.",
    )
    stuck_s: Annotated[Number, Field(ge=0, le=86_400)] | None = Field(
        default=None,
        description="The device is stuck once all its values have stood still for this long under load; 0 "
        "means never. Without it the time is 30 s, or never if its load is known to have a deadband.",
    )


class PointRow(Row):
    """A row for each value that is read from a substation."""

    substation: str = Field(description="A substation of `links.csv`.")
    link: str = Field(default="", description="Which of its links gives the value, if it has several.")
    rectifier: str = Field(
        default="", description="The rectifier of `rectifiers.csv` that the value is of, if any."
    )
    feeder: str = Field(default="", description="The feeder of `feeders.csv` that a `breaker` is of, if any.")
    quantity: Annotated[
        Literal["voltage", "current", "power", "energy", "breaker", "quality", "time"], Lowercase
    ] = Field(description="What the value is.")
    address: str = Field(description="Where the device keeps it, in the protocol's own form.")
    unit: str = Field(
        default="", description="The unit of the value, such as `kV`. A `breaker` and a `quality` have none."
    )
    scale: Annotated[Number, Field(ge=-1e15, le=1e15)] = Field(
        default=1, description="The value in `unit` is the number on the wire times this."
    )
    type: Annotated[ModbusType, Lowercase] = Field(
        default="float32", description="Modbus only: how the registers encode the number."
    )
    word_order: Annotated[WordOrder, Lowercase] = Field(
        default="big", description="Modbus only: `little` puts the low word first."
    )
    not_available: str = Field(
        default="",
        description="The values on the wire that mean no value, with `/` between, such as `0x8000/0xFFFF`.",
    )
    bit: Annotated[int, Field(ge=0, le=63)] | None = Field(
        default=None,
        description="The lowest bit of the word that holds the value. Bit 0 is the least significant.",
    )
    bit_count: Annotated[int, Field(ge=1, le=64)] = Field(
        default=1, description="How many bits hold it, from `bit` upwards."
    )
    values: str = Field(
        default="",
        description="What the values of a `breaker` or a `quality` mean, such as `1=open/2=closed`. Any "
        "other is invalid.",
    )
    invert: Flag = Field(
        default=False, description="Whether 0 and 1 change places, in a `breaker` or a `quality`."
    )
    wraps_at: Annotated[Number, Field(ge=2, le=2.0**64)] | None = Field(
        default=None,
        description="The number on the wire at which an `energy` is back at 0, such as 65536 or 1000000.",
    )
