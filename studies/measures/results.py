"""The measures of a run, and a comparison of runs. Each field is a key of `simulate --json`."""

from dataclasses import dataclass, field

from metropace.studies.records import Record, in_json_with


@dataclass(frozen=True, eq=False, kw_only=True)
class Deadlock(Record):
    """The line stood still for good when the measured period ended."""

    since_s: float
    trains: dict[str, str]  # the stop that each is at or bound for


@dataclass(frozen=True, eq=False, kw_only=True)
class Bottleneck(Record):
    """A stop for which trains queued."""

    stop: str
    station: str
    lost_s: int
    time_s: float  # the middle of the worst quarter of an hour
    time: str  # the same, as HH:MM
    timetabled_headway_s: float | None  # at that time


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitExcess(Record):
    """How long a scenario's power limit was exceeded."""

    substation: str | None  # None for the whole line
    limit_kw: float
    seconds_above: int


@dataclass(frozen=True, eq=False, kw_only=True)
class SubstationDuty(Record):
    """What one substation delivered over the measured period."""

    energy_kwh: float
    peak_kw: float
    rms_kw: float
    rms_a: float


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainVoltages(Record):
    """The voltage at one train's pantograph over the measured period."""

    min_v: float
    mean_v: float
    max_v: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Whereabouts(Record):
    """Where a train was at one moment."""

    time_s: float
    train: str
    track: str
    position_m: float
    stop: str  # the one that it stood at, or else the next
    at_stop: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class AlarmTime(Record):
    """How long one of the controller's alarms stood."""

    name: str
    seconds: int
    cause: str  # the first


@dataclass(frozen=True, eq=False, kw_only=True)
class Measures(Record):
    """What one run cost, and how well it served passengers.

    A measure is None where the site lacks what it needs, or nothing happened to measure, or the run failed.
    """

    controller: str
    trains: int  # the fleet
    seed: int
    driving: str
    public_times: bool
    failure: str | None = None
    start_s: float
    end_s: float
    whole_day: bool = False  # the period ended with the last train, and not after a set time

    peak_trains: int | None = None
    trips: int | None = None
    trips_unfinished: list[str] = field(default_factory=list)
    deadlock: Deadlock | None = None
    gridlock: bool = False
    bottlenecks: list[Bottleneck] = field(default_factory=list)
    train_km: float | None = None

    auxiliary_kwh: float | None = None
    pantograph_kwh: float | None = None
    rectifier_kwh: float | None = None
    inverter_kwh: float | None = None
    rheostat_kwh: float | None = None
    loss_kwh: float | None = None
    traction_kwh_per_km: float | None = None
    peak_kw: float | None = None
    p99_kw: float | None = None
    seconds_outside_voltage_limits: int | None = field(default=None, metadata=in_json_with("substations"))
    power_limits: list[LimitExcess] | None = field(default=None, metadata=in_json_with("power_limits"))
    substations: dict[str, SubstationDuty] | None = field(default=None, metadata=in_json_with("substations"))
    train_voltages: dict[str, TrainVoltages] | None = field(
        default=None, metadata=in_json_with("substations")
    )

    journey_s: float | None = None
    lateness_s: float | None = None
    excess_wait_s: float | None = None
    wait_s: float | None = None
    ride_s: float | None = None
    passenger_time_s: float | None = None
    passenger_time_missing: str | None = None
    timetable_lateness_s: float | None = None

    plan_offset_mean_s: float | None = None
    plan_offset_max_s: float | None = None
    plan_obstacles: list[str] = field(default_factory=list)
    commanded_share: float | None = None
    alarms: list[AlarmTime] = field(default_factory=list)
    events_without_effect: list[str] = field(default_factory=list)
    min_voltage_v: float | None = None
    min_voltage_at: Whereabouts | None = None

    # The plant counts passengers only where it takes the site's demand.
    passengers_carried: float | None = field(default=None, metadata=in_json_with("peak_load"))
    passengers_left_behind: float | None = field(default=None, metadata=in_json_with("peak_load"))
    passengers_waiting: float | None = field(default=None, metadata=in_json_with("peak_load"))
    peak_load: float | None = field(default=None, metadata=in_json_with("peak_load"))

    violations: int | None = None
    violations_by_kind: dict[str, int] = field(default_factory=dict)
    wall_s: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Shortfall(Record):
    """One way in which a controller served passengers worse than equal service allows."""

    name: str
    trains: int  # the fleet
    amount: float
    threshold: float  # the most that equal service allows
    unit: str
    text: str  # all of the above, as a clause


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(Record):
    """One controller against the baseline, on the same fleet and seeds."""

    controller: str
    trains: int | None  # None in the row for all fleets
    baseline: str

    # The means of the controller's own measures.
    rectifier_kwh: float | None
    traction_kwh_per_km: float | None
    p99_kw: float | None
    train_km: float | None
    journey_s: float | None
    lateness_s: float | None
    excess_wait_s: float | None
    wait_s: float | None
    ride_s: float | None
    passenger_time_s: float | None
    timetable_lateness_s: float | None
    plan_offset_mean_s: float | None
    commanded_share: float | None

    # Each mean change has half its 95 % confidence interval beside it, if there are several seeds.
    traction_change_percent: float | None
    traction_change_ci_percent: float | None
    rectifier_change_percent: float | None
    rectifier_change_ci_percent: float | None
    p99_change_percent: float | None
    p99_change_ci_percent: float | None
    train_km_change_percent: float | None
    train_km_change_ci_percent: float | None
    passenger_time_change_percent: float | None
    passenger_time_change_ci_percent: float | None
    violations: int

    # The parts of the change that the ATO's coasting gives by itself, and that the daemon adds.
    coasting_rectifier_change_percent: float | None = None
    daemon_rectifier_change_percent: float | None = None
    coasting_traction_change_percent: float | None = None
    daemon_traction_change_percent: float | None = None

    equal_service: bool
    shortfalls: list[str]
    shortfall_details: list[Shortfall]
