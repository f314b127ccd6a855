"""Scenarios: how passengers behave in a simulation, and what goes wrong."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from metropace.config.documents import Document
from metropace.config.problems import BadInput, Problem, Problems, unknown
from metropace.config.recorded import Recorded, Variation, read_variation
from metropace.config.site import Site, find_site, load_site
from metropace.railway.settings import NotNegative, Positive, Section, Share

BUILT_IN = Path(__file__).parent / "scenarios"


class Passengers(Section):
    """A train is ready after base + an exponential extra + an incident + a share of its excess headway.

    With the site's demand, the exchange of passengers takes the place of the base and of the share.
    """

    base_s: NotNegative = 16
    mean_extra_s: NotNegative = 4
    incident_s: NotNegative = 25
    incident_probability: Share = 0.02
    dwell_per_headway: Annotated[float, Field(ge=0, lt=1)] = 0.05
    from_demand: bool = True  # if the site has any


class Mismatch(Section):
    """How the plant differs from the site, which is all that a controller knows."""

    mass_factor: Positive = 1
    resistance_factor: Positive = 1
    auxiliary_kw: NotNegative | None = None
    demand_factor: Annotated[float, Field(ge=0, le=100)] = 1
    no_load_shift_v: float = 0
    report_delay_s: Annotated[int, Field(ge=0, le=600)] = 0
    reports_stabled: bool = False  # the ATS goes on reporting a train whose duty has ended


class Event(Section):
    kind: str
    at_s: NotNegative  # from the start of the run, warm-up included


class DoorHold(Event):
    """The next train to reach the stop is ready this much later."""

    stop: str
    hold_s: Positive


class Crowd(Event):
    station: str
    extra_s: Positive


class SubstationTrip(Event):
    substation: str
    duration_s: Positive | None = None


class PowerLimit(Event):
    """Told to the controller. Without a substation it is the whole line's."""

    substation: str | None = None
    limit_kw: Positive | None = None
    percent_of_conventional_peak: Positive | None = None  # on the same fleet and seed

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.limit_kw is None) == (self.percent_of_conventional_peak is None):
            raise ValueError("needs either limit_kw or percent_of_conventional_peak")
        return self


class SpeedRestriction(Event):
    track: str
    start_m: float
    end_m: float
    speed_km_h: Annotated[float, Field(ge=1)]


class TimetableShift(Event):
    """The ATS puts every departure still to come later."""

    shift_s: Positive


class Withdrawal(Event):
    """The ATS ends a train's duty with its current trip."""

    train: str


EVENTS: dict[str, type[Event]] = {
    "door-hold": DoorHold,
    "crowd": Crowd,
    "substation-trip": SubstationTrip,
    "power-limit": PowerLimit,
    "restriction": SpeedRestriction,
    "timetable-shift": TimetableShift,
    "withdrawal": Withdrawal,
}


class _File(Section):
    description: str = ""
    passengers: dict[str, Any] = Field(default_factory=dict)
    plant: dict[str, Any] = Field(default_factory=dict)
    recorded: dict[str, Any] | None = None
    events: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True)
class Scenario:
    name: str
    passengers: Passengers = Passengers()  # noqa: RUF009  (immutable)
    plant: Mismatch = Mismatch()  # noqa: RUF009
    events: tuple[Event, ...] = ()
    recorded: Variation | None = None


def scenario_files(site_folder: Path) -> dict[str, Path]:
    """A site's own scenario hides a built-in one of the same name."""
    folders = (BUILT_IN, site_folder / "scenarios")
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.[tT][oO][mM][lL]"))}


def load_scenario(name: str, site: Site) -> Scenario:
    """`name` is that of a scenario of the site, of a built-in one, or a file's path. Raises BadInput."""
    files = scenario_files(site.path)
    if name not in files and not Path(name).is_file():
        raise BadInput(f"{name} is not a file, and is an {unknown('scenario', name, files)}")
    problems = Problems()
    scenario = read_scenario(files.get(name, Path(name)), site, problems)
    problems.raise_errors()
    return scenario


def check_site(name: str) -> Site:
    """Load a site and all its scenarios. Raises BadInput with the problems of both."""
    folder, site, problems = find_site(name), None, Problems()
    try:
        site = load_site(folder)
    except BadInput as failure:
        problems.errors += [each for each in failure.problems if isinstance(each, Problem)]
    for path in scenario_files(folder).values():
        read_scenario(path, site, problems)
    problems.raise_errors()
    assert site
    return site


def read_scenario(path: Path, site: Site | None, problems: Problems) -> Scenario:
    """Without a site, the names of places go unchecked."""
    document = Document(path, problems)
    file = (document.data is not None and document.parse(_File, document.data)) or _File()
    passengers = document.parse(Passengers, file.passengers, "passengers") or Passengers()
    plant = document.parse(Mismatch, file.plant, "plant") or Mismatch()
    recorded = None
    if file.recorded is not None and (section := document.parse(Recorded, file.recorded, "recorded")):
        recorded = read_variation(document, section, site.railway.line if site else None, problems)
    events = []
    for index, table in enumerate(file.events):
        kind = str(table.get("kind", ""))
        if kind not in EVENTS:
            document.error(("events", index, "kind"), unknown("kind", kind, EVENTS))
        elif event := document.parse(EVENTS[kind], table, "events", index):
            events.append(event)
            for key, cause in _misfits(event, site) if site else ():
                document.error(("events", index, key), cause)
    events.sort(key=lambda event: event.at_s)
    return Scenario(path.stem, passengers, plant, tuple(events), recorded)


def _misfits(event: Event, site: Site) -> list[tuple[str, str]]:
    line, network = site.railway.line, site.railway.network
    known = {
        "stop": list(line.stops),
        "station": line.stations,
        "track": list(line.tracks),
        "substation": [each.name for each in network.substations] if network else [],
    }
    if isinstance(event, Withdrawal):
        known["train"] = list(site.timetable.duties) if site.service or site.listed_timetable else []
    misfits = [
        (key, unknown(key, name, names))
        for key, names in known.items()
        if (name := getattr(event, key, None)) is not None and name not in names
    ]
    if isinstance(event, PowerLimit) and network is None:
        misfits.append(("kind", "a power limit needs a site with substations"))
    if isinstance(event, SpeedRestriction):
        track = line.tracks.get(event.track)
        if event.end_m <= event.start_m:
            misfits.append(("end_m", "must be greater than start_m"))
        elif track and (event.start_m >= track.end_m or event.end_m <= track.start_m):
            misfits.append(("start_m", f"track {track.id} runs from {track.start_m:g} to {track.end_m:g} m"))
    return misfits
