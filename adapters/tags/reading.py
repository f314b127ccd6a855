"""Gives the values of one poll their meanings, and keeps the faults that it meets."""

from metropace.adapters.tags.port import TagFault, Values, number_of
from metropace.config.ats_tags import Signal, Tag, key_of, text_of
from metropace.config.coding import Raw, Undecodable, parse_raw

LONGEST_NAME = 200


class Reading:
    """A reading is every tag's value at one poll. Each method raises TagFault if the tag makes no sense."""

    def __init__(self, values: Values) -> None:
        self.values = values
        self.faults: dict[Tag, TagFault] = {}  # only those that cost something, as `note` was told of them

    def note(self, fault: TagFault) -> None:
        self.faults[fault.tag] = fault

    def raw(self, tag: Tag) -> Raw:
        value = self.values[tag]
        if isinstance(value, TagFault):
            raise value.with_traceback(None)  # some are raised at every poll, and must not grow
        if tag.bits is None:
            return value
        try:
            return tag.bits.of(value)
        except Undecodable as failure:
            raise TagFault(tag, str(failure)) from None

    def name(self, tag: Tag) -> str:
        """Return the name that the tag holds, or nothing if it says that there is none."""
        raw = self.raw(tag)
        if _means_none(tag, raw):
            return ""
        name = _mapped(tag, raw)
        if len(name) > LONGEST_NAME or not name.isprintable():
            raise TagFault(tag, f"{name!r:.60} is not a name")
        return name

    def number(self, tag: Tag) -> float | None:
        """Return the tag's value in SI units, or None if it is the neutral one."""
        raw = self.raw(tag)
        if tag.neutral and key_of(raw) == key_of(tag.neutral):
            return None
        return number_of(tag, raw) * tag.factor + tag.offset

    def flag(self, tag: Tag) -> bool:
        """Only 0 and 1 are taken without a map, since a status word's 2 may mean anything."""
        meaning = _mapped(tag, self.raw(tag))
        state = parse_raw(meaning or "false")
        if state not in (0, 1):
            raise TagFault(tag, f"{meaning!r:.60} is neither true nor false; give the tag a map or a bit")
        return bool(state) != tag.invert


def _means_none(tag: Tag, raw: Raw) -> bool:
    usual = "0" if tag.signal in (Signal.TRAIN, Signal.TRIP) else ""
    return key_of(raw) in ("", key_of(tag.neutral or usual))


def _mapped(tag: Tag, raw: Raw) -> str:
    if tag.values is None:
        return text_of(raw)
    meaning = tag.values.meaning_of(raw)
    if meaning is None:
        raise TagFault(tag, f"the map {tag.values.name!r} has no value {text_of(raw)!r:.60}")
    return meaning
