"""The cells of a workbook, as the text that an unambiguous CSV file would hold."""

import datetime
import itertools
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import to_excel
from pydantic import BaseModel

from metropace.config.files.grid import (
    TITLE_ROWS,
    Grid,
    Texts,
    column_names,
    header_is_good,
    needed_columns,
    no_header,
)
from metropace.config.files.text import normal_text
from metropace.config.files.workbook import NO_RESULT, Refused, Workbook
from metropace.config.problems import Problems, Where

LONGEST_DURATION_DAYS = 10  # a time past 24:00 is saved as a date this near to the workbook's day zero


class _Heading(NamedTuple):
    sheet: Any
    line: int
    header: list[str]


def read_xlsx(path: Path, data: bytes, model: type[BaseModel], problems: Problems) -> Grid | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that openpyxl lacks
            book = Workbook(data)
            return _grid(path, book, _choose_sheet(path, book, model), model, problems)
    except Refused as failure:
        cause = str(failure)
    except Exception as failure:  # openpyxl lets through whatever a damaged part makes it raise
        cause = f"this is not an .xlsx workbook, or it is damaged ({str(failure)[:100]})"
    problems.error(Where(path), "", cause)
    return None


def _choose_sheet(path: Path, book: Workbook, model: type[BaseModel]) -> _Heading:
    """The one named as the file is, or else the only visible one that has the columns."""

    def known(heading: _Heading) -> int:
        return len(model.model_fields.keys() & heading.header)

    visible = [sheet for sheet in book.sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in visible if column_names([sheet.title]) == column_names([path.stem])]
    headings = []
    for sheet in named or visible:
        rows = enumerate(itertools.islice(sheet.values, TITLE_ROWS), 1)
        tops = [
            _Heading(sheet, line, column_names(normal_text(str(value or "")) for value in row))
            for line, row in rows
        ]
        headings += [max(tops, key=known)] if any(map(known, tops)) else []
    if not headings:
        raise Refused(no_header(model))
    fitting = [each.sheet.title for each in headings if set(needed_columns(model)) <= set(each.header)]
    if len(fitting) > 1:
        titles = " and ".join(map(repr, fitting))
        raise Refused(f"the sheets {titles} each hold such a table; name the one to read {path.stem!r}")
    return max(headings, key=lambda each: (each.sheet.title in fitting, known(each)))


def _grid(
    path: Path, book: Workbook, heading: _Heading, model: type[BaseModel], problems: Problems
) -> Grid | None:
    sheet, top, header = heading
    problems.letters[path] = {name: get_column_letter(n) for n, name in enumerate(header, 1) if name}
    if not header_is_good(Where(path, top), header, model, problems):
        return None
    used = {column: name for column, name in enumerate(header) if name in model.model_fields}
    names = {name for name, field in model.model_fields.items() if field.annotation is str}
    grid, merges, sound = Grid(list(used.values()), [], [], Texts()), book.merges(sheet), True
    merged: dict[int, tuple[int, Any]] = {}  # by column: the last row that a merged cell covers, and the cell
    for line, cells in book.rows(sheet, below=top):
        for left, right, bottom in merges.get(line, ()):
            merged |= {column: (bottom, cells.get(left)) for column in used if left <= column <= right}
        filled = [column for column, cell in cells.items() if cell.data_type != "s" or cell.value.strip()]
        if not filled:
            continue
        for column in filled:
            if column >= len(header) or not header[column]:
                cause = f"cell {get_column_letter(column + 1)}{line} stands in no column"
                problems.error(Where(path, line), "", cause)
                break
        cells |= {column: cell for column, (bottom, cell) in merged.items() if line <= bottom and cell}
        texts = []
        for column, name in used.items():
            try:
                texts.append(_text(cells[column], name, name in names, book.epoch) if column in cells else "")
            except Refused as failure:
                problems.error(Where(path, line), name, str(failure))
                sound = False
        grid.lines.append(line)
        grid.rows.append(tuple(grid.texts[text] for text in texts))
    return grid if sound else None


def _text(cell: Any, column: str, is_name: bool, epoch: datetime.datetime) -> str:
    value = cell.value
    if cell.data_type == NO_RESULT:
        raise Refused(
            "the formula has no saved result; recalculate the workbook in a spreadsheet and save it"
        )
    if cell.data_type == "e":
        raise Refused(f"holds the error {value}")
    if isinstance(value, str | bool):
        return normal_text(str(value))
    if isinstance(value, int | float):
        return _name(value, cell.number_format) if is_name else _number(value, cell.number_format, column)
    days = to_excel(value, epoch)  # type: ignore[no-untyped-call]
    if not is_name and 0 <= days < LONGEST_DURATION_DAYS:
        minutes, milliseconds = divmod(round(days * 86_400_000), 60_000)
        return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    if is_name and column not in ("day", "note"):
        raise Refused(
            f"the spreadsheet took this for a date or time ({value}); format it as text and retype it"
        )
    return str(value)


def _name(value: float, number_format: str) -> str:
    """As the sheet shows it: 1 may be `01` or `1.0`."""
    if shape := re.fullmatch(r"(0{1,20})(?:\.(0{1,20}))?", number_format):
        decimals = len(shape[2] or "")
        if round(value, decimals) == value:
            return f"{value:0{len(number_format)}.{decimals}f}"
    return str(value) if isinstance(value, int) else f"{value:.15g}"


def _number(value: float, number_format: str, column: str) -> str:
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):  # 3.5 % is saved as 0.035
        if not column.endswith("_percent"):
            raise Refused("is formatted as a percentage, which this column is not")
        value *= 100
    text = f"{value:.15g}"  # all that a spreadsheet keeps
    return f"{text}0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text  # so that it cannot be thousands
