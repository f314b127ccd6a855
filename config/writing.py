"""Writing sites and tables."""

import contextlib
import csv
import io
import json
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from metropace.config.problems import BadInput
from metropace.config.text import spreadsheet_text


@contextlib.contextmanager
def new_folder(out: Path) -> Iterator[Path]:
    """A folder to fill, which becomes `out` only if the block succeeds. Nothing is ever overwritten."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise BadInput(f"{out}: already exists and is not an empty folder")
    # Inside `out` if it is there: its parent may be closed to us, as that of a mounted volume is.
    draft = (out if out.exists() else out.resolve().parent) / f".draft-{uuid.uuid4().hex[:8]}"
    try:
        draft.mkdir(parents=True)
    except OSError as failure:
        raise BadInput(f"{out}: cannot make this folder: {failure.strerror}") from None
    try:
        yield draft
        out.mkdir(exist_ok=True)
        for entry in list(draft.iterdir()):
            shutil.move(entry, out / entry.name)
    finally:
        shutil.rmtree(draft)


def copy_folder(source: Path, target: Path, but: Path | None = None) -> None:
    """Without the permissions, which `copytree` would take over from a read-only install."""
    for entry in source.iterdir():
        if (
            entry.is_dir()
            and not entry.name.startswith(".")
            and entry.resolve() not in (but, target.resolve())
        ):
            (target / entry.name).mkdir()
            copy_folder(entry, target / entry.name, but)
        elif entry.is_file() and not entry.name.startswith(("~$", ".~lock.")):  # an open spreadsheet's locks
            shutil.copyfile(entry, target / entry.name)


def replace_file(out: Path, content: bytes) -> None:
    """A write that fails leaves the old file as it was."""
    target = out.resolve()
    draft = target.parent / f".draft-{uuid.uuid4().hex[:8]}"
    try:
        if out.exists() and not out.is_file():
            raise BadInput(f"{out}: already exists and is not a file")
        draft.write_bytes(content)
        draft.replace(target)
    except OSError as failure:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise BadInput(f"{out}: cannot write this file: {failure.strerror}") from None


def table_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Give numbers as numbers: strings are treated as users' text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, header))
    writer.writerows(
        [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    path.write_text(table_text(header, rows), encoding="utf-8")


def write_toml(path: Path, document: Mapping[str, object]) -> None:
    """Strings, numbers and lists of them, in one level of tables. JSON spells those as TOML does."""

    def lines(table: Mapping[str, object]) -> list[str]:
        plain = {
            key: value for key, value in table.items() if value is not None and not isinstance(value, dict)
        }
        return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in plain.items()]

    text = lines(document)
    for name, table in document.items():
        if isinstance(table, dict):
            text += ["", f"[{name}]", *lines(table)]
    path.write_text("\n".join(text) + "\n", encoding="utf-8")
