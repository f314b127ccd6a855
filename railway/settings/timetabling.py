"""What a planned timetable must keep to, and what it weighs. It is the table `[timetabling]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from metropace.railway.settings.regulation import Section

CLEARANCE_S = 30  # from one train leaving a berth to the next arriving
Headway = Annotated[float, Field(ge=1, le=86_400)]
Weight = Annotated[float, Field(ge=0, le=1e9)]  # a planner's, whose range is wider than a regulation law's


class Timetabling(Section):
    """The train's capacity and doors, and the limits and weights of a planned timetable."""

    min_headway_s: Headway = Field(
        default=90.0, description="The shortest headway that a planned timetable may have."
    )
    max_headway_s: Headway = Field(
        default=600.0, description="The longest headway that a planned timetable may have."
    )
    max_dwell_s: Annotated[float, Field(gt=0, le=86_400)] = Field(
        default=50.0, description="The longest dwell that a planned timetable may have."
    )
    capacity: Annotated[float, Field(ge=1, le=1e6)] = Field(
        default=1500.0, description="The passengers in a full train. It is never exceeded."
    )
    comfortable_percent: Annotated[float, Field(gt=0, le=100)] = Field(
        default=93.0, description="The share of `capacity` that a plan pays dearly to exceed."
    )
    desired_percent: Annotated[float, Field(gt=0, le=100)] = Field(
        default=86.0, description="The share of `capacity` that a plan aims at."
    )
    door_rate_per_s: Annotated[float, Field(ge=0.01, le=1e6)] = Field(
        default=30.0,
        description="The passengers who pass all of a train's doors in a second, in and out together.",
    )
    control_margin_s: Annotated[float, Field(ge=0, le=3600)] = Field(
        default=5.0,
        description="What a planned dwell leaves beyond the passengers' need, for regulation to spend.",
    )
    waiting_weight: Weight = Field(
        default=0.1, description="The weight of passengers' waiting in a plan's cost."
    )
    trip_time_weight: Weight = Field(default=1.0, description="The weight of the trip time in a plan's cost.")
    load_weight: Weight = Field(
        default=10.0, description="The weight of the distance from the desired load in a plan's cost."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_headway_s", "max_headway_s")
        self.require_order("desired_percent", "comfortable_percent")
        return self
