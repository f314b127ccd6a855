"""Text files as editors and spreadsheets really save them."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator
from pydantic_core import ErrorDetails

from metropace.config.problems import CONTROL_CHARACTER, Problems, Where

LARGEST_TABLE_BYTES = 64 << 20
DEEPEST_NESTING = 64  # of TOML, JSON and XML; real files stay under 20
# Where a cell starts, or would in a spreadsheet that splits at semicolons or tabs, and a formula follows.
_CELL_START, _FORMULA = r"(?:^|(?<=[;\t\r\n]))", r"(?=[' ]*+[-=+@\t\r])"
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")


def as_saved(path: Path) -> Path:
    """The file of this name in any letter case: Windows, where it may have been saved, ignores case."""
    if path.exists() or not path.parent.is_dir():
        return path
    name = path.name.casefold()
    return next((each for each in sorted(path.parent.iterdir()) if each.name.casefold() == name), path)


def read_bytes(path: Path, problems: Problems, largest_bytes: int) -> bytes | None:
    """Only an ordinary file is opened: a pipe may never answer, and a device never end."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kinds = {stat.S_IFDIR: "a folder", stat.S_IFIFO: "a pipe", stat.S_IFSOCK: "a socket"}
            raise ValueError(f"this is {kinds.get(stat.S_IFMT(status.st_mode), 'a device')}, not a file")
        if status.st_size <= largest_bytes:
            with path.open("rb") as file:
                if len(data := file.read(largest_bytes + 1)) <= largest_bytes:  # it may have grown
                    return data
        raise ValueError(f"the file is larger than {largest_bytes / 2**20:g} MB, the limit for its kind")
    except (OSError, ValueError) as failure:
        problems.error(Where(path), "", getattr(failure, "strerror", None) or str(failure))
        return None


def nested_too_deeply(document: object) -> bool:
    """Of parsed TOML or JSON, which could not even be quoted in a message."""
    level = [document]
    for _ in range(DEEPEST_NESTING + 1):
        holders = [each for each in level if isinstance(each, dict | list)]
        if not holders:
            return False
        level = [child for each in holders for child in (each.values() if isinstance(each, dict) else each)]
    return True


def read_text(path: Path, problems: Problems, largest_bytes: int = LARGEST_TABLE_BYTES) -> str | None:
    """UTF-8, UTF-16 or Windows-1252, with any line ends."""
    data = read_bytes(path, problems, largest_bytes)
    return None if data is None else decode_text(path, data, problems)


def decode_text(path: Path, data: bytes, problems: Problems) -> str | None:
    try:
        text, encoding = _decode(data)
    except ValueError as failure:
        problems.error(Where(path), "", str(failure))
        return None
    if encoding == "cp1252":
        line = _first_line_not_utf8(data)
        if not data.decode("utf-8", "ignore").isascii():
            cause = "this line is not UTF-8, though other text in the file is; retype it and save as UTF-8"
            problems.error(Where(path, line), "", cause)
            return None
        cause = "not UTF-8, so read as Windows-1252; if names look wrong, save the file as UTF-8"
        problems.warn(Where(path, line), "", cause)
    return normal_text(text).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def normal_text(text: str) -> str:
    """With accents joined to their letters, and no-break spaces as spaces."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ").replace("\u202f", " ")


def spreadsheet_text(text: str) -> str:
    """Keep a user's text from running as a formula when the file is opened."""
    return re.sub(_CELL_START + _FORMULA, "'", text)


def unguarded(text: str) -> str:
    """Undo `spreadsheet_text`."""
    return re.sub(f"{_CELL_START}'{_FORMULA}", "", text) if "'" in text else text


def _first_line_not_utf8(data: bytes) -> int | None:
    try:
        data.decode()
    except UnicodeDecodeError as failure:
        before = data[: failure.start]
        return before.count(b"\n") + before.count(b"\r") - before.count(b"\r\n") + 1
    return None


def _decode(data: bytes) -> tuple[str, str]:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            if "\0" not in (text := data.decode(encoding)):
                return text, encoding
        except UnicodeDecodeError:
            continue
    raise ValueError("this is not text in UTF-8, UTF-16 or Windows-1252")


def clock_seconds(value: Any) -> float:
    match = _CLOCK.fullmatch(str(value).strip())
    if not match:
        raise ValueError(f"{value!r} is not a time such as 06:05 or 25:10:30")
    hours, minutes, seconds = match.groups("0")
    return int(hours) * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))


def plain(text: str) -> str:
    """Names go to terminals and logs, where a control character would act instead of show."""
    if CONTROL_CHARACTER.search(text):
        raise ValueError(f"{text[:60]!r} holds a line break, a tab or another control character")
    return text


ClockTime = Annotated[float, BeforeValidator(clock_seconds)]
PlainText = Annotated[str, AfterValidator(plain)]


def cause_of(error: ErrorDetails) -> str:
    """A validation error, in a user's words."""
    if error["type"] == "missing":
        return "a value is required"
    if error["type"] == "value_error":
        return error["msg"].removeprefix("Value error, ")
    if error["type"] in ("string_too_short", "too_short") and not error["input"]:
        return "must not be empty"
    message = error["msg"].replace("Input should", "must").split(", unable to parse")[0]
    message = message.replace("a valid tuple", "a list").replace("Tuple should", "must")
    if error["type"] in ("bool_parsing", "bool_type"):
        message = "must be true or false"
    if error["type"] in ("model_type", "model_attributes_type"):
        message = "must be a table"
    return f"{message}, not {repr(error['input'])[:60]}"
