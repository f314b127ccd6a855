"""Write docs/reference/settings.md from the models that read sites and scenarios."""

import datetime
import inspect
import json
import typing
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from metropace.config import ats_tables, scenario, schema
from metropace.config.files.site_files import TABLES
from metropace.config.files.tables import Row
from metropace.config.files.text import clock_seconds
from metropace.config.readers.recorded import EventRow, Moment, Recorded
from metropace.config.readers.restrictions import RestrictionRow
from metropace.railway.settings.cunha import Cunha
from metropace.railway.settings.regulation import Section, Settings
from metropace.railway.settings.timetabling import Timetabling
from metropace.railway.stabling import Dispatching

PAGE = Path(__file__).parents[1] / "reference/settings.md"

INTRODUCTION = """\
# Settings

<!-- `make docs` writes this page from the models in the code. Change their descriptions, not this file. -->

This page lists every key of `site.toml`, every column of a site's tables and every key of a scenario.
[The site format](site-format.md) says how the files fit together and which of them a site needs, and
[the glossary](../concepts.md#glossary) explains the terms.

A value outside its range is refused, with its file and line. The ranges lie far beyond any real railway, so
that they catch only a slip of the hand or of the unit. A *time* is `HH:MM` or `HH:MM:SS` from the start of
the service day, up to `999:59:59`: past midnight it counts on, as in `25:10`. A *chainage* is a position
along a track. An empty cell takes the column's default. Where the default is "none", the value is absent, and
a limit that is absent does not bind. Keys that give a least and a greatest value must be in that order."""


@dataclass(frozen=True)
class Part:
    """One chapter of the page, with its tables by heading."""

    title: str
    tables: dict[str, type[BaseModel]]
    common: type[BaseModel] | None = None  # the fields that all its tables have, which are listed once


PARTS = (
    Part(
        "site.toml",
        {
            "The first keys": schema.Heading,
            "[train]": schema.Train,
            "[power]": schema.Power,
            "[service]": schema.RegularService,
            **{f"[{name}]": type(section) for name, section in Settings()},
            "[timetabling]": Timetabling,
            "[cunha]": Cunha,
            "[injection]": Dispatching,
            "[rates]": schema.Rates,
            "[gtfs]": schema.Gtfs,
            "[ats]": ats_tables.Ats,
            "[ats] for GTFS-Realtime": schema.RealtimeAts,
            "[security]": schema.SiteSecurity,
            "[daemon]": schema.Daemon,
            "[journal]": schema.Journal,
            "[standby]": schema.Standby,
        },
        common=Section,
    ),
    Part("A site's tables", {f"{name}.csv": model for name, model in TABLES.items()}, common=Row),
    Part("Other tables", {"A list of restrictions": RestrictionRow, "Recorded stop events": EventRow}),
    Part(
        "Scenarios",
        {
            "A scenario's file": scenario.ScenarioFile,
            "[passengers]": scenario.Passengers,
            "[plant]": scenario.Mismatch,
            "[recorded]": Recorded,
            "[[events]]": scenario.Event,
            **{f'kind = "{kind}"': model for kind, model in scenario.EVENTS.items()},
        },
    ),
)

# A name ends in its unit. A longer ending comes before one that it ends with.
UNITS = {
    "_kn_per_km_h2": "kN/(km/h)²",
    "_kn_per_km_h": "kN/(km/h)",
    "_kg_per_kwh": "kg/kWh",
    "_kg_per_l": "kg/l",
    "kwh_per_l": "kWh/l",
    "_per_kwh": "money/kWh",
    "_per_kw": "money/kW",
    "_per_l": "money/l",
    "_per_minute": "money/min",
    "_per_s": "1/s",
    "_percent": "%",
    "_ohm_km": "Ω/km",
    "_ohm": "Ω",
    "_km_h": "km/h",
    "_m_s2": "m/s²",
    "_days": "days",
    "_kg": "kg",
    "_kn": "kN",
    "_kw": "kW",
    "_mb": "MB",
    "_h": "h",
    "_m": "m",
    "_s": "s",
    "_t": "t",
    "_v": "V",
}
PLAIN_TYPES = {str: "text", bool: "true or false", datetime.date: "date", Moment: "date and time, or time"}


@dataclass(frozen=True)
class Values:
    """What a key accepts, as the page words it."""

    type: str
    range: str = ""


def page() -> str:
    """Return the whole page, as Markdown."""
    blocks = [INTRODUCTION, "\n".join(_contents_line(part) for part in PARTS)]
    for part in PARTS:
        blocks.append(f"## {part.title}")
        if part.common:
            blocks.append("Besides its own, every table in this part accepts:")
            blocks.append(_table(part.common, part.common.model_fields))
        for heading, model in part.tables.items():
            blocks.append(f"### {heading}")
            blocks.append(inspect.cleandoc(model.__doc__ or ""))
            blocks.append(_table(model, _own_fields(model)))
    return "\n\n".join(blocks) + "\n"


def _contents_line(part: Part) -> str:
    links = ", ".join(f"[{heading}](#{_anchor(heading)})" for heading in part.tables)
    return f"- **{part.title}:** {links}"


def _anchor(heading: str) -> str:
    """Return the name that GitHub gives to a heading."""
    kept = (letter for letter in heading.lower() if letter.isalnum() or letter in " _-")
    return "".join(kept).replace(" ", "-")


def _own_fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """Leave out the fields that the page lists once for many tables."""
    listed = {*Section.model_fields, *Row.model_fields}
    if model in scenario.EVENTS.values():
        listed.update(scenario.Event.model_fields)
    return {name: field for name, field in model.model_fields.items() if name not in listed}


def _table(model: type[BaseModel], fields: dict[str, FieldInfo]) -> str:
    first_heading = "Column" if issubclass(model, Row) else "Key"
    lines = [f"| {first_heading} | Type or unit | Default | Range | Meaning |", "|---|---|---|---|---|"]
    for name, field in fields.items():
        values = values_of(name, field.annotation, field.metadata)
        lines.append(
            f"| `{name}` | {values.type} | {_default(field)} | {values.range} | {field.description} |"
        )
    return "\n".join(lines)


def values_of(name: str, annotation: Any, constraints: Sequence[Any] = ()) -> Values:
    """Word the type of the key `name`. Raise TypeError for a type that the page has no words for."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is Annotated:
        return values_of(name, arguments[0], [*constraints, *arguments[1:]])
    if origin in (typing.Union, UnionType):
        (given,) = (each for each in arguments if each is not NoneType)
        return values_of(name, given, constraints)
    if origin is tuple:
        item = values_of(name, arguments[0])
        return Values(f"list: {item.type}", item.range)
    if origin is dict and arguments[1] is Any:
        return Values("table")
    if origin is dict:
        item = values_of(name, arguments[1])
        return Values(f"{item.type}, by name", item.range)
    if origin is Literal:
        return Values("one of", ", ".join(f"`{choice}`" for choice in arguments))
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return Values("one of", ", ".join(f"`{choice.value}`" for choice in annotation))
    if annotation in (int, float):
        return _number(name, annotation, constraints)
    if annotation in PLAIN_TYPES:
        return Values(PLAIN_TYPES[annotation])
    raise TypeError(f"{name}: {Path(__file__).name} has no words for the type {annotation}")


def _number(name: str, number_type: type, constraints: Sequence[Any]) -> Values:
    # Field(...) holds its constraints in `metadata`, unless pydantic has already taken them out.
    constraints = [inner for each in constraints for inner in getattr(each, "metadata", [each])]
    if any(getattr(each, "func", None) is clock_seconds for each in constraints):
        return Values("time")
    ends = []
    for bound, words in (("ge", ""), ("gt", "over "), ("le", ""), ("lt", "under ")):
        ends += [words + _figure(getattr(each, bound)) for each in constraints if hasattr(each, bound)]
    unit = next((unit for ending, unit in UNITS.items() if name.endswith(ending)), None)
    if number_type is int:
        return Values(f"whole {unit or 'number'}", " to ".join(ends))
    return Values(unit or "number", " to ".join(ends))


def _figure(number: float) -> str:
    """Write a whole number in full, unless it is a round one of a million or more."""
    if isinstance(number, int) and number % 1_000_000:
        return f"{number:,}"
    return f"{number:,g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if default in (None, "", (), {}):
        return "none"
    if isinstance(default, str):
        return f"`{default}`"
    if isinstance(default, bool | tuple):
        return f"`{json.dumps(default)}`"
    return _figure(default)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
