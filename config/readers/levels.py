"""The levels that the ATO really drives, where the site lists them in `ato_levels.csv`."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from metropace.config.files.tables import Table
from metropace.config.level_tables import AtoLevelRow, AtoProfileRow
from metropace.config.problems import Where, closest
from metropace.config.readers.folder import Folder
from metropace.config.readers.level_profiles import LevelKey, check_profiles, read_profiles
from metropace.config.readers.line import check_leg_exists
from metropace.railway.errors import ImpossibleRun
from metropace.railway.line import LegKey
from metropace.railway.model import Railway
from metropace.railway.own_levels import ListedLevel, OwnLevels

MOST_LEVELS = 32  # the controller prices every level at every stop
OUT_OF_ORDER_S = 1.0  # measured times of two close levels may cross by this much
# A listed time is judged against the modelled train's flat-out time.
ROUNDING_S = 0.05
QUICKEST_SHARE = 0.9  # below it, the model's energy would be that of another train
SLOW_FASTEST_SHARE = 1.3  # a fastest level above it may include the dwell
SLOWEST_SHARE = 6.0  # as for `levels.margins_percent`


class _Time(NamedTuple):
    """This is a listed running time, with its row."""

    where: Where
    run_s: float


Times = Mapping[LegKey, Mapping[str, _Time]]  # by leg and the level's name


def with_own_levels(folder: Folder, railway: Railway) -> Railway:
    """Return the railway with the listed levels, or as it is if there are none or the site has errors."""
    table = folder.table("ato_levels", AtoLevelRow)
    times = _read_times(folder, table)
    profiles = read_profiles(folder, folder.table("ato_profiles", AtoProfileRow), railway.line)
    if not times or folder.problems.errors:
        return railway
    try:
        _check_against_the_train(folder, railway, times)
    except ImpossibleRun:  # the check of the physics names the leg
        return railway
    if folder.problems.errors or not _names_are_shared(folder, times):
        return railway
    names = _fastest_first(times)
    legs = {}
    for key, by_name in times.items():
        legs[key] = tuple(
            ListedLevel(
                number=names.index(name),
                run_s=run_s,
                profile=listed.profile if (listed := profiles.get(LevelKey(key, name))) else None,
            )
            for name, run_s in _rising_times_s(folder, names, by_name).items()
        )
    railway = replace(railway, own_levels=OwnLevels(names=names, legs=legs))
    _warn_of_unlisted_legs(folder, railway)
    check_profiles(folder, railway, profiles)
    return railway


def _read_times(folder: Folder, table: Table[AtoLevelRow]) -> Times:
    times: dict[LegKey, dict[str, _Time]] = defaultdict(dict)
    for where, row in folder.unique(table, "from_stop", "to_stop", "level"):
        folder.known(where, "from_stop", "stops", "stop", row.from_stop)
        folder.known(where, "to_stop", "stops", "stop", row.to_stop)
        check_leg_exists(folder, where, row.from_stop, row.to_stop, field="to_stop")
        times[row.from_stop, row.to_stop][row.level] = _Time(where=where, run_s=row.run_s)
    return dict(times)


def _check_against_the_train(folder: Folder, railway: Railway, times: Times) -> None:
    """Refuse times that are far from the modelled train's, and warn once of each kind of lesser gap."""
    problems = folder.problems
    least_s = railway.flat_out_s
    quick_s: dict[LegKey, float] = {}
    slow_shares: dict[LegKey, float] = {}
    fastest = {key: min(by_name.values(), key=lambda time: time.run_s) for key, by_name in times.items()}

    def compared(key: LegKey, time: _Time) -> str:
        listed = f"{railway.line.legs[key].name} is listed at {time.run_s:g} s"
        return f"{listed}, and the modelled train takes {least_s[key]:.1f} s flat out"

    advice = "the leg's length, gradients and speed limits, and the train's mass, effort and braking"
    for key, time in fastest.items():
        if time.run_s < QUICKEST_SHARE * least_s[key]:
            problems.error(time.where, "run_s", f"{compared(key, time)}; check the unit, {advice}")
        elif time.run_s < least_s[key] - ROUNDING_S:
            quick_s[key] = least_s[key] - time.run_s
        elif time.run_s > SLOW_FASTEST_SHARE * least_s[key]:
            slow_shares[key] = time.run_s / least_s[key]
        for each in times[key].values():
            if each.run_s > SLOWEST_SHARE * least_s[key] + ROUNDING_S:
                limit = f"a level may take {SLOWEST_SHARE:g} times that"
                problems.error(each.where, "run_s", f"{compared(key, each)}; {limit}")
    if quick_s:
        key = max(quick_s, key=quick_s.__getitem__)
        cause = f"{compared(key, fastest[key])}, which is used instead{_others(len(quick_s))}"
        problems.warn(fastest[key].where, "run_s", f"{cause}; to close the gap, check {advice}")
    if slow_shares:
        key = max(slow_shares, key=slow_shares.__getitem__)
        cause = f"at its fastest, {compared(key, fastest[key])}{_others(len(slow_shares))}"
        problems.warn(fastest[key].where, "run_s", f"{cause}; is a dwell included, or a speed limit missing?")


def _others(count: int) -> str:
    return f" (the widest gap of {count} such legs)" if count > 1 else ""


def _names_are_shared(folder: Folder, times: Times) -> bool:
    """Check that the legs name the same levels, since a command's level must mean one thing everywhere."""
    legs_with = Counter(name for by_name in times.values() for name in by_name)
    first_rows = {name: time.where for each in reversed(list(times.values())) for name, time in each.items()}
    most_on_a_leg = max(map(len, times.values()))
    limit = min(2 * most_on_a_leg - 1, MOST_LEVELS)
    if len(legs_with) > limit:
        cause = f"the table names {len(legs_with)} levels, and the limit is {MOST_LEVELS}"
        if most_on_a_leg <= MOST_LEVELS:
            cause = (
                f"the table names {len(legs_with)} levels, but no leg has more than {most_on_a_leg}; "
                "give a level the same name on every leg"
            )
        folder.problems.error(first_rows[list(legs_with)[limit]], "level", cause)
        return False
    for name, count in legs_with.items():
        if count == 1 and len(times) > 2:
            (beside,) = (by_name for by_name in times.values() if name in by_name)
            if lacking := [other for other in legs_with if other not in beside]:
                meant = closest(name, lacking) or lacking[0]
                cause = (
                    f"no other leg has a level {name!r}, and this leg has no {meant!r}; are they the same?"
                )
                folder.problems.warn(first_rows[name], "level", cause)
    return True


def _fastest_first(times: Times) -> tuple[str, ...]:
    """Order the levels by their times on the legs that they share. Equal ones keep the table's order."""
    behind_s: dict[str, dict[str, float]] = {name: defaultdict(float) for by in times.values() for name in by}
    for by_name in times.values():
        for one, other in itertools.permutations(by_name, 2):
            behind_s[one][other] += by_name[one].run_s - by_name[other].run_s
    left = list(behind_s)
    names = []
    while left:
        names.append(min(left, key=lambda name: sum(max(behind_s[name][other], 0) for other in left)))
        left.remove(names[-1])
    return tuple(names)


def _rising_times_s(folder: Folder, names: tuple[str, ...], listed: Mapping[str, _Time]) -> dict[str, float]:
    """Return a leg's times in the line's order. One that is a little out of order takes the time before."""
    times_s = {}
    slowest = None
    for name in (name for name in names if name in listed):
        time = listed[name]
        if slowest is None or time.run_s >= listed[slowest].run_s:
            slowest = name
        before = listed[slowest]
        times_s[name] = before.run_s
        if time.run_s < before.run_s:
            cause = (
                f"level {name!r} takes {time.run_s:g} s here and level {slowest!r} takes {before.run_s:g} s "
                f"(line {before.where.line}), although {slowest!r} is the faster on the line as a whole"
            )
            if before.run_s - time.run_s > OUT_OF_ORDER_S:
                folder.problems.error(time.where, "run_s", cause)
            else:
                folder.problems.warn(time.where, "run_s", f"{cause}; both are given {before.run_s:g} s")
    return times_s


def _warn_of_unlisted_legs(folder: Folder, railway: Railway) -> None:
    if not railway.unlisted_legs:
        return
    first, *others = (railway.line.legs[key].name for key in railway.unlisted_legs)
    legs = f"{first} and {len(others)} more of the {len(railway.line.legs)} legs" if others else first
    is_stated = railway.margins_percent == railway.settings.levels.margins_percent
    source = "levels.margins_percent" if is_stated else "the medians of the listed legs"
    margins = ", ".join(f"{margin:.3g}" for margin in railway.margins_percent)
    cause = (
        f"no level is listed for {legs}, where margins of {margins} % over flat out are assumed ({source})"
    )
    folder.problems.warn(Where(folder.tables["ato_levels"].path), "", cause)
