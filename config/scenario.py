"""Scenarios: how passengers behave in a simulation, and what goes wrong."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from metropace.config.files.documents import Document
from metropace.config.files.text import ClockTime
from metropace.config.problems import BadInput, Problem, Problems, Where, unknown
from metropace.config.readers.recorded import LONGEST_S, Recorded, Variation, read_variation
from metropace.config.site import Site, find_site, load_site
from metropace.railway.settings.regulation import Section, Share

BUILT_IN = Path(__file__).parent / "scenarios"

# The ranges are far wider than any study needs. They catch a slip of the hand or of the unit.
Dwell = Annotated[float, Field(ge=0, le=3600)]
Delay = Annotated[float, Field(gt=0, le=LONGEST_S)]
Chainage = Annotated[float, Field(ge=-1e7, le=1e7)]


class Passengers(Section):
    """A train is ready after base + an exponential extra + an incident + a share of its excess headway.

    With the site's demand, the exchange of passengers takes the place of the base and of the share.
    """

    base_s: Dwell = 16
    mean_extra_s: Dwell = 4
    incident_s: Dwell = 25
    incident_probability: Share = 0.02
    dwell_per_headway: Annotated[float, Field(ge=0, lt=1)] = 0.05
    from_demand: bool = True  # if the site has any


class Mismatch(Section):
    """How the plant differs from the site, which is all that a controller knows."""

    mass_factor: Annotated[float, Field(ge=0.1, le=10)] = 1
    resistance_factor: Annotated[float, Field(gt=0, le=100)] = 1
    auxiliary_kw: Annotated[float, Field(ge=0, le=20_000)] | None = None
    demand_factor: Annotated[float, Field(ge=0, le=100)] = 1
    no_load_shift_v: Annotated[float, Field(ge=-10_000, le=10_000)] = 0
    report_delay_s: Annotated[int, Field(ge=0, le=600)] = 0
    reports_stabled: bool = False  # the ATS goes on reporting a train whose duty has ended


class Event(Section):
    kind: str
    at_s: Annotated[float, Field(ge=0, le=LONGEST_S)] | None = None  # from the start, warm-up included
    at: ClockTime | None = None  # a time of the service day, in its place

    @field_validator("at_s", mode="before")
    @classmethod
    def _not_a_clock_time(cls, value: object) -> object:
        if ":" in str(value):
            raise ValueError(f'counts seconds from the start; for a time of day, write at = "{value}"')
        return value

    @model_validator(mode="after")
    def _one_time(self) -> Self:
        if (self.at_s is None) == (self.at is None):
            raise ValueError('needs either at_s, in seconds from the start, or a time such as at = "07:30"')
        return self

    def time_s(self, began_s: float) -> float:
        """The event's time of the service day, in a run that began at `began_s`."""
        return began_s + (self.at_s or 0.0) if self.at is None else self.at


class DoorHold(Event):
    """The next train to reach the stop is ready this much later."""

    stop: str
    hold_s: Delay


class Crowd(Event):
    station: str
    extra_s: Delay


class SubstationTrip(Event):
    substation: str
    duration_s: Annotated[float, Field(gt=0, le=1e9)] | None = None


class PowerLimit(Event):
    """Told to the controller. Without a substation it is the whole line's."""

    substation: str | None = None
    limit_kw: Annotated[float, Field(gt=0, le=1e7, strict=True)] | None = None
    # The peak is that of `conventional` on the same fleet and seed.
    percent_of_conventional_peak: Annotated[float, Field(gt=0, le=1000, strict=True)] | None = None

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.limit_kw is None) == (self.percent_of_conventional_peak is None):
            raise ValueError("needs either limit_kw or percent_of_conventional_peak")
        return self


class SpeedRestriction(Event):
    track: str
    start_m: Chainage
    end_m: Chainage
    speed_km_h: Annotated[float, Field(ge=1, le=1000)]


class TimetableShift(Event):
    """The ATS puts every departure still to come later."""

    shift_s: Delay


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
    places: Mapping[Event, Where] = field(default_factory=dict)  # of the events that a file gave

    def place_of(self, event: Event) -> str:
        """Name the event's file and line, to begin a message with."""
        where = self.places.get(event)
        return f"scenario {self.name}" if where is None else str(where)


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
    if site and (cause := _voltage_misfit(plant, site)):
        document.error(("plant", "no_load_shift_v"), cause)
    recorded = None
    if file.recorded is not None and (section := document.parse(Recorded, file.recorded, "recorded")):
        recorded = read_variation(document, section, site.railway.line if site else None, problems)
    events = []
    places: dict[Event, Where] = {}
    for index, table in enumerate(file.events):
        kind = str(table.get("kind", ""))
        if kind not in EVENTS:
            document.error(("events", index, "kind"), unknown("kind", kind, EVENTS))
        elif event := document.parse(EVENTS[kind], table, "events", index):
            events.append(event)
            places.setdefault(event, document.where("events", index))
            for key, cause in _misfits(event, site) if site else ():
                document.error(("events", index, key), cause)
    events.sort(key=lambda event: math.inf if event.at_s is None else event.at_s)
    return Scenario(path.stem, passengers, plant, tuple(events), recorded, places)


def _voltage_misfit(plant: Mismatch, site: Site) -> str | None:
    """A shift stands for a tap changer or a weak grid, and neither halves the voltage."""
    network = site.railway.network
    if network is None:
        return None
    most_v = min(each.no_load_v for each in network.substations) / 2
    if abs(plant.no_load_shift_v) > most_v:
        return f"must be from {-most_v:g} to {most_v:g}, which is half of this site's no-load voltage"
    return None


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
