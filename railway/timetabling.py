"""What a planned timetable must keep to, and what it weighs. It is the table `[timetabling]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from metropace.railway.settings import NotNegative, Positive, Section

CLEARANCE_S = 30  # from one train leaving a berth to the next arriving


class Timetabling(Section):
    min_headway_s: Positive = 90.0
    max_headway_s: Positive = 600.0
    max_dwell_s: Positive = 50.0
    capacity: Positive = 1500.0  # passengers in a train: never exceeded
    comfortable_percent: Annotated[float, Field(gt=0, le=100)] = 93.0  # of capacity: dear to exceed
    desired_percent: Annotated[float, Field(gt=0, le=100)] = 86.0
    door_rate_per_s: Positive = 30.0  # passengers through all of a train's doors, in and out together
    control_margin_s: NotNegative = 5.0  # of each dwell, beyond what passengers need
    waiting_weight: NotNegative = 0.1
    trip_time_weight: NotNegative = 1.0
    load_weight: NotNegative = 10.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_headway_s", "max_headway_s")
        self.require_order("desired_percent", "comfortable_percent")
        return self
