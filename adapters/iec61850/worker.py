"""The IEC 61850 worker process. Each IED has a thread, so that a silent one delays no other."""

import threading
import time
from typing import NoReturn

from metropace.adapters.iec61850.connection import Connection, Refused, connect
from metropace.adapters.iec61850.ied import Bookmark, Ied
from metropace.adapters.iec61850.messages import Failure, Job
from metropace.adapters.link import FIRST_RETRY_S
from metropace.adapters.worker import Parent
from metropace.config.links import by_connection


def _follow(parent: Parent, job: Job, connection: Connection, bookmarks: dict[int, Bookmark]) -> None:
    """Serve the links that `bookmarks` numbers, until the device refuses them all."""
    wake = threading.Event()
    ieds: dict[int, Ied] = {}
    retry_due: dict[int, float] = {}  # the links that the device has refused, which hold up no other
    while len(retry_due) < len(bookmarks):
        wake.clear()
        dues = []
        for number, bookmark in bookmarks.items():
            if time.monotonic() < retry_due.get(number, 0.0):
                continue
            try:
                if number not in ieds:
                    ieds[number] = Ied(connection, job, number, parent.send, bookmark, wake)
                dues.append(ieds[number].serve())
                retry_due.pop(number, None)
            except Refused as refusal:
                parent.send(Failure(number, str(refusal)))
                retry_due[number] = time.monotonic() + job.timeouts.longest_retry_s
        if dues:
            wake.wait(min(dues + list(retry_due.values())) - time.monotonic())


def _keep_connected(parent: Parent, job: Job, numbers: list[int]) -> NoReturn:
    bookmarks = {number: Bookmark() for number in numbers}
    retry_s = FIRST_RETRY_S
    while True:
        started = time.monotonic()
        try:
            with connect(job.links[numbers[0]], job.timeouts.request_s) as connection:
                _follow(parent, job, connection, bookmarks)
        except Exception as failure:  # whatever one device does, its links and the others go on
            for number in numbers:
                parent.send(Failure(number, str(failure) or type(failure).__name__))
        if time.monotonic() - started > job.timeouts.longest_retry_s:
            retry_s = FIRST_RETRY_S
        time.sleep(retry_s)
        retry_s = min(2 * retry_s, job.timeouts.longest_retry_s)


def main() -> None:
    parent = Parent()
    parent.start_pulse()
    job: Job = parent.job
    threads = [
        threading.Thread(target=_keep_connected, args=(parent, job, numbers), name=job.links[numbers[0]].name)
        for numbers in by_connection(job.links)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


if __name__ == "__main__":
    main()
