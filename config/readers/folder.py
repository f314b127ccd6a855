"""A site's folder while it is being read."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from metropace.config.files.documents import Document
from metropace.config.files.tables import AnyRow, Table, read_table
from metropace.config.files.text import as_saved
from metropace.config.problems import Problems, Where, closest
from metropace.railway.settings.regulation import Section

AnySection = TypeVar("AnySection", bound=Section)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems = Problems()
        self.document = Document(as_saved(path / "site.toml"), self.problems)
        self.tables: dict[str, Table[Any]] = {}
        self.sections: list[str] = []
        self.assumed: list[str] = []

    def table(self, name: str, model: type[AnyRow], required: bool = False) -> Table[AnyRow]:
        table = self.tables[name] = read_table(self.path / f"{name}.csv", model, self.problems, required)
        columns = dict.fromkeys(column for _, row in table for column in row.assumed.split())
        self.assumed += [f"{name}{table.path.suffix.casefold()}: {column}" for column in columns]
        return table

    def section(self, name: str, model: type[AnySection], required: bool = False) -> AnySection | None:
        """None if the table is absent or bad."""
        self.sections.append(name)
        data = self.document.data
        if data is not None and required and not closest(name, data):  # a misspelling is reported as such
            self.document.error((name,), f"the table [{name}] is missing")
        section = self.document.parse(model, data[name], name) if data and name in data else None
        if section:
            self.assumed += [f"site.toml: {name}.{key}" for key in section.assumed]
        return section

    def contents(self, but: str) -> dict[str, bytes]:
        """Of the files that were read, by name."""
        paths = [self.document.path, *(table.path for name, table in self.tables.items() if name != but)]
        return {path.name: path.read_bytes() for path in paths if path.exists()}

    def files(self) -> Iterator[Path]:
        """Yield the files that were read, and those that they name, such as keys and passwords."""
        yield self.document.path
        for table in self.tables.values():
            yield table.path
            for column in table.header:
                if column.endswith("_file"):
                    yield from (self.path / name for name in table.values(column) if name)
        for section in (self.document.data or {}).values():
            if isinstance(section, dict):
                yield from (self.path / name for key, name in section.items() if key.endswith("_file"))

    def has_section(self, name: str) -> bool:
        return name in (self.document.data or {})

    def known(self, where: Where, field: str, table: str, column: str, value: str) -> bool:
        """Check a reference to a row of another table."""
        if cause := self.tables[table].lacks(column, value):
            self.problems.error(where, field, cause)
        return cause is None

    def unique(self, table: Table[AnyRow], *columns: str) -> Iterator[tuple[Where, AnyRow]]:
        """The rows, but for those that repeat an earlier one's key."""
        first: dict[tuple[object, ...], Where] = {}
        for where, row in table:
            earlier = first.setdefault(tuple(getattr(row, column) for column in columns), where)
            if earlier == where:
                yield where, row
            else:
                self.problems.error(where, columns[-1], f"repeats line {earlier.line}")

    def warn_of_unread_tables(self) -> None:
        read = [table.path for table in self.tables.values() if table.path.exists()]
        for path in sorted(self.path.iterdir()):
            if (
                path.name.casefold().endswith((".csv", ".csv.txt", ".xlsx", ".xlsm", ".xls", ".tsv", ".ods"))
                and path.is_file()
                and not path.name.startswith((".", "~$"))  # what macOS and an open spreadsheet leave
                and not any(map(path.samefile, read))
            ):
                meant = closest(path.name.partition(".")[0], self.tables)
                hint = f"; should it be saved as {meant}.csv?" if meant else ""
                self.problems.warn(Where(path), "", f"this file is not used{hint}")
