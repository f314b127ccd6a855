"""The site format: the tables of `site.toml`, and the columns of each CSV file."""

import datetime
import ipaddress
import re
from enum import StrEnum
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from metropace.config.files.tables import Flag, Lowercase, Number, Row
from metropace.config.files.text import ClockTime, PlainText
from metropace.config.links import LOOPBACK, ModbusType, Protocol, RealtimeLink, WordOrder
from metropace.railway.line import StopKind
from metropace.railway.settings.regulation import Price, Section

FORMAT = 1
LONGEST_SERVICE_S = 48 * 3600


def _host(text: str) -> str:
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?", text):
        try:
            ipaddress.IPv6Address(text)
        except ValueError:
            raise ValueError(f"{text!r} is not a host name or an IP address; the port goes apart") from None
    return text


def _endpoint(text: str) -> str:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and 0 < int(port) < 65536) or "/" in host:
        raise ValueError(f"{text!r} is not a host and port such as 127.0.0.1:2379")
    _host(host.strip("[]"))
    return text


def _variable(text: str) -> str:
    if text and not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", text):  # not quoted: it may be the password
        raise ValueError("must be the name of an environment variable, such as ATS_PASSWORD")
    return text


def _day(value: object) -> object:
    try:
        return datetime.date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"{str(value)[:60]!r} is not a date such as 2026-01-07") from None


def _degrees(cell: object) -> object:
    """No angle has thousands, so a comma or a point is the decimal mark."""
    return cell.replace(",", ".").replace("−", "-") if isinstance(cell, str) else cell


VariableName = Annotated[str, AfterValidator(_variable)]
Host = Annotated[str, AfterValidator(_host)]
Endpoint = Annotated[str, AfterValidator(_endpoint)]
Port = Annotated[int, Field(ge=1, le=65535)]
# The ranges lie far outside any real railway. They catch a wrong unit, and keep the arithmetic sound.
Acceleration = Annotated[float, Field(ge=0.01, le=100)]
Force = Annotated[float, Field(ge=0, le=1e6)]  # kN. A large figure may stand for "no limit"
TrainPower = Annotated[float, Field(ge=1, le=1e7)]  # kW
Voltage = Annotated[float, Field(ge=10, le=100_000)]  # the lower bound catches kilovolts
VoltageLimit = Annotated[float, Field(gt=0, le=1e6)]
Emission = Annotated[float, Field(ge=0, le=1000)]
Dwell = Annotated[Number, Field(ge=0, le=86_400)]
CellVoltage = Annotated[Number, Field(ge=10, le=100_000)]
CellForce = Annotated[Number, Field(ge=0, le=1e6)]
Resistance = Annotated[Number, Field(ge=0, le=1e6)]
SourceResistance = Annotated[Number, Field(ge=1e-9, le=100)]
Amount = Annotated[Number, Field(ge=0)]
Chainage = Annotated[Number, Field(ge=-1e7, le=1e7)]
Security = Literal["none", "encrypted"]  # stated on each link, so that an open one is always a choice


class Heading(Section):
    """The keys above the first table."""

    format: Annotated[int, Field(ge=1, le=FORMAT)] = Field(description="The version of the site format.")
    name: Annotated[PlainText, Field(min_length=1)] = Field(
        description="The line's name, as tables, logs and reports show it."
    )
    timezone: str = Field(
        default="UTC", description="The time zone of the service day, such as `America/Sao_Paulo`."
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as America/Sao_Paulo") from None
        return name


class Train(Section):
    """The rolling stock. All trains are alike, and forces and powers are those at the wheel."""

    # The bound catches kilograms.
    mass_t: Annotated[float, Field(gt=0, le=20_000)] = Field(
        description="The mass without the passengers of `legs.csv`."
    )
    length_m: Annotated[float, Field(ge=0, le=5000)] = Field(description="The length of the train.")
    top_speed_km_h: Annotated[float, Field(ge=1, le=1000)] = Field(description="The top speed.")
    rotating_allowance_percent: Annotated[float, Field(ge=0, le=100)] = Field(
        default=0, description="The allowance for rotating masses, as a share of `mass_t`."
    )
    passenger_mass_kg: Annotated[float, Field(ge=0, le=500)] = Field(
        default=70, description="The mass of one passenger."
    )
    acceleration_m_s2: Acceleration | None = Field(
        default=None, description="A limit on acceleration, net of resistance and gradient."
    )
    braking_m_s2: Acceleration | None = Field(
        default=None,
        description="A limit on braking, net of resistance and gradient. Give this key or "
        "`friction_braking_kn`.",
    )
    traction_kn: Annotated[float, Field(gt=0, le=1e6)] | None = Field(
        default=None, description="The greatest tractive effort. It is required unless `effort.csv` gives it."
    )
    traction_kw: TrainPower | None = Field(default=None, description="A limit on the traction power.")
    electric_braking_kn: Force | None = Field(
        default=None,
        description="The greatest force of the electric brake. Without it, here or in `effort.csv`, the "
        "train has no electric brake.",
    )
    electric_braking_kw: Annotated[float, Field(gt=0, le=1e7)] | None = Field(
        default=None, description="A limit on the power of the electric brake."
    )
    friction_braking_kn: Force | None = Field(
        default=None, description="A limit on the force of the friction brake."
    )
    resistance_kn: Annotated[float, Field(ge=0, le=10_000)] = Field(
        description="The term a of the running resistance a + b v + c v², with v in km/h."
    )
    resistance_kn_per_km_h: Annotated[float, Field(ge=0, le=100)] = Field(
        default=0, description="The term b of the running resistance."
    )
    resistance_kn_per_km_h2: Annotated[float, Field(ge=0, le=10)] = Field(
        default=0, description="The term c of the running resistance."
    )
    curve_resistance_m: Annotated[float, Field(ge=0, le=100)] = Field(
        default=0, description="Divided by a curve's radius, it gives the equivalent rise per metre."
    )
    traction_efficiency: Annotated[float, Field(ge=0.05, le=1)] = Field(
        default=0.85,
        description="The efficiency from pantograph to wheel, or from tank to wheel for diesel stock.",
    )
    regeneration_efficiency: Annotated[float, Field(ge=0, le=1)] = Field(
        default=0.85, description="The efficiency from wheel to pantograph."
    )
    min_regeneration_km_h: Annotated[float, Field(ge=0, le=1000)] = Field(
        default=0, description="The speed below which nothing is regenerated."
    )
    auxiliary_kw: Annotated[float, Field(ge=0, le=20_000)] = Field(
        default=0, description="The power that a train draws all the time that it is in service."
    )

    @model_validator(mode="after")
    def _braking_is_bounded(self) -> Self:
        if self.braking_m_s2 is None and self.friction_braking_kn is None:
            raise ValueError("needs braking_m_s2 or friction_braking_kn")
        return self


class Power(Section):
    """How a train responds to the voltage at its pantograph. A site with substations needs this table."""

    cutback_start_v: Voltage = Field(description="A braking train returns all its power up to this voltage.")
    cutback_end_v: Voltage = Field(description="A braking train returns no power at this voltage.")
    current_limit_start_v: Voltage | None = Field(
        default=None,
        description="A train gets all that it asks for down to this voltage. Without this key and the next, "
        "trains do not limit their current.",
    )
    current_limit_end_v: Voltage | None = Field(
        default=None, description="A train gets no power at this voltage."
    )
    min_voltage_v: VoltageLimit | None = Field(
        default=None, description="The time spent below this voltage is reported, not prevented."
    )
    max_voltage_v: VoltageLimit | None = Field(
        default=None, description="The time spent above this voltage is reported, not prevented."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_voltage_v", "max_voltage_v")
        if (self.current_limit_start_v is None) != (self.current_limit_end_v is None):
            raise ValueError("current_limit_start_v and current_limit_end_v go together")
        ramp = (
            self.current_limit_end_v,
            self.current_limit_start_v,
            self.cutback_start_v,
            self.cutback_end_v,
        )
        if (given := [volts for volts in ramp if volts]) != sorted(set(given)):
            raise ValueError(
                "must hold current_limit_end_v < current_limit_start_v < cutback_start_v < cutback_end_v"
            )
        return self


class RegularService(Section):
    """An evenly spaced fleet that works one cycle of routes. It stands in for `timetable.csv`."""

    routes: Annotated[tuple[str, ...], Field(min_length=1)] = Field(
        description="The cycle. Each route starts where the one before it ends, and the last ends where the "
        "first starts."
    )
    trains: Annotated[int, Field(ge=1, le=1000)] = Field(description="The size of the fleet.")
    start: ClockTime = Field(
        description="The start of the service, when the fleet is already spread over the line."
    )
    end: ClockTime = Field(
        description="The end, at most 48 hours later. A trip that starts before it is finished."
    )
    margin_percent: Annotated[float, Field(ge=0, le=200)] = Field(
        default=4, description="The margin that the timetable adds to each flat-out running time."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start; past midnight, count on, as in 25:00")
        if self.end - self.start > LONGEST_SERVICE_S:
            raise ValueError(f"end must be within {LONGEST_SERVICE_S // 3600} hours of start")
        return self


class Ats(Section):
    """The link to the automatic train supervision (ATS). A live daemon and the simulators need it."""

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


class RealtimeAts(Section):
    """With a GTFS-Realtime feed as the ATS, `[ats]` has these keys instead."""

    adapter: str = Field(description="It must be `gtfs-realtime`.")
    sources: Annotated[tuple[Annotated[PlainText, Field(min_length=1)], ...], Field(min_length=1)] = Field(
        description="The feed's addresses, or else recorded files and folders. Write no API key into an "
        "address, because the journal keeps a copy of `site.toml`."
    )
    poll_s: Annotated[float, Field(ge=1, le=600)] = Field(
        default=RealtimeLink.poll_s, description="The time between two fetches."
    )
    stale_s: Annotated[float, Field(ge=1, le=3600)] = Field(
        default=RealtimeLink.stale_s,
        description="The age at which a message or a vehicle position is no longer used.",
    )
    max_mb: Annotated[float, Field(gt=0, le=256)] = Field(
        default=RealtimeLink.largest_bytes / 2**20,
        description="The size of the largest message that is read.",
    )
    key_file: PlainText = Field(
        default="",
        description="The file that holds the API key. A key needs `https`, except on loopback, and no "
        "redirection is followed with it.",
    )
    key_env: VariableName = Field(
        default="", description="The environment variable that holds the API key, in place of a file."
    )
    key_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")] = Field(
        default=RealtimeLink.key_header, description="The HTTP header that carries the key."
    )
    key_parameter: PlainText = Field(
        default="", description="A query parameter that carries the key in place of the header."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_order("poll_s", "stale_s")
        if self.key_file and self.key_env:
            raise ValueError("give either key_file or key_env, not both")
        return self


class Gtfs(Section):
    """The part of a GTFS feed that the site was made from. `import gtfs` writes this table."""

    date: Annotated[datetime.date, BeforeValidator(_day)] = Field(
        description="The service day that was imported, such as `2026-01-07`."
    )
    routes: Annotated[tuple[PlainText, ...], Field(min_length=1)] = Field(
        description="The `route_id` of each route that was imported."
    )


class SiteSecurity(Section):
    """The daemon's identity on its encrypted links."""

    certificate_file: PlainText = Field(
        default="",
        description="The daemon's own certificate, in PEM or DER. Without it, a pair is made on the first "
        "start.",
    )
    key_file: PlainText = Field(default="", description="The certificate's key, with no passphrase.")
    trust_simulators: bool = Field(
        default=False, description="Whether to trust this site's simulators on loopback links."
    )

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if bool(self.certificate_file) != bool(self.key_file):
            raise ValueError("certificate_file and key_file go together")
        return self


class Mode(StrEnum):
    SHADOW = "shadow"  # decide, and send nothing
    LIVE = "live"


class Daemon(Section):
    """The live daemon and its HTTP server."""

    controller: str | None = Field(
        default=None, description="The controller's name. Without it, the controller is `full`."
    )
    mode: Mode = Field(
        default=Mode.SHADOW, description="In `shadow` mode the daemon decides but sends nothing."
    )
    host: Host = Field(
        default=LOOPBACK, description="The address at which the console, the API and `/metrics` are served."
    )
    port: Port = Field(default=9464, description="The port at which they are served.")
    state_folder: PlainText = Field(
        default="",
        description="The folder for the stored state, the journal, the keys and the trust list. Without it, "
        "each site has a folder in `$XDG_STATE_HOME/metropace`, or else in "
        "`~/.local/state/metropace`.",
    )
    security: Literal["none", "encrypted"] | None = Field(
        default=None,
        description="Whether HTTP is encrypted. Without this key it is, unless `host` is loopback.",
    )
    certificate_file: PlainText = Field(
        default="", description="The certificate for HTTPS, in PEM. Without it, the self-signed pair is used."
    )
    key_file: PlainText = Field(default="", description="That certificate's key, in PEM.")

    @model_validator(mode="after")
    def _a_pair(self) -> Self:
        if bool(self.certificate_file) != bool(self.key_file):
            raise ValueError("certificate_file and key_file go together")
        return self


class Journal(Section):
    """How much the journal keeps. The oldest records go when either limit is passed."""

    keep_days: Annotated[float, Field(gt=0, le=1e6)] = Field(
        default=30, description="The age of the oldest record that is kept."
    )
    max_mb: Annotated[float, Field(ge=1, le=1e9)] = Field(
        default=4000, description="The greatest size of the journal."
    )


class Standby(Section):
    """The election of a leader among several daemons, through etcd. Without it the daemon runs alone."""

    endpoints: Annotated[tuple[Endpoint, ...], Field(min_length=1)] = Field(
        description="The etcd servers, each as `HOST:PORT`."
    )
    security: Security = Field(description="Whether the link to etcd uses TLS.")
    group: Annotated[str, Field(pattern=r"^[\w.-]{1,100}$")] = Field(
        default="metropace", description="The daemons of one group elect one leader."
    )
    lease_s: Annotated[int, Field(ge=2, le=60)] = Field(
        default=2, description="The length of the leader's lease. etcd grants no less than 2 s."
    )
    ca_file: PlainText = Field(
        default="",
        description="The certificate of the authority that vouches for etcd. Without it, the system's "
        "authorities are used.",
    )
    certificate_file: PlainText = Field(
        default="", description="The certificate that the daemon shows to etcd."
    )
    key_file: PlainText = Field(default="", description="That certificate's key.")


class Rates(Section):
    """Prices and emissions, for reports. Only `study restrictions` reads the keys for delay and diesel."""

    currency: PlainText = Field(default="", description="The name of the currency, such as `EUR`.")
    price_per_kwh: Price | None = Field(default=None, description="The price of electricity.")
    co2e_kg_per_kwh: Emission | None = Field(default=None, description="The emissions of electricity.")
    price_per_minute: Price | None = Field(
        default=None, description="The price of one train's delay, for its crew and its stock."
    )
    carrier: Literal["electric", "diesel"] = Field(
        default="electric",
        description="With `diesel`, kWh are those of fuel, litres are shown, and nothing is regenerated.",
    )
    kwh_per_l: Annotated[float, Field(ge=1, le=20)] = Field(
        default=10.2, description="The energy in a litre of diesel."
    )
    price_per_l: Price | None = Field(
        default=None, description="The price of diesel, in place of `price_per_kwh`."
    )
    co2e_kg_per_l: Emission | None = Field(
        default=None, description="The emissions of diesel, in place of `co2e_kg_per_kwh`."
    )

    @model_validator(mode="after")
    def _litres_are_of_diesel(self) -> Self:
        if self.carrier != "diesel" and (self.price_per_l, self.co2e_kg_per_l) != (None, None):
            raise ValueError('price_per_l and co2e_kg_per_l need carrier = "diesel"')
        return self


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
    resistance_ohm: SourceResistance = Field(description="The rectifier's internal resistance.")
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
    """A row for each substation that the daemon reads."""

    substation: str = Field(description="A substation of `substations.csv`.")
    protocol: Annotated[Protocol, Lowercase] = Field(description="The protocol that its device speaks.")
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


class PointRow(Row):
    """A row for each value that is read from a substation."""

    substation: str = Field(description="A substation of `links.csv`.")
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
