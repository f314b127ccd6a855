"""Says in words how a site's ATS differs from one that gives and takes everything."""

import statistics
from collections.abc import Iterator

from metropace.railway.ats import AtsTerms
from metropace.studies.reports.wording import counted


def limits_of_ats(terms: AtsTerms) -> Iterator[str]:
    """Yield phrases that go on from "the ATS"."""
    if terms.period_s > 1:
        yield f"reports every {terms.period_s:g} s"
    if terms.blocks:
        usual_m = statistics.median(block.end_m - block.start_m for block in terms.blocks.listed)
        yield f"gives positions by {counted(len(terms.blocks.listed), 'block')} of about {usual_m:.0f} m"
    if not terms.gives_speed:
        yield "gives no speed"
    if not terms.gives_ready:
        yield "does not say when a train is ready"
    if not terms.gives_timetable:
        yield "gives no timetable, so trains are regulated by headway"
    if not terms.takes.departure:
        yield "takes no departure times"
    if not terms.takes.level:
        yield "takes no levels"
