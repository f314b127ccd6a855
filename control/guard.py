"""The last step: whatever a regulator asks for, a command stays within the site's limits."""

import math

from metropace.railway.commands import Command
from metropace.railway.settings import Settings


def guard(
    command: Command,
    settings: Settings,
    timetabled_s: float,
    arrival_s: float,
    now_s: float,
    held: bool = False,
) -> Command:
    """The command itself if it is sound, or else the nearest one that is.

    `timetabled_s` is the ATS's departure, and `arrival_s` the train's real or forecast arrival.
    A train `held` by the operator may wait for any time, but each command keeps it only while it lives.
    """
    limits = settings.limits
    earliest_s = timetabled_s - limits.early_departure_s
    latest_s = max(timetabled_s + limits.plan_offset_s, arrival_s) + limits.max_hold_s
    last_expiry_s = now_s + limits.command_lifetime_s
    if held:
        latest_s = max(timetabled_s, last_expiry_s)

    wanted_s = command.earliest_departure_s
    departure_s = min(max(wanted_s, earliest_s), latest_s) if math.isfinite(wanted_s) else timetabled_s
    level = min(max(command.level, 0), len(settings.levels.margins_percent) - 1)
    expiry_s = command.expiry_s if command.expiry_s <= last_expiry_s else last_expiry_s
    if abs(departure_s - wanted_s) < 1e-6 and level == command.level and expiry_s == command.expiry_s:
        return command
    reason = f"{command.reason}; limited by the guard"
    return command._replace(earliest_departure_s=departure_s, level=level, expiry_s=expiry_s, reason=reason)
