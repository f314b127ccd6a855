"""Where an output may go. It replaces an earlier output of its kind, and nothing else."""

import codecs
import contextlib
import os
import re
from collections.abc import Iterable
from enum import Enum
from pathlib import Path

from metropace.config.files.grid import TITLE_ROWS, column_names, needed_columns
from metropace.config.files.site_files import input_tables, is_part_of_site
from metropace.config.files.text import decode_text
from metropace.config.problems import BadInput, Problems

OPENING_BYTES = 1 << 14  # enough for a table's title rows and its header
SQLITE = b"SQLite format 3\0"
SECRET_SUFFIXES = (".token", ".pem", ".key", ".der", ".crt")
DAEMON_FILES = re.compile(r"state(-[0-9a-f]{8})?\.json|.*[-.]lock")  # a lock that is replaced locks nothing
STREAMS = re.compile(r"/dev/(null|stdout|stderr|fd/\d+)")


class Kind(Enum):
    """What a command writes, with the suffixes that such a file usually has."""

    PAGE = (".html", ".htm")
    TABLE = (".csv",)
    FEED = (".zip",)
    NODESET = (".xml",)


# How each kind starts as metropace writes it. A feed's members are all dated 1 January 1980.
OPENINGS = {
    Kind.PAGE: re.compile(rb"<!doctype html>"),
    Kind.TABLE: re.compile(rb"\w+(,\w+)+\r?\n"),
    Kind.FEED: re.compile(rb"PK\x03\x04.{6}\x00\x00\x21\x00.{16}\w+\.txt", re.DOTALL),
    Kind.NODESET: re.compile(rb"<\?xml[^>]*>\s*<UANodeSet"),
}
# The archives and XML files of others: an agency's feed, a workbook, a vendor's SCL file.
FOREIGN = re.compile(rb"PK\x03\x04|.{0,200}<SCL\b", re.DOTALL)


def kind_of(content: bytes) -> Kind | None:
    return next((kind for kind, opening in OPENINGS.items() if opening.match(content)), None)


def is_stream(path: Path) -> bool:
    """Say whether this is a name such as /dev/stdout, which is written to and never replaced."""
    return STREAMS.fullmatch(str(path)) is not None


def check_output(path: Path, kind: Kind | None = None, inputs: Iterable[Path] = ()) -> None:
    """Raise BadInput unless a file may be written here. Call it before any long work.

    `inputs` are the files that the same command reads. With no `kind`, an earlier output of any kind passes.
    """
    if is_stream(path):
        return
    try:
        cause = _refusal(path, kind, inputs)
    except OSError as failure:
        cause = f"cannot write this file: {failure.strerror}"
    if cause:
        raise BadInput(f"{path}: {cause}")


def check_folder(path: Path) -> None:
    """Raise BadInput unless this is a folder that can be written in, or one that can be made."""
    try:
        cause = _why_no_folder(real_path(path))
    except OSError as failure:
        cause = failure.strerror
    if cause:
        raise BadInput(f"{path}: cannot make this folder: {cause}")


def real_path(path: Path) -> Path:
    """Follow all links. `Path.resolve` would raise RuntimeError at a loop of them, up to Python 3.12."""
    return Path(os.path.realpath(path))


def _refusal(path: Path, kind: Kind | None, inputs: Iterable[Path]) -> str | None:
    target = real_path(path)
    if target.is_symlink():
        return "cannot write this file: its links form a loop"
    if target.exists() and not target.is_file():
        return "already exists and is not a file"
    if cause := _why_no_folder(target.parent):
        return f"cannot write this file: {cause}"
    as_named = real_path(path.parent) / path.name
    what = _reserved_for(as_named) or _reserved_for(target)
    if not what and target.exists():
        what = _what_would_be_lost(target, kind, inputs)
    if what:
        return f"this is {what}, and must not be written over; choose another place"
    if target.exists() and not os.access(target, os.W_OK):
        return "cannot write this file: it is read-only"
    return None


def _why_no_folder(folder: Path) -> str | None:
    while not folder.exists():
        if what := _reserved_for(folder):
            return f"{folder} is {what}"
        folder = folder.parent
    if not folder.is_dir():
        return f"{folder} is not a folder"
    return None if os.access(folder, os.W_OK | os.X_OK) else f"{folder} is read-only"


def _reserved_for(path: Path) -> str | None:
    """Say what this name is kept for. Even a new file of that name would be taken for the real thing."""
    if is_part_of_site(path):
        return "the place of one of a site's own files"
    if path.suffix.casefold() in SECRET_SUFFIXES:
        return "the place of a key, a certificate or a token"
    if DAEMON_FILES.fullmatch(path.name):
        return "the place of a daemon's state or lock"
    if _is_journal(path):
        return "a journal or another database"
    if not any(path.suffix.casefold() in kind.value for kind in Kind):
        # What belongs to a journal has the journal's name and then a mark, as in journal.sqlite-wal.
        for mark in re.finditer(r"(?<=\w)[-.]", path.name):
            if _is_journal(journal := path.with_name(path.name[: mark.start()])):
                return f"the place of a file that belongs to the journal {journal.name}"
    return None


def _is_journal(path: Path) -> bool:
    """A journal that is damaged or still empty is known by the lock beside it."""
    with contextlib.suppress(OSError):
        return path.is_file() and (Path(f"{path}-lock").exists() or _opening(path).startswith(SQLITE))
    return False


def _what_would_be_lost(file: Path, kind: Kind | None, inputs: Iterable[Path]) -> str | None:
    if any(each.exists() and file.samefile(each) for each in inputs):
        return "an input of this command"
    opening = _opening(file)
    if not opening:
        return None
    if b"-----BEGIN " in opening:
        return "a key or a certificate"
    if _is_input_table(file, opening):
        return "one of the tables that metropace reads"
    wanted = [kind] if kind else list(Kind)
    if found := kind_of(opening):
        is_earlier_output = found in wanted
    else:  # it may have been edited, or cut short, so its name decides
        is_named_so = any(file.suffix.casefold() in each.value for each in wanted)
        is_earlier_output = is_named_so and not FOREIGN.match(opening)
    return None if is_earlier_output else "not an earlier output of this kind"


def _is_input_table(file: Path, opening: bytes) -> bool:
    """Know a site's table by its header, since a link may lead to it from any name in any folder."""
    if not opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        opening = opening.decode("ascii", "ignore").encode()  # a header is ASCII, and a letter may be cut
    text = decode_text(file, opening, Problems()) or ""
    models = input_tables()
    for line in text.split("\n")[:TITLE_ROWS]:
        columns = set(column_names(re.split(r"[,;\t|]", line.replace('"', "")))) - {""}
        if any(set(needed_columns(model)) <= columns <= set(model.model_fields) for model in models):
            return True
    return False


def _opening(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(OPENING_BYTES)
