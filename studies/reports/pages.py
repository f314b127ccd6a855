"""Self-contained HTML pages, from the Jinja2 templates in `templates/`."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from metropace.config.files.writing import replace_file

if TYPE_CHECKING:
    from jinja2 import Environment


class Table(NamedTuple):
    """A table whose cells are already text, so that a page and the terminal can show the same one."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


def render(template: str, *, title: str, **values: object) -> str:
    """Fill a template. Every value is escaped, and a name that the template misspells is an error."""
    return _environment().get_template(template).render(title=title, **values)


def write_page(path: Path, template: str, *, title: str, **values: object) -> None:
    """Write a page whole or not at all, and over nothing but an earlier page."""
    replace_file(path, render(template, title=title, **values).encode())


@cache
def _environment() -> "Environment":
    import jinja2  # late, so that a command with no --report does not wait for it

    return jinja2.Environment(
        loader=jinja2.PackageLoader("metropace.studies.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
