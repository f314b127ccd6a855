"""What a train is expected to do, from its command and its times. Reports then confirm or correct it."""

from typing import NamedTuple

from metropace.control.tracking.level_choices import ats_level
from metropace.control.tracking.predictor import Predictor
from metropace.control.tracking.train import TrackedTrain
from metropace.railway.commands import Command
from metropace.railway.line import Leg
from metropace.railway.physics.runs import Run
from metropace.railway.timetable import Visit


class Leaving(NamedTuple):
    """A train should leave a stop on this run, at this time."""

    ready_s: float  # when its passengers are usually done
    departure_s: float
    run: Run


class Expectation(NamedTuple):
    """This answers for one train, as the last cycle left it. `train` is None if it was not tracked."""

    train: TrackedTrain | None
    predictor: Predictor

    def run(self, leg: Leg) -> Run:
        """Return the run that the train makes over a leg that it is on, or is about to start."""
        railway = self.predictor.railway
        key = (leg.from_stop, leg.to_stop)
        departure = self._departure(leg.from_stop)
        if departure is None or departure.following.stop != leg.to_stop:
            level = ats_level(railway, key, railway.usual_run_s(key))
        elif departure.command and railway.ats.takes.level:
            level = departure.command.level
        else:
            level = self.predictor.ats_level(departure.visit, departure.following)
        return self.predictor.running.runs[key][level]

    def leaving(self, stop: str, arrival_s: float) -> Leaving | None:
        """Return how a train that arrived then leaves the stop, or None if it is not known to go on."""
        railway = self.predictor.railway
        departure = self._departure(stop)
        leg = railway.line.legs.get((stop, departure.following.stop)) if departure else None
        if departure is None or leg is None:
            return None
        # With no timetable, a visit's times are ours alone, and a train that we leave alone knows none.
        allowed_s = departure.visit.departure_s
        if not railway.ats.gives_timetable:
            allowed_s = arrival_s + railway.line.stops[stop].dwell_s
        command = departure.command
        if command and railway.ats.takes.departure:
            lapses = command.earliest_departure_s > command.expiry_s
            allowed_s = max(allowed_s, command.expiry_s) if lapses else command.earliest_departure_s
        ready_s = self.predictor.usual_ready_s(departure.visit, arrival_s)
        return Leaving(ready_s=ready_s, departure_s=max(allowed_s, ready_s), run=self.run(leg))

    def _departure(self, stop: str) -> "_Departure | None":
        train = self.train
        if train and train.following and train.visit.stop == stop:
            return _Departure(visit=train.visit, following=train.following, command=train.in_force)
        if train and train.previous and train.previous.stop == stop:
            return _Departure(visit=train.previous, following=train.visit, command=train.left_on)
        return None


class _Departure(NamedTuple):
    visit: Visit
    following: Visit
    command: Command | None
