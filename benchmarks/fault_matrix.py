"""How soon each kind of link raises its alarm and recovers from each fault, in real time."""

import asyncio
import logging
import os
import sys
import tempfile

from metropace.config.site import load_site
from metropace.studies.bench.fault_matrix import CELLS, Matrix

LIMIT_S = 5.0


def main() -> int:
    logging.disable(logging.WARNING)  # every outage here is on purpose
    with tempfile.TemporaryDirectory() as state:
        os.environ["XDG_STATE_HOME"] = state
        findings = asyncio.run(Matrix(load_site("sao-paulo-line4"), speed=1).run())
    print(f"{'link':<10}{'fault':<15}{'alarms':<21}{'noticed, s':>10}{'recovered, s':>14}")
    missed = 0
    for kind, fault in CELLS:
        cell = findings.cells[kind, fault]
        noticed, recovered = ("-" if s is None else f"{s:.1f}" for s in (cell.noticed_s, cell.recovery_s))
        verdict = cell.failure or ("too slow" if cell.recovery_s > LIMIT_S else "")
        if verdict:
            missed += 1
        alarms = " ".join(sorted(cell.alarms)) or "-"
        print(f"{kind:<10}{fault:<15}{alarms:<21}{noticed:>10}{recovered:>14}  {verdict}".rstrip())
    print(f"recovered within {LIMIT_S:g} s: {len(CELLS) - missed} of {len(CELLS)}")
    print(f"alarms on sound links: {sorted(findings.false_alarms) or 'none'}")
    print(f"values on the wrong point: {len(findings.misplaced)} of {findings.values_checked}")
    print(
        f"cycles: {findings.cycles_per_period:.3f} a second, at most {findings.longest_gap_s:.1f} s apart, "
        f"{findings.failed_cycles} failed"
    )
    return 1 if missed or findings.false_alarms or findings.misplaced or findings.failed_cycles else 0


if __name__ == "__main__":
    sys.exit(main())
