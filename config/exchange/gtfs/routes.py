"""The routes that a user names, and the agency that runs them."""

import unicodedata
import zoneinfo
from collections.abc import Mapping, Sequence
from enum import IntEnum

from metropace.config.exchange.gtfs.archive import Archive, Row, some
from metropace.config.problems import BadInput, Problem, Where, closest

ROUTES_LISTED = 40
NAMES = ("route_id", "route_short_name", "route_long_name")
METRO_TYPES = {1, 12, *range(400, 500), *range(500, 700)}  # with the extended types
RAIL_TYPES = {0, 2, 5, 7, *range(100, 200), *range(300, 400), *range(900, 1000), 1400}


class _Mode(IntEnum):
    """The lower is the likelier to be what a user means."""

    METRO = 0
    RAIL = 1
    OTHER = 2


def choose_routes(archive: Archive, asked: Sequence[str]) -> dict[str, Row]:
    """Return the row of each route that is asked for by id or by name. Raises BadInput."""
    routes: dict[str, Row] = {}
    for row in archive.rows("routes", NAMES[:1], (*NAMES[1:], "route_type", "agency_id")):
        routes.setdefault(row.cells["route_id"], row)
    chosen: dict[str, Row] = {}
    causes = [] if asked else ["name one route or more"]
    for word in asked:
        found = [word] if word in routes else _named(routes, word)
        if len(found) > 1:
            archive.notes.append(f"{word!r} names {len(found)} routes, and all are read: {some(found)}")
        if not found:
            match = closest(word, (row.cells[name] for row in routes.values() for name in NAMES))
            causes.append(f"unknown route {word!r}" + (f" (did you mean {match!r}?)" if match else ""))
        chosen |= {route: routes[route] for route in found}
    if causes:
        listed = some(map(_label, sorted(routes.values(), key=_mode)), ROUTES_LISTED)
        cause = f"{'; '.join(causes)}; the feed has {listed or 'none'}"
        raise BadInput(Problem(Where(archive.file("routes")), "", cause))
    if others := [route for route, row in chosen.items() if _mode(row) is _Mode.OTHER]:
        archive.notes.append(f"not a railway by its route_type, but read as one: {some(others)}")
    return chosen


def name_and_timezone(archive: Archive, routes: Mapping[str, Row]) -> tuple[str, str]:
    agencies = list(archive.rows("agency", ("agency_timezone",), ("agency_id", "agency_name")))
    names = ", ".join(dict.fromkeys(row.cells["route_short_name"] or route for route, row in routes.items()))
    if not agencies:
        archive.notes.append("the feed names no agency in agency.txt, so its time zone is taken as UTC")
        return names, "UTC"
    wanted = next(iter(routes.values())).cells["agency_id"]
    agency = next((row for row in agencies if row.cells["agency_id"] == wanted), agencies[0])
    stated = agency.cells["agency_timezone"]
    zones = {zone.casefold(): zone for zone in zoneinfo.available_timezones()}
    if not (zone := zones.get(stated.replace(" ", "_").casefold())):
        archive.notes.append(f"agency.txt:{agency.line}: {stated[:60]!r} is no time zone, so UTC is taken")
    return f"{agency.cells['agency_name']} {names}".strip(), zone or "UTC"


def _named(routes: Mapping[str, Row], word: str) -> list[str]:
    """Find routes by name. A name that a railway shares with a bus means the railway."""
    wanted = _folded(word)
    for name in NAMES if wanted else ():
        if found := [route for route, row in routes.items() if _folded(row.cells[name]) == wanted]:
            best = min(_mode(routes[route]) for route in found)
            return [route for route in found if _mode(routes[route]) == best]
    return []


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _mode(route: Row) -> _Mode:
    kind = route.number("route_type")
    if kind in METRO_TYPES:
        return _Mode.METRO
    return _Mode.RAIL if kind is None or kind in RAIL_TYPES else _Mode.OTHER


def _label(route: Row) -> str:
    first, *others = dict.fromkeys(route.cells[name] for name in NAMES)
    names = ", ".join(name[:40] for name in others if name.strip("- "))
    return f"{first!r} ({names})" if names else repr(first)
