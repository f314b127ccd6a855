"""The columns of `ato_levels.csv` and `ato_profiles.csv`."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from metropace.config.columns import Chainage
from metropace.config.files.tables import Number, Row


def _without_decimals(name: str) -> str:
    """A program that exports a column of numbers may write the level 2 as `2.0`."""
    whole = re.fullmatch(r"(\d+)[.,]0+", name)
    return whole[1] if whole else name


LevelName = Annotated[str, AfterValidator(_without_decimals)]


class AtoLevelRow(Row):
    """A row for each level that the ATO really has on each leg, in any order."""

    # The other columns of the levels.csv that `study runs` writes.
    skipped_columns = ("track", "from_m", "to_m", "drawn_kwh", "regenerated_kwh", "top_speed_km_h")

    from_stop: str = Field(description="The stop that the leg leaves.")
    to_stop: str = Field(description="The stop that it reaches.")
    level: LevelName = Field(
        description="The ATO's name or number for the level, which is the same on every leg."
    )
    run_s: Annotated[Number, Field(gt=0, le=43_200)] = Field(
        description="The running time, from the start to the stop, without any dwell."
    )


class AtoProfileRow(Row):
    """A row for each point of a level's speed profile, in any order."""

    # The other columns of the profiles.csv that `study runs` writes.
    skipped_columns = ("track", "time_s", "power_kw")

    from_stop: str = Field(description="The stop that the leg leaves.")
    to_stop: str = Field(description="The stop that it reaches.")
    level: LevelName = Field(description="A level that `ato_levels.csv` lists on this leg.")
    distance_m: Chainage | None = Field(
        default=None, description="The distance from the start of the leg. Give this or `position_m`."
    )
    position_m: Chainage | None = Field(default=None, description="The chainage on the leg's track.")
    speed_km_h: Annotated[Number, Field(ge=0, le=1000)] = Field(description="The speed at this point.")
