"""One MMS connection: blocking requests that raise on failure and free what the library allocates."""

import contextlib
import ctypes
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from metropace.adapters.iec61850.native import (
    ON_DATA_CHANGE,
    ON_QUALITY_CHANGE,
    WITH_ENTRY,
    WITH_REASON,
    Constraint,
    MmsType,
    ReportHandler,
    Selector,
    TransportSelector,
    lib,
)
from metropace.adapters.iec61850.tls import Tunnel, cause_of
from metropace.adapters.iec61850.values import Shape, shape_of
from metropace.adapters.link import REQUEST_TIMEOUT_S
from metropace.adapters.security.credentials import daemon_keys
from metropace.config.addresses.iec61850 import OsiAddress, Report, parse_osi
from metropace.config.links import LOOPBACK, SubstationLink

RESERVATION_S = 5  # how long a buffered block stays ours after the connection is lost
CONNECT_ATTEMPTS = 4

_NOT_CONNECTED = 1
_CONNECTION_LOST = 3
_CONNECTION_REJECTED = 5
_TIMEOUT = 20
_MMS_CONNECTION_REJECTED = 1  # The library's MMS layer numbers its errors in its own way.
_MMS_CONNECTION_LOST = 2
_MMS_TIMEOUT = 3
# The bits by which a write selects a report control block's attributes.
_ATTRIBUTES = {
    "RptEna": 2,
    "Resv": 4,
    "OptFlds": 32,
    "TrgOps": 256,
    "PurgeBuf": 2048,
    "EntryId": 4096,
    "ResvTms": 16384,
}


class Refused(Exception):
    """The device answered, but would not do it."""


class Connection:
    def __init__(self, link: SubstationLink, timeout_s: float) -> None:
        self._link = link
        self._timeout_s = timeout_s
        self._peer = f"{link.host}:{link.port}"
        self._handle = lib.IedConnection_create()
        self._tunnel: Tunnel | None = None
        self._handlers: dict[Report, object] = {}  # the library keeps only their addresses
        self._report_ids: dict[bytes, Report] = {}

    def open(self) -> None:
        lib.IedConnection_setConnectTimeout(self._handle, round(1000 * self._timeout_s))
        lib.IedConnection_setRequestTimeout(self._handle, round(1000 * self._timeout_s))
        self._address(parse_osi(self._link.osi))
        host = self._link.host
        port = self._link.port
        if self._link.credentials:
            self._tunnel = Tunnel(host, port, daemon_keys(self._link.credentials), self._timeout_s)
            host = LOOPBACK
            port = self._tunnel.port
        started = time.monotonic()
        try:
            self._request("connect", lib.IedConnection_connect, host.encode(), port)
        except ConnectionError:
            if time.monotonic() - started > 0.9 * self._timeout_s:
                raise TimeoutError(f"no answer from {self._peer}") from None
            raise ConnectionError(f"cannot connect to {self._peer}: {self._why_not_open()}") from None

    def _address(self, osi: OsiAddress) -> None:
        mms = lib.IedConnection_getMmsConnection(self._handle)
        parameters = lib.MmsConnection_getIsoConnectionParameters(mms)
        lib.IsoConnectionParameters_setRemoteApTitle(parameters, osi.ap_title.encode(), osi.ae_qualifier)
        lib.IsoConnectionParameters_setRemoteAddresses(
            parameters,
            Selector(size=len(osi.psel), value=tuple(osi.psel)),
            Selector(size=len(osi.ssel), value=tuple(osi.ssel)),
            TransportSelector(size=len(osi.tsel), value=tuple(osi.tsel)),
        )

    def _why_not_open(self) -> str:
        """The library has one error for every cause. A bare connection tells the network's from the rest."""
        if self._tunnel:
            return self._tunnel.why_closed()
        try:
            socket.create_connection((self._link.host, self._link.port), self._timeout_s).close()
        except OSError as failure:
            return cause_of(failure)
        return "the device hung up: it may require TLS, or have no connection free, or another OSI address"

    def close(self) -> None:
        """Waits for a report handler that is running, so hold no lock that it needs."""
        lib.IedConnection_destroy(self._handle)
        if self._tunnel:
            self._tunnel.close()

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
    def read_together(self, device: str, variables: Sequence[str]) -> Iterator[int]:
        """Read variables of one logical device, like `MMDC1$MX$Vol`, in one request. Yield their array."""
        names = [variable.encode() for variable in variables]  # the list below keeps only their addresses
        listed = lib.LinkedList_create()
        for name in names:
            lib.LinkedList_add(listed, name)
        error = ctypes.c_int()
        mms = lib.IedConnection_getMmsConnection(self._handle)
        values = lib.MmsConnection_readMultipleVariables(mms, ctypes.byref(error), device.encode(), listed)
        lib.LinkedList_destroyStatic(listed)
        try:
            if error.value in (_MMS_CONNECTION_REJECTED, _MMS_CONNECTION_LOST):
                raise ConnectionResetError(f"connection lost to {self._peer}")
            if error.value == _MMS_TIMEOUT:
                raise TimeoutError(f"no answer from {self._peer}")
            is_array = values and lib.MmsValue_getType(values) == MmsType.ARRAY
            if error.value or not is_array or lib.MmsValue_getArraySize(values) != len(names):
                raise Refused(f"cannot read {len(names)} variables of {device} in one request")
            yield values
        finally:
            if values:
                lib.MmsValue_delete(values)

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

    def in_use(self, report: Report) -> bool:
        with self._control_block(report) as block:
            return bool(lib.ClientReportControlBlock_getRptEna(block))

    def prepare(self, report: Report) -> None:
        """Reserve a block, and have it report every change."""
        with self._control_block(report) as block:
            if lib.ClientReportControlBlock_getRptEna(block):
                raise Refused(f"{report} is in use by another client")
            # A report names only its RptID, so one block's values would pass for the other's.
            report_id = lib.ClientReportControlBlock_getRptId(block)
            if report_id and self._report_ids.setdefault(report_id, report) != report:
                raise Refused(f"{report} has the same RptID as {self._report_ids[report_id]}")
            if not report.buffered:
                self._write(report, block, "Resv", True)
            else:
                has_reservation = lib.ClientReportControlBlock_hasResvTms(block)
                if has_reservation and lib.ClientReportControlBlock_getResvTms(block) >= 0:  # -1: preassigned
                    self._write(report, block, "ResvTms", RESERVATION_S)
                with contextlib.suppress(Refused):  # a block with fixed fields still tells of changes
                    self._include(report, block, "OptFlds", WITH_REASON | WITH_ENTRY)
            self._include(report, block, "TrgOps", ON_DATA_CHANGE | ON_QUALITY_CHANGE)

    def purge(self, report: Report) -> None:
        with self._control_block(report) as block:
            self._write(report, block, "PurgeBuf", True)

    def resume_after(self, report: Report, entry: bytes) -> bool:
        """False if the device refuses, as it does when it no longer has the entry."""
        value = lib.MmsValue_newOctetString(len(entry), len(entry))
        try:
            lib.MmsValue_setOctetString(value, entry, len(entry))
            with self._control_block(report) as block:
                self._write(report, block, "EntryId", value)
        except Refused:
            return False
        finally:
            lib.MmsValue_delete(value)
        return True

    def enable(self, report: Report, on_report: Callable[[int], None]) -> None:
        """`on_report` runs on the library's thread, and must make no request."""
        with self._control_block(report) as block:
            handler = ReportHandler(lambda _parameter, received: on_report(received))
            report_id = lib.ClientReportControlBlock_getRptId(block) or None
            lib.IedConnection_installReportHandler(
                self._handle, str(report).encode(), report_id, handler, None
            )
            self._handlers[report] = handler
            self._write(report, block, "RptEna", True)

    def _include(self, report: Report, block: int, attribute: str, flags: int) -> None:
        present = getattr(lib, f"ClientReportControlBlock_get{attribute}")(block)
        if present | flags != present:
            self._write(report, block, attribute, present | flags)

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
        if error.value in (_NOT_CONNECTED, _CONNECTION_LOST, _CONNECTION_REJECTED):
            raise ConnectionResetError(f"connection lost to {self._peer}")
        if error.value == _TIMEOUT:
            raise TimeoutError(f"no answer from {self._peer}")
        if error.value:
            cause = lib.IedClientError_toString(error.value).decode().replace("-", " ")
            raise Refused(f"cannot {action}: {cause}")
        return result


@contextlib.contextmanager
def connect(link: SubstationLink, timeout_s: float = REQUEST_TIMEOUT_S) -> Iterator[Connection]:
    """A few connections in a hundred seem to open and are dead. A first request finds out."""
    for attempts_left in reversed(range(CONNECT_ATTEMPTS)):
        with contextlib.closing(Connection(link, timeout_s)) as connection:
            connection.open()
            try:
                with contextlib.suppress(Refused):  # any answer will do
                    for point in islice(link.points.values(), 1):
                        connection.shape(point.address, Constraint.MX)
            except ConnectionResetError:
                if attempts_left:
                    continue
                raise
            yield connection
            return
