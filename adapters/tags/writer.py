"""Brings the ATS's set-points to what is wanted, and drives its watchdog. Nothing else writes a tag."""

import math
from collections.abc import Mapping

from metropace.adapters.tags.port import Port, TagFault, Values
from metropace.config.ats_tags import SET_POINTS, Signal, Tag, TagLink, key_of
from metropace.config.coding import Raw, parse_raw

LAST_COUNT = 100  # it fits any type of number, and is even, so that a Boolean toggles at the wrap too


class Writer:
    """A *spell* is an unbroken time of commanding. Each begins by making every set-point neutral.

    So nothing that another daemon left behind, or this one before an outage, comes back to life when the
    watchdog beats again.
    """

    def __init__(self, link: TagLink) -> None:
        self._set_points = [tag for tag in link.tags if tag.signal in SET_POINTS]
        self._watchdog = link.first(Signal.WATCHDOG)
        self._held: dict[Tag, Raw] = {}  # what the ATS is known to hold, as last read or written
        self._ours: set[Tag] = set()  # set-points that may hold a command of ours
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

    def note_read(self, values: Values) -> None:
        """Take in what the set-points hold, since the ATS may have cleared one or been restarted."""
        for tag in self._set_points:
            value = values[tag]
            if not isinstance(value, TagFault):
                self._held[tag] = value
        if self._watchdog and not self._in_spell:
            # The first beat must differ from the last of the daemon before.
            found = values[self._watchdog]
            count = parse_raw(found) if isinstance(found, str) else found
            if isinstance(count, int | float):
                self._count = int(count)

    def end_spell(self) -> None:
        self._in_spell = False
        self._is_heard = False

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

    def _unwanted(self, wanted: Mapping[Tag, Raw]) -> dict[Tag, Raw]:
        return {tag: tag.neutral for tag in self._set_points if tag not in wanted}

    async def _beat(self, port: Port, watchdog: Tag, wanted: Mapping[Tag, Raw]) -> None:
        """Withhold the beat while a set-point cannot be cleared, since then only the watchdog can end it."""
        stuck = next((tag for tag in self.faults if tag not in wanted and self._may_be_set(tag)), None)
        if stuck:
            self.faults[watchdog] = TagFault(watchdog, f"it is stopped, because {stuck.name} stays set")
        else:
            least = 1 if watchdog.least is None else round(watchdog.least)
            most = LAST_COUNT if watchdog.most is None else round(watchdog.most)
            self._count = self._count + 1 if least <= self._count < most else least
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
        for tag, raw in values.items():
            if tag not in refused:
                self.faults.pop(tag, None)
                self._held[tag] = raw
                if tag not in commanded:
                    self._ours.discard(tag)


def _is_same(held: Raw, wanted: Raw) -> bool:
    """A number may come back as the nearest 32-bit float."""
    number = parse_raw(wanted) if isinstance(wanted, str) else wanted
    if isinstance(held, float) and isinstance(number, float):
        return math.isclose(held, number, rel_tol=1e-7)
    return key_of(held) == key_of(wanted)
