"""The tables of `site.toml`. `columns` has those of the CSV files."""

import datetime
import ipaddress
import re
from enum import StrEnum
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from metropace.config.files.text import ClockTime, PlainText
from metropace.config.links import LOOPBACK, RealtimeLink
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
        default=4, description="The margin that the timetable adds to each leg's time on its fastest level."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start; past midnight, count on, as in 25:00")
        if self.end - self.start > LONGEST_SERVICE_S:
            raise ValueError(f"end must be within {LONGEST_SERVICE_S // 3600} hours of start")
        return self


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
    user: PlainText = Field(
        default="", description="The user, where etcd has access control. It needs one of the next two keys."
    )
    password_file: PlainText = Field(default="", description="The file that holds the password.")
    password_env: VariableName = Field(
        default="", description="The environment variable that holds the password."
    )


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
