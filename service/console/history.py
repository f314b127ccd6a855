"""What the console remembers from cycle to cycle: each train's last calls, and the running totals."""

import math
from collections import deque

from metropace.control.view import LineView, TrainView
from metropace.railway.meter import meters_of
from metropace.railway.model import Railway
from metropace.railway.observations import Quantity
from metropace.railway.units import J_PER_KWH
from metropace.service.console.shapes import CallView, TotalsView
from metropace.service.monitoring.departures import Departure, DepartureWatch
from metropace.service.monitoring.odometer import Odometer

LATE_S = 30.0  # a later train is marked, and its departure is not punctual
NEW_DAY_S = 30.0  # a clock that steps back further has begun another service day
CALLS_KEPT = 40
LEAST_DISTANCE_M = 1000.0  # before energy per train-km means anything


class _Punctuality:
    """Counts of the departures that were seen to happen."""

    def __init__(self) -> None:
        self.departures = 0
        self.punctual = 0
        self.punctual_by_timetable = 0
        self._headways = 0
        self._headway_squares_s2 = 0.0
        self._last_delays_s: dict[str, float] = {}  # by stop

    def start_day(self) -> None:
        self._last_delays_s = {}

    def count(self, departure: Departure) -> None:
        self.departures += 1
        if departure.delay_s < LATE_S:
            self.punctual += 1
        if departure.timetable_delay_s < LATE_S:
            self.punctual_by_timetable += 1
        stop = departure.visit.stop
        if stop in self._last_delays_s:  # a headway is off by the difference of its two delays
            self._headways += 1
            self._headway_squares_s2 += (departure.delay_s - self._last_delays_s[stop]) ** 2
        self._last_delays_s[stop] = departure.delay_s

    def percent(self, departures: int) -> float | None:
        return round(100 * departures / self.departures, 1) if self.departures else None

    @property
    def headway_deviation_rms_s(self) -> float | None:
        return round(math.sqrt(self._headway_squares_s2 / self._headways), 1) if self._headways else None


class History:
    """Give it the view of every cycle. The totals run on across days, and the calls start again."""

    def __init__(self, railway: Railway) -> None:
        self.calls: dict[str, deque[CallView]] = {}  # by train, oldest first
        self._odometer = Odometer()
        self._watch = DepartureWatch()
        self._punctuality = _Punctuality()
        self._meters = meters_of(railway)
        substations = railway.network.substations if railway.network else ()
        self._in_service = [each.name for each in substations if each.in_service]
        self._has_timetable = railway.ats.gives_timetable
        self._last_s: float | None = None
        self._duration_s = 0.0
        self._distance_m = 0.0

    def note(self, view: LineView) -> None:
        self._keep_time(view.time_s)
        for move in self._odometer.note(view):
            self._distance_m += move.metres(view.railway.line)
        self._odometer.keep_only(view.trains.keys() | view.doubts.keys())
        for departure in self._watch.note(view):
            self._note_departure(departure)
        for train in view.trains.values():
            if train.report.at_stop and not self._open_call(train.name, train.report.stop):
                call = CallView(stop=train.report.stop, arrival_s=round(train.arrival_s, 1), departure_s=None)
                self._add_call(train.name, call)
        for name in self.calls.keys() - view.timetable.duties.keys():
            del self.calls[name]
        for name, meter in self._meters.items():
            if reading := view.substations.get(name, {}).get(Quantity.ENERGY):
                meter.read(reading, self._duration_s)

    def last_believed(self, name: str) -> TrainView | None:
        """Return a train as it was last believed to be, for as long as it is reported."""
        sighting = self._odometer.last_seen.get(name)
        return sighting.train if sighting else None

    def totals(self) -> TotalsView:
        metered = [meter for meter in self._meters.values() if meter.has_been_read]
        energy_kwh = sum(meter.net_j for meter in metered) / J_PER_KWH
        train_km = self._distance_m / 1e3
        all_metered = all(self._meters[name].has_been_read for name in self._in_service)
        has_rate = metered and all_metered and self._distance_m >= LEAST_DISTANCE_M
        punctuality = self._punctuality
        by_timetable = punctuality.percent(punctuality.punctual_by_timetable)
        return TotalsView(
            duration_s=round(self._duration_s),
            energy_kwh=round(energy_kwh, 1) if metered else None,
            train_km=round(train_km, 2),
            energy_kwh_per_train_km=round(energy_kwh / train_km, 2) if has_rate else None,
            departures=punctuality.departures,
            punctual_percent=punctuality.percent(punctuality.punctual),
            timetable_punctual_percent=by_timetable if self._has_timetable else None,
            headway_deviation_rms_s=punctuality.headway_deviation_rms_s,
        )

    def _keep_time(self, now_s: float) -> None:
        last_s = now_s if self._last_s is None else self._last_s
        self._last_s = now_s
        if now_s < last_s - NEW_DAY_S:
            self.calls = {}
            self._odometer = Odometer()
            self._watch = DepartureWatch()
            self._punctuality.start_day()
        else:
            self._duration_s += now_s - last_s

    def _note_departure(self, departure: Departure) -> None:
        """Count it only if the train was seen to stand there. If not, it may still begin the train's path."""
        stop = departure.visit.stop
        if call := self._open_call(departure.train, stop):
            call["departure_s"] = round(departure.time_s, 1)
            self._punctuality.count(departure)
        elif departure.train not in self.calls:
            start = CallView(stop=stop, arrival_s=departure.time_s, departure_s=departure.time_s)
            self._add_call(departure.train, start)

    def _open_call(self, train: str, stop: str) -> CallView | None:
        """Return the train's last call, if it is at this stop and has no departure yet."""
        calls = self.calls.get(train)
        if calls and calls[-1]["stop"] == stop and calls[-1]["departure_s"] is None:
            return calls[-1]
        return None

    def _add_call(self, train: str, call: CallView) -> None:
        self.calls.setdefault(train, deque(maxlen=CALLS_KEPT)).append(call)
