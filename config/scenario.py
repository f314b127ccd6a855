"""Scenarios: how passengers behave in a simulation, and what goes wrong."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from metropace.config.files.documents import Document
from metropace.config.files.text import ClockTime
from metropace.config.problems import BadInput, Problem, Problems, Where, unknown
from metropace.config.readers.network import part_fault
from metropace.config.readers.recorded import LONGEST_S, Recorded, Variation, read_variation
from metropace.config.site import Site, find_site, load_site
from metropace.railway.network import Network
from metropace.railway.settings.regulation import Section, Share

BUILT_IN = Path(__file__).parent / "scenarios"

# The ranges are far wider than any study needs. They catch a slip of the hand or of the unit.
Dwell = Annotated[float, Field(ge=0, le=3600)]
Delay = Annotated[float, Field(gt=0, le=LONGEST_S)]
Chainage = Annotated[float, Field(ge=-1e7, le=1e7)]


class Passengers(Section):
    """How long passengers keep a train at a platform. All these values count as assumed.

    A train is ready after the base, plus a random extra, plus any incident, plus a share of its excess
    headway, and never before its least dwell.
    """

    base_s: Dwell = Field(
        default=16, description="The time that every dwell needs. A site's demand replaces it."
    )
    mean_extra_s: Dwell = Field(default=4, description="The mean of a random, exponential extra time.")
    incident_s: Dwell = Field(default=25, description="The time that a door incident adds.")
    incident_probability: Share = Field(
        default=0.02, description="The probability of an incident at each call."
    )
    dwell_per_headway: Annotated[float, Field(ge=0, lt=1)] = Field(
        default=0.05,
        description="The seconds of dwell that each second of excess headway adds. A site's demand replaces "
        "it.",
    )
    from_demand: bool = Field(
        default=True, description="Whether dwells and loads follow the site's demand, if it has any."
    )


class Mismatch(Section):
    """How the simulated plant differs from the site. Controllers know only the site."""

    mass_factor: Annotated[float, Field(ge=0.1, le=10)] = Field(
        default=1, description="The factor on the train's mass."
    )
    resistance_factor: Annotated[float, Field(gt=0, le=100)] = Field(
        default=1, description="The factor on the running resistance."
    )
    auxiliary_kw: Annotated[float, Field(ge=0, le=20_000)] | None = Field(
        default=None, description="A train's auxiliary power, in place of the site's."
    )
    demand_factor: Annotated[float, Field(ge=0, le=100)] = Field(
        default=1, description="The factor on the site's demand."
    )
    no_load_shift_v: Annotated[float, Field(ge=-10_000, le=10_000)] = Field(
        default=0, description="A shift of every no-load voltage, by at most half of it."
    )
    report_delay_s: Annotated[int, Field(ge=0, le=600)] = Field(
        default=0, description="The age of the trains' reports when the controller gets them."
    )
    reports_stabled: bool = Field(
        default=False,
        description="Whether the ATS goes on reporting a train whose duty has ended, or that was withdrawn. "
        "It stands at its last stop, draws no power and blocks no train.",
    )


class Event(Section):
    """Something that happens during a run. Every event has these keys, with either `at_s` or `at`."""

    kind: str = Field(description="One of the kinds below, each of which adds keys of its own.")
    at_s: Annotated[float, Field(ge=0, le=LONGEST_S)] | None = Field(
        default=None, description="When it happens, from the start of the run, the warm-up included."
    )
    at: ClockTime | None = Field(default=None, description="When it happens, as a time of the service day.")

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
    """The next train to reach a stop is kept there."""

    stop: str = Field(description="The stop.")
    hold_s: Delay = Field(description="How much later the train is ready.")


class Crowd(Event):
    """Every dwell at a station becomes longer."""

    station: str = Field(description="The station.")
    extra_s: Delay = Field(description="The time that is added to each dwell.")


class SubstationTrip(Event):
    """A breaker opens, until the last of any trips that overlap has ended."""

    substation: str = Field(
        description="The substation. Unless a rectifier or a feeder is named, all its rectifiers trip."
    )
    rectifier: str | None = Field(default=None, description="One of its rectifiers in `rectifiers.csv`.")
    feeder: str | None = Field(default=None, description="One of its feeders in `feeders.csv`.")
    duration_s: Annotated[float, Field(gt=0, le=1e9)] | None = Field(
        default=None, description="How long the breaker stays open. Without it, it never closes."
    )


class PowerLimit(Event):
    """The controller is told of a power limit. This works only in `simulate`: a daemon has `[full]`."""

    substation: str | None = Field(
        default=None, description="The substation. Without it, the limit is the whole line's."
    )
    limit_kw: Annotated[float, Field(gt=0, le=1e7, strict=True)] | None = Field(
        default=None, description="The limit. One under what the fleet draws while standing is refused."
    )
    percent_of_conventional_peak: Annotated[float, Field(gt=0, le=1000, strict=True)] | None = Field(
        default=None,
        description="In place of `limit_kw`: a share of the peak under `conventional`, on the same fleet "
        "and seed.",
    )

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.limit_kw is None) == (self.percent_of_conventional_peak is None):
            raise ValueError("needs either limit_kw or percent_of_conventional_peak")
        return self


class SpeedRestriction(Event):
    """A temporary speed restriction binds each train from its next departure."""

    track: str = Field(description="The track.")
    start_m: Chainage = Field(description="The lower chainage.")
    end_m: Chainage = Field(description="The higher chainage.")
    speed_km_h: Annotated[float, Field(ge=1, le=1000)] = Field(description="The speed limit.")


class TimetableShift(Event):
    """The ATS puts every departure that is still to come later."""

    shift_s: Delay = Field(description="How much later.")


class Withdrawal(Event):
    """The ATS ends a train's duty with its current trip."""

    train: str = Field(description="The train's name.")


class Disobedience(Event):
    """The ATS goes on acknowledging commands, but trains do not do all that they say."""

    ignores: tuple[Literal["departure", "level"], ...] = Field(
        default=(), description="The parts of a command that have no effect."
    )
    late_release_s: Dwell = Field(
        default=0, description="How long after its commanded departure a train is released."
    )
    train: str | None = Field(
        default=None, description="The one train that disobeys, as in manual driving. Without it, all do."
    )
    duration_s: Annotated[float, Field(gt=0, le=1e9)] | None = Field(
        default=None, description="How long it lasts. Without it, it never ends."
    )

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if not self.ignores and not self.late_release_s:
            raise ValueError('needs late_release_s, or a list such as ignores = ["level"]')
        if self.late_release_s and "departure" in self.ignores:
            raise ValueError("an ATS that ignores the departure cannot also release late")
        return self


EVENTS: dict[str, type[Event]] = {
    "door-hold": DoorHold,
    "crowd": Crowd,
    "substation-trip": SubstationTrip,
    "power-limit": PowerLimit,
    "restriction": SpeedRestriction,
    "timetable-shift": TimetableShift,
    "withdrawal": Withdrawal,
    "disobedience": Disobedience,
}


class ScenarioFile(Section):
    """The keys and tables of a scenario's file. All are optional."""

    description: str = Field(default="", description="What the scenario is about.")
    passengers: dict[str, Any] = Field(default_factory=dict, description="The table `[passengers]`.")
    plant: dict[str, Any] = Field(default_factory=dict, description="The table `[plant]`.")
    recorded: dict[str, Any] | None = Field(default=None, description="The table `[recorded]`.")
    events: tuple[dict[str, Any], ...] = Field(
        default=(), description="An `[[events]]` table for each event."
    )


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
    file = (document.data is not None and document.parse(ScenarioFile, document.data)) or ScenarioFile()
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
    return Scenario(
        name=path.stem,
        passengers=passengers,
        plant=plant,
        events=tuple(events),
        recorded=recorded,
        places=places,
    )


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
    if isinstance(event, Withdrawal | Disobedience):
        known["train"] = list(site.timetable.duties) if site.service or site.listed_timetable else []
    misfits = [
        (key, unknown(key, name, names))
        for key, names in known.items()
        if (name := getattr(event, key, None)) is not None and name not in names
    ]
    if isinstance(event, SubstationTrip) and network:
        misfits += _part_misfits(event, network)
    if isinstance(event, PowerLimit) and network is None:
        misfits.append(("kind", "a power limit needs a site with substations"))
    if isinstance(event, SpeedRestriction):
        track = line.tracks.get(event.track)
        if event.end_m <= event.start_m:
            misfits.append(("end_m", "must be greater than start_m"))
        elif track and (event.start_m >= track.end_m or event.end_m <= track.start_m):
            misfits.append(("start_m", f"track {track.id} runs from {track.start_m:g} to {track.end_m:g} m"))
    return misfits


def _part_misfits(trip: SubstationTrip, network: Network) -> list[tuple[str, str]]:
    if trip.rectifier is not None and trip.feeder is not None:
        return [("feeder", "an event opens a rectifier or a feeder: write one for each")]
    misfits = []
    for substation in network.substations:
        if substation.name != trip.substation:
            continue
        rectifiers = [each.name for each in substation.rectifiers]
        feeders = [each.name for each in substation.feeders]
        if trip.rectifier is not None and (cause := part_fault("rectifier", trip.rectifier, rectifiers)):
            misfits.append(("rectifier", cause))
        if trip.feeder is not None and (cause := part_fault("feeder", trip.feeder, feeders)):
            misfits.append(("feeder", cause))
    return misfits
