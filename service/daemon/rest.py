"""Tells when the whole line is at rest, as at night, so that a steady load is not taken for a stuck meter."""

from metropace.railway.observations import Traffic

MOVE_M = 25.0  # more than the place of a standing train wanders
SETTLING_S = 10.0  # a moving train shows a new place within this time


class Rest:
    """Follows the trains' places from one cycle to the next."""

    def __init__(self) -> None:
        self._places_m: dict[str, float] = {}  # by train, where it was when it last moved
        self._moved_s: float | None = None
        self._seen_s = 0.0

    def since_last_s(self, traffic: Traffic | None, now_s: float) -> float:
        """Return how much of the time since the last call was rest. With no fresh traffic, none was."""
        places_m = {}
        moved = False
        for report in traffic.trains if traffic else ():
            place_m = self._places_m.get(report.train, report.position_m)
            if not abs(report.position_m - place_m) < MOVE_M:  # A place that is no number proves no rest.
                place_m = report.position_m
                moved = True
            places_m[report.train] = place_m
        self._places_m = places_m
        if moved or traffic is None or self._moved_s is None:
            self._moved_s = now_s
        rest_s = max(0.0, now_s - max(self._seen_s, self._moved_s + SETTLING_S))
        self._seen_s = now_s
        return rest_s
