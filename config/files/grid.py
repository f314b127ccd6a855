"""The cells of a table as text, whichever kind of file held them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from pydantic import BaseModel

from metropace.config.files.text import unguarded
from metropace.config.problems import CONTROL_CHARACTER, Problems, Where, closest, unknown

MOST_LINES = 2_000_000  # a spreadsheet may save a million empty ones
MOST_CELLS = 20_000_000
TITLE_ROWS = 20  # the header may stand this far down

Cells = tuple[str, ...]


class Texts(dict[str, str]):
    """Each text, tidied. A timetable repeats few texts often, so each is examined and kept once."""

    def __init__(self) -> None:
        self.with_control_characters: set[str] = set()

    def __missing__(self, saved: str) -> str:
        text = self[saved] = unguarded(saved.strip())
        if CONTROL_CHARACTER.search(text):
            self.with_control_characters.add(text)
        return text


@dataclass
class Grid:
    header: list[str]
    lines: list[int]
    rows: list[Cells]  # each as long as the header
    texts: Texts
    decimal_mark: str | None = None  # None where the file does not show which it uses


def column_names(cells: Iterable[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.strip().casefold()) for cell in cells]


def needed_columns(model: type[BaseModel]) -> list[str]:
    return [name for name, column in model.model_fields.items() if column.is_required()]


def no_header(model: type[BaseModel]) -> str:
    return f"no header row; it needs the columns {', '.join(needed_columns(model))}"


def header_is_good(where: Where, header: list[str], model: type[BaseModel], problems: Problems) -> bool:
    before = len(problems.errors)
    absent = [name for name in model.model_fields if name not in header]
    for name in filter(None, dict.fromkeys(header)):
        if header.count(name) > 1:
            problems.error(where, name, "the column appears twice")
        elif name in model.model_fields or name in getattr(model, "skipped_columns", ()):
            continue
        elif meant := closest(name, absent):  # ignoring it would quietly put a default in its place
            problems.error(where, name, unknown("column", name, absent))
            absent.remove(meant)
        else:
            problems.warn(where, name, "this column is not used")
    for name in needed_columns(model):
        if name in absent:
            problems.error(where, name, "the column is missing")
    return len(problems.errors) == before
