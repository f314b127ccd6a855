"""The IEC 61850 worker process. Each IED has a thread, so that a silent one delays no other."""

import threading
import time
from typing import NoReturn

from metropace.adapters.iec61850.connection import connect
from metropace.adapters.iec61850.ied import Bookmark, Ied
from metropace.adapters.iec61850.messages import Failure, Job
from metropace.adapters.link import FIRST_RETRY_S
from metropace.adapters.worker import Parent


def _keep_connected(parent: Parent, job: Job, number: int) -> NoReturn:
    link = job.links[number]
    bookmark = Bookmark()
    retry_s = FIRST_RETRY_S
    while True:
        started = time.monotonic()
        try:
            with connect(link, job.timeouts.request_s) as connection:
                Ied(connection, job, number, parent.send, bookmark).follow()
        except Exception as failure:  # whatever one device does, its link and the others go on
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
        threading.Thread(target=_keep_connected, args=(parent, job, number), name=link.substation)
        for number, link in enumerate(job.links)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


if __name__ == "__main__":
    main()
