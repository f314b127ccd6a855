"""What a line's ATS gives and takes. Staleness, tracking, control and the simulated ATS all follow this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from metropace.railway.blocks import Blocks
from metropace.railway.line import LegKey

USUAL_MARGIN_PERCENT = 4.0


class Levers(NamedTuple):
    """These are the parts of a command that have an effect on a train."""

    departure: bool = True
    level: bool = True


@dataclass(frozen=True)
class AtsTerms:
    """The defaults describe an ATS that serves all of metropace's own model."""

    period_s: float = 1.0  # between two reports of a train
    blocks: Blocks | None = None  # None where positions are exact
    gives_speed: bool = True
    gives_ready: bool = True
    gives_timetable: bool = True  # and with it, each train's trip
    takes: Levers = Levers()  # noqa: RUF009  (immutable)
    # Its usual running times, which matter where it gives no timetable. `Railway.usual_run_s` reads them.
    running_margin: float = USUAL_MARGIN_PERCENT / 100  # over the fastest level, as a share
    listed_runs_s: Mapping[LegKey, float] = field(default_factory=dict)  # by the site's own timetable

    @property
    def is_exact(self) -> bool:
        """Tell whether the reports leave nothing about a train to be estimated."""
        return self.period_s <= 1 and self.blocks is None and self.gives_speed and self.gives_ready

    @property
    def gives_all(self) -> bool:
        """Tell whether it gives its timetable as well as exact reports."""
        return self.is_exact and self.gives_timetable
