"""The words that commands carry as their reasons."""

# The controller and the daemon know these three commands by their reasons, so no regulator may give them.
HELD = "held by the operator"
TAKEN_OVER = "taken over by the operator"
RELEASED = "released by the operator"
OPERATORS_REASONS = (HELD, TAKEN_OVER, RELEASED)


def lateness_text(delay_s: float) -> str:
    if abs(delay_s) < 1:
        return "on time"
    if delay_s > 0:
        return f"{delay_s:.0f} s late"
    return f"{-delay_s:.0f} s early"
