"""`levels`: the running time and energy of every leg at each performance level."""

from dataclasses import dataclass, field

from metropace.config.problems import BadInput, unknown
from metropace.config.site import Site
from metropace.railway.settings.regulation import Driving
from metropace.studies.api import arguments
from metropace.studies.api.arguments import AnySite, PathText
from metropace.studies.api.outputs import check_outputs
from metropace.studies.level_tables import (
    TABLE_NAMES,
    LegLevels,
    LevelRow,
    leg_levels,
    level_rows,
    write_levels,
)
from metropace.studies.records import NOT_IN_JSON, Record
from metropace.studies.reports.assumptions import DRIVING, RUN_TABLES, assumed_text
from metropace.studies.reports.levels import write_report


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelsResult(Record):
    """What `levels` found. `rows` holds the same figures as `legs`, as one flat table."""

    legs: list[LegLevels]
    assumed: list[str]  # the values that the site marks as guesses
    level_names: list[str]  # what the site calls each level
    rows: list[LevelRow] = field(repr=False, metadata=NOT_IN_JSON)


def levels(
    site: AnySite, driving: str = "coasting", *, out: PathText | None = None, report: PathText | None = None
) -> LevelsResult:
    """Work out the run of every leg at each of the site's performance levels. Raises BadInput.

    driving: how the ATO takes longer than flat out: "coasting", or "ceiling" for a lower top speed.
        A level whose speed profile the site lists follows that instead.
    out: a folder for the tables that an ATO needs, and for the page unless `report` is given.
    report: an HTML file for the plots of every run.
    """
    kinds = [kind.value for kind in Driving]
    if driving not in kinds:
        raise BadInput(f"`driving`: {unknown('kind of level', str(driving), kinds)}")
    folder = arguments.optional_path("out", out)
    page = arguments.optional_path("report", report)
    if folder and page is None:
        page = folder / "runs.html"
    with arguments.refusals_as_bad_input():
        site = arguments.site_from(site)
        check_outputs(site, folder, TABLE_NAMES, page)
        railway = site.railway.driven(Driving(driving))
        legs = leg_levels(railway)
    if folder:
        write_levels(railway, folder)
    if page:
        write_report(railway, f"{site.name}: {title(site, driving)}", page, assumptions_text(site))
    return LevelsResult(
        legs=legs, assumed=list(site.assumed), level_names=list(railway.level_names), rows=level_rows(legs)
    )


def title(site: Site, driving: str) -> str:
    """Say what kind of levels these are."""
    railway = site.railway
    if railway.follows_profiles:
        return "listed levels"
    if any(railway.profile_fits.values()):
        return f"listed levels, {driving} where no profile is listed"
    return f"{driving} levels at the listed times" if railway.own_levels else f"{driving} levels"


def assumptions_text(site: Site) -> str:
    """Name the assumed values that bear on the levels. The caller chose the driving, so it is not one."""
    return assumed_text([each for each in site.assumed if each != DRIVING], site, RUN_TABLES)
