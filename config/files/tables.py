"""The one reader of tables, saved as CSV or as workbooks."""

import contextlib
import gc
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo

from metropace.config.files.grid import Cells, Grid
from metropace.config.files.grid_csv import read_csv
from metropace.config.files.text import LARGEST_TABLE_BYTES, as_saved, cause_of, plain, read_bytes
from metropace.config.problems import Problems, Where, unknown

MOST_BAD_ROWS = 10_000
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


def _number(cell: Any, info: ValidationInfo) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("−", "-")
    _refuse_thousands(cell, (info.context or {}).get("decimal_mark"))
    return cell.replace(",", ".") if DECIMAL_COMMA.fullmatch(cell) else cell


def _refuse_thousands(cell: str, decimal_mark: str | None) -> None:
    if (grouped := GROUPED.fullmatch(cell)) and grouped[1] != decimal_mark:
        whole = cell.replace(grouped[1], "")
        raise ValueError(f"{cell!r} could be {whole} or a fraction: write {whole}, or add a final 0")


def _flag(cell: Any) -> Any:
    return {"sim": True, "não": False, "verdadeiro": True, "falso": False}.get(str(cell).casefold(), cell)


Number = Annotated[float, BeforeValidator(_number)]
Flag = Annotated[bool, BeforeValidator(_flag)]
Lowercase = BeforeValidator(lambda cell: cell.casefold() if isinstance(cell, str) else cell)


class Row(BaseModel):
    """A row of a table. Its fields are the table's columns."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    skipped_columns: ClassVar[tuple[str, ...]] = ()  # they are not read, and bring no warning

    assumed: str = Field(
        default="",
        description="The columns of this row whose values are guesses, with spaces between, or `all`.",
    )
    note: str = Field(default="", description="Free text.")


AnyRow = TypeVar("AnyRow", bound=Row)


@dataclass
class Table(Generic[AnyRow]):
    path: Path
    rows: list[tuple[Where, AnyRow]] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    cells: list[Cells] = field(default_factory=list)  # of every row, even a bad one
    readable: bool = True
    content: bytes | None = field(default=None, repr=False)  # None if no file was read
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
            self._values[column] = dict.fromkeys(self._column(column))
        return self._values[column]

    def pairs(self, one: str, other: str) -> set[tuple[str, str]]:
        if (one, other) not in self._pairs:
            self._pairs[one, other] = set(zip(self._column(one), self._column(other), strict=True))
        return self._pairs[one, other]

    def _column(self, name: str) -> list[str]:
        if name not in self.header:
            return [""] * len(self.cells)
        column = self.header.index(name)
        return [cells[column] for cells in self.cells]


def read_table(path: Path, model: type[AnyRow], problems: Problems, required: bool = False) -> Table[AnyRow]:
    """Read the table of a CSV file, or of a workbook of the same name."""
    saved = [each for each in map(as_saved, _forms(path)) if each.exists() or each.is_symlink()]
    table: Table[AnyRow] = Table(saved[0] if saved else path)
    if not required and not saved:
        return table
    if len(saved) > 1:
        problems.error(Where(saved[1]), "", f"{saved[0].name} is here too; keep only the one to be read")
        table.readable = False
        return table
    table.content = read_bytes(table.path, problems, LARGEST_TABLE_BYTES)
    _parse(table, model, problems)
    if required and table.readable and not table.cells:
        problems.error(Where(table.path), "", "the table has no rows")
        table.readable = False
    return table


def reread_table(
    path: Path, model: type[AnyRow], problems: Problems, contents: Mapping[str, bytes]
) -> Table[AnyRow]:
    """Read a table again from the contents of its folder's files, by name, and not from the disk."""
    wanted = [form.name.casefold() for form in _forms(path)]
    for name, content in contents.items():
        if name.casefold() in wanted:
            table: Table[AnyRow] = Table(path.with_name(name), content=content)
            _parse(table, model, problems)
            return table
    return Table(path)


def _forms(path: Path) -> list[Path]:
    return [path, path.with_suffix(".xlsx")] if path.suffix == ".csv" else [path]


def _parse(table: Table[AnyRow], model: type[AnyRow], problems: Problems) -> None:
    with _collector_paused():
        grid = None if table.content is None else _grid(table.path, table.content, model, problems)
        if grid:
            _fill(table, grid, model, problems)
        else:
            table.readable = False


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows hold no cycles, and searching them again and again for some takes longer than reading them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _grid(path: Path, content: bytes, model: type[Row], problems: Problems) -> Grid | None:
    if path.suffix.casefold() != ".xlsx":
        return read_csv(path, content, model, problems)
    from metropace.config.files.grid_xlsx import read_xlsx  # openpyxl is slow to import

    return read_xlsx(path, content, model, problems)


def _fill(table: Table[AnyRow], grid: Grid, model: type[AnyRow], problems: Problems) -> None:
    table.header = header = grid.header
    context = {"decimal_mark": grid.decimal_mark}
    markable = ["all", *model.model_fields]
    counts = [name for name in header if model.model_fields[name].annotation in (int, int | None)]
    suspect = grid.texts.with_control_characters | {
        cells[column]
        for column in map(header.index, counts)
        for cells in grid.rows
        if GROUPED.fullmatch(cells[column])
    }
    columns_given = set(header)
    for line, cells in zip(grid.lines, grid.rows, strict=True):
        where = Where(table.path, line)
        if len(table.cells) - len(table.rows) == MOST_BAD_ROWS:
            problems.error(where, "", f"{MOST_BAD_ROWS} rows are bad, so the rest is not read")
            table.readable = False
            break
        table.cells.append(cells)
        values = {name: cell for name, cell in zip(header, cells, strict=True) if cell}
        faults = _faults(values, counts) if suspect and not suspect.isdisjoint(cells) else {}
        try:
            row = model.model_validate(values, context=context)
        except ValidationError as failure:
            for error in failure.errors():
                faults.setdefault(".".join(map(str, error["loc"])), cause_of(error))
        if faults:
            for name, cause in faults.items():
                problems.error(where, name, cause)
            continue
        for column in row.assumed.split():
            if column not in markable:
                problems.error(where, "assumed", unknown("column", column, markable))
        # A validated row keeps its own set of the columns given, which is over half of its memory.
        table.rows.append((where, model.model_construct(columns_given, **vars(row))))


def _faults(values: dict[str, str], counts: list[str]) -> dict[str, str]:
    """What the model would let through: a control character in a name, or `5.000` as the count 5."""
    faults = {}
    for name, cell in values.items():
        try:
            if name not in ("assumed", "note"):
                plain(cell)
            if name in counts:
                _refuse_thousands(cell, None)
        except ValueError as failure:
            faults[name] = str(failure)
    return faults
