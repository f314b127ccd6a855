"""Load a site, or report everything that is wrong with it."""

import copy
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from metropace.config import schema
from metropace.config.ats_tables import Ats, AtsDeclaration
from metropace.config.changes import as_toml, merged
from metropace.config.files.text import as_saved
from metropace.config.links import AtsLink, RealtimeLink, SubstationLink
from metropace.config.problems import BadInput, Where, unknown
from metropace.config.readers import plausibility
from metropace.config.readers.ats_link import ServiceDay, read_ats_link, read_tags
from metropace.config.readers.ats_terms import (
    only_declares,
    read_ats_terms,
    warn_of_other_usual_times,
    without_public_times,
)
from metropace.config.readers.cunha import read_cunha
from metropace.config.readers.demand import read_demand
from metropace.config.readers.folder import Folder, Source
from metropace.config.readers.gtfs import Gtfs, read_gtfs
from metropace.config.readers.levels import with_own_levels
from metropace.config.readers.line import read_line
from metropace.config.readers.links import read_links
from metropace.config.readers.network import read_network
from metropace.config.readers.realtime import names_realtime, read_realtime
from metropace.config.readers.security import CredentialSource, login_fault
from metropace.config.readers.stabling import read_stabling
from metropace.config.readers.stock import read_stock
from metropace.config.readers.timetable import read_service, read_timetable
from metropace.railway.model import Railway
from metropace.railway.regular_service import Service
from metropace.railway.settings.cunha import Cunha
from metropace.railway.settings.regulation import Section, Settings
from metropace.railway.settings.timetabling import Timetabling
from metropace.railway.stabling import Stabling
from metropace.railway.timetable import Timetable

SHIPPED = Path(__file__).parent / "sites"


@dataclass(frozen=True, eq=False)
class Site:
    """A line as its folder describes it, checked and in SI units."""

    path: Path
    name: str
    timezone: str
    railway: Railway
    service: Service | None
    listed_timetable: Timetable | None
    ats: AtsLink | None
    links: tuple[SubstationLink, ...]
    daemon: schema.Daemon
    controller_line: str  # where `daemon.controller` stands: only the service knows the valid names
    journal: schema.Journal
    standby: schema.Standby | None
    state_folder: Path  # it may not exist yet
    rates: schema.Rates
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    railway_files: Mapping[str, bytes] = field(repr=False)  # by name: enough to load the railway again
    source: Source = field(repr=False)
    settings: Mapping[str, Mapping[str, object]] = field(repr=False)  # for users to read, by table and key
    gtfs: Gtfs = field(default_factory=Gtfs, repr=False)
    realtime: RealtimeLink | None = None  # in the place of `ats`
    stabling: Stabling = field(default_factory=Stabling, repr=False)
    cunha: Cunha = field(default_factory=Cunha, repr=False)
    files: tuple[Path, ...] = field(default=(), repr=False)  # all that it is made of, and its secrets

    @cached_property
    def timetable(self) -> Timetable:
        timetable = self.service.timetable(self.railway) if self.service else self.listed_timetable
        if timetable is None:
            raise BadInput(
                f"{self.path}: this needs a timetable: add [service] to site.toml, or timetable.csv"
            )
        return timetable

    @property
    def start_s(self) -> float:
        return self.service.start_s if self.service else self.timetable.start_s

    def with_settings(self, **tables: Mapping[str, object] | str) -> "Site":
        """Return the site that would load if site.toml held these values. Raises BadInput.

        Each argument is a table: `site.with_settings(train={"mass_t": 400}, full={"aim": "headway"})`.
        The site is made anew from its files as they were when it was loaded, and no file is touched.
        """
        changes = merged(self.source.changes, as_toml(tables))
        return _read_site(Folder(self.path, replace(self.source, changes=changes)))


def load_site(site: str | Path) -> Site:
    """Load a site from its folder, or a shipped site by its name. Raises BadInput."""
    return _read_site(Folder(find_site(site)))


def _read_site(folder: Folder) -> Site:
    _refuse_newer_format(folder)
    line = read_line(folder)
    stock = read_stock(folder)
    network = read_network(folder, line.tracks)
    declaration = _ats_table(folder)
    ats = declaration if isinstance(declaration, Ats) else None
    daemon = folder.section("daemon", schema.Daemon)
    realtime = read_realtime(folder, daemon) if names_realtime(folder) else None
    state_folder = _state_folder(folder.path, daemon.state_folder if daemon else "")
    security = folder.section("security", schema.SiteSecurity) or schema.SiteSecurity()
    credentials = CredentialSource(folder.path, state_folder, security)
    links = read_links(folder, credentials)
    if ats and (cause := login_fault(ats)):
        folder.document.error(("ats", "user"), cause)
    service = read_service(folder, line)
    timetable = read_timetable(folder)
    terms = read_ats_terms(folder, declaration, line, service, timetable)
    gtfs = read_gtfs(folder, line)
    stabling = read_stabling(folder, line, service)
    settings = _settings(folder)
    if not (terms.gives_timetable or service or timetable):
        settings = without_public_times(settings)
    cunha = read_cunha(folder, line)
    demand = read_demand(folder, line)
    timetabling = folder.section("timetabling", Timetabling) or Timetabling()
    rates = folder.section("rates", schema.Rates)
    journal = folder.section("journal", schema.Journal)
    standby = folder.section("standby", schema.Standby)
    if standby and (cause := login_fault(standby)):
        folder.document.error(("standby", "user"), cause)
    heading = _heading(folder)
    railway = stock and Railway(
        line=line,
        stock=stock,
        network=network,
        settings=settings,
        demand=demand,
        timetabling=timetabling,
        ats=terms,
    )
    railway = railway and with_own_levels(folder, railway)
    tags = read_tags(folder, ats, railway or None)
    folder.warn_of_unread_tables()
    if railway and not folder.problems.errors:
        plausibility.check_physics(folder, railway)
    folder.problems.raise_errors()
    assert heading and railway
    _warn_of_missing_parts(folder, railway, has_timetable=bool(service or timetable))
    fleet = 0
    if service:
        plausibility.check_service(folder, railway, service)
        fleet = service.trains
    elif timetable:
        plausibility.warn_of_tight_times(folder, railway, timetable)
        warn_of_other_usual_times(folder, railway, timetable)
        fleet = plausibility.most_trains(timetable)
    plausibility.warn_of_power_limits(folder, railway, fleet)
    plausibility.check_train_length(folder, railway, fleet)
    folder.problems.raise_errors()
    ats_link = None
    if ats:
        ats_link = read_ats_link(
            folder,
            ats,
            railway,
            tags=tags,
            credentials=credentials.of(ats),
            day=ServiceDay(timezone=heading.timezone, service=service, listed=timetable),
            mode=daemon.mode if daemon else schema.Mode.SHADOW,
        )
        folder.problems.raise_errors()
    return Site(
        path=folder.path,
        name=heading.name,
        timezone=heading.timezone,
        railway=railway,
        service=service,
        listed_timetable=timetable,
        ats=ats_link,
        links=links,
        daemon=daemon or schema.Daemon(),
        controller_line=str(folder.document.where("daemon", "controller")),
        journal=journal or schema.Journal(),
        standby=standby,
        state_folder=state_folder,
        rates=rates or schema.Rates(),
        assumed=tuple(folder.assumed),
        warnings=tuple(map(str, folder.problems.warnings)),
        railway_files=folder.contents(but=None if terms.listed_runs_s else "timetable"),
        source=folder.source(),
        settings=copy.deepcopy(folder.settings),
        gtfs=gtfs,
        realtime=realtime,
        stabling=stabling,
        cunha=cunha,
        files=tuple(folder.files()),
    )


def _ats_table(folder: Folder) -> AtsDeclaration | None:
    if names_realtime(folder):
        return None
    return folder.section("ats", AtsDeclaration if only_declares(folder) else Ats)


def load_daemon_settings(site: str | Path) -> tuple[schema.Daemon, Path, Path]:
    """With the site's and the state folder. It is quick, and works on a half-edited site."""
    folder = Folder(find_site(site))
    daemon = folder.section("daemon", schema.Daemon) or schema.Daemon()
    folder.problems.raise_errors()
    return daemon, folder.path, _state_folder(folder.path, daemon.state_folder)


def find_site(site: str | Path) -> Path:
    path = Path(site)
    shipped = sorted(each.name for each in SHIPPED.iterdir() if each.is_dir())
    if path.name.casefold() == "site.toml":
        path = path.parent
    is_site = as_saved(path / "site.toml").exists()
    if str(site) in shipped and not is_site:
        return SHIPPED / site
    if not path.is_dir():
        raise BadInput(f"{site} is not a folder, and is an {unknown('site', str(site), shipped)}")
    if not is_site:
        raise BadInput(f"{path / 'site.toml'}: the file is missing, so this folder is not a site")
    return path


def state_home() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "metropace")


def _state_folder(site: Path, stated: str) -> Path:
    """Outside the site by default, so that a copy of the site carries neither keys nor a live mode."""
    if stated:
        return site / stated
    site = site.resolve()
    mark = "" if site.parent == SHIPPED.resolve() else f"-{zlib.crc32(os.fsencode(site)):08x}"
    return state_home() / (site.name + mark)


def _refuse_newer_format(folder: Folder) -> None:
    version = (folder.document.data or {}).get("format", schema.FORMAT)
    if version != schema.FORMAT:
        folder.document.error(("format",), f"this metropace reads format {schema.FORMAT}, not {version!r}")
        folder.problems.raise_errors()


def _settings(folder: Folder) -> Settings:
    sections = {}
    for name, default in Settings():
        assert isinstance(default, Section)
        sections[name] = folder.section(name, type(default)) or default
    settings = Settings.model_validate(sections)
    where = folder.document.where("full", "substation_limits_kw")
    for name in settings.full.substation_limits_kw:
        folder.known(where, "full.substation_limits_kw", "substations", "substation", name)
    return settings


def _heading(folder: Folder) -> schema.Heading | None:
    """The keys above the first table. Read last, when the names of all tables are known."""
    if folder.document.data is None:
        return None
    heading = {}
    for key, value in folder.document.data.items():
        if key in schema.Heading.model_fields:
            heading[key] = value
        elif key not in folder.sections:
            folder.document.error((key,), _why_unknown(folder, key))
    return folder.document.parse(schema.Heading, heading)


def _why_unknown(folder: Folder, key: str) -> str:
    known = [*schema.Heading.model_fields, *folder.sections]
    if key not in folder.document.changes:
        return unknown("key", key, known)
    if key in folder.tables:
        return f"is the file {key}.csv, and only the tables of site.toml can be changed"
    if isinstance(folder.document.changes[key], dict):
        return unknown("table", key, known)
    return 'is not a table; give a key inside its table, as in train={"mass_t": 400}'


def _warn_of_missing_parts(folder: Folder, railway: Railway, has_timetable: bool) -> None:
    if not has_timetable and railway.ats.gives_timetable:
        folder.problems.warn(
            Where(folder.document.path), "", "there is no timetable, so only runs can be studied"
        )
    if railway.network is None:
        folder.problems.warn(
            Where(folder.path), "", "there are no substations, so energy is taken at the trains"
        )
