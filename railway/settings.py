"""How a site wants its service regulated. Each class is a table of `site.toml`."""

from enum import StrEnum
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]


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
    margins_percent: tuple[Annotated[float, Field(ge=0, le=200)], ...] = (0, 2, 4, 8, 13)
    driving: Driving = Driving.CEILING
    arrival_tolerance_s: NotNegative = 1.0

    @model_validator(mode="after")
    def _rising_from_zero(self) -> Self:
        if self.margins_percent[:1] != (0,) or list(self.margins_percent) != sorted(
            set(self.margins_percent)
        ):
            raise ValueError("margins_percent must start at 0 and rise")
        return self


class Limits(Section):
    early_departure_s: NotNegative = 0.0  # before the plan
    max_hold_s: NotNegative = 120.0
    max_plan_offset_s: NotNegative = 60.0  # of a plan, after the ATS timetable
    command_lifetime_s: Annotated[float, Field(ge=4, le=600)] = 30.0
    stale_s: Positive = 5.0
    separation_m: NotNegative = 30.0  # that train protection keeps behind the train ahead


class Regulation(Section):
    min_dwell_per_headway: Annotated[float, Field(ge=0, lt=0.5)] = 0.0
    max_dwell_per_headway: Annotated[float, Field(ge=0, lt=0.5)] = 0.05
    disturbance_s: NotNegative = 3.0
    deviation_limit_s: Positive = 30.0
    headway_deviation_limit_s: Positive = 60.0
    deviation_weight: NotNegative = 1.0
    headway_weight: NotNegative = 1.0
    control_weight: NotNegative = 0.2
    max_contraction: Annotated[float, Field(ge=0, lt=1)] = 0.9
    max_dwell_s: Positive = 28.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_dwell_per_headway", "max_dwell_per_headway")
        return self


class Actrem(Section):
    """The limits bind planned dwells, whichever planner chooses them."""

    min_dwell_s: NotNegative = 18.0
    max_dwell_s: Positive = 28.0
    min_dwell_sum_percent: Annotated[float, Field(ge=0, le=100)] = 95.0
    max_dwell_sum_percent: Annotated[float, Field(ge=100)] = 101.0
    min_cycle_percent: Annotated[float, Field(ge=0, le=100)] = 95.0
    max_cycle_percent: Annotated[float, Field(ge=100)] = 101.0
    max_capacity_loss_percent: Annotated[float, Field(ge=0, lt=100)] = 1.0
    gene_bits: Annotated[int, Field(ge=1, le=16)] = 4
    population: Annotated[int, Field(ge=10, le=10_000)] = 90
    generations: Annotated[int, Field(ge=1, le=10_000)] = 100
    kept_share: Annotated[float, Field(gt=0, le=0.9)] = 0.10
    discarded_share: Annotated[float, Field(ge=0, le=0.8)] = 0.18
    crossover_probability: Share = 0.8
    mutation_probability: Share = 0.02
    seed: Annotated[int, Field(ge=0)] = 0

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
    extra_dwell_s: NotNegative = 3.0  # what passengers need beyond the least dwell, on average
    max_journey_increase_percent: NotNegative = 1.0
    large_delay_s: Positive = 100.0  # above what a run of door incidents causes
    min_headway_s: NotNegative = 0.0  # if train protection alone would allow less
    max_headway_percent: Annotated[float, Field(gt=100)] = 150.0  # of the timetable's: a train is then full
    solver_iterations: Annotated[int, Field(ge=1, le=1000)] = 40
    planner_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 4000
    stale_readings_s: Positive = 15.0
    line_limit_kw: Positive | None = None
    substation_limits_kw: dict[str, Positive] = Field(default_factory=dict)


class EnergyAim(StrEnum):
    ON = "on"
    OFF = "off"
    ALTERNATE = "alternate"


class Trial(Section):
    """Switches the energy aim by period, so that the meters can show what it saves."""

    energy_aim: EnergyAim = EnergyAim.ON
    period_s: Annotated[float, Field(ge=300, le=21_600)] = 3600.0
    settle_s: Annotated[float, Field(ge=60)] = 1200.0  # at the start of each period, which is not measured
    seed: Annotated[int, Field(ge=0)] = 0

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
