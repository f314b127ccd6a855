"""An .xlsx file, unpacked within a limit, with what openpyxl does not tell of its cells."""

import io
import itertools
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils import range_boundaries

from metropace.config.files.grid import MOST_CELLS, MOST_LINES

LARGEST_UNPACKED_BYTES = 64 << 20
MOST_PARTS = 1000
NO_RESULT = "no result"  # the `data_type` of a formula that no spreadsheet has worked out

Merge = tuple[int, int, int]  # the first and last column, from 0, and the last row


class Refused(Exception):
    """With the cause, in a user's words."""


class Workbook:
    def __init__(self, data: bytes) -> None:
        self._parts = _unpacked(data)
        self._book = self._open(results=True)
        self.epoch = self._book.epoch
        self.sheets: list[Any] = self._book.worksheets
        # Programs that cannot calculate save 0 for each result, and ask for this.
        self._stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', self._parts.get("xl/workbook.xml", b"")))

    def _open(self, results: bool) -> Any:
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, content in self._parts.items():
                archive.writestr(name, content)
        book: Any = openpyxl.load_workbook(packed, read_only=True, data_only=results, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state too few rows
        return book

    def rows(self, sheet: Any, below: int) -> Iterator[tuple[int, dict[int, Any]]]:
        """Each row's number, and its cells that hold something, by their column from 0."""
        has_formulas = re.search(rb"<(\w+:)?f[\s>/]", self._parts[sheet._worksheet_path])
        sources = self._open(results=False)[sheet.title].rows if has_formulas else itertools.repeat(())
        count = 0
        for number, (row, source) in enumerate(zip(sheet.rows, sources, strict=False), 1):
            count += len(row)
            if number > MOST_LINES or count > MOST_CELLS:
                raise Refused(f"the table has more than {MOST_LINES} lines or {MOST_CELLS} cells")
            if not row or number <= below:
                continue
            cells = {column: cell for column, cell in enumerate(row) if cell.value is not None}
            for column, (cell, formula) in enumerate(zip(row, source, strict=False)):
                lacking = cell.value is None or (self._stale and cell.value == 0)
                if formula.data_type == "f" and cell.data_type != "str" and lacking:
                    cells[column] = ReadOnlyCell(sheet, number, column + 1, "", NO_RESULT)
            yield number, cells

    def merges(self, sheet: Any) -> dict[int, list[Merge]]:
        """By their first row."""
        merges = defaultdict(list)
        pattern = rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)"""
        for match in re.finditer(pattern, self._parts[sheet._worksheet_path]):
            left, top, right, bottom = (edge or 1 for edge in range_boundaries(match[1].decode()))
            merges[top].append((left - 1, right - 1, bottom))
        return merges


def _unpacked(data: bytes) -> dict[str, bytes]:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise Refused("this workbook has a password or is in the old .xls format; save it as plain .xlsx")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if len(members) > MOST_PARTS or sum(each.file_size for each in members) > LARGEST_UNPACKED_BYTES:
            limit = f"{LARGEST_UNPACKED_BYTES >> 20} MB or {MOST_PARTS} parts"
            raise Refused(f"the workbook unpacks to more than {limit}, the limit; save the table as CSV")
        parts = {}
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("a part is packed by an unusual method")
            with archive.open(member) as file:
                parts[member.filename] = file.read(member.file_size)  # no more, whatever it really holds
        return parts
