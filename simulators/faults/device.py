"""A simulated ATS or substation in a process of its own, so that it can be killed and frozen."""

import asyncio
import contextlib
import signal
from enum import Enum, auto
from typing import NamedTuple

from metropace.adapters.worker import Worker, WorkerDied, start_worker
from metropace.config.site import Site
from metropace.simulators.faults.signatures import Sighting

ATS = "ats"  # the name of its link
WORKER = "metropace.simulators.faults.device_worker"
START_S = 180  # a first start compiles the kernels, perhaps on a busy machine


class Job(NamedTuple):
    site: Site
    names: tuple[str, ...]  # the ATS alone, or substations
    speed: float
    began_s: float  # on the monotonic clock: the railway goes on while its device is away


class Order(Enum):
    SERVE = auto()
    CLOSE = auto()  # its ports and connections
    STALL = auto()  # go on answering, but measure no more
    RESUME = auto()


class Device:
    """The parent's end. The worker sends each order back once it has obeyed it."""

    _worker: Worker  # this and the next two are set by `start`
    _following: asyncio.Task[None]
    _obeyed: asyncio.Queue[Order | WorkerDied]

    def __init__(self, job: Job) -> None:
        self.published: set[Sighting] = set()  # all that an ATS has served
        self._job = job
        self._life = contextlib.AsyncExitStack()

    async def start(self) -> None:
        """Start the process, and wait until it serves."""
        self._worker = await self._life.enter_async_context(start_worker(WORKER, self._job))
        self._obeyed = asyncio.Queue()
        self._following = asyncio.create_task(self._follow())
        self._life.push_async_callback(self._kill)
        await self._wait_until_obeyed()

    async def stop(self) -> None:
        """Kill the process, if it runs."""
        await self._life.aclose()

    async def order(self, order: Order) -> None:
        self._worker.send(order)
        await self._wait_until_obeyed()

    def freeze(self) -> None:
        self._worker.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._worker.send_signal(signal.SIGCONT)

    async def _kill(self) -> None:
        self._worker.send_signal(signal.SIGKILL)
        await self._following  # what it published last may still be in the pipe

    async def _wait_until_obeyed(self) -> None:
        async with asyncio.timeout(START_S):
            answer = await self._obeyed.get()
        if isinstance(answer, WorkerDied):
            raise WorkerDied(f"the device of {', '.join(self._job.names)}: {answer}")

    async def _follow(self) -> None:
        try:
            while True:
                message = await self._worker.receive()
                if isinstance(message, Order):
                    self._obeyed.put_nowait(message)
                else:
                    self.published.update(message)
        except WorkerDied as death:
            self._obeyed.put_nowait(death)
