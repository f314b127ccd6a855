"""Chance in the plant. Draws are hashed, not streamed, so that every controller meets the same ones."""

import hashlib
import struct

from metropace.config.readers.recorded import Sample, Variation
from metropace.railway.line import LegKey
from metropace.railway.timetable import Visit


def uniforms(*key: object) -> tuple[float, float]:
    """Return two numbers in [0, 1) that depend on the key alone."""
    digest = hashlib.blake2b("/".join(map(str, key)).encode(), digest_size=8).digest()
    first, second = struct.unpack("<II", digest)
    return first / 2**32, second / 2**32


def pick(sample: Sample, uniform: float) -> float:
    return sample[int(uniform * len(sample))]


class SlowRuns:
    """Runs that take longer than their level, as often as in a line's own record."""

    def __init__(self, recorded: Variation | None, seed: int) -> None:
        self._ratios = recorded.run_ratio if recorded else {}
        self._seed = seed

    def stretch(self, train: str, visit: Visit, leg: LegKey) -> float:
        """Return the factor on the time of the run from `visit`. It is 1 or more: no ATO beats its level."""
        if leg not in self._ratios:
            return 1.0
        uniform, _ = uniforms(self._seed, train, visit.arriving_trip, visit.stop, "run")
        return max(1.0, pick(self._ratios[leg], uniform))
