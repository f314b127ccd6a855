"""Follows one link to an IED: by reports where they cover a point, and otherwise by polling."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from metropace.adapters.feed import Sample
from metropace.adapters.iec61850.connection import Connection, Refused
from metropace.adapters.iec61850.messages import (
    BreakerMoved,
    Deadbands,
    Job,
    News,
    ReportsEnabled,
    ReportsLost,
    ReportsRefused,
    Update,
)
from metropace.adapters.iec61850.native import ON_DATA_CHANGE, Constraint, lib
from metropace.adapters.iec61850.values import Layout, layout_of, octets
from metropace.config.addresses.iec61850 import Report, parse_address, parse_report
from metropace.config.links import Point
from metropace.railway.parts import BREAKERS, PointKey, quantity_of

_BUFFER_START = bytes(8)  # the EntryID that asks for all that a block holds
MOST_IN_A_REQUEST = 8  # data objects; their names and their values each fit a PDU of about 1,000 bytes


@dataclass
class Bookmark:
    """The last buffered report seen, kept from one connection to the next."""

    entry: bytes | None = None


class DataObject(NamedTuple):
    reference: str
    constraint: Constraint
    layout: Layout

    def read(self, connection: Connection) -> Sample:
        with connection.read(self.reference, self.constraint) as value:
            return self.layout.sample(value)

    @property
    def device(self) -> str:
        return self.reference.partition("/")[0]

    @property
    def variable(self) -> str:
        """Its name in MMS, within its logical device."""
        node, _, names = self.reference.partition("/")[2].partition(".")
        return f"{node}${self.constraint.name}${names.replace('.', '$')}"


def find(connection: Connection, point: Point) -> DataObject:
    reference = str(parse_address(point.address))
    cause = "the device has no such data object"
    for constraint in Constraint:
        try:
            layout = layout_of(connection.shape(reference, constraint))
        except Refused:
            continue
        if layout:
            layout = layout._replace(numbers_positions=bool(point.coding.values or point.coding.bits))
            return DataObject(reference=reference, constraint=constraint, layout=layout)
        cause = "it has no value with quality and time"
    raise Refused(f"cannot read {reference}: {cause}")


class Ied:
    """One link's points at a device. The links to one device share its connection, and are served in turn."""

    def __init__(
        self,
        connection: Connection,
        job: Job,
        number: int,
        send: Callable[[News], None],
        bookmark: Bookmark,
        wake: threading.Event,
    ) -> None:
        """Learn where each point is, or raise Refused. `wake` is set when a report leaves work to do."""
        self._connection = connection
        self._bookmark = bookmark
        self._job = job
        self._number = number
        self._send = send
        link = job.links[number]
        self._objects = {quantity: find(connection, point) for quantity, point in link.points.items()}
        self._report = parse_report(link.report) if link.report else None
        self._data_set = ""
        self._members: dict[PointKey, Layout] = {}
        self._most_in_a_request = MOST_IN_A_REQUEST
        self._reporting = False
        self._refusal = ""
        # Reports come on the library's thread, and may overtake the heartbeat's answer.
        self._order = threading.Lock()
        self._just_reported: set[PointKey] = set()
        self._changed = threading.Event()
        self._wake = wake
        self._heartbeat_due = self._poll_due = self._enable_due = time.monotonic()
        deadbanded = frozenset(point for point, each in self._objects.items() if each.layout.deadbanded)
        self._send(Deadbands(self._number, deadbanded))

    def serve(self) -> float:
        """Make the requests that are due, and return the wall time at which the next is."""
        now = time.monotonic()
        if now >= self._enable_due:
            self._enable_due = now + self._job.timeouts.report_retry_s
            if self._report and not self._reporting:
                self._enable(self._report)
        if now >= self._heartbeat_due or self._changed.is_set():
            self._changed.clear()
            self._heartbeat_due = now + self._job.heartbeat_s
            if self._reporting:
                self._confirm()
        if now >= self._poll_due:
            self._poll_due = now + self._job.poll_s
            self._poll()
        return min(self._heartbeat_due, self._poll_due, self._enable_due)

    def _note_change(self) -> None:
        self._changed.set()
        self._wake.set()

    def _find_members(self, data_set: str) -> dict[PointKey, Layout]:
        """The points that the data set holds whole. A lone attribute is reported without its time."""
        layouts = {}
        for index, member in enumerate(self._connection.members(data_set)):
            reference, _, constraint_name = member.removesuffix("]").rpartition("[")
            for quantity, own in self._objects.items():
                if constraint_name != own.constraint.name:
                    continue
                if own.reference == reference:
                    layouts[quantity] = own.layout.below((index,))
                elif own.reference.startswith(f"{reference}."):
                    shape = self._connection.shape(reference, own.constraint)
                    layouts[quantity] = own.layout.below(
                        (index, *shape[own.reference.removeprefix(f"{reference}.")])
                    )
        return layouts

    def _enable(self, report: Report) -> None:
        try:
            data_set = self._connection.data_set_of(report)
            if data_set != self._data_set:  # another client may have changed it while it held the block
                self._members = self._find_members(data_set)
                self._data_set = data_set
            if not self._members:
                raise Refused(f"the data set of {report} holds none of the points whole")
            self._connection.prepare(report)
            if report.buffered:
                self._resume(report)
            self._connection.enable(report, self._on_buffered_report if report.buffered else self._on_report)
        except Refused as refusal:
            if str(refusal) != self._refusal:
                self._refusal = str(refusal)
                self._send(ReportsRefused(self._number, self._refusal))
        else:
            self._reporting = True
            self._note_change()  # for what changed since the last poll
            self._send(ReportsEnabled(self._number))

    def _resume(self, report: Report) -> None:
        if entry := self._bookmark.entry:
            if self._connection.resume_after(report, entry):
                return
            self._send(ReportsLost(self._number))
            # Its buffer overflowed or it restarted. Either way, all that it still holds is new to us.
            self._bookmark.entry = _BUFFER_START
            if self._connection.resume_after(report, _BUFFER_START):
                return
        self._connection.purge(report)
        self._bookmark.entry = _BUFFER_START

    def _on_buffered_report(self, report: int) -> None:
        """Nothing in it says for sure that it is recent, so it gives an event and values are read anew."""
        values = lib.ClientReport_getDataSetValues(report)
        for point, layout in self._members.items():
            has_moved = lib.ClientReport_getReasonForInclusion(report, layout.value[0]) & ON_DATA_CHANGE
            if has_moved and quantity_of(point) in BREAKERS:
                self._send(BreakerMoved(self._number, point, layout.sample(values)))
        self._bookmark.entry = octets(lib.ClientReport_getEntryId(report))
        self._note_change()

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
        """Silence may mean steady values or a frozen device. A read tells which.

        Only our own points are read, because a data set may be larger than the device can send at once.
        """
        with self._order:
            self._just_reported.clear()
        samples = self._read_together(list(self._members))
        with self._order:
            self._deliver(
                {point: each for point, each in samples.items() if point not in self._just_reported}
            )

    def _read_together(self, points: list[PointKey]) -> dict[PointKey, Sample]:
        """Read points in few requests, and in smaller ones from then on if the device refuses one."""
        samples: dict[PointKey, Sample] = {}
        while left := [point for point in points if point not in samples]:
            device = self._objects[left[0]].device
            batch = [point for point in left if self._objects[point].device == device][
                : self._most_in_a_request
            ]
            try:
                with self._connection.read_together(
                    device, [self._objects[point].variable for point in batch]
                ) as values:
                    for index, point in enumerate(batch):
                        samples[point] = self._objects[point].layout.below((index,)).sample(values)
            except Refused:
                if len(batch) == 1:
                    raise
                self._most_in_a_request = len(batch) // 2
        return samples

    def _poll(self) -> None:
        samples = {
            quantity: data_object.read(self._connection)
            for quantity, data_object in self._objects.items()
            if not (self._reporting and quantity in self._members)
        }
        self._deliver(samples)

    def _deliver(self, samples: dict[PointKey, Sample]) -> None:
        if samples:
            self._send(Update(self._number, samples))
