"""The values that a result rests on and that nobody measured, in words.

A value is assumed if the site marks it so, or if the site leaves it at a default.
"""

import tomllib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from metropace.config import schema
from metropace.config.files.text import decode_text
from metropace.config.problems import Problems
from metropace.config.readers.levels import ROUNDING_S
from metropace.config.site import Site
from metropace.railway.model import Railway
from metropace.railway.settings.regulation import Section
from metropace.railway.timetable import clock_text
from metropace.studies.reports.wording import counted

# These say how to reach the line or where to draw it, and change no figure.
WITHOUT_BEARING = ("ats", "daemon", "security", "journal", "standby", "gtfs", "links", "points", "stations")

# By table of site.toml or by file: its topic, and what it is called if all of it is assumed.
TABLES = {
    "train": ("Train", ""),
    "effort": ("Train", "the tractive and braking effort"),
    "power": ("Power supply", ""),
    "substations": ("Power supply", "the substations"),
    "ties": ("Power supply", "the ties between tracks"),
    "rectifiers": ("Power supply", "the rectifiers"),
    "feeders": ("Power supply", "the feeders"),
    "section_breaks": ("Power supply", "the section breaks"),
    "tracks": ("Line", "the tracks"),
    "stops": ("Line", "the stops"),
    "legs": ("Line", "the legs"),
    "routes": ("Line", "the routes"),
    "gradients": ("Line", "the gradients"),
    "curves": ("Line", "the curves"),
    "speed_limits": ("Line", "the speed limits"),
    "service": ("Service", ""),
    "timetable": ("Service", "the timetable's calls"),
    "demand": ("Passengers", "the demand's figures"),
    "timetabling": ("Passengers and headways", ""),
    "levels": ("Driving", ""),
    "ato_levels": ("Driving", "the levels' running times"),
    "ato_profiles": ("Driving", "the levels' speed profiles"),
    "limits": ("Operating limits", ""),
    "regulation": ("Regulation laws", ""),
    "actrem": ("Planned dwells", ""),
    "full": ("The full controller", ""),
    "trial": ("The full controller", ""),
    "cunha": ("Cunha's timetable", ""),
    "injection": ("Putting trains into service", ""),
    "pools": ("Putting trains into service", "the pools of trains"),
    "entries": ("Putting trains into service", "the entry points"),
    "days": ("Putting trains into service", "the kinds of day"),
    "stocks": ("Putting trains into service", "the stocks of trains"),
    "targets": ("Putting trains into service", "the targets"),
    "rates": ("Prices", ""),
}
# Where a key without its unit does not already read as English.
WORDS = {
    "train.rotating_allowance_percent": "allowance for rotating masses",
    "train.passenger_mass_kg": "mass of a passenger",
    "train.traction_kn": "tractive effort",
    "train.traction_kw": "traction power",
    "train.electric_braking_kn": "electric braking effort",
    "train.electric_braking_kw": "electric braking power",
    "train.resistance_kn": "running resistance at rest",
    "train.resistance_kn_per_km_h": "linear term of running resistance",
    "train.resistance_kn_per_km_h2": "quadratic term of running resistance",
    "train.min_regeneration_km_h": "lowest speed of regeneration",
    "train.auxiliary_kw": "auxiliary power",
    "power.cutback_start_v": "voltage at which regeneration is cut back",
    "power.cutback_end_v": "voltage at which regeneration stops",
    "power.current_limit_start_v": "voltage at which current limiting starts",
    "power.current_limit_end_v": "voltage at which traction stops",
    "power.min_voltage_v": "lowest voltage allowed",
    "power.max_voltage_v": "highest voltage allowed",
    "service.trains": "number of trains",
    "service.start": "first train",
    "service.end": "end of service",
    "service.margin_percent": "timetable's margin on flat-out runs",
    "levels.margins_percent": "performance levels' margins on flat-out runs",
    "levels.driving": "way in which slower levels are driven",
    "ato_levels.run_s": "some of the levels' running times",
    "ato_profiles.speed_km_h": "some speeds of the levels' profiles",
    "limits.early_departure_s": "earliest departure before time",
    "limits.max_hold_s": "longest hold",
    "limits.max_plan_offset_s": "furthest that a plan may move the timetable",
    "limits.separation_m": "separation between trains",
    "regulation.max_dwell_per_headway": "most dwell added by a second of headway",
    "regulation.min_dwell_per_headway": "least dwell added by a second of headway",
    "full.energy_priority": "priority of energy over regularity",
    "full.extra_dwell_s": "dwell expected beyond the least",
    "timetabling.capacity": "passengers in a full train",
    "timetabling.door_rate_per_s": "passengers through a train's doors",
    "rates.price_per_kwh": "price of a kWh",
    "rates.co2e_kg_per_kwh": "CO2e",
    "tracks.start_m": "where tracks start",
    "tracks.end_m": "where tracks end",
    "tracks.resistance_ohm_km": "the conductors' resistance",
    "stops.position_m": "positions of stops",
    "stops.dwell_s": "timetabled dwells",
    "stops.min_dwell_s": "least dwells",
    "stops.berths": "numbers of berths",
    "legs.track": "which track each leg uses",
    "legs.passengers": "passenger loads",
    "gradients.gradient_percent": "the gradients",
    "curves.radius_m": "the curves",
    "speed_limits.speed_km_h": "the speed limits",
    "substations.tracks": "which tracks the substations feed",
    "substations.position_m": "positions of substations",
    "substations.no_load_v": "the substations' no-load voltage",
    "substations.resistance_ohm": "the substations' resistance",
    "days.trains": "the number of trains on each kind of day",
    "injection.clearance_s": "clearance between trains",
    "timetable.arrival": "some arrival times",
    "timetable.departure": "some departure times",
    "timetable.train": "which train works each trip",
}
UNITS = {  # a longer ending comes before one that it ends with
    "_kn_per_km_h2": "kN/(km/h)²",
    "_kn_per_km_h": "kN/(km/h)",
    "_kg_per_kwh": "kg/kWh",
    "_percent": "%",
    "_per_s": "a second",
    "_km_h": "km/h",
    "_m_s2": "m/s²",
    "_ohm": "ohm",
    "_kg": "kg",
    "_kn": "kN",
    "_kw": "kW",
    "_m": "m",
    "_s": "s",
    "_t": "t",
    "_v": "V",
}
# The defaults that move a result enough to be named. The solvers' settings and the like are left out.
TELLING_DEFAULTS = {
    "train": (
        "rotating_allowance_percent",
        "traction_efficiency",
        "regeneration_efficiency",
        "auxiliary_kw",
    ),
    "service": ("margin_percent",),
    "timetabling": ("capacity", "door_rate_per_s"),
    "levels": ("margins_percent",),
    "limits": ("early_departure_s", "max_hold_s", "max_plan_offset_s", "separation_m"),
    "full": ("energy_priority", "extra_dwell_s"),
}
DRIVING = "site.toml: levels.driving"  # a study chooses the ATO itself, and so leaves this entry out
# What the run of one train from stop to stop depends on.
RUN_TABLES = (
    "train",
    "effort",
    "stops",
    "legs",
    "gradients",
    "curves",
    "speed_limits",
    "levels",
    "ato_levels",
    "ato_profiles",
)
SUPPLY_TABLES = ("power", "substations", "rectifiers", "feeders", "ties", "section_breaks")


def assumed_text(assumed: Sequence[str], site: Site | None = None, tables: Collection[str] = ()) -> str:
    """Give the topics of `assumed_values` as one paragraph."""
    topics = assumed_values(assumed, site, tables)
    if not topics:
        return "No value that bears on these figures is marked as assumed."
    sentences = (f"{topic}: {'; '.join(values)}." for topic, values in topics.items())
    return f"The figures rest on these assumed values. {' '.join(sentences)}"


def assumed_values(
    assumed: Sequence[str], site: Site | None = None, tables: Collection[str] = ()
) -> dict[str, list[str]]:
    """Name them by topic. `assumed` has entries such as those of `Site.assumed`.

    With the `site`, each setting has its value, and defaults are named too. `tables` are those of
    site.toml and the files that bear on the result, if not all do.
    """
    sections = _sections(site) if site else {}
    marked = list(dict.fromkeys(map(_table_and_key, assumed)))
    defaults = [each for each in _defaults(sections) if each not in marked]
    order = {table: place for place, table in enumerate(TABLES)}
    topics: dict[str, list[str]] = defaultdict(list)
    replaced = list(_replaced_by_own_levels(site.railway)) if site else []
    for table, key in sorted([*marked, *defaults], key=lambda each: order.get(each[0], len(order))):
        if table in WITHOUT_BEARING or (tables and table not in tables) or (table, key) in replaced:
            continue
        topic, whole = TABLES.get(table, (f"The list {table}", "its rows"))
        text = f"some or all of {whole}" if key == "all" else _words(table, key)
        if site and site.railway.own_levels and (table, key) == ("service", "margin_percent"):
            text = "timetable's margin on the fastest level"
        if table in sections and (value := _value_text(sections[table], key)):
            text += f" {value}"
        if (table, key) in defaults:
            text += " (default)"
        if text not in topics[topic]:
            topics[topic].append(text)
    if site and (not tables or "ato_levels" in tables):
        for text in _gaps_in_own_levels(site.railway):
            topics["Driving"].append(text)
    return dict(topics)


def _replaced_by_own_levels(railway: Railway) -> Iterator[tuple[str, str]]:
    """Yield the settings that are not to be named, because the site lists the levels themselves."""
    if railway.own_levels:
        yield "levels", "margins_percent"
    if railway.follows_profiles:
        yield "levels", "driving"


def _gaps_in_own_levels(railway: Railway) -> Iterator[str]:
    """Say where the figures do not rest on the listed running times."""
    if railway.own_levels is None:
        return
    if unlisted := len(railway.unlisted_legs):
        margins = ", ".join(f"{margin:.3g}" for margin in railway.margins_percent)
        yield f"margins of {margins} % on flat-out runs, on {counted(unlisted, 'leg')} with no listed level"
    gaps_s = [railway.flat_out_s[key] - levels[0].run_s for key, levels in railway.own_levels.legs.items()]
    if notable_s := [gap_s for gap_s in gaps_s if gap_s > ROUNDING_S]:
        yield (
            f"the modelled train's flat-out time on {counted(len(notable_s), 'leg')} where the listed time "
            f"is up to {max(notable_s):.1f} s less"
        )


def _table_and_key(entry: str) -> tuple[str, str]:
    file, _, name = entry.rpartition(": ")
    if file == "site.toml":
        table, _, key = name.partition(".")
        return table, key
    return Path(file).stem, name


def _sections(site: Site) -> dict[str, Section]:
    """The site keeps some tables only in SI units, so those are read again as the user wrote them."""
    name = next(name for name in site.railway_files if name.casefold() == "site.toml")
    written = tomllib.loads(decode_text(Path(name), site.railway_files[name], Problems()) or "")
    models: dict[str, type[Section]] = {
        "train": schema.Train,
        "power": schema.Power,
        "service": schema.RegularService,
    }
    sections: dict[str, Section] = {"rates": site.rates, "cunha": site.cunha, **dict(site.railway.settings)}
    if site.railway.demand:
        sections["timetabling"] = site.railway.timetabling
    for table, model in models.items():
        if table in written:
            sections[table] = model.model_validate(written[table])
    return sections


def _defaults(sections: dict[str, Section]) -> Iterator[tuple[str, str]]:
    for table, keys in TELLING_DEFAULTS.items():
        if table in sections:
            yield from ((table, key) for key in keys if key not in sections[table].model_fields_set)


def _words(table: str, key: str) -> str:
    if known := WORDS.get(f"{table}.{key}"):
        return known
    words = key.removesuffix(_unit_ending(key)).split("_")
    plain = {"min": "least", "max": "greatest", "kwh": "kWh", "kw": "kW", "co2e": "CO2e"}
    return " ".join(plain.get(word, word) for word in words)


def _unit_ending(key: str) -> str:
    return "" if key.endswith("_per_kw") else next((end for end in UNITS if key.endswith(end)), "")


def _value_text(section: Section, key: str) -> str:
    value = getattr(section, "plan_offset_s" if key == "max_plan_offset_s" else key, None)
    if value is None:
        return ""
    if key in ("start", "end"):
        return clock_text(value)[:-3]
    if isinstance(value, dict):
        value = tuple(value.values())
    values = value if isinstance(value, tuple) else (value,)
    text = ", ".join(f"{each:g}" if isinstance(each, float) else str(each) for each in values)
    return f"{text} {UNITS.get(_unit_ending(key), '')}".rstrip()
