"""One MMS connection: blocking requests that raise on failure and free what the library allocates."""

import contextlib
import ctypes
from collections.abc import Callable, Iterator
from typing import Any

from metropace.adapters.iec61850.native import (
    ON_DATA_CHANGE,
    ON_QUALITY_CHANGE,
    Constraint,
    MmsType,
    ReportHandler,
    lib,
)
from metropace.adapters.iec61850.values import Shape, shape_of
from metropace.adapters.link import REQUEST_TIMEOUT_S
from metropace.config.iec61850 import Report

RESERVATION_S = 5  # how long a buffered block stays ours after the connection is lost

_LINK_ERRORS = {
    1: "connection lost to",
    3: "connection lost to",
    5: "cannot connect to",
    20: "no answer from",
}
# The bits by which a write selects a report control block's attributes.
_ATTRIBUTES = {"RptEna": 2, "Resv": 4, "TrgOps": 256, "PurgeBuf": 2048, "ResvTms": 16384}


class Refused(Exception):
    """The device answered, but would not do it."""


class Connection:
    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._handle = lib.IedConnection_create()
        self._handlers: list[object] = []  # the library keeps only their addresses

    def open(self) -> None:
        """A connection can seem to open and be dead. The first request then fails as a lost one."""
        lib.IedConnection_setConnectTimeout(self._handle, round(1000 * REQUEST_TIMEOUT_S))
        lib.IedConnection_setRequestTimeout(self._handle, round(1000 * REQUEST_TIMEOUT_S))
        self._request("connect", lib.IedConnection_connect, self._host.encode(), self._port)

    def close(self) -> None:
        """Waits for a report handler that is running, so hold no lock that it needs."""
        lib.IedConnection_destroy(self._handle)

    def shape(self, reference: str, constraint: Constraint) -> Shape:
        request = lib.IedConnection_getVariableSpecification
        specification = self._fetch("find", request, reference, constraint)
        try:
            return shape_of(specification)
        finally:
            lib.MmsVariableSpecification_destroy(specification)

    @contextlib.contextmanager
    def read(self, reference: str, constraint: Constraint) -> Iterator[int]:
        value = self._fetch("read", lib.IedConnection_readObject, reference, constraint)
        try:
            if lib.MmsValue_getType(value) == MmsType.ACCESS_ERROR:
                raise Refused(f"cannot read {reference}: access error")
            yield value
        finally:
            lib.MmsValue_delete(value)

    @contextlib.contextmanager
    def read_data_set(self, reference: str) -> Iterator[int]:
        data_set = self._fetch("read", lib.IedConnection_readDataSetValues, reference, None)
        try:
            yield lib.ClientDataSet_getValues(data_set)
        finally:
            lib.ClientDataSet_destroy(data_set)

    def members(self, data_set: str) -> list[str]:
        """In the device's order, each like `SS1LD0/MMDC1.Vol[MX]`."""
        head = entry = self._fetch("list", lib.IedConnection_getDataSetDirectory, data_set, None)
        try:
            members = []
            while entry := lib.LinkedList_getNext(entry):
                members.append(lib.LinkedList_getData(entry).decode())
            return members
        finally:
            lib.LinkedList_destroy(head)

    def data_set_of(self, report: Report) -> str:
        with self._control_block(report) as block:
            reference: bytes | None = lib.ClientReportControlBlock_getDataSetReference(block)
        if not reference:
            raise Refused(f"{report} has no data set")
        return reference.decode().replace("$", ".")

    def enable(self, report: Report, on_report: Callable[[int], None]) -> None:
        """`on_report` runs on the library's thread, and must make no request."""
        with self._control_block(report) as block:
            if lib.ClientReportControlBlock_getRptEna(block):
                raise Refused(f"{report} is in use by another client")
            if not report.buffered:
                self._write(report, block, "Resv", True)
            else:
                has_reservation = lib.ClientReportControlBlock_hasResvTms(block)
                if has_reservation and lib.ClientReportControlBlock_getResvTms(block) >= 0:  # -1: preassigned
                    self._write(report, block, "ResvTms", RESERVATION_S)
                self._write(report, block, "PurgeBuf", True)  # old reports would pass for fresh values
            triggers = lib.ClientReportControlBlock_getTrgOps(block)
            if (wanted := triggers | ON_DATA_CHANGE | ON_QUALITY_CHANGE) != triggers:
                self._write(report, block, "TrgOps", wanted)
            handler = ReportHandler(lambda _parameter, received: on_report(received))
            self._handlers.append(handler)
            report_id = lib.ClientReportControlBlock_getRptId(block) or None
            lib.IedConnection_installReportHandler(
                self._handle, str(report).encode(), report_id, handler, None
            )
            self._write(report, block, "RptEna", True)

    @contextlib.contextmanager
    def _control_block(self, report: Report) -> Iterator[int]:
        block = self._fetch("read", lib.IedConnection_getRCBValues, str(report), None)
        try:
            yield block
        finally:
            lib.ClientReportControlBlock_destroy(block)

    def _write(self, report: Report, block: int, attribute: str, value: int) -> None:
        getattr(lib, f"ClientReportControlBlock_set{attribute}")(block, value)
        action = f"set {report}.{attribute}"
        self._request(action, lib.IedConnection_setRCBValues, block, _ATTRIBUTES[attribute], True)

    def _fetch(self, verb: str, function: Any, reference: str, argument: int | None) -> int:
        result: int | None = self._request(f"{verb} {reference}", function, reference.encode(), argument)
        if not result:
            raise Refused(f"cannot {verb} {reference}: the answer is empty")
        return result

    def _request(self, action: str, function: Any, *arguments: object) -> Any:
        error = ctypes.c_int()
        result = function(self._handle, ctypes.byref(error), *arguments)
        if error.value in _LINK_ERRORS:
            raise ConnectionError(f"{_LINK_ERRORS[error.value]} {self._host}:{self._port}")
        if error.value:
            cause = lib.IedClientError_toString(error.value).decode().replace("-", " ")
            raise Refused(f"cannot {action}: {cause}")
        return result
