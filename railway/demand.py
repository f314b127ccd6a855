"""Who wants to travel where, over the day."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metropace.railway.physics.kernel import Floats


@dataclass(frozen=True, eq=False)
class Demand:
    """Passengers come at a steady rate within each period, and none come outside the periods."""

    stations: tuple[str, ...]
    edges_s: Floats  # of the periods, rising; one more than there are periods
    rates: Floats  # passengers a second, by period, origin and destination

    @cached_property
    def numbers(self) -> Mapping[str, int]:
        """Return each station's row and column in the rates."""
        return {station: number for number, station in enumerate(self.stations)}

    def rates_at(self, time_s: float) -> Floats:
        period = int(np.searchsorted(self.edges_s, time_s, side="right")) - 1
        rates: Floats = self.rates[period] if 0 <= period < len(self.rates) else np.zeros_like(self.rates[0])
        return rates

    def until(self, time_s: float) -> Floats:
        """Return how many have come by then, by origin and destination."""
        time_s = min(max(time_s, self.edges_s[0]), self.edges_s[-1])
        period = min(int(np.searchsorted(self.edges_s, time_s, side="right")), len(self.rates)) - 1
        come: Floats = self._totals[period] + self.rates[period] * (time_s - self.edges_s[period])
        return come

    @cached_property
    def _totals(self) -> Floats:
        """Return how many have come by the start of each period."""
        within = self.rates * np.diff(self.edges_s)[:, None, None]
        totals: Floats = np.cumsum(within, axis=0) - within
        return totals
