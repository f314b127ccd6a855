"""Changes to a site's settings that are made in Python, and not in its site.toml."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from metropace.config.files.text import normal_text
from metropace.config.problems import BadInput, Problem, Where

# A changed value has no file and line, so a problem with it names the method that made the change.
IN_PYTHON = Where(Path("with_settings"))

Toml = dict[str, Any]  # a document or a table, as `tomllib` gives it


def as_toml(changes: Mapping[str, object]) -> Toml:
    """Return a copy of the changes in the types that site.toml could hold. None stays None."""
    return {name: _plain_value(value, name) for name, value in changes.items()}


def merged(document: Mapping[str, Any], changes: Mapping[str, Any]) -> Toml:
    """Return the document with each changed key replaced. A table keeps its other keys."""
    result = dict(document)
    for name, change in changes.items():
        before = result.get(name)
        is_table = isinstance(before, dict) and isinstance(change, dict)
        result[name] = before | change if is_table else change
    return result


def toml_bytes(document: Mapping[str, Any]) -> bytes:
    """Return the text of a site.toml that holds this document. A key that is None is left out."""
    import tomlkit  # only a changed site needs it

    return tomlkit.dumps(_without_none(document)).encode()


def _without_none(table: Mapping[str, Any]) -> Toml:
    return {
        key: _without_none(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }


def _plain_value(value: object, field: str) -> object:
    if hasattr(value, "tolist"):  # a number or an array of numpy or pandas
        value = value.tolist()
    if isinstance(value, str | PurePath):
        return normal_text(str(value))
    if value is None or isinstance(value, bool | int | float | datetime.date | datetime.time):
        return value
    if isinstance(value, Mapping):
        return {normal_text(str(key)): _plain_value(each, f"{field}.{key}") for key, each in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        return [_plain_value(each, field) for each in value]
    cause = f"must be a number, text, a list or a dictionary, not {type(value).__name__}"
    raise BadInput(Problem(IN_PYTHON, field, cause))
