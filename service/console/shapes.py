"""The JSON that the console reads. Times are seconds of the ATS's service day, and ages are plant seconds.

The API's OpenAPI description publishes these classes, with their names and docstrings.
"""

from typing import Literal

from typing_extensions import TypedDict

Traction = Literal["drawing", "regenerating", "coasting", "standing", "unknown"]
ReadingQuality = Literal["good", "questionable", "invalid", "stale", "missing"]


class Place(TypedDict):
    """On the schematic, which is not to scale: neighbouring stations are about one column apart."""

    column: float
    row: float


class StationView(Place):
    """A station with platforms."""

    name: str


class StopView(Place):
    """A platform, reversal, siding or depot."""

    id: str
    station: str
    kind: str


class LegView(TypedDict):
    """The way from one stop to the next, with its chainages."""

    from_stop: str
    to_stop: str
    track: str
    from_m: float
    to_m: float


class TrackView(TypedDict):
    """A track, with the chainages of its ends."""

    id: str
    start_m: float
    end_m: float


class SubstationSite(TypedDict):
    """A substation as the site describes it. Without a link it has no readings."""

    name: str
    place: Place | None
    no_load_v: float
    in_service: bool
    linked: bool
    limit_kw: float | None


class CorridorStation(TypedDict):
    """A station, and its distance from the first of its corridor."""

    name: str
    distance_m: float


class LimitsView(TypedDict):
    """The site's settings, before any operator's."""

    has_timetable: bool
    stale_s: float
    late_s: float
    command_lifetime_s: float
    levels: int
    aim: str
    energy_priority: float
    line_limit_kw: float | None
    lowest_v: float | None
    highest_v: float | None


class ConsoleLine(TypedDict):
    """What does not change while the daemon runs. A corridor is a branch with its trunk."""

    site: str
    timezone: str
    stations: list[StationView]
    stops: list[StopView]
    legs: list[LegView]
    tracks: list[TrackView]
    corridors: list[list[CorridorStation]]
    substations: list[SubstationSite]
    limits: LimitsView


class CommandView(TypedDict):
    """The last one decided, for the next departure or else the run in progress. Level 0 is fastest.

    Where `sets_departure` or `sets_level` is false, that part has no effect, and its value is the ATS's own.
    """

    stop: str
    earliest_departure_s: float
    level: int
    reason: str
    sent: bool
    in_progress: bool
    sets_departure: bool
    sets_level: bool


class UncertaintyView(TypedDict):
    """An estimated train's place and arrival are right within these, either way."""

    position_m: float
    arrival_s: float
    departure_seen: bool


class ConsoleTrain(TypedDict):
    """A reported train. With a `doubt`, it gets no new command, and is shown where it was last believed.

    It stands at `stop`, or has covered `share` of the way there from `from_stop`. A positive delay is late.
    `delay_s` is against the plan, or against the ATS's timetable while nothing is sent.
    Traction is estimated from the site's model, without auxiliaries: it is not measured.
    With an `uncertainty`, its place and speed are estimates too. Where the ATS gives no timetable, there is
    no `timetable_delay_s`, and `delay_s` is against even headways.
    """

    id: str
    trip: str
    stop: str
    from_stop: str | None
    next_stop: str | None
    at_stop: bool
    share: float
    speed_km_h: float | None
    delay_s: float | None
    timetable_delay_s: float | None
    traction: Traction
    estimated_power_kw: float | None
    command: CommandView | None
    doubt: str | None
    uncertainty: UncertaintyView | None


class SubstationView(TypedDict):
    """A substation's last readings, with the age of the oldest and the quality of the worst."""

    name: str
    voltage_v: float | None
    power_kw: float | None
    breaker_closed: bool | None
    age_s: float | None
    quality: ReadingQuality
    links: list[str]  # their names
    open_rectifiers: list[str]  # those that the site has closed, unless a spare makes up for them
    open_feeders: list[str]  # those that the site has closed


class LinkView(TypedDict):
    """A link to the ATS or to a substation."""

    name: str
    protocol: str
    connected: bool
    age_s: float | None
    error: str


class RestrictionView(TypedDict):
    """A speed restriction that the controller plans with, whether the ATS or an operator reported it."""

    track: str
    start_m: float
    end_m: float
    speed_km_h: float


class TotalsView(TypedDict):
    """Since the daemon started. Energy is metered; per train-km only if every substation in service is."""

    duration_s: float
    energy_kwh: float | None
    train_km: float
    energy_kwh_per_train_km: float | None
    departures: int
    punctual_percent: float | None
    timetable_punctual_percent: float | None
    headway_deviation_rms_s: float | None


class LiveView(TypedDict):
    """The line now. `time_s` is null until the ATS has reported."""

    cycle: int
    time_s: float | None
    traffic_age_s: float | None
    stale: bool
    trains: list[ConsoleTrain]
    substations: list[SubstationView]
    links: list[LinkView]
    restrictions: list[RestrictionView]
    totals: TotalsView


class CallView(TypedDict):
    """A stay at a stop. The departure is null while the train is still there."""

    stop: str
    arrival_s: float
    departure_s: float | None


class PathsView(TypedDict):
    """One train's calls: as planned, as seen, and as forecast."""

    train: str
    plan: list[CallView]
    past: list[CallView]
    forecast: list[CallView]


class DiagramView(TypedDict):
    """A time-distance diagram from `from_s` to `to_s`. The times are null until the ATS has reported."""

    time_s: float | None
    from_s: float | None
    to_s: float | None
    trains: list[PathsView]
