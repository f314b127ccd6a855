"""Reads a state that this release stored, or an earlier or a later one."""

import json

from metropace.service.daemon.state import State
from metropace.service.journal import format_1
from metropace.service.journal.layouts import Decoder, UnknownField, from_objects


def read_state(text: str | bytes) -> State | None:
    """Return the state, or None if the text is not one.

    A later release may have stored an order that this one cannot carry out. The state is then marked as
    lost, so that no train is commanded until an operator has looked.
    """
    try:
        stored = json.loads(text)
        if isinstance(stored, list):
            return Decoder(State, format_1.STATE).decode(stored)
        state, unknown = from_objects(State, stored)
        in_use = [".".join(field.path) for field in unknown if _may_bind(field)]
    except (ValueError, RecursionError):
        return None
    if in_use:
        return state.lose(f"a later release stored what this one does not know: {', '.join(in_use)}")
    return state


def _may_bind(field: UnknownField) -> bool:
    """The controller's memory only helps it to carry on smoothly, so any of that can be left out."""
    return field.path[0] != "memory" and not _is_blank(field.value)


def _is_blank(value: object) -> bool:
    """Zero is not blank: it may be a limit."""
    if isinstance(value, dict):
        return all(_is_blank(each) for each in value.values())
    return value is None or value is False or value in ("", [])
