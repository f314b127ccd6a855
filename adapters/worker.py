"""A child process that exchanges Python objects with its parent, and never outlives it."""

import asyncio
import contextlib
import os
import pickle
import struct
import sys
import threading
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

_LENGTH = struct.Struct(">I")
_PULSE = _LENGTH.pack(0)  # a frame with no message
PULSE_S = 0.25
PULSES_MISSED = 8


class WorkerDied(ConnectionError):
    pass


def _frame(message: object) -> bytes:
    body = pickle.dumps(message)
    return _LENGTH.pack(len(body)) + body


class Worker:
    """The parent's end."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process = process
        self._pulsing = False

    def send(self, message: object) -> None:
        """It is dropped unless the child has set `Parent.listener`."""
        assert self._process.stdin
        self._process.stdin.write(_frame(message))

    def send_signal(self, number: int) -> None:
        """Signal the child, unless it has ended."""
        with contextlib.suppress(ProcessLookupError):
            self._process.send_signal(number)

    async def receive(self) -> Any:
        while not (length := _LENGTH.unpack(await self._read(_LENGTH.size))[0]):
            self._pulsing = True
        return pickle.loads(await self._read(length))

    async def _read(self, size: int) -> bytes:
        assert self._process.stdout
        try:
            # Counted in short waits, so that a stall of this process is not blamed on the worker.
            for _ in range(PULSES_MISSED):
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(PULSE_S if self._pulsing else None):
                        return await self._process.stdout.readexactly(size)
        except asyncio.IncompleteReadError:
            raise WorkerDied(f"worker process ended with status {await self._process.wait()}") from None
        raise WorkerDied("worker process froze")


@contextlib.asynccontextmanager
async def start_worker(module: str, job: object) -> AsyncIterator[Worker]:
    """Run `module` as a program and hand it `job`. Leaving the block kills it."""
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        "-P",
        "-m",
        module,
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        start_new_session=True,  # Ctrl-C reaches the parent alone, which then stops in order
    )
    assert process.stdin
    try:
        process.stdin.write(_frame(job))
        yield Worker(process)
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        process.stdin.close()
        await process.communicate()  # `wait` alone hangs while unread output fills the pipe


class Parent:
    """The child's end. Creating it reads the job, and ties this process's life to the parent's."""

    def __init__(self) -> None:
        # Native libraries print to standard output, which would corrupt the messages.
        self._pipe = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        self._lock = threading.Lock()
        self.listener: Callable[[Any], object] | None = None  # called in another thread
        self.job: Any = _next_message()
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, message: object) -> None:
        """Safe from any thread."""
        self._write(_frame(message))

    def start_pulse(self) -> None:
        """The parent then gives this process up if it freezes. Not for work that holds the GIL for long."""

        def pulse() -> None:
            while True:
                self._write(_PULSE)
                time.sleep(PULSE_S)

        threading.Thread(target=pulse, daemon=True).start()

    def _write(self, frame: bytes) -> None:
        with self._lock:
            try:
                self._pipe.write(frame)
                self._pipe.flush()
            except BrokenPipeError:
                os._exit(0)

    def _listen(self) -> None:
        while True:
            message = _next_message()
            if self.listener:
                self.listener(message)


def _next_message() -> Any:
    (length,) = _LENGTH.unpack(_read_or_exit(_LENGTH.size))
    return pickle.loads(_read_or_exit(length))


def _read_or_exit(size: int) -> bytes:
    """Unbuffered: a thread that waits inside `sys.stdin` would abort the interpreter's exit."""
    content = bytearray()
    while len(content) < size:
        if not (chunk := os.read(0, size - len(content))):
            os._exit(0)  # the pipe closes even if the parent was killed
        content += chunk
    return bytes(content)
