"""The points of a logical node, found by walking an SCL file's data type templates."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from metropace.config.exchange.scl.elements import ABSENT, Element
from metropace.config.exchange.scl.units import FACTORS, ordinal, read_multiplier, read_unit
from metropace.config.problems import BadInput, Problem, Problems, Where
from metropace.railway.observations import Quantity

DEEPEST_OBJECT = 8
MOST_VALUES_IN_A_TYPE = 1000
# In the adapter's order of preference.
_INSTANT = ("instMag.f", "instMag.i", "instCVal.mag.f", "instCVal.mag.i")
_VALUES = (*_INSTANT, "mag.f", "mag.i", "cVal.mag.f", "cVal.mag.i", "actVal")
_AC_CLASSES = ("MMXU", "MMXN", "MMTR", "MMTN", "MSQI", "MHAI", "MHAN", "MDIF", "MFLK", "MSTA")
_SIDES = {"MMDC": "DC"} | dict.fromkeys(_AC_CLASSES, "AC")

# The best first. AC power and energy stand in for the busbar's but for the rectifier's losses. An AC voltage
# or current does not.
QUANTITIES = {
    "MMDC.Vol": Quantity.VOLTAGE,
    "MMDC.Amp": Quantity.CURRENT,
    "MMDC.Watt": Quantity.POWER,
    "MMXU.TotW": Quantity.POWER,
    "MMXN.Watt": Quantity.POWER,
    **{
        f"{node_class}.{name}": Quantity.ENERGY
        for node_class in ("MMDC", "MMTR", "MMTN")
        for name in ("DmdWh", "TotWh", "SupWh")
    },
    "XCBR.Pos": Quantity.BREAKER,
}


class SclPoint(NamedTuple):
    """A value that an IED offers, with what the file says of its meaning."""

    ied: str
    address: str
    node_class: str
    name: str  # below the node: PhV.phsA
    constraint: str
    side: str  # DC, AC, or empty where the node's class does not tell
    quantity: Quantity | None  # what a site could take it for
    unit: str | None  # None where the file does not state it, as for the multiplier
    multiplier: str | None
    scale: float | None  # from the number on the wire to `unit`; None if no factor does that
    scale_stated: bool
    description: str


class _Value(NamedTuple):
    """A data object that has a value, a quality and a time."""

    names: tuple[str, ...]
    type: Element
    attribute: str


class Templates:
    """The data types of one file, from which each logical node's points follow."""

    def __init__(self, root: Element, path: Path, problems: Problems) -> None:
        self._path = path
        self._problems = problems
        self._types = {
            (each.tag, each["id"]): each for part in root.all("DataTypeTemplates") for each in part.children
        }
        self._values: dict[tuple[Element, bool], list[_Value]] = {}
        self._enumerations: dict[Element, dict[int, str]] = {}

    def points(self, ied: str, reference: str, node: Element) -> Iterator[SclPoint]:
        """Yield a node's points. GGIO counts, as a remote terminal unit often uses generic inputs."""
        node_class = node["lnClass"]
        if not node_class.startswith("M") and node_class not in ("XCBR", "GGIO"):
            return
        for value in self._values_of(self._type("LNodeType", node, "lnType"), status=node_class == "XCBR"):
            name = ".".join(value.names)
            instance = node.named(*value.names)
            if node_class == "XCBR" and name != "Pos":
                continue
            unit, multiplier = self._units(value, instance)
            scale, scale_stated = self._scale(value, instance, multiplier)
            yield SclPoint(
                ied=ied,
                address=f"{reference}.{name}",
                node_class=node_class,
                name=name,
                constraint="ST" if value.attribute in ("actVal", "stVal") else "MX",
                side=_SIDES.get(node_class, ""),
                quantity=QUANTITIES.get(f"{node_class}.{name}"),
                unit=unit,
                multiplier=multiplier,
                scale=scale,
                scale_stated=scale_stated,
                description=instance["desc"] or self._setting(value, instance, "d") or node["desc"],
            )

    def _type(self, tag: str, user: Element, attribute: str = "type") -> Element:
        found = self._types.get((tag, user[attribute]), ABSENT)
        if found is ABSENT:
            cause = f"there is no {tag} {user[attribute]!r}, so what it holds is not listed"
            self._problems.warn(Where(self._path, user.line), attribute, cause)
        return found

    def _values_of(self, holder: Element, status: bool, depth: int = 0) -> list[_Value]:
        """List the values within a type. Arrays are left out, as a site cannot address their members."""
        if (holder, status) in self._values:
            return self._values[holder, status]
        where = Where(self._path, holder.line)
        if depth > DEEPEST_OBJECT:
            cause = f"the type holds itself, or lies more than {DEEPEST_OBJECT} data objects deep"
            raise BadInput(Problem(where, holder["id"], cause))
        found = []
        if ABSENT not in (holder.named("q"), holder.named("t")):
            wanted = ("stVal",) if status else _VALUES
            attributes = [each for each in wanted if self._declared(holder, each) is not ABSENT]
            found += [_Value(names=(), type=holder, attribute=each) for each in attributes[:1]]
        for child in holder.children:
            if child.tag in ("DO", "SDO") and child["count"] in ("", "0"):
                below = self._values_of(self._type("DOType", child), status, depth + 1)
                found += [each._replace(names=(child["name"], *each.names)) for each in below]
            if len(found) > MOST_VALUES_IN_A_TYPE or (found and len(found[-1].names) > DEEPEST_OBJECT):
                cause = f"the type holds over {MOST_VALUES_IN_A_TYPE} values, or over {DEEPEST_OBJECT} levels"
                raise BadInput(Problem(where, holder["id"], cause))
        self._values[holder, status] = found
        return found

    def _declared(self, holder: Element, attribute: str) -> Element:
        """Return a type's declaration of a dotted attribute, or else `ABSENT`."""
        first, _, rest = attribute.partition(".")
        member = holder.named(first)
        if member is ABSENT or member["count"] not in ("", "0"):
            return ABSENT
        return self._declared(self._type("DAType", member), rest) if rest else member

    def _setting(self, value: _Value, instance: Element, attribute: str) -> str | None:
        """Return the instance's own value of an attribute, or else its type's."""
        own = instance.named(*attribute.split(".")).value
        return self._declared(value.type, attribute).value if own is None else own

    def _units(self, value: _Value, instance: Element) -> tuple[str | None, str | None]:
        """Return the symbols of the unit and of its multiplier."""
        unit_text = self._setting(value, instance, "units.SIUnit") or ""
        unit, prefix = read_unit(unit_text, self._enumeration(value, "units.SIUnit"))
        multiplier = self._setting(value, instance, "units.multiplier")
        if multiplier is not None:
            multiplier = read_multiplier(multiplier, self._enumeration(value, "units.multiplier"))
        if prefix and multiplier:  # kW with k may mean either kW or MW
            return unit, f"{multiplier} × {prefix}"
        return unit or None, prefix or multiplier

    def _enumeration(self, value: _Value, attribute: str) -> dict[int, str]:
        """Return the names that the file gives to an attribute's ordinals."""
        declared = self._types.get(("EnumType", self._declared(value.type, attribute)["type"]), ABSENT)
        if declared not in self._enumerations:
            numbered = ((ordinal(each["ord"]), each.text) for each in declared.all("EnumVal"))
            self._enumerations[declared] = {number: name for number, name in numbered if number is not None}
        return self._enumerations[declared]

    def _scale(self, value: _Value, instance: Element, multiplier: str | None) -> tuple[float | None, bool]:
        """Return the scale, and whether the file states the step of a counter or an integer."""
        step: str | None = "1"
        offset = None
        if value.attribute == "actVal":
            step = self._setting(value, instance, "pulsQty")
        elif value.attribute.endswith(".i"):
            scaling = "magSVC" if value.attribute.startswith(("cVal", "instCVal")) else "sVC"
            step = self._setting(value, instance, f"{scaling}.scaleFactor")
            offset = self._setting(value, instance, f"{scaling}.offset")
        try:
            scale = float(f"{float(step or 1) * FACTORS[multiplier or '']:.12g}")
            usable = math.isfinite(scale) and scale != 0 and float(offset or 0) == 0
        except (KeyError, ValueError):
            return None, True
        return scale if usable else None, bool(step)
