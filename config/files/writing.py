"""Writing sites, tables and pages: whole or not at all, and only where `outputs` allows."""

import contextlib
import csv
import io
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from metropace.config.changes import toml_bytes
from metropace.config.files.outputs import Kind, check_folder, check_output, is_stream, kind_of, real_path
from metropace.config.files.text import spreadsheet_text
from metropace.config.problems import BadInput

__all__ = [
    "Kind",
    "check_folder",
    "check_new_folder",
    "check_output",
    "copy_folder",
    "discard_drafts",
    "new_folder",
    "replace_file",
    "table_text",
    "without_table",
    "write_files",
    "write_table",
    "write_toml",
]

_drafts: set[Path] = set()  # files and folders that are being written


def discard_drafts() -> None:
    """Remove what is half written, for a process that is about to end with no unwinding."""
    for draft in list(_drafts):
        _discard(draft)


def check_new_folder(out: Path) -> None:
    """Raise BadInput where `new_folder` would. Call it before any long work."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise BadInput(f"{out}: already exists and is not an empty folder")
    check_folder(out)


@contextlib.contextmanager
def new_folder(out: Path) -> Iterator[Path]:
    """Yield a folder to fill, which becomes `out` only if the block succeeds. Nothing is ever overwritten."""
    check_new_folder(out)
    target = real_path(out)
    # Inside `out` if it is there: its parent may be closed to us, as that of a mounted volume is.
    draft = _draft_in(target if target.exists() else target.parent)
    try:
        draft.mkdir(parents=True)
    except OSError as failure:
        raise BadInput(f"{out}: cannot make this folder: {failure.strerror}") from None
    try:
        yield draft
        if draft.parent == target:
            for entry in list(draft.iterdir()):
                entry.rename(target / entry.name)
        else:
            draft.rename(target)
    except OSError as failure:
        if failure.filename and not Path(failure.filename).is_relative_to(draft):
            raise  # the fault lies with a file that was being read
        raise BadInput(f"{out}: cannot write this folder: {failure.strerror}") from None
    finally:
        _discard(draft)


def copy_folder(source: Path, target: Path, but: Path | None = None) -> None:
    """Copy a folder's contents, leaving out hidden folders and the folder `but`.

    Permissions are not copied, as `copytree` would take them over from a read-only install.
    """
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


def replace_file(out: Path, content: bytes, make_folder: bool = True) -> None:
    """Write the file whole, if `check_output` allows it. A write that fails leaves the old file as it was."""
    if is_stream(out):
        with out.open("ab") as stream:
            stream.write(content)
    elif make_folder or out.parent.is_dir():
        _replace_all({out: content}, inputs=())
    else:
        raise BadInput(f"{out}: cannot write this file: there is no folder {out.parent}")


def write_files(folder: Path, files: Mapping[str, bytes], inputs: Sequence[Path] = ()) -> None:
    """Write files by their names in the folder. If one is refused or cannot be written, none is changed."""
    check_folder(folder)
    _replace_all({folder / name: content for name, content in files.items()}, inputs)


def _replace_all(files: Mapping[Path, bytes], inputs: Sequence[Path]) -> None:
    """Write a draft of every file, and only then put the drafts in their places."""
    for path, content in files.items():
        check_output(path, kind_of(content), inputs)
    drafts = {path: _draft_in(real_path(path).parent) for path in files}
    try:
        for path, draft in drafts.items():
            _write_draft(draft, files[path], like=path)
        for path, draft in drafts.items():
            draft.replace(real_path(path))
    except OSError as failure:
        raise BadInput(f"{path}: cannot write this file: {failure.strerror}") from None
    finally:  # after Ctrl-C too
        for draft in drafts.values():
            _discard(draft)


def _draft_in(folder: Path) -> Path:
    draft = folder / f".draft-{uuid.uuid4().hex[:8]}"
    _drafts.add(draft)
    return draft


def _discard(draft: Path) -> None:
    shutil.rmtree(draft, ignore_errors=True)
    with contextlib.suppress(OSError):
        draft.unlink()
    _drafts.discard(draft)


def _write_draft(draft: Path, content: bytes, like: Path) -> None:
    draft.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("xb") as file:
        if like.exists():
            shutil.copymode(like, draft)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # or a power cut could leave the new name with no content


def table_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table as CSV. Give numbers as numbers, because a string is guarded as a user's text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, header))
    writer.writerows(
        [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write with no guard, as in the draft of a `new_folder`."""
    path.write_text(table_text(header, rows), encoding="utf-8")


def write_toml(path: Path, document: Mapping[str, object]) -> None:
    """Write a new TOML file with no guard. TOML has no null, so a key whose value is None is left out."""
    path.write_bytes(toml_bytes(document))


def without_table(text: str, name: str) -> str:
    """Return TOML without one of its top-level tables. The rest stays as the user wrote it."""
    import tomlkit  # late, because most commands that write files write no TOML
    from tomlkit.items import Comment, Item, Key, Table

    document = tomlkit.parse(text)
    kept: list[tuple[Key | None, Item]] = []
    for key, item in document.body:
        if key is None or key.key != name:
            kept.append((key, item))
        elif isinstance(item, Table):
            # tomlkit counts the comments above the next table as part of this one: `del` would lose them.
            comments: list[tuple[Key | None, Item]] = []
            for inner_key, inner in item.value.body:
                if inner_key is not None:
                    comments = []
                elif comments or isinstance(inner, Comment):
                    comments.append((None, inner))
            kept += comments
    document.body[:] = kept
    return document.as_string()
