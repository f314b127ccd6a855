"""What the names of two stops say about their being platforms of one station."""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum

_PLATFORM = (
    "platform|plat|pl|track|bay|stand|plataforma|via|vía|andén|anden|cais|quai|voie|gleis|gl|bstg|bahnsteig"
    "|binario|spoor|perron|peron|spår|spor|laituri"
)
_HEADING = "towards?|to|direction|dir|sentido|dirección|direccion|direzione|richtung|ri|richting|vers|mot"
_SIDE = (
    r"(?:north|south|east|west|in|out)[ -]?bound|[nsewio]/?b|uptown|downtown|arrivals?|departures?"
    r"|embarque|desembarque|ida|volta|vuelta|aller|retour"
)
_OPENS = r"[\s,:/|–—-]*[\s(\[]"
# What marks a platform at the end of a name. A bare "North" or "2" does not: it may tell two stations apart.
_MARKS = re.compile(
    rf"{_OPENS}(?:(?:{_PLATFORM})\.? ?(?:\d+[a-z]?|\b[a-z])|(?:{_SIDE})(?: platform)?|platform)[)\]]?$"
    rf"|\s*(?:[(\[,]|\s[–—-])\s*(?:{_HEADING})\b.*$"
    rf"|\s*(?:->|[>→]).*$"
    rf"|\s*[(\[](?:[nsew]|up|down)[)\]]$",
    re.IGNORECASE,
)


class Likeness(IntEnum):
    SAME = 0  # but for a platform's mark, letter case, accents, punctuation or the order of words
    ALIKE = 1  # they begin with the same word
    UNLIKE = 2


def likeness(one: str, other: str) -> Likeness:
    words = _words(_unmarked(one))
    other_words = _words(_unmarked(other))
    if sorted(words) == sorted(other_words):
        return Likeness.SAME
    return Likeness.ALIKE if words[:1] == other_words[:1] else Likeness.UNLIKE


def common_name(names: Sequence[str]) -> str:
    """Name the station whose platforms have these names, by the words that they all begin with, if any."""
    first, *others = sorted(map(_unmarked, names), key=lambda name: name.isupper() or name.islower())
    if all(likeness(first, other) is Likeness.SAME for other in others):
        return first
    parts = first.split()
    for count in range(len(parts), 0, -1):
        start = " ".join(parts[:count]).rstrip(" ,:/|&(–—-")
        words = _words(start)
        if words and all(_words(other)[: len(words)] == words for other in others):
            return start
    return first


def _unmarked(name: str) -> str:
    while (mark := _MARKS.search(name)) and mark.start() > 0:
        name = name[: mark.start()]
    return name


def _words(name: str) -> list[str]:
    letters = (each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    return re.findall(r"[^\W_]+", "".join(letters).casefold()) or [name]
