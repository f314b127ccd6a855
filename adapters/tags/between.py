"""Follows trains from one platform to the next, for an ATS that names them only at platforms."""

from collections.abc import Mapping
from typing import NamedTuple

from metropace.adapters.tags.places import Place, Places

# A train that no platform has named for this many polls, which are a second apart, has left the line.
LONGEST_UNSEEN_POLLS = 900


class _Call(NamedTuple):
    """A platform named a train at this poll."""

    stop: str
    poll: int


class BetweenPlatforms:
    """A train that its platform has ceased to name is in the next block, until another platform names it."""

    def __init__(self, places: Places) -> None:
        self._places = places
        self._last_calls: dict[str, _Call] = {}  # by train

    def unnamed(self, stops: Mapping[str, str], poll: int) -> dict[str, Place]:
        """Take the stop of each train that a platform names, and return the places of the others."""
        for name, stop in stops.items():
            before = self._last_calls.get(name)
            if before and before.stop != stop:
                self._forget_overtaken(before)
            self._last_calls[name] = _Call(stop=stop, poll=poll)
        self._last_calls = {
            name: call for name, call in self._last_calls.items() if poll - call.poll <= LONGEST_UNSEEN_POLLS
        }
        return {
            name: place
            for name, call in self._last_calls.items()
            if name not in stops and (place := self._places.after(call.stop))
        }

    def _forget_overtaken(self, by: _Call) -> None:
        """A train that left the same platform sooner, and has come nowhere, was withdrawn or renumbered."""
        self._last_calls = {
            name: call
            for name, call in self._last_calls.items()
            if call.stop != by.stop or call.poll >= by.poll
        }
