"""The link to the ATS, from `[ats]` and, for an ATS of flat tags, from its tables."""

from typing import NamedTuple

from metropace.config import schema
from metropace.config.ats_tables import Ats, TagRow
from metropace.config.ats_tags import MODBUS_TAGS, TAG_ADAPTERS, Tag, TagLink
from metropace.config.links import AtsLink, Credentials
from metropace.config.problems import Where
from metropace.config.readers.ats_tags.maps import BadCell, read_maps, report_unused_maps
from metropace.config.readers.ats_tags.rows import Rows
from metropace.config.readers.ats_tags.rules import Rules
from metropace.config.readers.folder import Folder
from metropace.railway.model import Railway
from metropace.railway.regular_service import Service
from metropace.railway.settings.regulation import DAY_S
from metropace.railway.timetable import Timetable

QUIET_HOUR_S = 3 * 3600.0  # the service day turns then, on a site that does not say when it is closed

_ADAPTERS_BY_KEY = {"unit_id": (MODBUS_TAGS,), "framing": (MODBUS_TAGS,), "accept_no_watchdog": TAG_ADAPTERS}


class ServiceDay(NamedTuple):
    """A site's day has a time zone, and at most one of a regular service and a listed timetable."""

    timezone: str
    service: Service | None
    listed: Timetable | None

    def timetable(self, railway: Railway) -> Timetable | None:
        return self.service.timetable(railway) if self.service else self.listed

    @property
    def turns_s(self) -> float:
        """Return the time after midnight that lies halfway between one day's service and the next's."""
        hours = self.service or self.listed
        if hours is None:
            return QUIET_HOUR_S
        return max(0.0, min(hours.start_s, (hours.end_s - DAY_S + hours.start_s) / 2))


def read_tags(folder: Folder, ats: Ats | None, railway: Railway | None) -> tuple[Tag, ...]:
    """Return the tags of the sound rows. Names are judged only against a line that has no errors."""
    line_is_sound = not folder.problems.errors
    maps = read_maps(folder)
    takes_tags = ats is not None and ats.adapter in TAG_ADAPTERS
    table = folder.table("ats_tags", TagRow, required=takes_tags)
    if ats:
        _check_keys(folder, ats)
    if table.cells and not takes_tags and line_is_sound:
        cause = f"this file is not used unless ats.adapter is {' or '.join(TAG_ADAPTERS)}"
        folder.problems.warn(Where(table.path), "", cause)
    if not (ats and railway and takes_tags and line_is_sound and folder.tables["ats_values"].whole):
        return ()
    report_unused_maps(folder, maps, used={*table.values("map"), *table.values("each")})
    rows = Rows(ats.adapter, railway, maps)
    tags = []
    for where, row in table:
        try:
            tags += rows.tags_of(where, row)
        except BadCell as failure:
            folder.problems.error(failure.where or where, failure.column, str(failure))
    return tuple(tags)


def read_ats_link(
    folder: Folder,
    ats: Ats,
    railway: Railway,
    *,
    tags: tuple[Tag, ...],
    credentials: Credentials | None,
    day: ServiceDay,
    mode: schema.Mode,
) -> AtsLink:
    """Return the link, and check its tags as a whole. Call it once the rest of the site is sound."""
    link = AtsLink(
        host=ats.host,
        port=ats.port,
        adapter=ats.adapter,
        credentials=credentials,
        settings=ats.settings,
        line=railway.line,
        terms=railway.ats,
        timezone=day.timezone,
    )
    if ats.adapter not in TAG_ADAPTERS:
        return link
    tag_link = TagLink(
        **vars(link),
        tags=tags,
        unit_id=ats.unit_id,
        framing=ats.framing,
        accepts_no_watchdog=ats.accept_no_watchdog,
        stale_s=railway.stale_s,
        train_length_m=railway.stock.length_m,
        day_turns_s=day.turns_s,
        timetable=day.timetable(railway) if railway.ats.gives_timetable else Timetable(()),
    )
    Rules(folder, railway, tag_link).check()
    if mode is schema.Mode.LIVE and tag_link.live_obstacle:
        folder.document.error(("daemon", "mode"), tag_link.live_obstacle)
    return tag_link


def _check_keys(folder: Folder, ats: Ats) -> None:
    for key, adapters in _ADAPTERS_BY_KEY.items():
        if getattr(ats, key) != Ats.model_fields[key].default and ats.adapter not in adapters:
            folder.document.error(("ats", key), f"is only for the adapter {' or '.join(adapters)}")
    if ats.settings and ats.adapter in ("opcua", *TAG_ADAPTERS):
        folder.document.error(("ats", "settings"), "is only for an adapter of your own")
    if ats.adapter == MODBUS_TAGS and ats.security != "none":
        cause = "Modbus TCP has no encryption: write none, and keep the ATS on a protected network"
        folder.document.error(("ats", "security"), cause)
