"""What the console remembers: each train's last calls, and running totals."""

import math
from collections import deque

from metropace.control.tracking.screening import is_same_place
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.railway.observations import Quality, Quantity, SubstationReadings
from metropace.railway.timetable import Visit
from metropace.railway.units import J_PER_KWH
from metropace.service.console.shapes import CallView, TotalsView
from metropace.service.monitoring.tallies import due_departure_s

LATE_S = 30.0  # a later train is marked, and its departure is not punctual
CALLS_KEPT = 40
MOST_POWER_W = 1e8  # a meter that moves faster has been reset or has rolled over
LEAST_DISTANCE_M = 1000.0  # before energy per train-km means anything


class History:
    def __init__(self) -> None:
        self.calls: dict[str, deque[CallView]] = {}
        self._trains: dict[str, tuple[TrackedTrain, str, float]] = {}  # each with its track and chainage
        self._meters: dict[str, tuple[float, float]] = {}  # the last good reading, and when it changed
        self._last_delays_s: dict[str, float] = {}  # by stop
        self._last_s: float | None = None
        self._duration_s = self._energy_j = self._distance_m = self._headway_squares_s2 = 0.0
        self._departures = self._punctual = self._headways = 0
        self._punctual_by_timetable = 0

    def note(self, tracker: Tracker, readings: SubstationReadings) -> None:
        if self._last_s is not None and tracker.now_s < self._last_s - LATE_S:  # a new day
            self.calls, self._trains, self._last_delays_s = {}, {}, {}
        elif self._last_s is not None:
            self._duration_s += tracker.now_s - self._last_s
        self._last_s = tracker.now_s
        for name, train in tracker.trains.items():
            before, track, position_m = self._trains.get(name, (None, "", 0.0))
            if before and track == train.report.track:
                self._distance_m += abs(train.report.position_m - position_m)
            if before is None or not is_same_place(before.report, train.report):
                self._note_call(tracker, train)
            self._trains[name] = (train, train.report.track, train.report.position_m)
        # A doubted train keeps its last place, so that its distance is counted when it is believed again.
        for name in self._trains.keys() - tracker.trains.keys() - tracker.doubts.keys():
            del self._trains[name]
        for name in self.calls.keys() - tracker.timetable.duties.keys():
            del self.calls[name]
        self._note_meters(readings)

    def last_believed(self, name: str) -> TrackedTrain | None:
        return self._trains[name][0] if name in self._trains else None

    def _note_call(self, tracker: Tracker, train: TrackedTrain) -> None:
        calls = self.calls.setdefault(train.duty.train, deque(maxlen=CALLS_KEPT))
        report, previous = train.report, train.previous
        last = calls[-1] if calls and calls[-1]["departure_s"] is None else None
        if previous and (left_s := report.departure_s) is not None:
            if last and last["stop"] == previous.stop:
                last["departure_s"] = round(left_s, 1)
                self._note_departure(previous, left_s, due_departure_s(tracker, previous))
            elif not calls:
                calls.append(CallView(stop=previous.stop, arrival_s=left_s, departure_s=left_s))
        if report.at_stop and not (last and last["stop"] == report.stop):
            arrival_s = round(tracker.predictor.arrival_s(train), 1)
            calls.append(CallView(stop=report.stop, arrival_s=arrival_s, departure_s=None))

    def _note_departure(self, visit: Visit, left_s: float, due_s: float) -> None:
        stop, delay_s = visit.stop, left_s - due_s
        self._departures += 1
        if delay_s < LATE_S:
            self._punctual += 1
        if left_s - visit.departure_s < LATE_S:
            self._punctual_by_timetable += 1
        if stop in self._last_delays_s:
            self._headways += 1
            self._headway_squares_s2 += (delay_s - self._last_delays_s[stop]) ** 2
        self._last_delays_s[stop] = delay_s

    def _note_meters(self, readings: SubstationReadings) -> None:
        for name, own in readings.items():
            meter = own.get(Quantity.ENERGY)
            if meter is None or meter.quality is not Quality.GOOD or not math.isfinite(meter.value):
                continue
            last_j, last_s = self._meters.setdefault(name, (meter.value, self._duration_s))
            if meter.value != last_j:
                if abs(meter.value - last_j) <= MOST_POWER_W * (self._duration_s - last_s + 1):
                    self._energy_j += meter.value - last_j
                self._meters[name] = (meter.value, self._duration_s)

    def _percent(self, departures: int) -> float | None:
        return round(100 * departures / self._departures, 1) if self._departures else None

    def totals(self, in_service: set[str]) -> TotalsView:
        energy_kwh, train_km = self._energy_j / J_PER_KWH, self._distance_m / 1e3
        whole = self._meters and in_service <= self._meters.keys() and self._distance_m >= LEAST_DISTANCE_M
        return TotalsView(
            duration_s=round(self._duration_s),
            energy_kwh=round(energy_kwh, 1) if self._meters else None,
            train_km=round(train_km, 2),
            energy_kwh_per_train_km=round(energy_kwh / train_km, 2) if whole else None,
            departures=self._departures,
            punctual_percent=self._percent(self._punctual),
            timetable_punctual_percent=self._percent(self._punctual_by_timetable),
            headway_deviation_rms_s=(
                round(math.sqrt(self._headway_squares_s2 / self._headways), 1) if self._headways else None
            ),
        )
