"""A list of temporary speed restrictions."""

from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import Field

from metropace.config.columns import Chainage
from metropace.config.files.tables import Number, Row, read_table
from metropace.config.problems import Problems, Where, unknown
from metropace.railway.line import Line

Speed = Annotated[Number, Field(ge=1, le=1000)]


class RestrictionRow(Row):
    """A row for each temporary speed restriction on each track."""

    restriction: str = Field(
        default="",
        description="A name. Rows of one name are one repair, such as both ways of a single track. Without "
        "it, the place and speed make the name.",
    )
    track: str = Field(description="A track of `tracks.csv`.")
    start_m: Chainage = Field(description="One end of the restriction.")
    end_m: Chainage = Field(description="The other end. The two may come in either order.")
    speed_km_h: Speed = Field(description="The speed limit.")
    trains_per_day: Annotated[Number, Field(ge=0, le=100_000)] | None = Field(
        default=None,
        description="The trains on this row's track. Without it, the timetable's are counted leg by leg. "
        "Where rows of one repair share a leg, the greatest counts.",
    )
    approach_km_h: Speed | None = Field(
        default=None,
        description="The closed form's speed V0 before the restriction. Without it, the speed comes from "
        "the runs.",
    )
    exit_km_h: Annotated[Number, Field(ge=0, le=1000)] | None = Field(
        default=None,
        description="The closed form's speed VM after the restriction. With V0 alone, VM is the same.",
    )


class RestrictionList(NamedTuple):
    rows: list[RestrictionRow]  # each has a name, and runs towards rising chainage
    assumed: list[str]
    warnings: list[str]


def read_restrictions(path: Path, line: Line, has_timetable: bool) -> RestrictionList:
    """Raises BadInput."""
    problems = Problems()
    table = read_table(path, RestrictionRow, problems, required=True)
    rows = []
    first: dict[tuple[object, ...], Where] = {}
    for where, row in table:
        _check_place(problems, where, row, line)
        if row.trains_per_day is None and not has_timetable:
            problems.error(where, "trains_per_day", "a value is required, since the site has no timetable")
        if row.exit_km_h is not None and row.approach_km_h is None:
            problems.error(where, "exit_km_h", "needs approach_km_h beside it")
        start_m, end_m = sorted((row.start_m, row.end_m))
        name = row.restriction or f"{row.track}: {start_m:.10g} to {end_m:.10g} m at {row.speed_km_h:g}"
        earlier = first.setdefault((name, row.track, start_m, end_m, row.speed_km_h), where)
        if earlier != where:
            problems.error(where, "", f"repeats line {earlier.line}")
        rows.append(row.model_copy(update={"restriction": name, "start_m": start_m, "end_m": end_m}))
    problems.raise_errors()
    columns = dict.fromkeys(column for row in rows for column in row.assumed.split())
    assumed = [f"{table.path.name}: {column}" for column in columns]
    return RestrictionList(rows, assumed, list(map(str, problems.warnings)))


def _check_place(problems: Problems, where: Where, row: RestrictionRow, line: Line) -> None:
    if row.start_m == row.end_m:
        problems.error(where, "end_m", "must differ from start_m")
    if not (track := line.tracks.get(row.track)):
        problems.error(where, "track", unknown("track", row.track, line.tracks))
        return
    for field, position_m in (("start_m", row.start_m), ("end_m", row.end_m)):
        if not track.start_m <= position_m <= track.end_m:
            extent = f"{track.start_m:g} to {track.end_m:g} m"
            problems.error(
                where, field, f"{position_m:g} m is off track {track.id}, which runs from {extent}"
            )
