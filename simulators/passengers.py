"""How long a train must stand before it is ready to leave."""

import hashlib
import math
import struct
from collections import defaultdict

from metropace.config.scenario import Passengers
from metropace.railway.line import Stop, StopKind
from metropace.railway.timetable import Visit


class Platforms:
    def __init__(self, passengers: Passengers, seed: int) -> None:
        self._passengers = passengers
        self._seed = seed
        self._last_delay_s: dict[str, float] = {}
        self.crowds_s: dict[str, float] = defaultdict(float)  # by station
        self.door_holds_s: dict[str, float] = defaultdict(float)  # by stop, for its next train

    def dwell_s(self, train: str, stop: Stop, visit: Visit, arrival_s: float) -> float:
        hold_s = self.door_holds_s.pop(stop.id, 0.0)
        if stop.kind is not StopKind.PLATFORM:
            return stop.min_dwell_s + hold_s
        delay_s = arrival_s - visit.arrival_s
        excess_headway_s = delay_s - self._last_delay_s.get(stop.id, delay_s)
        self._last_delay_s[stop.id] = delay_s

        passengers = self._passengers
        spread, luck = self._draws(train, visit)
        needed_s = passengers.base_s - passengers.mean_extra_s * math.log(1 - spread)
        needed_s += passengers.incident_s * (luck < passengers.incident_probability)
        needed_s += passengers.dwell_per_headway * excess_headway_s
        return max(stop.min_dwell_s, needed_s) + self.crowds_s[stop.station] + hold_s

    def _draws(self, train: str, visit: Visit) -> tuple[float, float]:
        """Uniform in [0, 1). Hashed, not streamed, so that every controller meets the same passengers."""
        key = f"{self._seed}/{train}/{visit.arriving_trip}/{visit.stop}".encode()
        first, second = struct.unpack("<II", hashlib.blake2b(key, digest_size=8).digest())
        return first / 2**32, second / 2**32
