"""Gives each trip to the train that really works it, when a spare relieves a train or two trains swap."""

from collections import Counter
from collections.abc import Iterable, Sequence

from metropace.railway.observations import TrainReport
from metropace.railway.timetable import Timetable, Trip


class Reliefs:
    """A train that reports another's trip takes over that duty from there on, and gives up its own."""

    def __init__(self) -> None:
        self._offered = Timetable(())
        self._taken_from: dict[str, str] = {}  # by train: the trip from which it works a duty
        self._trips: dict[str, Trip] = {}  # by name, each with the train that works it, or with none
        self.timetable = self._offered

    def adopt(self, offered: Timetable) -> None:
        """Take up the ATS's timetable. A new one says afresh who works what."""
        if offered is not self._offered and offered.timed_trips != self._offered.timed_trips:
            self._taken_from = {}
            self._trips = {trip.id: trip for trip in offered.timed_trips}
            self.timetable = offered
        self._offered = offered

    def is_anothers(self, report: TrainReport) -> bool:
        """Tell whether a report names a trip of the timetable that is not in its train's duty."""
        trip = self._trips.get(report.trip)
        if trip is None or trip.train == report.train:
            return False
        duty = self.timetable.duties.get(report.train)  # an ATS may give one name to several trips
        is_its_own = duty is not None and duty.find(report.trip, report.stop, report.at_stop) is not None
        return not is_its_own and any(call.stop == report.stop for call in trip.calls)

    def follow(self, sound: Sequence[TrainReport]) -> None:
        """Hand over the trips that these reports claim. Of two claimants, only a trip's own gains it."""
        claims = Counter(report.trip for report in sound)
        # A claim may cut into the duty of a train that is further on in it, which then claims that back.
        for _ in range(2):
            claiming = [
                report
                for report in sound
                if self.is_anothers(report) and (claims[report.trip] == 1 or self._is_timetabled(report))
            ]
            if not claiming:
                return
            for report in claiming:
                others = {train: trip for train, trip in self._taken_from.items() if trip != report.trip}
                self._taken_from = others | {report.train: report.trip}
            self._trips = {trip.id: trip for trip in self._reassigned()}
            self.timetable = Timetable(tuple(trip for trip in self._trips.values() if trip.train))

    def _is_timetabled(self, report: TrainReport) -> bool:
        duty = self._offered.duties.get(report.train)
        return duty is not None and duty.find(report.trip, report.stop, report.at_stop) is not None

    def _reassigned(self) -> Iterable[Trip]:
        takers = {trip: train for train, trip in self._taken_from.items()}
        workers: dict[str, str] = {}  # by timetabled train: who works its duty by now
        for trip in sorted(self._offered.timed_trips, key=lambda trip: trip.calls[0].departure_s):
            if trip.id in takers:
                workers[trip.train] = takers[trip.id]
            elif trip.train not in workers:
                workers[trip.train] = "" if trip.train in self._taken_from else trip.train
            yield trip._replace(train=workers[trip.train])
