"""Makes plans in a worker process, so that neither their time nor their failure reaches the cycle."""

import asyncio
import logging
import os
from collections import Counter

from metropace.adapters.worker import Parent, WorkerDied, start_worker
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.registry import METHODS
from metropace.railway.model import Railway

log = logging.getLogger(__name__)

DEADLINE_S = 300.0  # a worker that takes longer is taken to hang
# The wait after a failure doubles, so that a planner that always fails does not keep a processor busy.
FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 300.0
WORKER_NICENESS = 10  # the cycle comes first


class BackgroundPlanner:
    """Plans for the conditions that were last asked for. The cycle picks `plan` up when it comes."""

    def __init__(self, railway: Railway, method: str, plan: Plan | None = None) -> None:
        """`plan` is the one that an earlier daemon left, if any."""
        self._railway = railway
        self._method = method
        self._wanted: Conditions | None = None
        self._changed = asyncio.Event()
        self.plan = plan
        self.fault = ""  # it stays until a plan is made again
        self.results: Counter[str] = Counter()  # of "made", "none" (no plan keeps the limits) and "failed"

    def want(self, conditions: Conditions | None) -> None:
        """Ask for a plan, unless these conditions are the ones that were last asked for."""
        if conditions is not None and conditions != self._wanted:
            self._wanted = conditions
            self._changed.set()

    def adopt(self, plan: Plan | None) -> None:
        """Take up another daemon's plan. What was wanted before must be asked for, and planned, anew."""
        self.plan = plan
        self.fault = ""
        self._wanted = None
        self._changed.clear()

    async def run(self) -> None:
        """Make each plan that is wanted, until cancelled."""
        retry_s = FIRST_RETRY_S
        while True:
            await self._changed.wait()
            self._changed.clear()
            wanted = self._wanted
            if wanted is None:
                continue
            try:
                plan = await self._made_for(wanted)
            except Exception as failure:  # whatever the cause, regulation goes on and the work is tried again
                self.results["failed"] += 1
                self.fault = _cause_of(failure)
                log.warning("planning failed", extra={"error": self.fault})
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LONGEST_RETRY_S)
                self._changed.set()
                continue
            if self._wanted is not None:  # or else another daemon's plan has come meanwhile
                self.plan = plan
                self.fault = ""
                retry_s = FIRST_RETRY_S
                self._report(plan)

    async def _made_for(self, conditions: Conditions) -> Plan:
        job = {"method": self._method, "railway": self._railway, "conditions": conditions, "plan": self.plan}
        async with asyncio.timeout(DEADLINE_S), start_worker(__name__, job) as worker:
            plan: Plan = await worker.receive()
        return plan

    def _report(self, plan: Plan) -> None:
        circuit = plan.conditions.circuit
        fields = {"trains": circuit.trains, "headway_s": round(circuit.headway_s, 1)}
        if plan.obstacle:
            self.results["none"] += 1
            message = "no plan keeps the limits; regulating to the timetable"
            log.warning(message, extra={**fields, "limit": plan.obstacle})
        else:
            self.results["made"] += 1
            log.info("plan made", extra=fields)


def _cause_of(failure: Exception) -> str:
    if isinstance(failure, TimeoutError):
        return f"no plan within {DEADLINE_S:g} s"
    return str(failure) if isinstance(failure, WorkerDied | OSError) else repr(failure)


def _work(parent: Parent) -> None:
    """Make one plan. This runs in the worker process."""
    os.nice(WORKER_NICENESS)
    job = parent.job
    planner = METHODS[job["method"]].planner
    assert planner
    parent.send(planner(job["railway"], job["conditions"], job["plan"]))


if __name__ == "__main__":
    _work(Parent())
