"""The one reader of CSV tables."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, field_validator

from metropace.config.problems import Problems, Where, closest, unknown
from metropace.config.text import as_saved, cause_of, plain, read_text

DELIMITERS = ",;\t|"
MOST_LINES = 2_000_000  # a spreadsheet may save a million empty ones
MOST_CELLS = 20_000_000
MOST_BAD_ROWS = 10_000
TITLE_ROWS = 20  # the header may stand this far down
GUARDED = re.compile(r"^'(?='*[-=+@])")  # the apostrophe that keeps a text from running as a formula


def _number(cell: Any, info: ValidationInfo) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("−", "-")
    decimal_mark = (info.context or {}).get("decimal_mark")
    grouped = re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", cell)
    if grouped and grouped[1] != decimal_mark:
        whole = cell.replace(grouped[1], "")
        raise ValueError(f"{cell!r} could be {whole} or a fraction: write {whole}, or add a final 0")
    return cell.replace(",", ".") if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", cell) else cell


def _flag(cell: Any) -> Any:
    return {"sim": True, "não": False, "verdadeiro": True, "falso": False}.get(str(cell).casefold(), cell)


Number = Annotated[float, BeforeValidator(_number)]
Flag = Annotated[bool, BeforeValidator(_flag)]
Lowercase = BeforeValidator(lambda cell: cell.casefold() if isinstance(cell, str) else cell)


class Row(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    assumed: str = ""  # the columns whose values are guesses, with spaces between, or `all`
    note: str = ""

    @field_validator("*")
    @classmethod
    def _plain(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, str) and info.field_name not in Row.model_fields:
            plain(value)
        return value


AnyRow = TypeVar("AnyRow", bound=Row)


@dataclass
class Table(Generic[AnyRow]):
    path: Path
    rows: list[tuple[Where, AnyRow]] = field(default_factory=list)
    cells: list[dict[str, str]] = field(default_factory=list)  # of every row, even a bad one
    readable: bool = True
    _values: dict[str, dict[str, None]] = field(default_factory=dict, init=False, repr=False)
    _pairs: dict[tuple[str, str], set[tuple[str, str]]] = field(default_factory=dict, init=False, repr=False)

    def __iter__(self) -> Iterator[tuple[Where, AnyRow]]:
        return iter(self.rows)

    @property
    def whole(self) -> bool:
        """Whether every row was good."""
        return self.readable and len(self.rows) == len(self.cells)

    def lacks(self, column: str, value: str) -> str | None:
        """The cause, if no row has this value. A bad row counts, so that one slip is reported once."""
        known = self.values(column)
        if not self.readable or value in known or "" in known:  # a row that has no name may be the one
            return None
        return unknown(column, value, known) if known else f"{self.path.name} is missing or has no rows"

    def values(self, column: str) -> dict[str, None]:
        """In their order, with "" for an empty cell."""
        if column not in self._values:
            self._values[column] = dict.fromkeys(cells.get(column, "") for cells in self.cells)
        return self._values[column]

    def pairs(self, one: str, other: str) -> set[tuple[str, str]]:
        if (one, other) not in self._pairs:
            self._pairs[one, other] = {(cells.get(one, ""), cells.get(other, "")) for cells in self.cells}
        return self._pairs[one, other]


def read_table(path: Path, model: type[AnyRow], problems: Problems, required: bool = False) -> Table[AnyRow]:
    path = as_saved(path)
    table: Table[AnyRow] = Table(path)
    if not required and not path.exists() and not path.is_symlink():
        return table
    records = _records(path, model, problems)
    if records is None:
        table.readable = False
        return table
    context = {"decimal_mark": records.decimal_mark}
    for line, cells in records.rows:
        if len(table.cells) - len(table.rows) == MOST_BAD_ROWS:
            problems.error(Where(path, line), "", f"{MOST_BAD_ROWS} rows are bad, so the rest is not read")
            table.readable = False
            break
        table.cells.append(cells)
        try:
            row = model.model_validate(cells, context=context)
        except ValidationError as failure:
            for error in failure.errors():
                problems.error(Where(path, line), ".".join(map(str, error["loc"])), cause_of(error))
            continue
        for column in row.assumed.split():
            if column not in ("all", *model.model_fields):
                problems.error(
                    Where(path, line), "assumed", unknown("column", column, ["all", *model.model_fields])
                )
        table.rows.append((Where(path, line), row))
    if required and not table.cells:
        problems.error(Where(path), "", "the table has no rows")
        table.readable = False
    return table


@dataclass
class _Records:
    rows: list[tuple[int, dict[str, str]]]
    decimal_mark: str | None  # None where the file does not show which it uses


def _records(path: Path, model: type[Row], problems: Problems) -> _Records | None:
    text = read_text(path, problems)
    if text is None:
        return None
    if text.count("\n") > MOST_LINES:
        problems.error(Where(path), "", f"the table has more than {MOST_LINES} lines")
        return None
    lines = text.split("\n")
    found, _, delimiter, top = max(
        (len(set(_header(line, delimiter)) & model.model_fields.keys()), -number, delimiter, number)
        for number, line in enumerate(lines[:TITLE_ROWS])
        for delimiter in DELIMITERS
    )
    needed = [name for name, column in model.model_fields.items() if column.is_required()]
    if not found:
        problems.error(Where(path, 1), "", f"no header row; it needs the columns {', '.join(needed)}")
        return None
    if text.count(delimiter) + len(lines) > MOST_CELLS:
        problems.error(Where(path), "", f"the table has more than {MOST_CELLS} cells")
        return None
    header = _header(lines[top], delimiter)
    if not _header_is_good(Where(path, top + 1), header, model, needed, problems):
        return None

    rows, line = [], top + 2
    reader = csv.reader(
        io.StringIO("\n".join(lines[top + 1 :])), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        for raw in reader:
            cells = [GUARDED.sub("", cell.strip()) for cell in raw]
            if any(cell and not name for name, cell in zip(header + [""] * len(cells), cells, strict=False)):
                cause = f"a value stands in no column; quote any cell that holds {delimiter!r}"
                problems.error(Where(path, line), "", cause)
            if any(cells):
                rows.append((line, {name: cell for name, cell in zip(header, cells, strict=False) if cell}))
            line = top + 2 + reader.line_num
    except csv.Error as failure:
        problems.error(Where(path, line), "", f"a quote is not closed, or a cell is too long ({failure})")
        return None
    return _Records(rows, _decimal_mark(rows, delimiter))


def _header(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [re.sub(r"[\s-]+", "_", cell.strip().casefold()) for cell in cells]


def _header_is_good(
    where: Where, header: list[str], model: type[Row], needed: list[str], problems: Problems
) -> bool:
    before = len(problems.errors)
    absent = [name for name in model.model_fields if name not in header]
    for name in filter(None, dict.fromkeys(header)):
        if header.count(name) > 1:
            problems.error(where, name, "the column appears twice")
        elif name in model.model_fields:
            continue
        elif meant := closest(name, absent):  # ignoring it would quietly put a default in its place
            problems.error(where, name, unknown("column", name, absent))
            absent.remove(meant)
        else:
            problems.warn(where, name, "this column is not used")
    for name in needed:
        if name in absent:
            problems.error(where, name, "the column is missing")
    return len(problems.errors) == before


def _decimal_mark(rows: list[tuple[int, dict[str, str]]], delimiter: str) -> str | None:
    """Judged by the numbers that cannot be thousands."""
    sure = re.compile(r"[-+]?(?:0|\d{4,})([.,])\d+|[-+]?\d+([.,])(?:\d{1,2}|\d{4,})")
    matches = (sure.fullmatch(cell) for _, cells in rows for cell in cells.values())
    marks = {match[1] or match[2] for match in matches if match}
    if not marks:
        return "." if delimiter == "," else None
    return marks.pop() if len(marks) == 1 else None
