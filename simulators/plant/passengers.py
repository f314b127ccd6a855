"""How long a train must stand before it is ready to leave."""

import math
from collections import defaultdict

from metropace.config.readers.recorded import Variation
from metropace.config.scenario import Passengers
from metropace.railway.line import Stop, StopKind
from metropace.railway.timetable import Visit
from metropace.simulators.plant.draws import pick, uniforms


class Platforms:
    """The dwells that passengers, crowds and held doors ask of trains."""

    def __init__(self, passengers: Passengers, seed: int, recorded: Variation | None = None) -> None:
        self._extras_s = recorded.dwell_extra_s if recorded else {}
        self._passengers = passengers
        self._seed = seed
        self._last_delay_s: dict[str, float] = {}
        self.crowds_s: dict[str, float] = defaultdict(float)  # by station
        self.door_holds_s: dict[str, float] = defaultdict(float)  # by stop, for its next train

    def dwell_s(
        self, train: str, stop: Stop, visit: Visit, arrival_s: float, exchange_s: float | None = None
    ) -> float:
        """Return the dwell. `exchange_s` is what the demand's passengers need, where the plant has them."""
        hold_s = self.door_holds_s.pop(stop.id, 0.0)
        if stop.kind is not StopKind.PLATFORM:
            return stop.min_dwell_s + hold_s
        if exchange_s is None:
            delay_s = arrival_s - visit.arrival_s
            excess_headway_s = delay_s - self._last_delay_s.get(stop.id, delay_s)
            self._last_delay_s[stop.id] = delay_s
            needed_s = self._drawn_s(train, visit, self._passengers.base_s)
            needed_s += self._passengers.dwell_per_headway * excess_headway_s
        else:
            needed_s = self._drawn_s(train, visit, exchange_s)
        return max(stop.min_dwell_s, needed_s) + self.crowds_s[stop.station] + hold_s

    def _drawn_s(self, train: str, visit: Visit, base_s: float) -> float:
        passengers = self._passengers
        spread, luck = uniforms(self._seed, train, visit.arriving_trip, visit.stop)
        if extras_s := self._extras_s.get(visit.stop):
            median_s = base_s + passengers.mean_extra_s * math.log(2)
            return median_s + pick(extras_s, spread)
        needed_s = base_s - passengers.mean_extra_s * math.log(1 - spread)
        return needed_s + passengers.incident_s if luck < passengers.incident_probability else needed_s
