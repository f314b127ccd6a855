"""The files that a site can be made of."""

from pathlib import Path

from metropace.config import columns
from metropace.config.ats_tables import BlockRow, TagRow, ValueRow
from metropace.config.files.tables import Row
from metropace.config.files.text import as_saved
from metropace.config.level_tables import AtoLevelRow, AtoProfileRow
from metropace.config.part_columns import FeederRow, RectifierRow
from metropace.config.readers.demand import DemandRow
from metropace.config.readers.gtfs import GtfsTripRow
from metropace.config.readers.restrictions import RestrictionRow
from metropace.config.readers.stabling import DayRow, EntryRow, PoolRow, StockRow, TargetRow

TABLES: dict[str, type[Row]] = {
    "tracks": columns.TrackRow,
    "stops": columns.StopRow,
    "legs": columns.LegRow,
    "routes": columns.RouteRow,
    "gradients": columns.GradientRow,
    "curves": columns.CurveRow,
    "speed_limits": columns.SpeedLimitRow,
    "effort": columns.EffortRow,
    "blocks": BlockRow,
    "ats_tags": TagRow,
    "ats_values": ValueRow,
    "ato_levels": AtoLevelRow,
    "ato_profiles": AtoProfileRow,
    "timetable": columns.CallRow,
    "stations": columns.StationRow,
    "gtfs_stops": columns.GtfsStopRow,
    "gtfs_trips": GtfsTripRow,
    "substations": columns.SubstationRow,
    "rectifiers": RectifierRow,
    "feeders": FeederRow,
    "ties": columns.TieRow,
    "section_breaks": columns.SectionBreakRow,
    "links": columns.LinkRow,
    "points": columns.PointRow,
    "demand": DemandRow,
    "pools": PoolRow,
    "entries": EntryRow,
    "days": DayRow,
    "stocks": StockRow,
    "targets": TargetRow,
}


def input_tables() -> list[type[Row]]:
    """List a site's tables, and those that a user keeps beside them."""
    from metropace.config.readers.recorded import EventRow  # it needs the whole site's machinery

    return [*TABLES.values(), RestrictionRow, EventRow]


def is_part_of_site(path: Path) -> bool:
    """Say whether a site reads the file of this name, or would if the file were there."""
    name = Path(path.name.casefold())
    if _is_site(path.parent):
        return str(name) == "site.toml" or (name.stem in TABLES and name.suffix in (".csv", ".xlsx"))
    if not _is_site(path.parent.parent):
        return False
    if path.parent.name == "scenarios":
        return name.suffix == ".toml"
    return path.parent.name == "import" and str(name) in ("changes.csv", "notes.txt")


def _is_site(folder: Path) -> bool:
    try:
        return as_saved(folder / "site.toml").exists()
    except PermissionError:  # a folder above ours need not be open to us
        return False
