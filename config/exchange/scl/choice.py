"""Chooses, among the points of one substation's IEDs, those that a site should read."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from metropace.config.exchange.scl.ieds import Ied
from metropace.config.exchange.scl.parts import Part, PartKind
from metropace.config.exchange.scl.points import QUANTITIES, SclPoint
from metropace.config.exchange.scl.units import FACTORS
from metropace.config.readers.points import UNITS
from metropace.railway.observations import Quantity

_RANKS = {name: rank for rank, name in enumerate(QUANTITIES)}


class Choice(NamedTuple):
    candidates: list[SclPoint]  # the best first
    part: Part | None = None  # None for the whole substation


class Choices(NamedTuple):
    """What to read at one substation, and the parts that the site must list for that."""

    points: list[Choice]
    rectifiers: list[Part]  # none if it has only one
    feeders: list[Part]
    warnings: list[str]


def choose(ieds: Sequence[Ied]) -> Choices:
    """Choose a point for each quantity, or one for each rectifier, and then each feeder's breaker."""
    warnings = []
    usable = []
    for point in (point for ied in ieds for point in ied.points if point.quantity):
        if fault := _fault_of(point):
            warnings.append(f"{point.address} is not proposed: {fault}")
        else:
            usable.append(point)
    dc_devices = [_device_of(point) for ied in ieds for point in ied.points if point.side == "DC"]
    # With nothing of DC in sight, what the file calls a feeder may well be an AC one.
    parts = {address: part for ied in ieds for address, part in ied.parts.items()} if dc_devices else {}
    home = dc_devices[0] if dc_devices else ""
    usable.sort(key=lambda point: (_rank(point), point.address not in parts, _device_of(point) != home))

    of_rectifiers = _of_kind(PartKind.RECTIFIER, parts)
    of_feeders = _of_kind(PartKind.FEEDER, parts)
    owners = [of_rectifiers[point.address] for point in usable if point.address in of_rectifiers]
    rectifiers = sorted({part.name: part for part in owners}.values(), key=lambda part: part.name)
    if len(rectifiers) == 1:  # its values are the substation's
        rectifiers = []
    choices = []
    for quantity in dict.fromkeys(QUANTITIES.values()):
        points = [each for each in usable if each.quantity is quantity and each.address not in of_feeders]
        if rectifiers and quantity is not Quantity.VOLTAGE:
            choices += _whole_or_each(points, rectifiers, of_rectifiers, warnings)
        elif points:
            if rectifiers:  # a rectifier's voltage is the busbar's only while its breaker is closed
                points = [each for each in points if each.address not in of_rectifiers] or points
            choices.append(Choice(points))
    breakers = _feeder_breakers([each for each in usable if each.quantity is Quantity.BREAKER], of_feeders)
    return Choices(
        points=choices + breakers,
        rectifiers=rectifiers,
        feeders=[choice.part for choice in breakers if choice.part],
        warnings=warnings,
    )


def _fault_of(point: SclPoint) -> str:
    if point.multiplier and point.multiplier not in FACTORS:
        return f"its multiplier {point.multiplier!r} is unreadable"
    if point.scale is None:
        return "it has an offset, or its scale is unreadable"
    if point.unit and point.unit not in UNITS.get(point.quantity or "", ()):
        return f"{point.unit!r} is no unit of {point.quantity}"
    return ""


def _rank(point: SclPoint) -> int:
    return _RANKS[f"{point.node_class}.{point.name}"]


def _device_of(point: SclPoint) -> str:
    return point.address.partition("/")[0]


def _of_kind(kind: PartKind, parts: dict[str, Part]) -> dict[str, Part]:
    return {address: part for address, part in parts.items() if part.kind is kind}


def _whole_or_each(
    points: list[SclPoint], rectifiers: list[Part], owners: dict[str, Part], warnings: list[str]
) -> list[Choice]:
    """Choose among points of one quantity. A sum of some rectifiers is too small, so take all or none."""
    whole = []
    own: dict[str, list[SclPoint]] = {part.name: [] for part in rectifiers}
    for point in points:
        if owner := owners.get(point.address):
            own[owner.name].append(point)
        else:
            whole.append(point)
    missing = [name for name, listed in own.items() if not listed]
    if not missing and (not whole or all(_rank(each[0]) <= _rank(whole[0]) for each in own.values())):
        return [Choice(own[part.name], part) for part in rectifiers]
    # Beside several rectifiers, a breaker that belongs to none of them does not say whether any runs.
    if whole and whole[0].quantity is not Quantity.BREAKER:
        return [Choice(whole)]
    if points:
        warnings.append(f"no {points[0].quantity} is proposed: the file shows none for {', '.join(missing)}")
    return []


def _feeder_breakers(breakers: list[SclPoint], owners: dict[str, Part]) -> list[Choice]:
    """A feeder has one breaker. Several under one name are several feeders, named after their nodes."""
    by_name: dict[str, list[SclPoint]] = defaultdict(list)
    for breaker in breakers:
        if breaker.address in owners:
            by_name[owners[breaker.address].name].append(breaker)
    choices = []
    for name in sorted(by_name):
        for breaker in by_name[name]:
            part = owners[breaker.address]
            if len(by_name[name]) > 1:
                part = part._replace(name=breaker.address.removesuffix(".Pos").replace("/", " "))
            choices.append(Choice([breaker], part))
    return choices
