"""Weights, terminals, depot and tariff of Cunha's timetable. It is the table `[cunha]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from metropace.railway.settings.regulation import Section, Share
from metropace.railway.settings.timetabling import Weight

Hour = Annotated[float, Field(ge=0, le=24)]
PositiveWeight = Annotated[float, Field(gt=0, le=1e9)]
Price = Annotated[float, Field(ge=0, le=1e9)]  # in any currency
Interval = Annotated[float, Field(gt=0, le=86_400)]


class Cunha(Section):
    waiting_weight: PositiveWeight = 10.0  # R
    load_weight: Weight = 1.0  # W
    running_weight: PositiveWeight = 300.0  # B
    slack_weight: Weight = 1e-3  # the factor in S
    bill_weight: Weight = 3600.0  # Y, for each unit of money
    comfort_share: Share = 0.0  # gamma
    min_slack_s: Annotated[float, Field(gt=0, le=3600)] = 15.0
    clearance_s: Annotated[float, Field(ge=0, le=3600)] = 45.0  # from a departure to the berth's next arrival
    least_headways_s: dict[str, Interval] = Field(default_factory=dict)  # by stop
    signalling_s: dict[str, Interval] = Field(default_factory=dict)  # by terminal, cab change included
    depot: str | None = None
    withdraw_at: str | None = None
    insert_at: str | None = None
    batch_trips: Annotated[int, Field(ge=1, le=1000)] = 15
    overlap_trips: Annotated[int, Field(ge=0, le=100)] = 4
    price_per_kwh: Price = 0.0
    peak_price_per_kwh: Price = 0.0
    price_per_kw: Price = 0.0  # of the highest quarter of an hour: this plan's share of the charge
    peak_price_per_kw: Price = 0.0
    peak_start_h: Hour = 17.5
    peak_end_h: Hour = 20.5
    reused_share: Share = 0.5  # of regenerated energy, as the optimiser counts it

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_order("peak_start_h", "peak_end_h")
        if len({stop is None for stop in (self.depot, self.withdraw_at, self.insert_at)}) > 1:
            raise ValueError("depot, withdraw_at and insert_at go together: give all or none")
        return self
