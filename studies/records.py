"""The base of every result that a study hands to its caller."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

_NEEDS = "needs"


def in_json_with(field: str) -> dict[str, str]:
    """Return the metadata of a field that the JSON leaves out where `field` is None."""
    return {_NEEDS: field}


NOT_IN_JSON = {_NEEDS: None}


@dataclasses.dataclass(frozen=True, eq=False)
class Record(Mapping[str, Any]):
    """A frozen dataclass whose fields are the keys of a command's JSON.

    It is also a read-only mapping of those keys, so that a measure can be chosen by its name, as in
    `run["peak_kw"]`. A subclass is declared with `eq=False`, and so equals its own JSON.
    """

    def as_json(self) -> dict[str, Any]:
        """Return a copy in plain dictionaries and lists, as `--json` prints it."""
        return {key: _plain(value) for key, value in self.items()}

    def __getitem__(self, key: str) -> Any:
        if not self._is_in_json(key):
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return filter(self._is_in_json, self.__dataclass_fields__)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _is_in_json(self, key: str) -> bool:
        field = self.__dataclass_fields__.get(key)
        if field is None:
            return False
        if _NEEDS not in field.metadata:
            return True
        needed = field.metadata[_NEEDS]
        return needed is not None and getattr(self, needed) is not None


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return value
