"""A site's folder while it is being read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from metropace.config.changes import Toml, toml_bytes
from metropace.config.files.documents import Document
from metropace.config.files.tables import AnyRow, Table, read_table, reread_table
from metropace.config.files.text import as_saved
from metropace.config.problems import Problems, Where, closest
from metropace.railway.settings.regulation import Section

AnySection = TypeVar("AnySection", bound=Section)


@dataclass(frozen=True)
class Source:
    """All that a site was made from, so that it can be made again whatever has become of its folder."""

    settings_name: str  # site.toml, in the letter case that it was saved with
    contents: Mapping[str, bytes]  # of each file that was read, by name
    changes: Toml  # to the settings


class Folder:
    """The tables read so far, and their problems. With a `source`, nothing is read from the disk."""

    def __init__(self, path: Path, source: Source | None = None) -> None:
        self.path = path
        self.problems = Problems()
        self._source = source
        if source:
            name = source.settings_name
            self.document = Document(path / name, self.problems, source.contents[name])
            self.document.change(source.changes)
        else:
            self.document = Document(as_saved(path / "site.toml"), self.problems)
        self.tables: dict[str, Table[Any]] = {}
        self.sections: list[str] = []
        self.settings: dict[str, dict[str, object]] = {}  # by table: what the file says, or else the default
        self.assumed: list[str] = []

    def table(self, name: str, model: type[AnyRow], required: bool = False) -> Table[AnyRow]:
        path = self.path / f"{name}.csv"
        if self._source:
            table = reread_table(path, model, self.problems, self._source.contents)
        else:
            table = read_table(path, model, self.problems, required)
        self.tables[name] = table
        columns = dict.fromkeys(column for _, row in table for column in row.assumed.split())
        self.assumed += [f"{name}{table.path.suffix.casefold()}: {column}" for column in columns]
        return table

    def section(self, name: str, model: type[AnySection], required: bool = False) -> AnySection | None:
        """Return a table of site.toml, or None if it is absent or bad."""
        self.sections.append(name)
        data = self.document.data
        if data is not None and required and not closest(name, data):  # a misspelling is reported as such
            self.document.error((name,), f"the table [{name}] is missing")
        section = self.document.parse(model, data[name], name) if data and name in data else None
        if section or not _has_required_keys(model):
            stated = data[name] if data and section else {}
            self.settings[name] = _defaults(model) | stated
        if section:
            self.assumed += [f"site.toml: {name}.{key}" for key in section.assumed]
        return section

    def source(self) -> Source:
        """Return what has been read."""
        read: list[Document | Table[Any]] = [self.document, *self.tables.values()]
        contents = {each.path.name: each.content for each in read if each.content is not None}
        return Source(self.document.path.name, contents, self.document.changes)

    def contents(self, but: str | None) -> dict[str, bytes]:
        """Return the files that would load as this site does, by name, without the table `but`."""
        contents = dict(self.source().contents)
        if but:
            contents.pop(self.tables[but].path.name, None)
        if self.document.changes:
            contents[self.document.path.name] = toml_bytes(self.document.data or {})
        return contents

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
        if self._source:  # the folder was looked through when the site was loaded
            return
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


def _has_required_keys(model: type[Section]) -> bool:
    return any(field.is_required() for field in model.model_fields.values())


def _defaults(model: type[Section]) -> dict[str, object]:
    """Return the default of each key that has one, as site.toml would state it."""
    defaults = model.model_construct().model_dump(mode="json", by_alias=True, exclude_none=True)
    return dict(defaults)
