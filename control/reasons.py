"""The words that commands carry as their reasons."""

from metropace.railway.ats import Levers

# The controller and the daemon know these three commands by their reasons, so no regulator may give them.
HELD = "held by the operator"
TAKEN_OVER = "taken over by the operator"
RELEASED = "released by the operator"
OPERATORS_REASONS = (HELD, TAKEN_OVER, RELEASED)

# One of these is added to the reason of a command that tests a lever which trains have been ignoring.
TESTS_DEPARTURE = "tests whether trains obey a hold"
TESTS_LEVEL = "tests whether trains obey a level"


def levers_meant(reason: str, working: Levers) -> Levers:
    """Return the parts of a command that are meant to act: those that work, a test, or an operator's hold."""
    return Levers(
        departure=working.departure or reason == HELD or TESTS_DEPARTURE in reason,
        level=working.level or TESTS_LEVEL in reason,
    )


def lateness_text(delay_s: float) -> str:
    if abs(delay_s) < 1:
        return "on time"
    if delay_s > 0:
        return f"{delay_s:.0f} s late"
    return f"{-delay_s:.0f} s early"
