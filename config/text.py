"""Text files as editors and spreadsheets really save them."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator
from pydantic_core import ErrorDetails

from metropace.config.problems import Problems, Where

LARGEST_FILE_BYTES = 64 << 20


def read_text(path: Path, problems: Problems) -> str | None:
    """UTF-8, UTF-16 or Windows-1252, with any line ends."""
    try:
        if path.stat().st_size > LARGEST_FILE_BYTES:
            raise ValueError(f"the file is larger than {LARGEST_FILE_BYTES >> 20} MB")
        text = _decode(path.read_bytes())
    except (OSError, ValueError) as failure:
        problems.error(Where(path), "", getattr(failure, "strerror", None) or str(failure))
        return None
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            if "\0" not in (text := data.decode(encoding)):
                return text
        except UnicodeDecodeError:
            continue
    raise ValueError("this is not text in UTF-8, UTF-16 or Windows-1252")


def _clock_seconds(value: Any) -> float:
    match = re.fullmatch(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", str(value).strip())
    if not match:
        raise ValueError(f"{value!r} is not a time such as 06:05 or 25:10:30")
    return int(match[1]) * 3600 + int(match[2]) * 60 + float((match[3] or "0").replace(",", "."))


ClockTime = Annotated[float, BeforeValidator(_clock_seconds)]


def cause_of(error: ErrorDetails) -> str:
    """A validation error, in a user's words."""
    if error["type"] == "missing":
        return "a value is required"
    if error["type"] == "value_error":
        return error["msg"].removeprefix("Value error, ")
    message = error["msg"].replace("Input should", "must").split(", unable to parse")[0]
    message = message.replace("a valid tuple", "a list").replace("Tuple should", "must")
    if error["type"] in ("model_type", "model_attributes_type"):
        message = "must be a table"
    return f"{message}, not {repr(error['input'])[:60]}"
