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
from metropace.railway.settings.regulation import Section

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
Price = Annotated[float, Field(ge=0, le=1e9)]  # in any currency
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
    format: Annotated[int, Field(ge=1, le=FORMAT)]
    name: Annotated[PlainText, Field(min_length=1)]
    timezone: str = "UTC"

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as America/Sao_Paulo") from None
        return name


class Train(Section):
    mass_t: Annotated[float, Field(gt=0, le=20_000)]  # the bound catches kilograms
    length_m: Annotated[float, Field(ge=0, le=5000)]
    top_speed_km_h: Annotated[float, Field(ge=1, le=1000)]
    rotating_allowance_percent: Annotated[float, Field(ge=0, le=100)] = 0
    passenger_mass_kg: Annotated[float, Field(ge=0, le=500)] = 70
    acceleration_m_s2: Acceleration | None = None
    braking_m_s2: Acceleration | None = None
    traction_kn: Annotated[float, Field(gt=0, le=1e6)] | None = None
    traction_kw: TrainPower | None = None
    electric_braking_kn: Force | None = None
    electric_braking_kw: Annotated[float, Field(gt=0, le=1e7)] | None = None
    friction_braking_kn: Force | None = None
    resistance_kn: Annotated[float, Field(ge=0, le=10_000)]
    resistance_kn_per_km_h: Annotated[float, Field(ge=0, le=100)] = 0
    resistance_kn_per_km_h2: Annotated[float, Field(ge=0, le=10)] = 0
    curve_resistance_m: Annotated[float, Field(ge=0, le=100)] = 0
    traction_efficiency: Annotated[float, Field(ge=0.05, le=1)] = 0.85
    regeneration_efficiency: Annotated[float, Field(ge=0, le=1)] = 0.85
    min_regeneration_km_h: Annotated[float, Field(ge=0, le=1000)] = 0
    auxiliary_kw: Annotated[float, Field(ge=0, le=20_000)] = 0

    @model_validator(mode="after")
    def _braking_is_bounded(self) -> Self:
        if self.braking_m_s2 is None and self.friction_braking_kn is None:
            raise ValueError("needs braking_m_s2 or friction_braking_kn")
        return self


class Power(Section):
    cutback_start_v: Voltage
    cutback_end_v: Voltage
    current_limit_start_v: Voltage | None = None
    current_limit_end_v: Voltage | None = None
    min_voltage_v: VoltageLimit | None = None
    max_voltage_v: VoltageLimit | None = None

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
    routes: Annotated[tuple[str, ...], Field(min_length=1)]
    trains: Annotated[int, Field(ge=1, le=1000)]
    start: ClockTime
    end: ClockTime
    margin_percent: Annotated[float, Field(ge=0, le=200)] = 4

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start; past midnight, count on, as in 25:00")
        if self.end - self.start > LONGEST_SERVICE_S:
            raise ValueError(f"end must be within {LONGEST_SERVICE_S // 3600} hours of start")
        return self


class Ats(Section):
    host: Host = LOOPBACK
    port: Port
    adapter: str = "opcua"
    security: Security
    user: PlainText = ""
    password_file: PlainText = ""
    password_env: VariableName = ""


class RealtimeAts(Section):
    adapter: str
    sources: Annotated[tuple[Annotated[PlainText, Field(min_length=1)], ...], Field(min_length=1)]
    poll_s: Annotated[float, Field(ge=1, le=600)] = RealtimeLink.poll_s
    stale_s: Annotated[float, Field(ge=1, le=3600)] = RealtimeLink.stale_s
    max_mb: Annotated[float, Field(gt=0, le=256)] = RealtimeLink.largest_bytes / 2**20
    key_file: PlainText = ""
    key_env: VariableName = ""
    key_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")] = RealtimeLink.key_header
    key_parameter: PlainText = ""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_order("poll_s", "stale_s")
        if self.key_file and self.key_env:
            raise ValueError("give either key_file or key_env, not both")
        return self


class Gtfs(Section):
    date: Annotated[datetime.date, BeforeValidator(_day)]
    routes: Annotated[tuple[PlainText, ...], Field(min_length=1)]


class SiteSecurity(Section):
    certificate_file: PlainText = ""
    key_file: PlainText = ""
    trust_simulators: bool = False

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if bool(self.certificate_file) != bool(self.key_file):
            raise ValueError("certificate_file and key_file go together")
        return self


class Mode(StrEnum):
    SHADOW = "shadow"  # decide, and send nothing
    LIVE = "live"


class Daemon(Section):
    controller: str | None = None
    mode: Mode = Mode.SHADOW
    host: Host = LOOPBACK
    port: Port = 9464
    state_folder: PlainText = ""  # for the journal, keys and certificates
    security: Literal["none", "encrypted"] | None = None  # of HTTP; encrypted unless `host` is loopback
    certificate_file: PlainText = ""
    key_file: PlainText = ""

    @model_validator(mode="after")
    def _a_pair(self) -> Self:
        if bool(self.certificate_file) != bool(self.key_file):
            raise ValueError("certificate_file and key_file go together")
        return self


class Journal(Section):
    keep_days: Annotated[float, Field(gt=0, le=1e6)] = 30
    max_mb: Annotated[float, Field(ge=1, le=1e9)] = 4000


class Standby(Section):
    endpoints: Annotated[tuple[Endpoint, ...], Field(min_length=1)]
    security: Security
    group: Annotated[str, Field(pattern=r"^[\w.-]{1,100}$")] = "metropace"
    lease_s: Annotated[int, Field(ge=2, le=60)] = 2  # etcd grants no less
    ca_file: PlainText = ""
    certificate_file: PlainText = ""
    key_file: PlainText = ""


class Rates(Section):
    currency: PlainText = ""
    price_per_kwh: Price | None = None
    co2e_kg_per_kwh: Emission | None = None
    price_per_minute: Price | None = None  # of one train's delay: its crew and its stock
    carrier: Literal["electric", "diesel"] = "electric"
    kwh_per_l: Annotated[float, Field(ge=1, le=20)] = 10.2
    price_per_l: Price | None = None
    co2e_kg_per_l: Emission | None = None

    @model_validator(mode="after")
    def _litres_are_of_diesel(self) -> Self:
        if self.carrier != "diesel" and (self.price_per_l, self.co2e_kg_per_l) != (None, None):
            raise ValueError('price_per_l and co2e_kg_per_l need carrier = "diesel"')
        return self


class TrackRow(Row):
    track: str
    start_m: Chainage
    end_m: Chainage
    resistance_ohm_km: SourceResistance | None = None


class StopRow(Row):
    stop: str
    position_m: Chainage
    station: str = ""
    kind: Annotated[StopKind, Lowercase] = StopKind.PLATFORM
    dwell_s: Dwell
    min_dwell_s: Dwell
    berths: Annotated[int, Field(ge=1, le=1000)] = 1


class LegRow(Row):
    from_stop: str
    to_stop: str
    track: str
    from_m: Chainage | None = None
    to_m: Chainage | None = None
    passengers: Annotated[Number, Field(ge=0, le=10_000)] = 0


class RouteRow(Row):
    route: str
    stop: str


class StepRow(Row):
    track: str
    start_m: Chainage


class GradientRow(StepRow):
    gradient_percent: Annotated[Number, Field(ge=-15, le=15)]


class CurveRow(StepRow):
    radius_m: Annotated[Number, Field(ge=0, le=1e10)]


class SpeedLimitRow(StepRow):
    speed_km_h: Annotated[Number, Field(ge=1, le=10_000)]


class EffortRow(Row):
    speed_km_h: Annotated[Number, Field(ge=0, le=10_000)]
    traction_kn: CellForce | None = None
    electric_braking_kn: CellForce | None = None


class CallRow(Row):
    trip: str
    train: str
    route: str = ""
    stop: str
    arrival: ClockTime
    departure: ClockTime
    gtfs_sequence: Annotated[int, Field(ge=0, le=2**32 - 1)] | None = None
    gtfs_stop: str = ""
    published_departure: ClockTime | None = None


class StationRow(Row):
    station: str
    latitude: Annotated[float, BeforeValidator(_degrees), Field(ge=-90, le=90)]
    longitude: Annotated[float, BeforeValidator(_degrees), Field(ge=-180, le=180)]


class GtfsStopRow(Row):
    gtfs_stop: str
    station: str


class SubstationRow(Row):
    substation: str
    position_m: Chainage
    tracks: str = ""
    no_load_v: CellVoltage
    resistance_ohm: SourceResistance
    feeder_ohm: Resistance = 0
    inverter_v: CellVoltage | None = None
    inverter_ohm: SourceResistance | None = None
    in_service: Flag = True
    open_feeders: str = ""


class TieRow(Row):
    tie: str
    track: str
    position_m: Chainage
    other_track: str
    other_position_m: Chainage | None = None
    resistance_ohm: Resistance = 0
    closed: Flag = True


class SectionBreakRow(Row):
    track: str
    position_m: Chainage
    closed: Flag = False


class LinkRow(Row):
    substation: str
    protocol: Annotated[Protocol, Lowercase]
    host: Host
    port: Port
    security: Annotated[Security, Lowercase]
    user: str = ""
    password_file: str = ""
    password_env: VariableName = ""
    report: str = ""
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1


class PointRow(Row):
    substation: str
    quantity: Annotated[
        Literal["voltage", "current", "power", "energy", "breaker", "quality", "time"], Lowercase
    ]
    address: str
    unit: str = ""
    scale: Annotated[Number, Field(ge=-1e15, le=1e15)] = 1
    type: Annotated[ModbusType, Lowercase] = "float32"
    word_order: Annotated[WordOrder, Lowercase] = "big"
