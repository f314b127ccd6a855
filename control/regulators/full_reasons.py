"""The words in which `full` explains a command. They take no part in deciding it."""

from metropace.control.energy.partners import Purpose
from metropace.control.energy.search import Choice
from metropace.control.reasons import lateness_text
from metropace.control.recovery.cadence import Gap
from metropace.control.recovery.holds import Cause, Release
from metropace.railway.line import Line


def release_reason(release: Release, stop: str, gap: Gap) -> str:
    """Say what keeps a train at this stop for the traffic's sake, or return nothing."""
    if release.blocker:
        return f"held while train {release.blocker.duty.train} is detained at {release.blocker.visit.stop}"
    if release.cause is Cause.DETAINED:
        return f"detained at {stop}; leaves when ready"
    if release.cause is Cause.GAP:
        return f"held {release.held_s:.0f} s to even out {_gap_text(gap)}"
    return ""


def choice_reason(choice: Choice, planned_s: float, line: Line) -> str:
    """Say why a train waits for energy's sake, or else how late it is."""
    if choice.wait_s:
        return f"held {choice.wait_s:.0f} s to {_purpose_text(choice, line)}"
    return f"leaves when ready, {lateness_text(choice.departure_s - planned_s)}"


def _gap_text(gap: Gap) -> str:
    if gap.caused_by:
        return f"a gap caused by train {gap.caused_by}"
    if gap.ahead_of:
        return f"a gap ahead of train {gap.ahead_of}"
    return "a gap"


def _purpose_text(choice: Choice, line: Line) -> str:
    if partner := choice.partner:
        station = line.stops[partner.stop].station
        if partner.purpose is Purpose.MEET_BRAKING:
            return f"meet train {partner.train} braking into {station}"
        return f"avoid starting with train {partner.train} at {station}"
    if choice.limit is None:
        return "save energy"
    if choice.limit.substation is None:
        return "keep under the power limit of the whole line"
    return f"keep under the power limit at {choice.limit.substation}"
