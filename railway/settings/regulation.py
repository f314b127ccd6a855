"""How a site wants its service regulated. Each class is a table of `site.toml`."""

from enum import StrEnum
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Share = Annotated[float, Field(ge=0, le=1)]

# These ranges are far wider than any railway needs. They catch a slip of the hand or of the unit.
DAY_S = 86_400
Seconds = Annotated[float, Field(ge=0, le=DAY_S)]
PositiveSeconds = Annotated[float, Field(gt=0, le=DAY_S)]
Weight = Annotated[float, Field(ge=0, le=1e6)]
Price = Annotated[float, Field(ge=0, le=1e9)]  # in any currency
LimitKw = Annotated[float, Field(gt=0, le=1e7)]
Seed = Annotated[int, Field(ge=0, le=2**64)]

USUAL_PLAN_OFFSET_S = 60.0
PUBLIC_PLAN_OFFSET_S = 5.0  # equal service allows this much more lateness where times are public


class Section(BaseModel):
    """A table of a TOML file. It refuses unknown keys, and cannot be changed once it is read."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    assumed: tuple[str, ...] = Field(
        default=(), description="The keys of this table whose values are guesses, not the operator's data."
    )

    @model_validator(mode="after")
    def _assumed_keys_exist(self) -> Self:
        if unknown := [key for key in self.assumed if key not in type(self).model_fields]:
            raise ValueError(f"assumed names {unknown[0]!r}, which is not a key of this table")
        return self

    def require_order(self, *keys: str) -> None:
        """The values of these keys must not fall."""
        values = [value for key in keys if (value := getattr(self, key)) is not None]
        if values != sorted(values):
            raise ValueError(f"must hold {' ≤ '.join(keys)}")


class Driving(StrEnum):
    """How the ATO takes longer than flat out."""

    COASTING = "coasting"
    CEILING = "ceiling"


class Levels(Section):
    """The performance levels of the automatic train operation (ATO), unless `ato_levels.csv` lists them."""

    margins_percent: tuple[Annotated[float, Field(ge=0, le=500)], ...] = Field(
        default=(0, 2, 4, 8, 13),
        description="Each level's running time over the flat-out time. The list starts at 0 and rises.",
    )
    driving: Driving = Field(
        default=Driving.CEILING,
        description="How the real ATO drives a slower level: it coasts, or keeps under a lower top speed. "
        "`demo` and `run` use it; in `simulate`, each controller has its own. A level with a profile in "
        "`ato_profiles.csv` always follows that.",
    )
    arrival_tolerance_s: Seconds = Field(
        default=1.0, description="A level may arrive this late and still count as on time."
    )

    @model_validator(mode="after")
    def _rising_from_zero(self) -> Self:
        if self.margins_percent[:1] != (0,) or list(self.margins_percent) != sorted(
            set(self.margins_percent)
        ):
            raise ValueError("margins_percent must start at 0 and rise")
        return self


class Limits(Section):
    """The operating limits, which bind every controller."""

    early_departure_s: Seconds = Field(
        default=0.0,
        description="How long before the plan `full` may release a ready train. Keep it at 0 where "
        "departure times are public.",
    )
    max_hold_s: Seconds = Field(
        default=120.0,
        description="The longest that a train is held past its planned time, or past its arrival if that is "
        "later.",
    )
    # Read it through `plan_offset_s`.
    max_plan_offset_s: Seconds | None = Field(
        default=None,
        description="The most that a plan may put a departure after the timetable. Without it, the limit is "
        "5 s where `early_departure_s` is 0 and the line has a timetable, and 60 s elsewhere.",
    )
    command_lifetime_s: Annotated[float, Field(ge=4, le=600)] = Field(
        default=30.0, description="How long a command stays valid unless it is renewed."
    )
    stale_s: PositiveSeconds = Field(
        default=5.0, description="The age at which a train's report is no longer used."
    )
    departure_tolerance_s: PositiveSeconds = Field(
        default=3.0,
        description="How far from its command a train may leave and still count as obeying. Raise it if "
        "closing the doors and starting take longer.",
    )
    separation_m: Annotated[float, Field(ge=0, le=10_000)] = Field(
        default=30.0, description="The margin that train protection keeps behind the train ahead."
    )

    @property
    def keeps_public_times(self) -> bool:
        """A site that allows no early departure has public times, unless it says how far they may move."""
        return self.early_departure_s == 0 and self.max_plan_offset_s is None

    @property
    def plan_offset_s(self) -> float:
        """The most that a plan may put a departure after the ATS's timetable."""
        if self.max_plan_offset_s is not None:
            return self.max_plan_offset_s
        return PUBLIC_PLAN_OFFSET_S if self.keeps_public_times else USUAL_PLAN_OFFSET_S


class Regulation(Section):
    """The constants of Assis's regulation laws: `rrr`, `rorr` and `rt`."""

    min_dwell_per_headway: Annotated[float, Field(ge=0, lt=0.5)] = Field(
        default=0.0,
        description="The least dwell, in seconds, that one more second of headway adds. A site's demand "
        "replaces it.",
    )
    max_dwell_per_headway: Annotated[float, Field(ge=0, lt=0.5)] = Field(
        default=0.05,
        description="The most dwell, in seconds, that one more second of headway adds. A site's demand "
        "replaces it.",
    )
    disturbance_s: Seconds = Field(
        default=3.0, description="The disturbance that one run and dwell may meet, early or late."
    )
    deviation_limit_s: PositiveSeconds = Field(
        default=30.0, description="The deviation from the plan within which the laws give their guarantee."
    )
    headway_deviation_limit_s: PositiveSeconds = Field(
        default=60.0, description="The deviation of a headway within which the laws give their guarantee."
    )
    deviation_weight: Weight = Field(
        default=1.0, description="The weight of a train's deviation from the plan in the cost of `rt`."
    )
    headway_weight: Weight = Field(
        default=1.0, description="The weight of an uneven headway in a law's cost."
    )
    control_weight: Weight = Field(
        default=0.2, description="The weight of the correction itself in a law's cost."
    )
    max_contraction: Annotated[float, Field(ge=0, lt=1)] = Field(
        default=0.9, description="The largest share of a delay that `rt` lets pass on to the next platform."
    )
    max_dwell_s: PositiveSeconds = Field(
        default=28.0,
        description="The longest dwell that a law commands, unless the planned departure is later.",
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_dwell_per_headway", "max_dwell_per_headway")
        return self


class Actrem(Section):
    """The limits on a plan, which bind `full` as well as `actrem`, and ACTREM's genetic algorithm."""

    min_dwell_s: Seconds = Field(
        default=18.0, description="The shortest dwell that a plan may choose at a platform."
    )
    max_dwell_s: PositiveSeconds = Field(
        default=28.0, description="The longest dwell that a plan may choose at a platform."
    )
    min_dwell_sum_percent: Annotated[float, Field(ge=0, le=100)] = Field(
        default=95.0, description="The least sum of the planned dwells, against the timetable's sum."
    )
    max_dwell_sum_percent: Annotated[float, Field(ge=100, le=10_000)] = Field(
        default=101.0, description="The greatest sum of the planned dwells, against the timetable's sum."
    )
    min_cycle_percent: Annotated[float, Field(ge=0, le=100)] = Field(
        default=95.0,
        description="The shortest planned cycle against the timetable's, before the turn-back absorbs the "
        "change.",
    )
    max_cycle_percent: Annotated[float, Field(ge=100, le=10_000)] = Field(
        default=101.0, description="The longest planned cycle, measured in the same way."
    )
    max_capacity_loss_percent: Annotated[float, Field(ge=0, lt=100)] = Field(
        default=1.0, description="The most capacity that a longer cycle may cost, measured in the same way."
    )
    gene_bits: Annotated[int, Field(ge=1, le=16)] = Field(
        default=4, description="The number of bits that encode one dwell."
    )
    population: Annotated[int, Field(ge=10, le=10_000)] = Field(
        default=90, description="The number of plans in each generation."
    )
    generations: Annotated[int, Field(ge=1, le=10_000)] = Field(
        default=100, description="The number of generations that are bred."
    )
    kept_share: Annotated[float, Field(gt=0, le=0.9)] = Field(
        default=0.10, description="The share of the best plans, which are copied to the next generation."
    )
    discarded_share: Annotated[float, Field(ge=0, le=0.8)] = Field(
        default=0.18, description="The share of the worst plans, which do not breed."
    )
    crossover_probability: Share = Field(
        default=0.8, description="The probability that two parents are crossed."
    )
    mutation_probability: Share = Field(default=0.02, description="The probability that a child's bit flips.")
    seed: Seed = Field(default=0, description="The random seed of both planners, `actrem` and `full`.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_dwell_s", "max_dwell_s")
        return self


class Aim(StrEnum):
    TIMETABLE = "timetable"
    HEADWAY = "headway"


class Full(Section):
    """The aims, budgets and power limits of the controller `full`."""

    aim: Aim = Field(
        default=Aim.TIMETABLE,
        description="What trains are regulated to. `headway` also closes the gaps that the timetable leaves.",
    )
    energy_priority: Share = Field(
        default=0.5, description="0 seeks regularity alone, and 1 accepts much lateness to save energy."
    )
    extra_dwell_s: Annotated[float, Field(ge=0, le=600)] = Field(
        default=3.0, description="The time that passengers need beyond the least dwell, on average."
    )
    max_journey_increase_percent: Annotated[float, Field(ge=0, le=10_000)] = Field(
        default=1.0, description="The most that a plan may add to the journey time."
    )
    # Above what a run of door incidents causes.
    large_delay_s: Annotated[float, Field(gt=0, le=1e9)] = Field(
        default=100.0,
        description="The delay that starts recovery. For a smaller one, holding other trains adds more "
        "lateness than it saves waiting.",
    )
    min_headway_s: Seconds = Field(
        default=0.0,
        description="The least headway in recovery, if it must be more than train protection needs.",
    )
    max_headway_percent: Annotated[float, Field(gt=100, le=1e6)] = Field(
        default=150.0,
        description="Beyond this share of the timetable's headway a train counts as full, which recovery "
        "weighs double.",
    )
    solver_iterations: Annotated[int, Field(ge=1, le=1000)] = Field(
        default=40, description="The budget of iterations for one solution of recovery."
    )
    planner_steps: Annotated[int, Field(ge=0, le=1_000_000)] = Field(
        default=4000, description="The budget of steps for the search for one plan."
    )
    stale_readings_s: PositiveSeconds = Field(
        default=15.0,
        description="The age at which a substation's reading is stale. It then raises `power-data`, and "
        "neither `full` nor the metered trial uses it.",
    )
    line_limit_kw: LimitKw | None = Field(
        default=None, description="A power limit for the whole line. It is an aim, not a protection."
    )
    substation_limits_kw: dict[str, LimitKw] = Field(
        default_factory=dict, description="Power limits by substation, such as `{ Paulista = 9000 }`."
    )


class EnergyAim(StrEnum):
    ON = "on"
    OFF = "off"
    ALTERNATE = "alternate"


class Trial(Section):
    """A metered trial switches the energy aim by period, so that the meters can show what it saves."""

    energy_aim: EnergyAim = Field(
        default=EnergyAim.ON,
        description="Whether `full` saves energy always, never, or in alternating periods.",
    )
    period_s: Annotated[float, Field(ge=300, le=21_600)] = Field(
        default=3600.0, description="The length of a period. It must be at least 120 s more than `settle_s`."
    )
    settle_s: Annotated[float, Field(ge=60, le=21_600)] = Field(
        default=1200.0, description="The time at the start of each period that is not measured."
    )
    seed: Seed = Field(default=0, description="The random seed of the order of the periods.")

    @model_validator(mode="after")
    def _leaves_time_to_measure(self) -> Self:
        if self.period_s - self.settle_s < 120:
            raise ValueError(f"period_s must be at least 120 more than settle_s, which is {self.settle_s:g}")
        return self


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True)

    levels: Levels = Levels()
    limits: Limits = Limits()
    regulation: Regulation = Regulation()
    actrem: Actrem = Actrem()
    full: Full = Full()
    trial: Trial = Trial()
