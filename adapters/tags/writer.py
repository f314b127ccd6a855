"""Brings the ATS's set-points to what is wanted, and drives its watchdog. Nothing else writes a tag."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from metropace.adapters.tags.port import Port, TagFault, Values
from metropace.config.ats_tags import SET_POINTS, Signal, Tag, TagLink, key_of, text_of
from metropace.config.coding import Raw, parse_raw

# A gateway may show a write late. It has this many polls, or as long as a report may be old if that is more.
LEAST_PATIENCE_POLLS = 10


class _Difference(NamedTuple):
    """A set-point has read as `found`, which is neither neutral nor what was written, at so many polls."""

    found: Raw
    was_cleared: bool  # what was written is the neutral value
    polls: int


class Writer:
    """A *spell* is an unbroken time of commanding. Each begins by making every set-point neutral.

    So nothing that another daemon left behind, or this one before an outage, comes back to life when the
    watchdog beats again.
    """

    def __init__(self, link: TagLink, on_refusal: Callable[[TagFault], None]) -> None:
        self._on_refusal = on_refusal  # is told of each command that the ATS refuses
        self._set_points = [tag for tag in link.tags if tag.signal in SET_POINTS]
        self._watchdog = link.first(Signal.WATCHDOG)
        self._held: dict[Tag, Raw] = {}  # what the ATS is known to hold, as last read or written
        self._ours: set[Tag] = set()  # set-points that may hold a command of ours
        self._written: dict[Tag, Raw] = {}  # the last value that the ATS acknowledged in this spell
        self._differences: dict[Tag, _Difference] = {}
        self._patience_polls = max(LEAST_PATIENCE_POLLS, link.stale_s)
        self._count = 0
        self._in_spell = False
        self._is_heard = False  # the ATS has taken the last beat
        self.faults: dict[Tag, TagFault] = {}  # the tags whose last write failed

    @property
    def is_commanding(self) -> bool:
        return self._in_spell and (self._is_heard or self._watchdog is None)

    @property
    def has_written(self) -> bool:
        """Tell whether a set-point may still hold a command of ours."""
        return bool(self._ours)

    @property
    def unheeded(self) -> dict[Tag, TagFault]:
        """Return the set-points whose writes the ATS acknowledges, while it keeps a value of its own."""
        return {
            tag: TagFault(
                tag, f"it holds {text_of(each.found)!r:.60}, though {text_of(self._written[tag])} was written"
            )
            for tag, each in self._differences.items()
            if each.polls > self._patience_polls
        }

    def note_read(self, values: Values) -> None:
        """Take in what the set-points hold, since the ATS may have cleared one or been restarted."""
        for tag in self._set_points:
            value = values[tag]
            if not isinstance(value, TagFault):
                self._held[tag] = value
                self._compare(tag, value)
        if self._watchdog and not self._in_spell:
            # The first beat must differ from the last of the daemon before.
            found = values[self._watchdog]
            count = parse_raw(found) if isinstance(found, str) else found
            if isinstance(count, int | float):
                self._count = int(count)

    def end_spell(self) -> None:
        self._in_spell = False
        self._is_heard = False
        self._written.clear()
        self._differences.clear()

    def abandon(self) -> None:
        """Leave the set-points to the daemon that leads now."""
        self.end_spell()
        self._ours.clear()
        self.faults.clear()

    async def withdraw(self, port: Port) -> None:
        """End the spell, and make neutral the set-points that we wrote. With none, write nothing."""
        self.end_spell()
        await self._write(port, {tag: tag.neutral for tag in self._set_points if tag in self._ours})
        self.faults = {tag: fault for tag, fault in self.faults.items() if tag in self._ours}

    async def command(self, port: Port, wanted: Mapping[Tag, Raw], *, beat: bool) -> None:
        """Write what differs from `wanted`, in which a missing set-point is neutral."""
        if not self._in_spell:
            await self._write(port, {tag: tag.neutral for tag in self._set_points})
            self._in_spell = True
        # Clearing goes first, so that a beat vouches only for what is wanted.
        await self._bring(port, self._unwanted(wanted))
        if self._watchdog and (beat or not self._is_heard):
            await self._beat(port, self._watchdog, wanted)
        await self._bring(port, wanted if self.is_commanding else self._unwanted({}))

    def _compare(self, tag: Tag, found: Raw) -> None:
        """A set-point that reads as neutral is no fault, because an ATS may clear what it has taken in."""
        before = self._differences.pop(tag, None)
        if tag not in self._written or _is_same(found, self._written[tag]) or _is_same(found, tag.neutral):
            return
        was_cleared = self._written[tag] == tag.neutral
        goes_on = before is not None and before.found == found and before.was_cleared == was_cleared
        polls = before.polls + 1 if before and goes_on else 1
        self._differences[tag] = _Difference(found=found, was_cleared=was_cleared, polls=polls)

    def _unwanted(self, wanted: Mapping[Tag, Raw]) -> dict[Tag, Raw]:
        return {tag: tag.neutral for tag in self._set_points if tag not in wanted}

    async def _beat(self, port: Port, watchdog: Tag, wanted: Mapping[Tag, Raw]) -> None:
        """Withhold the beat while a set-point cannot be cleared, since then only the watchdog can end it."""
        stuck = [tag for tag in self.faults if tag not in wanted and self._may_be_set(tag)]
        stuck += [tag for tag in self.unheeded if self._differences[tag].was_cleared]
        if stuck:
            self.faults[watchdog] = TagFault(watchdog, f"it is stopped, because {stuck[0].name} stays set")
        else:
            self._count = self._count + 1 if self._count + 1 in watchdog.counts else watchdog.counts.start
            await self._write(port, {watchdog: self._count})
        self._is_heard = watchdog not in self.faults

    def _may_be_set(self, tag: Tag) -> bool:
        if tag.signal not in SET_POINTS:
            return False
        return not _is_same(self._held[tag], tag.neutral) if tag in self._held else tag in self._ours

    async def _bring(self, port: Port, values: Mapping[Tag, Raw]) -> None:
        """Write the tags that do not hold these values, and try those again that failed."""
        differing = {
            tag: raw
            for tag, raw in values.items()
            if tag in self.faults or tag not in self._held or not _is_same(self._held[tag], raw)
        }
        await self._write(port, differing)

    async def _write(self, port: Port, values: Mapping[Tag, Raw]) -> None:
        if not values:
            return
        commanded = {tag for tag, raw in values.items() if tag.signal in SET_POINTS and raw != tag.neutral}
        self._ours |= commanded  # before the write, which may arrive although its answer does not
        refused = {fault.tag: fault for fault in await port.write(values)}
        self.faults.update(refused)
        for tag in commanded & refused.keys():
            self._on_refusal(refused[tag])
        for tag, raw in values.items():
            if tag not in refused:
                self.faults.pop(tag, None)
                self._held[tag] = raw
                self._written[tag] = raw
                if tag not in commanded:
                    self._ours.discard(tag)


def _is_same(held: Raw, wanted: Raw) -> bool:
    """A number may come back as the nearest 32-bit float."""
    number = parse_raw(wanted) if isinstance(wanted, str) else wanted
    if isinstance(held, float) and isinstance(number, float):
        return math.isclose(held, number, rel_tol=1e-7)
    return key_of(held) == key_of(wanted)
