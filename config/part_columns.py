"""The columns of the tables that list a substation's rectifiers and feeders."""

from typing import Annotated

from pydantic import Field

from metropace.config.columns import Chainage, Resistance
from metropace.config.files.tables import Flag, Number, Row


class RectifierRow(Row):
    """A row for each rectifier of a substation that has several."""

    substation: str = Field(description="A substation of `substations.csv`.")
    rectifier: str = Field(description="The rectifier's name within its substation.")
    rating_kw: Annotated[Number, Field(ge=1, le=1e6)] | None = Field(
        default=None,
        description="Its rated power. Rectifiers share the load by their ratings, or else equally.",
    )
    in_service: Flag = Field(default=True, description="Whether it normally runs. A spare does not.")


class FeederRow(Row):
    """A row for each feeder of a substation. One with no rows has a feeder to each of its `tracks`."""

    substation: str = Field(description="A substation of `substations.csv`.")
    feeder: str = Field(description="The feeder's name within its substation.")
    track: str = Field(description="The track that it feeds.")
    position_m: Chainage | None = Field(
        default=None,
        description="Where it meets the contact line, if not at the substation's `position_m`. To feed one "
        "side of a section break, put it on that side.",
    )
    resistance_ohm: Resistance | None = Field(
        default=None, description="Its resistance, if that differs from the substation's `feeder_ohm`."
    )
    closed: Flag = Field(default=True, description="Whether its breaker is normally closed.")
