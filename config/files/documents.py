"""TOML files, checked against a model, with the line of each problem."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from metropace.config.changes import IN_PYTHON, Toml, merged
from metropace.config.files.tables import GROUPED
from metropace.config.files.text import DEEPEST_NESTING, cause_of, decode_text, nested_too_deeply, read_bytes
from metropace.config.problems import Problems, Where, closest, unknown

LARGEST_TOML_BYTES = 1 << 20
TOO_DEEP = f"tables or lists are nested more than {DEEPEST_NESTING} deep"
# The parser's time and memory grow with the square of a key's length, so this is looked for beforehand.
_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_PART}\.){{{DEEPEST_NESTING}}}", re.MULTILINE)
_SLIPS = {
    r"=\s*[-+]?[\d.]+,\d": "write a number with a decimal point and no thousands mark, as in 1234.5",
    r"=\s*\d+:\d\d": 'put a time in quotes, as in "6:05"',
    r"=\s*[“”‘’„]": 'use straight quotes (")',  # noqa: RUF001
    r"=\s*\"[^\"]*\\": "write a path with / or in single quotes",
}

Model = TypeVar("Model", bound=BaseModel)
Key = str | int  # a number counts the tables of an array


class Document:
    """A TOML file. With `content`, that is read in place of what the file holds today."""

    def __init__(self, path: Path, problems: Problems, content: bytes | None = None) -> None:
        self.path = path
        self._problems = problems
        self.content = read_bytes(path, problems, LARGEST_TOML_BYTES) if content is None else content
        text = None if self.content is None else decode_text(path, self.content, problems)
        self._lines = _lines_of_keys(text or "")
        self.data = None if text is None else _parse_toml(path, text, problems)
        self.changes: Toml = {}

    def change(self, changes: Toml) -> None:
        """Put these values in the place of the file's own, before any is checked."""
        self.changes = changes
        self.data = merged(self.data or {}, changes)

    def where(self, *keys: Key) -> Where:
        """Return the line of a key, or else of the nearest table around it."""
        if self._is_changed(keys):
            return IN_PYTHON
        while keys and keys not in self._lines:
            keys = keys[:-1]
        if not keys and self.changes:  # a key is missing from a table that the change added
            return IN_PYTHON
        return Where(self.path, self._lines.get(keys))

    def _is_changed(self, keys: tuple[Key, ...]) -> bool:
        match keys:
            case (str(name),):
                return name in self.changes
            case (str(table), key, *_):
                return isinstance(self.changes.get(table), dict) and key in self.changes[table]
        return False

    def error(self, keys: tuple[Key, ...], cause: str) -> None:
        self._problems.error(self.where(*keys), _field(keys), cause)

    def parse(self, model: type[Model], data: object, *keys: Key) -> Model | None:
        """Check `data`, which stands under `keys` in this file."""
        try:
            parsed = model.model_validate(data)
        except ValidationError as failure:
            errors = failure.errors()
            misspelt = {
                closest(str(error["loc"][-1]), model.model_fields)
                for error in errors
                if error["type"] == "extra_forbidden"
            }
            for error in errors:
                if error["type"] == "missing" and error["loc"][-1] in misspelt:
                    continue
                extra = error["type"] == "extra_forbidden"
                cause = (
                    unknown("key", str(error["loc"][-1]), model.model_fields) if extra else cause_of(error)
                )
                self.error((*keys, *error["loc"]), cause)
            return None
        errors_before = len(self._problems.errors)
        for place, typed in _numbers_of_other_types(data, parsed, keys):
            self._judge_type(place, typed)
        return parsed if len(self._problems.errors) == errors_before else None

    def _judge_type(self, keys: tuple[Key, ...], typed: bool | str) -> None:
        if isinstance(typed, bool):
            self.error(keys, f"must be a number, not {str(typed).lower()}")
        elif GROUPED.fullmatch(typed.strip()):
            self.error(
                keys, f"must be a number, not the text {typed!r}; drop the quotes and any thousands mark"
            )
        else:  # its meaning is plain, and sites that are in use may hold it
            cause = f"{typed!r} is text, and was read as a number; drop the quotes"
            self._problems.warn(self.where(*keys), _field(keys), cause)


def _field(keys: tuple[Key, ...]) -> str:
    return ".".join(key for key in keys if isinstance(key, str))


def _numbers_of_other_types(
    typed: object, parsed: object, keys: tuple[Key, ...]
) -> Iterator[tuple[tuple[Key, ...], bool | str]]:
    """Find where the model made a number of `true`, or of a text that is not a time of day."""
    if isinstance(typed, dict) and isinstance(parsed, BaseModel | dict):
        values = dict(parsed)
        for key, value in typed.items():
            yield from _numbers_of_other_types(value, values.get(key), (*keys, key))
    elif isinstance(typed, list) and isinstance(parsed, list | tuple):
        for index, (one, other) in enumerate(zip(typed, parsed, strict=False)):
            yield from _numbers_of_other_types(one, other, (*keys, index))
    elif type(parsed) in (int, float) and isinstance(typed, bool | str) and ":" not in str(typed):
        yield keys, typed


def _parse_toml(path: Path, text: str, problems: Problems) -> dict[str, Any] | None:
    line, cause = None, TOO_DEEP
    try:
        if key := _LONG_KEY.search(text):
            line = text.count("\n", 0, key.end()) + 1
        elif not nested_too_deeply(data := tomllib.loads(text)):
            return data
    except RecursionError:
        pass
    except tomllib.TOMLDecodeError as failure:
        cause, _, place = f"not valid TOML: {failure}".partition(" (at ")
        line = int(match[1]) if (match := re.match(r"line (\d+)", place)) else text.count("\n") + 1
        typed = text.split("\n")[line - 1]
        cause += next((f"; {hint}" for slip, hint in _SLIPS.items() if re.search(slip, typed)), "")
    except ValueError:
        cause = "a whole number has thousands of digits"
    problems.error(Where(path, line), "", cause)
    return None


def _lines_of_keys(text: str) -> dict[tuple[Key, ...], int]:
    seen: Counter[str] = Counter()
    lines: dict[tuple[Key, ...], int] = {}
    table: tuple[Key, ...] = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w-]+)\s*\]", line):
            table = (header[2],)
            lines.setdefault(table, number)
            if header[1] == "[[":
                table += (seen[header[2]],)
                seen[header[2]] += 1
                lines[table] = number
        elif key := re.match(r"\s*\"?([\w-]+)\"?\s*=", line):
            lines.setdefault((*table, key[1]), number)
    return lines
