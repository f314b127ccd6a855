"""Weights, terminals, depot and tariff of Cunha's timetable. It is the table `[cunha]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from metropace.railway.settings.regulation import Price, Section, Share
from metropace.railway.settings.timetabling import Weight

Hour = Annotated[float, Field(ge=0, le=24)]
PositiveWeight = Annotated[float, Field(gt=0, le=1e9)]
Interval = Annotated[float, Field(gt=0, le=86_400)]


class Cunha(Section):
    """The weights, terminals, depot and tariff of Cunha's timetable. Letters are those of the thesis."""

    waiting_weight: PositiveWeight = Field(
        default=10.0,
        description="R, the weight of waiting and of trains in service. The default is the thesis's.",
    )
    load_weight: Weight = Field(
        default=1.0, description="W, the weight of an unusual load. The default is the thesis's."
    )
    running_weight: PositiveWeight = Field(
        default=300.0, description="B, the weight of an unusual dwell plus run."
    )
    slack_weight: Weight = Field(
        default=1e-3,
        description="The factor in S, the cost of little slack at a terminal. The default is the thesis's.",
    )
    bill_weight: Weight = Field(
        default=3600.0,
        description="Y, the weight of one unit of money. With both defaults, an hour's waiting is worth 10 "
        "units.",
    )
    comfort_share: Share = Field(
        default=0.0,
        description="Gamma, which moves the usual load towards `timetabling.desired_percent` of capacity.",
    )
    min_slack_s: Annotated[float, Field(gt=0, le=3600)] = Field(
        default=15.0, description="The least time that a train stays at a terminal beyond its least dwell."
    )
    clearance_s: Annotated[float, Field(ge=0, le=3600)] = Field(
        default=45.0, description="The time from a departure to the next arrival at that berth."
    )
    least_headways_s: dict[str, Interval] = Field(
        default_factory=dict,
        description="The least headway by stop, where it is above `timetabling.min_headway_s`.",
    )
    signalling_s: dict[str, Interval] = Field(
        default_factory=dict,
        description="By terminal, how long a train that takes no slack keeps its berth from the next, the "
        "change of cab included. Without it, the time is the least dwell plus `clearance_s`.",
    )
    depot: str | None = Field(
        default=None,
        description="The stop that serves as the depot. Give it and the next two keys, or none of them; "
        "without them, trains enter and leave at the origin.",
    )
    withdraw_at: str | None = Field(default=None, description="The stop from which a leg leads to the depot.")
    insert_at: str | None = Field(
        default=None,
        description="The stop to which a leg leads from the depot. It comes after `withdraw_at` in the "
        "round trip.",
    )
    batch_trips: Annotated[int, Field(ge=1, le=1000)] = Field(
        default=15, description="The number of trips that are optimised together."
    )
    overlap_trips: Annotated[int, Field(ge=0, le=100)] = Field(
        default=4, description="The number of a batch's trips that are solved again with the next batch."
    )
    price_per_kwh: Price = Field(
        default=0.0, description="The price of energy outside the tariff's peak hours."
    )
    peak_price_per_kwh: Price = Field(default=0.0, description="The price of energy in the peak hours.")
    price_per_kw: Price = Field(
        default=0.0,
        description="The charge on the highest quarter of an hour outside the peak hours. Give the plan's "
        "share of a monthly charge.",
    )
    peak_price_per_kw: Price = Field(default=0.0, description="The same charge in the peak hours.")
    peak_start_h: Hour = Field(
        default=17.5, description="The hour of the day at which the tariff's peak begins."
    )
    peak_end_h: Hour = Field(default=20.5, description="The hour of the day at which it ends.")
    reused_share: Share = Field(
        default=0.5, description="The share of regenerated energy that the optimiser counts as reused."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_order("peak_start_h", "peak_end_h")
        if len({stop is None for stop in (self.depot, self.withdraw_at, self.insert_at)}) > 1:
            raise ValueError("depot, withdraw_at and insert_at go together: give all or none")
        return self
