"""What a planned timetable must keep to, and what it weighs. It is the table `[timetabling]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from metropace.railway.settings.regulation import Section

CLEARANCE_S = 30  # from one train leaving a berth to the next arriving
Headway = Annotated[float, Field(ge=1, le=86_400)]
Weight = Annotated[float, Field(ge=0, le=1e9)]


class Timetabling(Section):
    min_headway_s: Headway = 90.0
    max_headway_s: Headway = 600.0
    max_dwell_s: Annotated[float, Field(gt=0, le=86_400)] = 50.0
    capacity: Annotated[float, Field(ge=1, le=1e6)] = 1500.0  # passengers in a train: never exceeded
    comfortable_percent: Annotated[float, Field(gt=0, le=100)] = 93.0  # of capacity: dear to exceed
    desired_percent: Annotated[float, Field(gt=0, le=100)] = 86.0
    # Passengers through all of a train's doors, in and out together.
    door_rate_per_s: Annotated[float, Field(ge=0.01, le=1e6)] = 30.0
    control_margin_s: Annotated[float, Field(ge=0, le=3600)] = 5.0  # beyond what passengers need
    waiting_weight: Weight = 0.1
    trip_time_weight: Weight = 1.0
    load_weight: Weight = 10.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_headway_s", "max_headway_s")
        self.require_order("desired_percent", "comfortable_percent")
        return self
