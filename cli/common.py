"""Options and output that the commands share."""

import json
import math
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from metropace.config.problems import BadInput, unknown

if TYPE_CHECKING:
    from metropace.config.site import Site

SLOWEST, FASTEST = 0.01, 1000


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a number above 0")
    return value


SiteName = Annotated[str, typer.Argument(metavar="SITE", help="A site's folder, or a shipped site's name.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
ScenarioName = Annotated[str, typer.Option(help="A scenario of the site, a built-in one, or a file.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of the passengers' random dwells.")]


def print_json(result: object) -> None:
    print(json.dumps(result, allow_nan=False))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns are text, and the others numbers. No cell is ever cut short."""
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0))
    for index, name in enumerate(columns):
        table.add_column(Text(name), justify="left" if index < left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=1000).print(table)


def speed_in_range(value: float) -> float:
    if not SLOWEST <= value <= FASTEST:
        raise typer.BadParameter(f"must be a number from {SLOWEST} to {FASTEST}")
    return value


def time_of_day(flag: str, text: str | None) -> float | None:
    """Return the seconds of the service day that a flag's HH:MM stands for."""
    from metropace.config.files.text import clock_seconds

    try:
        return None if text is None else clock_seconds(text)
    except ValueError as failure:
        raise BadInput(f"{flag}: {failure}") from None


def controller_named(name: str | None, site: "Site") -> str:
    """Return the controller that was asked for, or else the site's, or else the default."""
    from metropace.control.registry import DEFAULT, METHODS

    chosen = name or site.daemon.controller or DEFAULT
    if chosen not in METHODS:
        source = "--controller" if name else f"{site.controller_line}: daemon.controller"
        raise BadInput(f"{source}: {unknown('controller', chosen, METHODS)}")
    return chosen
