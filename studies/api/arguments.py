"""The API's arguments: taken in the forms that people write them in, or refused by name.

An error names an argument in backticks, as in `duration_s`. A command puts its own flag in that place.
"""

import contextlib
import itertools
import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Set
from pathlib import Path
from typing import Any

from metropace.config import site as sites
from metropace.config.problems import BadInput
from metropace.config.site import Site
from metropace.control.errors import ControllerError
from metropace.railway.errors import RailwayError

PathText = str | os.PathLike[str]
AnySite = Site | PathText
LONGEST_LIST = 100_000  # no study takes more of anything, and `range(10**12)` must not fill the memory


def load_site(site: PathText) -> Site:
    """Load a site from its folder, or a shipped site by its name. Raises BadInput."""
    return sites.load_site(path_text("site", site))


def site_from(site: AnySite) -> Site:
    return site if isinstance(site, Site) else load_site(site)


def path_text(argument: str, value: object) -> str:
    """Return a name or a path as text. `~` is the user's home, since no shell has expanded it."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise wrong(argument, "a name or a path", value)
    return os.path.expanduser(os.fsdecode(value))  # noqa: PTH111  (Path would drop a leading ./)


def optional_path(argument: str, value: object) -> Path | None:
    return None if value is None else Path(path_text(argument, value))


def listed(argument: str, values: Any) -> list[Any]:
    """Return the items of any collection. One string, mapping or number is a list of one."""
    if getattr(values, "ndim", None) == 0:  # a numpy scalar
        return [values.item()]
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        return [values]
    items = list(itertools.islice(values, LONGEST_LIST + 1))
    if len(items) > LONGEST_LIST:
        raise BadInput(f"`{argument}`: must not have more than {LONGEST_LIST:,} items")
    if isinstance(values, Set):  # its order changes from one process to the next
        items.sort(key=lambda item: (0, item) if isinstance(item, numbers.Real) else (1, str(item)))
    return items


def names(argument: str, values: object) -> list[str]:
    """Return the names in their order, each once."""
    items = listed(argument, values)
    for item in items:
        if not isinstance(item, str):
            raise wrong(argument, "a name", item)
    return list(dict.fromkeys(map(str, items)))


def whole_numbers(argument: str, values: object, least: int, most: int | None = None) -> list[int]:
    """Return the numbers in their order, each once. There must be one at least."""
    items = listed(argument, values)
    if not items:
        raise BadInput(f"`{argument}`: must not be empty")
    return list(dict.fromkeys(whole_number(argument, item, least, most) for item in items))


def whole_number(argument: str, value: Any, least: int, most: int | None = None) -> int:
    """Return an int. A float such as 600.0 passes, since arithmetic and pandas make them."""
    is_whole = _is_number(value) and value == int(value)
    if not is_whole or value < least or (most is not None and value > most):
        bounds = f"of {least} or more" if most is None else f"from {least} to {most}"
        raise wrong(argument, f"a whole number {bounds}", value)
    return int(value)


def number(argument: str, value: Any) -> float:
    if not _is_number(value):
        raise wrong(argument, "a number", value)
    return float(value)


def _is_number(value: Any) -> bool:
    """Say whether it is a finite number, of Python or of numpy. True and False are not."""
    if isinstance(value, numbers.Integral):
        return not isinstance(value, bool)
    return isinstance(value, numbers.Real) and math.isfinite(value)


def wrong(argument: str, wanted: str, value: object) -> BadInput:
    return BadInput(f"`{argument}`: must be {wanted}, not {repr(value)[:60]}")


@contextlib.contextmanager
def refusals_as_bad_input() -> Iterator[None]:
    """Leave the caller one exception to catch, whether a reader, a controller or the physics refuses."""
    try:
        yield
    except (ControllerError, RailwayError) as failure:
        raise BadInput(str(failure)) from failure
