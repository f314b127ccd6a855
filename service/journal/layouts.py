"""Reads stored records by the names of their fields, so that any record can gain one.

A record is a `NamedTuple`. The journal stores it as a JSON array, which is compact and quick, and each
segment stores once the *layout* of its arrays: the names of their fields, in order.

    array    [18011.0, [["07", 412.5], ["08", 1630.0]]]
    layout   {"time_s": null, "trains": {"train": null, "position_m": null}}

Under each name is the layout of the records in that field, or null if it holds none. The daemon's state is
small and travels alone, so it is stored as JSON objects, which need no layout.

To add a field, give it a default: older files are then read with that default. A class may be renamed or
moved freely. A field may not be renamed or change its meaning, unless a migration rewrites the layouts.
"""

import dataclasses
import functools
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from pydantic import TypeAdapter

Layout: TypeAlias = Mapping[str, "Layout | None"]
Kind: TypeAlias = Any  # an annotation, such as `Plan | None` or `tuple[Trip, ...]`

Value = TypeVar("Value")


class UnknownField(NamedTuple):
    """A stored field that the record does not have, because a later release added it."""

    path: tuple[str, ...]  # the names that lead to it, from the outermost record
    value: object


def layout_of(kind: Kind) -> Layout | None:
    """Return the layout of the records that a value of this kind is or holds, or None if there are none.

    Raise TypeError for a kind whose records could not be read back by name.
    """
    if _is_record(kind):
        return {name: layout_of(field) for name, field in fields_of(kind).items()}
    if (inner := _inner_kind(kind)) is not None:
        return layout_of(inner)
    if dataclasses.is_dataclass(kind) or any(layout_of(each) for each in typing.get_args(kind)):
        raise TypeError(
            f"{kind} cannot be stored: use a NamedTuple, by itself, optional, in a tuple or in a mapping"
        )
    return None


def checked_layout(stored: object) -> Layout:
    """Return a layout that was read from a file, or raise ValueError."""
    if not isinstance(stored, dict):
        raise ValueError("a layout is not a JSON object")
    return {name: None if inner is None else checked_layout(inner) for name, inner in stored.items()}


@functools.cache
def fields_of(record: Kind) -> Mapping[str, Kind]:
    """Return the kind of each of a record's fields, in their order."""
    return typing.get_type_hints(record)


def as_objects(value: object) -> object:
    """Return the value with each record in it as a dict, which JSON writes as an object."""
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return as_objects(value._asdict())
    if isinstance(value, Mapping):
        return {key: as_objects(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [as_objects(item) for item in value]
    return value


def from_objects(kind: type[Value], stored: object) -> tuple[Value, list[UnknownField]]:
    """Build a value from what `as_objects` gave, and list the fields left out. Raise ValueError."""
    naming = _Naming()
    value: Value = _adapter(kind).validate_python(naming.named(kind, None, stored))  # type: ignore[arg-type]
    return value, naming.unknown


class Decoder(Generic[Value]):
    """Builds values of one kind from arrays that were stored with one layout."""

    def __init__(self, kind: type[Value], layout: Layout | None) -> None:
        self._kind = kind
        self._layout = layout
        self._adapter = _adapter(kind)  # type: ignore[arg-type]
        # They usually do, and then the slow work of naming each value can be left out.
        self._positions_agree = _is_start_of(layout, layout_of(kind))

    def decode(self, stored: object) -> Value:
        """Check the JSON value and build it, passing over unknown fields. Raise ValueError."""
        if not self._positions_agree:
            stored = _Naming().named(self._kind, self._layout, stored)
        value: Value = self._adapter.validate_python(stored)
        return value


def named_items(layout: Layout, array: object) -> Iterator[tuple[str, Any]]:
    """Pair a stored array's values with their names. It may end early, as some of format 1 do."""
    if not isinstance(array, list) or len(array) > len(layout):
        raise ValueError(f"a record is not an array of {', '.join(layout)}")
    return zip(layout, array, strict=False)


class _Naming:
    """One walk over a stored value, which turns each record into a dict of the fields that are known."""

    def __init__(self) -> None:
        self.unknown: list[UnknownField] = []

    def named(self, kind: Kind, layout: Layout | None, value: Any, path: tuple[str, ...] = ()) -> Any:
        """Leave whatever has the wrong shape as it is, for validation to refuse."""
        if value is None:
            return None
        if _is_record(kind):
            return self._record(kind, layout, value, path)
        inner = _inner_kind(kind)
        if inner is None:
            return value
        if _is_union(kind):
            return self.named(inner, layout, value, path)
        if isinstance(value, dict):
            return {key: self.named(inner, layout, item, path) for key, item in value.items()}
        if isinstance(value, list):
            return [self.named(inner, layout, item, path) for item in value]
        return value

    def _record(self, record: Kind, layout: Layout | None, value: Any, path: tuple[str, ...]) -> Any:
        if layout is not None:
            value = dict(named_items(layout, value))
        if not isinstance(value, dict):  # it was a plain tuple when it was stored, so it has only an order
            return value
        fields = fields_of(record)
        known = {}
        for name, item in value.items():
            if name in fields:
                inner_layout = layout[name] if layout else None
                known[name] = self.named(fields[name], inner_layout, item, (*path, name))
            else:
                self.unknown.append(UnknownField(path=(*path, name), value=item))
        return known


def _is_start_of(stored: Layout | None, current: Layout | None) -> bool:
    """Tell whether the records have gained fields only at their ends, so that no value has moved."""
    if stored is None:
        return True
    if current is None or list(stored) != list(current)[: len(stored)]:
        return False
    return all(_is_start_of(inner, current[name]) for name, inner in stored.items())


def _is_record(kind: Kind) -> bool:
    return isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields")


def _is_union(kind: Kind) -> bool:
    origin: Kind = typing.get_origin(kind)
    return origin in (types.UnionType, typing.Union)


@functools.cache
def _inner_kind(kind: Kind) -> Kind | None:
    """Return the X of `X | None`, `tuple[X, ...]`, `Sequence[X]` or `Mapping[str, X]`, or else None."""
    origin: Kind = typing.get_origin(kind)
    arguments = typing.get_args(kind)
    if _is_union(kind):
        present = [each for each in arguments if each is not types.NoneType]
        return present[0] if len(present) == 1 else None
    if origin is tuple:
        return arguments[0] if ... in arguments else None
    if isinstance(origin, type) and arguments:
        return arguments[-1]
    return None


@functools.cache
def _adapter(kind: Kind) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
