"""Follows one IED over one connection: by reports where they cover a point, and otherwise by polling."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from metropace.adapters.iec61850.connection import Connection, Refused
from metropace.adapters.iec61850.messages import Job, ReportsRefused, Sample, Update
from metropace.adapters.iec61850.native import Constraint, lib
from metropace.adapters.iec61850.values import Layout, layout_of
from metropace.config.iec61850 import Report, parse_address, parse_report
from metropace.railway.observations import Quantity

ENABLE_RETRY_S = 5.0  # a block serves one client at a time, and a lost connection holds it for a while


class _DataObject(NamedTuple):
    reference: str
    constraint: Constraint
    layout: Layout


class Ied:
    def __init__(self, connection: Connection, job: Job, number: int, send: Callable[[object], None]) -> None:
        """Learns from the device where each point is, and raises if one is not there."""
        self._connection = connection
        self._job, self._number, self._send = job, number, send
        link = job.links[number]
        self._objects = {quantity: self._find(point.address) for quantity, point in link.points.items()}
        self._report = parse_report(link.report) if link.report else None
        self._data_set = connection.data_set_of(self._report) if self._report else ""
        self._members = self._find_members() if self._report else {}
        self._reporting = False
        self._refusal = ""
        # Reports come on the library's thread, and may overtake the heartbeat's answer.
        self._order = threading.Lock()
        self._just_reported: set[Quantity] = set()

    def follow(self) -> NoReturn:
        heartbeat_due = poll_due = enable_due = time.monotonic()
        while True:
            now = time.monotonic()
            if self._report and self._members and not self._reporting and now >= enable_due:
                self._enable(self._report)
                enable_due = now + ENABLE_RETRY_S
            if now >= heartbeat_due:
                if self._reporting:
                    self._confirm()
                heartbeat_due = now + self._job.heartbeat_s
            if now >= poll_due:
                self._poll()
                poll_due = now + self._job.poll_s
            time.sleep(max(0.0, min(heartbeat_due, poll_due) - time.monotonic()))

    def _find(self, address: str) -> _DataObject:
        reference = str(parse_address(address))
        cause = "the device has no such data object"
        for constraint in Constraint:
            try:
                layout = layout_of(self._connection.shape(reference, constraint))
            except Refused:
                continue
            if layout:
                return _DataObject(reference, constraint, layout)
            cause = "it has no value with quality and time"
        raise LookupError(f"cannot read {reference}: {cause}")

    def _find_members(self) -> dict[Quantity, Layout]:
        """The points that the data set holds whole. A lone attribute is reported without its time."""
        layouts = {}
        for index, member in enumerate(self._connection.members(self._data_set)):
            reference, _, constraint_name = member.removesuffix("]").rpartition("[")
            for quantity, (own_reference, constraint, layout) in self._objects.items():
                if constraint_name != constraint.name:
                    continue
                if own_reference == reference:
                    layouts[quantity] = layout.below((index,))
                elif own_reference.startswith(f"{reference}."):
                    shape = self._connection.shape(reference, constraint)
                    layouts[quantity] = layout.below((index, *shape[own_reference[len(reference) + 1 :]]))
        return layouts

    def _enable(self, report: Report) -> None:
        try:
            self._connection.enable(report, self._on_report)
            self._reporting = True
        except Refused as refusal:
            if str(refusal) != self._refusal:
                self._refusal = str(refusal)
                self._send(ReportsRefused(self._number, self._refusal))

    def _on_report(self, report: int) -> None:
        values = lib.ClientReport_getDataSetValues(report)
        samples = {
            quantity: layout.sample(values)
            for quantity, layout in self._members.items()
            if lib.ClientReport_getReasonForInclusion(report, layout.value[0])
        }
        with self._order:
            self._just_reported.update(samples)
            self._deliver(samples)

    def _confirm(self) -> None:
        """Silence may mean steady values or a frozen device. One read of the data set tells which."""
        with self._order:
            self._just_reported.clear()
        with self._connection.read_data_set(self._data_set) as values, self._order:
            quiet = self._members.keys() - self._just_reported
            self._deliver({quantity: self._members[quantity].sample(values) for quantity in quiet})

    def _poll(self) -> None:
        samples = {}
        for quantity, (reference, constraint, layout) in self._objects.items():
            if not (self._reporting and quantity in self._members):
                with self._connection.read(reference, constraint) as value:
                    samples[quantity] = layout.sample(value)
        self._deliver(samples)

    def _deliver(self, samples: dict[Quantity, Sample]) -> None:
        if samples:
            self._send(Update(self._number, samples))
