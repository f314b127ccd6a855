"""The last step: whatever a regulator asks for, a command stays within the site's limits."""

import math
from numbers import Integral

from metropace.railway.commands import Command
from metropace.railway.settings.regulation import Settings

ROUNDING_S = 1e-6  # times that differ by less are the same


def guard(
    command: Command,
    settings: Settings,
    *,
    timetabled_s: float,
    arrival_s: float,
    now_s: float,
    slowest_level: int,
    held: bool = False,
    has_timetable: bool = True,
) -> Command:
    """Return the command itself if it is sound, or else the nearest one that is.

    A value that is no time or no level is refused, and has no nearest one. The timetable's departure, the
    fastest level or the usual expiry takes its place.

    `timetabled_s` is the ATS's departure, and `arrival_s` the train's real or forecast arrival.
    With no timetable, `timetabled_s` is the end of the train's usual dwell. No departure is then too early,
    since a train never leaves before it is ready, and a hold counts from the end of that dwell.
    A train `held` by the operator may wait for any time, but each command keeps it only while it lives.
    """
    limits = settings.limits
    earliest_s = timetabled_s - limits.early_departure_s
    latest_s = max(timetabled_s + limits.plan_offset_s, arrival_s) + limits.max_hold_s
    if not has_timetable:
        earliest_s = -math.inf
        latest_s = timetabled_s + limits.max_hold_s
    last_expiry_s = now_s + limits.command_lifetime_s
    if held:
        latest_s = max(timetabled_s, last_expiry_s)

    wanted_s = command.earliest_departure_s
    has_time = _is_time(wanted_s)
    departure_s = min(max(wanted_s, earliest_s), latest_s) if has_time else timetabled_s
    has_level = _is_whole(command.level)
    level = 0
    if has_level:
        level = min(max(command.level, 0), slowest_level)
    expiry_s = last_expiry_s
    if _is_time(command.expiry_s) and now_s < command.expiry_s <= last_expiry_s:
        expiry_s = command.expiry_s

    same_departure = has_time and abs(departure_s - wanted_s) < ROUNDING_S
    same_level = has_level and level == command.level
    if same_departure and same_level and expiry_s == command.expiry_s:
        return command
    reason = f"{command.reason}; limited by the guard"
    return command._replace(earliest_departure_s=departure_s, level=level, expiry_s=expiry_s, reason=reason)


def _is_time(value: object) -> bool:
    return isinstance(value, (float, int)) and not isinstance(value, bool) and math.isfinite(value)


def _is_whole(value: object) -> bool:
    return isinstance(value, (int, Integral)) and not isinstance(value, bool)
