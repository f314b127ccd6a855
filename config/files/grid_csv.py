"""The cells of a CSV file."""

import csv
import itertools
import re
from pathlib import Path

from pydantic import BaseModel

from metropace.config.files.grid import (
    MOST_CELLS,
    MOST_LINES,
    TITLE_ROWS,
    Grid,
    Texts,
    column_names,
    header_is_good,
    no_header,
)
from metropace.config.files.text import decode_text
from metropace.config.problems import Problems, Where

DELIMITERS = ",;\t|"
NOT_THOUSANDS = re.compile(r"[-+−]?(?:0|\d{4,})([.,])\d+|[-+−]?\d+([.,])(?:\d{1,2}|\d{4,})")


def read_csv(path: Path, data: bytes, model: type[BaseModel], problems: Problems) -> Grid | None:
    text = decode_text(path, data, problems)
    if text is None:
        return None
    if (line_ends := text.count("\n")) > MOST_LINES:
        problems.error(Where(path), "", f"the table has more than {MOST_LINES} lines")
        return None
    lines = (match[0] for match in re.finditer(r".*\n?", text))
    first = list(itertools.islice(lines, TITLE_ROWS))
    found, _, delimiter, top = max(
        (len(set(_header(line, delimiter)) & model.model_fields.keys()), -number, delimiter, number)
        for number, line in enumerate(first)
        for delimiter in DELIMITERS
    )
    if not found:
        problems.error(Where(path, 1), "", no_header(model))
        return None
    if text.count(delimiter) + line_ends >= MOST_CELLS:
        problems.error(Where(path), "", f"the table has more than {MOST_CELLS} cells")
        return None
    header = _header(first[top], delimiter)
    if not header_is_good(Where(path, top + 1), header, model, problems):
        return None

    used = [name in model.model_fields for name in header]
    grid, line = Grid(list(itertools.compress(header, used)), [], [], Texts()), top + 2
    unnamed = [not name for name in header] if "" in header else []
    tidy, width = grid.texts.__getitem__, len(grid.header)
    reader = csv.reader(
        itertools.chain(first[top + 1 :], lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        for saved in reader:
            if (unnamed or len(saved) > len(header)) and any(
                map(str.strip, (*itertools.compress(saved, unnamed), *saved[len(header) :]))
            ):
                cause = f"a value stands in no column; quote any cell that holds {delimiter!r}"
                problems.error(Where(path, line), "", cause)
            cells = tuple(map(tidy, itertools.compress(saved, used)))
            if any(cells) or any(map(str.strip, saved)):
                grid.lines.append(line)
                grid.rows.append(cells + ("",) * (width - len(cells)))
            line = top + 2 + reader.line_num
    except csv.Error as failure:
        problems.error(Where(path, line), "", f"a quote is not closed, or a cell is too long ({failure})")
        return None
    grid.decimal_mark = _decimal_mark(grid, model, delimiter)
    return grid


def _header(line: str, delimiter: str) -> list[str]:
    return column_names(next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []))


def _decimal_mark(grid: Grid, model: type[BaseModel], delimiter: str) -> str | None:
    """Judged by the numbers that cannot be thousands. A name such as `1.2` is no evidence."""
    numbers = {
        cells[column]
        for column, name in enumerate(grid.header)
        if model.model_fields[name].annotation is not str
        for cells in grid.rows
    }
    marks = {match[1] or match[2] for match in map(NOT_THOUSANDS.fullmatch, numbers) if match}
    if not marks:
        return "." if delimiter == "," else None
    return marks.pop() if len(marks) == 1 else None
