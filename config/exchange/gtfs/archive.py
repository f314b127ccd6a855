"""The tables of a feed, from a zip or a folder, a row at a time.

gtfs-kit and partridge bring pandas, hold tables in memory and forget their line numbers. A city's
stop_times.txt can take a gigabyte, of which one line's trips are a small part, so `csv` streams it.
"""

import codecs
import collections
import contextlib
import csv
import io
import itertools
import math
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Container, Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from metropace.config.files.text import unguarded
from metropace.config.problems import CONTROL_CHARACTER, BadInput, Problem, Where

LARGEST_FEED_BYTES = 4 << 30  # unpacked
LARGEST_PACKING = 200  # timetables shrink 5 to 40 times
SMALL_FILE_BYTES = 16 << 20  # up to here, a file may have shrunk any number of times
LONGEST_LINE = 100_000
MOST_ROWS_KEPT = 2_000_000  # of one table
HEADER_WITHIN_LINES = 10
MOST_FOLDERS = 2000  # searched for tables, so that a wrong path such as a home folder is refused soon
NEEDED = ("routes", "trips", "stop_times", "stops")
TABLES = (*NEEDED, "agency", "calendar", "calendar_dates", "feed_info", "frequencies", "shapes")
WITH_PROSE = ("agency", "routes", "stops")  # elsewhere, a row of several lines has swallowed others
# What reading a bad archive raises. The fifth is zipfile's answer to an unknown compression method.
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, ValueError)
CLOCK = re.compile(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d)(?:[.,]0+)?)?")
DATE = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)")


class Row(NamedTuple):
    """One row of a table, whose cells are read with errors that name their place."""

    file: Path
    line: int
    cells: dict[str, str]

    def fault(self, column: str, cause: str) -> BadInput:
        return BadInput(Problem(Where(self.file, self.line), column, cause))

    def whole(self, column: str) -> int:
        if not (match := re.fullmatch(r"(\d{1,18})(?:[.,]0{1,2})?", self.cells[column])):
            raise self._not(column, "a whole number")
        return int(match[1])

    def number(self, column: str) -> float | None:
        """Return a cell's number, or None for anything else: distances and coordinates have other sources."""
        try:
            value = float(self.cells[column].replace(",", "."))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def position(self, latitude: str, longitude: str) -> tuple[float, float] | None:
        north = self.number(latitude)
        east = self.number(longitude)
        if north is None or east is None or abs(north) > 90 or abs(east) > 180 or north == east == 0:
            return None
        return north, east

    def seconds(self, column: str) -> int:
        if not (match := CLOCK.fullmatch(self.cells[column])):
            raise self._not(column, "a time such as 06:05:00 or 25:10:30")
        return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)

    def day(self, column: str) -> date:
        if match := DATE.fullmatch(self.cells[column]):
            with contextlib.suppress(ValueError):
                return date(year=int(match[1]), month=int(match[2]), day=int(match[3]))
        raise self._not(column, "a date such as 20260131")

    def _not(self, column: str, kind: str) -> BadInput:
        text = self.cells[column]
        return self.fault(column, f"{text[:60]!r} is not {kind}" if text else "a value is required")


class _Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


class Archive:
    """A feed's tables. Nothing is unpacked to disk, so the names inside a zip can do no harm."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        self._zip: zipfile.ZipFile | None = None
        if path.is_dir():
            self._members = self._tables_among(_files_under(path))
            return
        if not path.is_file():
            raise self._fault(
                "this is not a zip file or a folder" if path.exists() else "no such file or folder"
            )
        try:
            with zipfile.ZipFile(path) as packed:
                self._members = self._tables_among(packed.namelist())
                self._check_members([packed.getinfo(name) for name in self._members.values()])
            self._zip = zipfile.ZipFile(path)
        except DAMAGE as failure:
            cause = getattr(failure, "strerror", None) or "this is not a zip file, or is damaged or cut short"
            raise self._fault(cause) from None

    def close(self) -> None:
        if self._zip:
            self._zip.close()

    def has(self, table: str) -> bool:
        return table in self._members

    def file(self, table: str) -> Path:
        return self.path / self._members.get(table, f"{table}.txt").lstrip("/")

    def rows(
        self,
        table: str,
        needed: Sequence[str],
        optional: Sequence[str] = (),
        only: Container[str] | None = None,
    ) -> Iterator[Row]:
        """Yield a table's rows, of which an absent or empty one has none.

        With `only`, yield those whose first needed column is in it.
        """
        if not self.has(table):
            return
        name = self._members[table]
        try:
            with self._zip.open(name) if self._zip else (self.path / name).open("rb") as stream:
                yield from self._rows(table, _lines(self.file(table), stream), needed, optional, only)
        except DAMAGE as failure:
            cause = getattr(failure, "strerror", None) or f"the file cannot be read: {failure}"
            raise BadInput(Problem(Where(self.file(table)), "", cause)) from None

    def _rows(
        self,
        table: str,
        lines: Iterator[str],
        needed: Sequence[str],
        optional: Sequence[str],
        only: Container[str] | None,
    ) -> Iterator[Row]:
        file = self.file(table)
        if not (header := _header(file, lines, needed)):
            if table in NEEDED:
                raise BadInput(Problem(Where(file), "", "the file is empty"))
            return
        top = header.line
        names = header.names
        places = {name: names.index(name) for name in (*needed, *optional) if name in names}
        blank = dict.fromkeys((*needed, *optional), "")
        key = places[needed[0]]
        reader = csv.reader(lines, delimiter=header.separator, skipinitialspace=True)
        unclosed = "a quotation mark on this line is not closed"
        read = 0  # lines below the header
        kept = 0
        last = None  # the key of the row before, which is usually this row's too
        wanted = True
        try:
            for cells in reader:
                line = top + read + 1
                read = reader.line_num
                if top + read > line and (table not in WITH_PROSE or len(cells) != len(names)):
                    raise BadInput(Problem(Where(file, line), "", unclosed))
                if len(cells) < len(names):
                    cells += [""] * (len(names) - len(cells))
                if only is not None and cells[key] != last:
                    last = cells[key]
                    wanted = self._text(table, cells[key]) in only
                if not wanted or not any(map(str.strip, cells)):
                    continue
                kept += 1
                if kept > MOST_ROWS_KEPT:
                    cause = f"more than {MOST_ROWS_KEPT} rows of this file are needed, which is the limit"
                    raise BadInput(Problem(Where(file, line), "", cause))
                yield Row(
                    file, line, blank | {name: self._text(table, cells[at]) for name, at in places.items()}
                )
        except csv.Error:
            raise BadInput(Problem(Where(file, top + read + 1), "", unclosed)) from None

    def _text(self, table: str, cell: str) -> str:
        if not (cell.isascii() and cell.isprintable()):
            if re.search("[\udc80-\udcff]", cell):
                cell = cell.encode(errors="surrogateescape").decode("cp1252", "replace")
                if (note := f"{table}.txt is not UTF-8, so it is read as Windows-1252") not in self.notes:
                    self.notes.append(note)
            cell = re.sub(
                "[\u00a0\u202f]", " ", CONTROL_CHARACTER.sub(" ", unicodedata.normalize("NFC", cell))
            )
        return unguarded(cell.strip())

    def _tables_among(self, names: Iterable[str]) -> dict[str, str]:
        """Find the one feed among these files, and return the file of each of its tables."""
        folders: dict[PurePosixPath, dict[str, str]] = {}
        zips = []
        for name in sorted(names):
            member = PurePosixPath(name.replace("\\", "/").lower())
            if "__macosx" in member.parts:
                continue
            if member.stem in TABLES and member.suffix in (".csv", ".txt"):
                folders.setdefault(member.parent, {})[member.stem] = name
            elif member.suffix == ".zip":
                zips.append(name)
        feeds = {folder: tables for folder, tables in folders.items() if tables.keys() >= set(NEEDED)}
        # A feed outranks any inside its own folder, such as an old copy.
        feeds = {folder: feeds[folder] for folder in feeds if feeds.keys().isdisjoint(folder.parents)}
        if len(feeds) > 1:
            raise self._fault(f"this holds several feeds; give one of {some(map(str, feeds))}")
        if not folders and zips:
            raise self._fault(f"this holds no tables of a feed, but other archives; give one of {some(zips)}")
        tables = max((feeds or folders).values(), key=len, default={})
        if missing := [f"{table}.txt" for table in NEEDED if table not in tables]:
            raise self._fault(f"{', '.join(missing)} {'are' if missing[1:] else 'is'} missing from the feed")
        if not tables.keys() & {"calendar", "calendar_dates"}:
            raise self._fault("calendar.txt and calendar_dates.txt are both missing from the feed")
        return tables

    def _check_members(self, members: list[zipfile.ZipInfo]) -> None:
        """Refuse a zip that is unsafe to read.

        `zipfile` stops at the stated sizes, but only with Deflate does it unpack piece by piece.
        """
        if sum(each.file_size for each in members) > LARGEST_FEED_BYTES:
            raise self._fault(f"the archive unpacks to more than {LARGEST_FEED_BYTES >> 30} GB, the limit")
        for each in members:
            if each.flag_bits & 1:
                raise self._fault(f"{each.filename} is encrypted; unpack the archive and give the folder")
            if each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise self._fault(f"{each.filename} is not packed by Deflate; unpack it and give the folder")
            if each.file_size > max(SMALL_FILE_BYTES, LARGEST_PACKING * each.compress_size):
                raise self._fault(
                    f"{each.filename} unpacks to {each.file_size >> 20} MB, "
                    f"past the limit of {LARGEST_PACKING} times its packed size"
                )

    def _fault(self, cause: str) -> BadInput:
        return BadInput(Problem(Where(self.path), "", cause))


def some(names: Iterable[str], most: int = 10) -> str:
    """List the first few names, and count the rest."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if listed[most:] else "")


def _files_under(top: Path) -> Iterator[str]:
    """Yield the files' paths from `top`, shallowest first. Each folder is read once, whatever links to it."""
    folders = collections.deque([top])
    seen: set[Path] = set()
    while folders and len(seen) < MOST_FOLDERS:
        folder = folders.popleft()
        if folder.resolve() in seen:
            continue
        seen.add(folder.resolve())
        with contextlib.suppress(OSError):  # a folder that is closed to us holds no feed
            for entry in sorted(folder.iterdir()):
                if entry.is_file():
                    yield entry.relative_to(top).as_posix()
                elif entry.is_dir() and not entry.name.startswith("."):
                    folders.append(entry)


def _lines(file: Path, stream: IO[bytes]) -> Iterator[str]:
    start = stream.read(2)
    stream.seek(0)
    if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    elif b"\0" in start:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    with io.TextIOWrapper(stream, encoding, errors="surrogateescape") as text:
        for number in itertools.count(1):
            if not (line := text.readline(LONGEST_LINE + 1)):
                return
            if len(line) > LONGEST_LINE:
                cause = f"the line is longer than {LONGEST_LINE} characters, the limit"
                raise BadInput(Problem(Where(file, number), "", cause))
            yield line


def _header(file: Path, lines: Iterator[str], needed: Sequence[str]) -> _Header | None:
    """Find the header among the first lines, or return None if the file is blank."""
    problems: list[Problem] = []  # of the line that comes nearest to being the header
    for number, line in enumerate(itertools.islice(lines, HEADER_WITHIN_LINES), 1):
        if not line.strip("\x1a\n\t ,;"):
            continue
        for separator in ",;\t":
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            names = ["_".join(re.findall("[a-z0-9]+", cell.lower())) for cell in cells]
            if not (missing := [name for name in needed if name not in names]):
                return _Header(line=number, separator=separator, names=names)
            if not problems or len(missing) < len(problems):
                problems = [Problem(Where(file, number), name, "the column is missing") for name in missing]
    if problems:
        raise BadInput(*problems)
    return None
