"""The levels that a regulator can really choose between."""

from metropace.control.tracking.restrictions import RunningLevels
from metropace.railway.ats import Levers
from metropace.railway.model import Railway
from metropace.railway.timetable import Timetable


class LevelChoices:
    def __init__(self, railway: Railway) -> None:
        self._railway = railway

    def left(
        self, running: RunningLevels, levers: Levers, timetable: Timetable, now_s: float
    ) -> RunningLevels:
        """Return the same object for as long as nothing changes."""
        return running
