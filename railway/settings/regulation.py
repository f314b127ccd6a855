"""How a site wants its service regulated. Each class is a table of `site.toml`."""

from enum import StrEnum
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]

# These ranges are far wider than any railway needs. They catch a slip of the hand or of the unit.
DAY_S = 86_400
Seconds = Annotated[float, Field(ge=0, le=DAY_S)]
PositiveSeconds = Annotated[float, Field(gt=0, le=DAY_S)]
Weight = Annotated[float, Field(ge=0, le=1e6)]
LimitKw = Annotated[float, Field(gt=0, le=1e7)]
Seed = Annotated[int, Field(ge=0, le=2**64)]

USUAL_PLAN_OFFSET_S = 60.0
PUBLIC_PLAN_OFFSET_S = 5.0  # equal service allows this much more lateness where times are public


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    assumed: tuple[str, ...] = ()  # keys whose values are guesses, not the operator's data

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
    margins_percent: tuple[Annotated[float, Field(ge=0, le=500)], ...] = (0, 2, 4, 8, 13)
    driving: Driving = Driving.CEILING
    arrival_tolerance_s: Seconds = 1.0

    @model_validator(mode="after")
    def _rising_from_zero(self) -> Self:
        if self.margins_percent[:1] != (0,) or list(self.margins_percent) != sorted(
            set(self.margins_percent)
        ):
            raise ValueError("margins_percent must start at 0 and rise")
        return self


class Limits(Section):
    early_departure_s: Seconds = 0.0  # before the plan
    max_hold_s: Seconds = 120.0
    max_plan_offset_s: Seconds | None = None  # read it through `plan_offset_s`
    command_lifetime_s: Annotated[float, Field(ge=4, le=600)] = 30.0
    stale_s: PositiveSeconds = 5.0
    separation_m: Annotated[float, Field(ge=0, le=10_000)] = 30.0  # kept behind the train ahead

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
    min_dwell_per_headway: Annotated[float, Field(ge=0, lt=0.5)] = 0.0
    max_dwell_per_headway: Annotated[float, Field(ge=0, lt=0.5)] = 0.05
    disturbance_s: Seconds = 3.0
    deviation_limit_s: PositiveSeconds = 30.0
    headway_deviation_limit_s: PositiveSeconds = 60.0
    deviation_weight: Weight = 1.0
    headway_weight: Weight = 1.0
    control_weight: Weight = 0.2
    max_contraction: Annotated[float, Field(ge=0, lt=1)] = 0.9
    max_dwell_s: PositiveSeconds = 28.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_dwell_per_headway", "max_dwell_per_headway")
        return self


class Actrem(Section):
    """The limits bind planned dwells, whichever planner chooses them."""

    min_dwell_s: Seconds = 18.0
    max_dwell_s: PositiveSeconds = 28.0
    min_dwell_sum_percent: Annotated[float, Field(ge=0, le=100)] = 95.0
    max_dwell_sum_percent: Annotated[float, Field(ge=100, le=10_000)] = 101.0
    min_cycle_percent: Annotated[float, Field(ge=0, le=100)] = 95.0
    max_cycle_percent: Annotated[float, Field(ge=100, le=10_000)] = 101.0
    max_capacity_loss_percent: Annotated[float, Field(ge=0, lt=100)] = 1.0
    gene_bits: Annotated[int, Field(ge=1, le=16)] = 4
    population: Annotated[int, Field(ge=10, le=10_000)] = 90
    generations: Annotated[int, Field(ge=1, le=10_000)] = 100
    kept_share: Annotated[float, Field(gt=0, le=0.9)] = 0.10
    discarded_share: Annotated[float, Field(ge=0, le=0.8)] = 0.18
    crossover_probability: Share = 0.8
    mutation_probability: Share = 0.02
    seed: Seed = 0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_dwell_s", "max_dwell_s")
        return self


class Aim(StrEnum):
    TIMETABLE = "timetable"
    HEADWAY = "headway"


class Full(Section):
    aim: Aim = Aim.TIMETABLE
    energy_priority: Share = 0.5  # 0 is regularity alone
    extra_dwell_s: Annotated[float, Field(ge=0, le=600)] = 3.0  # passengers' mean need over the least dwell
    max_journey_increase_percent: Annotated[float, Field(ge=0, le=10_000)] = 1.0
    large_delay_s: Annotated[float, Field(gt=0, le=1e9)] = 100.0  # above what a run of door incidents causes
    min_headway_s: Seconds = 0.0  # if train protection alone would allow less
    max_headway_percent: Annotated[float, Field(gt=100, le=1e6)] = 150.0  # beyond it, a train is full
    solver_iterations: Annotated[int, Field(ge=1, le=1000)] = 40
    planner_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 4000
    stale_readings_s: PositiveSeconds = 15.0
    line_limit_kw: LimitKw | None = None
    substation_limits_kw: dict[str, LimitKw] = Field(default_factory=dict)


class EnergyAim(StrEnum):
    ON = "on"
    OFF = "off"
    ALTERNATE = "alternate"


class Trial(Section):
    """Switches the energy aim by period, so that the meters can show what it saves."""

    energy_aim: EnergyAim = EnergyAim.ON
    period_s: Annotated[float, Field(ge=300, le=21_600)] = 3600.0
    settle_s: Annotated[float, Field(ge=60, le=21_600)] = 1200.0  # of each period, and not measured
    seed: Seed = 0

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
