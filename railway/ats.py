"""What a line's ATS gives and takes. Staleness, tracking, control and the simulated ATS all follow this."""

from dataclasses import dataclass
from typing import NamedTuple

from metropace.railway.blocks import Blocks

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
    # The share that its own running times add to the flat-out ones. It is used only without a timetable.
    running_margin: float = USUAL_MARGIN_PERCENT / 100

    @property
    def is_exact(self) -> bool:
        """Tell whether the reports leave nothing about a train to be estimated."""
        return self.period_s <= 1 and self.blocks is None and self.gives_speed and self.gives_ready
