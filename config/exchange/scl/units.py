"""Units and multipliers, however an SCL file spells them.

IEC 61850-6 asks for the names in the file's own enumerations, which differ between editions and vendors:
ordinal 62 is `W` in one file and `Watts` in the next. Some tools write the ordinal in place of the name.
"""

import re
from collections.abc import Callable, Mapping

# IEC 61850-7-3 numbers a multiplier by its power of ten.
_MULTIPLIERS = {
    -9: ("n", "nano"),
    -6: ("µ", "micro"),
    -3: ("m", "milli"),
    -2: ("c", "centi"),
    -1: ("d", "deci"),
    0: ("", "none"),
    1: ("da", "deca"),
    2: ("h", "hecto"),
    3: ("k", "kilo"),
    6: ("M", "mega"),
    9: ("G", "giga"),
    12: ("T", "tera"),
}
FACTORS = {symbol: 10.0**power for power, (symbol, _) in _MULTIPLIERS.items()}
# In lower case, with no symbol that means something else in the other case: m, M, t.
_MULTIPLIER_SPELLINGS = {
    **{name: symbol for symbol, name in _MULTIPLIERS.values()},
    **{"k": "k", "g": "G", "u": "µ", "μ": "µ", "deka": "da", "nomultiplier": "", "null": "", "-": ""},
}
# Of that standard's ordinals, those of the quantities that a site reads, and 1 for no unit.
_UNITS = {1: "", 5: "A", 29: "V", 31: "J", 38: "W", 62: "W", 72: "Wh"}
_UNIT_SPELLINGS = {
    "": r"none|null|dimensionless|",
    "A": r"a|amps?|amp[eè]res?",
    "V": r"v|volts?",
    "J": r"j|joules?",
    "W": r"w|watts?",
    "Wh": r"(?:w|watts?)(?:h|hrs?|hours?)",
}
LONGEST_SYMBOL = 4  # such as VArh. An unknown name that is no longer is taken to be another unit
_ORDINAL = re.compile(r"[+-]?[0-9]{1,9}")


def ordinal(text: str) -> int | None:
    return int(text) if _ORDINAL.fullmatch(text) else None


def read_unit(text: str, enumeration: Mapping[int, str]) -> tuple[str, str]:
    """Return a unit's symbol, and any multiplier in its name, as in `kW`.

    A unit that no site reads stays as it is.
    """
    name = _name_of(text, enumeration, _UNITS)
    if (symbol := _unit_symbol(name)) is not None:
        return symbol, ""
    for length in range(1, len(name)):
        prefix = _multiplier_symbol(name[:length])
        if prefix and (symbol := _unit_symbol(name[length:])):
            return symbol, prefix
    if len(name) <= LONGEST_SYMBOL:
        return name, ""
    return _by_its_ordinal(name, enumeration, _UNITS, _unit_symbol), ""


def read_multiplier(text: str, enumeration: Mapping[int, str]) -> str:
    """Return a multiplier's symbol, which is a key of `FACTORS`, or else its name as it is."""
    standard = {power: symbol for power, (symbol, _) in _MULTIPLIERS.items()}
    name = _name_of(text, enumeration, standard)
    symbol = _multiplier_symbol(name)
    return _by_its_ordinal(name, enumeration, standard, _multiplier_symbol) if symbol is None else symbol


def _name_of(text: str, enumeration: Mapping[int, str], standard: Mapping[int, str]) -> str:
    """Turn an ordinal into a name, by the file's own enumeration or else by the standard's."""
    number = ordinal(text)
    if number is None:
        return text
    return enumeration.get(number, standard.get(number, text))


def _by_its_ordinal(
    name: str,
    enumeration: Mapping[int, str],
    standard: Mapping[int, str],
    symbol_of: Callable[[str], str | None],
) -> str:
    """Take a vendor's own name to mean what its ordinal does, unless the file numbers in its own way."""
    if any(symbol_of(each) not in (None, "", standard.get(number)) for number, each in enumeration.items()):
        return name
    return next((standard.get(number, name) for number, each in enumeration.items() if each == name), name)


def _unit_symbol(name: str) -> str | None:
    word = re.sub(r"[\s_.·*-]", "", name).casefold()
    return next(
        (symbol for symbol, spellings in _UNIT_SPELLINGS.items() if re.fullmatch(spellings, word)), None
    )


def _multiplier_symbol(name: str) -> str | None:
    return name if name in FACTORS else _MULTIPLIER_SPELLINGS.get(re.sub(r"[\s_]", "", name).casefold())
