"""A time that is known only to lie between two others."""

from typing import NamedTuple

from metropace.control.tuning.estimation import INSET_S


class Window(NamedTuple):
    """The reports so far put a time between `earliest_s` and `latest_s`, and `best_s` is the guess."""

    best_s: float
    earliest_s: float
    latest_s: float

    @property
    def error_s(self) -> float:
        return max(self.best_s - self.earliest_s, self.latest_s - self.best_s)

    def shifted(self, by_s: float) -> "Window":
        return Window(self.best_s + by_s, self.earliest_s + by_s, self.latest_s + by_s)

    def widened(self, by_s: float) -> "Window":
        return Window(self.best_s, self.earliest_s - by_s, self.latest_s + by_s)

    def narrowed(self, earliest_s: float, latest_s: float, *, period_s: float) -> "Window":
        """Take in a report that puts the time between these two. The guess stays if the report allows it.

        A report outranks the window. If they do not overlap, the train has not run as modelled since the
        report before, which was a period ago, so the time lies within a period of the report's nearer end.
        """
        if earliest_s > self.latest_s:
            latest_s = min(latest_s, earliest_s + period_s)
        elif latest_s < self.earliest_s:
            earliest_s = max(earliest_s, latest_s - period_s)
        else:
            earliest_s = max(earliest_s, self.earliest_s)
            latest_s = min(latest_s, self.latest_s)
        inset_s = min(INSET_S, (latest_s - earliest_s) / 2)
        best_s = self.best_s
        if best_s < earliest_s:
            best_s = earliest_s + inset_s
        elif best_s > latest_s:
            best_s = latest_s - inset_s
        return Window(best_s=best_s, earliest_s=earliest_s, latest_s=latest_s)
