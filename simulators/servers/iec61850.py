"""Simulated substations as logical devices of one IEC 61850 server."""

import asyncio
import logging
import math
import socket
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from metropace.adapters.iec61850 import native
from metropace.adapters.iec61850.native import Position, Validity, lib
from metropace.adapters.security.credentials import simulator_keys
from metropace.config.addresses.iec61850 import Address, Report, parse_address, parse_report
from metropace.config.links import LOOPBACK, Credentials, Point, SubstationLink
from metropace.railway.observations import Quality, Quantity, SubstationReadings
from metropace.railway.parts import BREAKERS, PointKey, quantity_of
from metropace.simulators.servers.base import SharedWords, link_readings
from metropace.simulators.servers.iec61850_tls import TlsGate

log = logging.getLogger(__name__)

CLIENTS_PER_SUBSTATION = 5  # the library's default for a whole server

_VALIDITY = {
    Quality.GOOD: Validity.GOOD,
    Quality.QUESTIONABLE: Validity.QUESTIONABLE,
    Quality.INVALID: Validity.INVALID,
}
_TRIGGERS = native.ON_DATA_CHANGE | native.ON_QUALITY_CHANGE | native.ON_INTEGRITY | native.ON_INTERROGATION
_REPORT_FIELDS = native.WITH_SEQUENCE | native.WITH_TIME | native.WITH_REASON | native.WITH_DATA_SET
_BUFFER_FIELDS = native.WITH_OVERFLOW | native.WITH_ENTRY
_STATUS_ONLY = 0  # the control model of a breaker that no client can operate
_BEHAVIOUR_ON = 1
_WITH_INST_MAG = 1 << 10


class _Class(Enum):
    """The common data classes that points are served as."""

    DPC = auto()  # a breaker
    BCR = auto()  # a running total
    INS = auto()  # a number that the site maps, or takes bits of
    MV = auto()  # anything else


def _class_of(key: PointKey, point: Point) -> _Class:
    if point.coding.bits or point.coding.values:
        return _Class.INS
    if quantity_of(key) in BREAKERS:
        return _Class.DPC
    return _Class.BCR if quantity_of(key) is Quantity.ENERGY else _Class.MV


class _DataObject(NamedTuple):
    """A data object that is served. The numbers are model nodes."""

    kind: _Class
    member: str  # its name in a data set
    value: int
    quality: int
    time: int
    instant: int | None  # an MV's instMag. Its mag has no deadband here, so the two are equal

    def update(self, server: int, raw: float, quality: Quality, time_s: float | None) -> None:
        fits = abs(raw) < {_Class.BCR: 2**63, _Class.INS: 2**32}.get(self.kind, math.inf)
        lib.IedServer_updateUTCTimeAttributeValue(server, self.time, round(1000 * (time_s or 0)))
        lib.IedServer_updateQuality(server, self.quality, _VALIDITY[quality if fits else Quality.INVALID])
        if self.kind is _Class.DPC:
            position = {0.0: Position.OFF, 1.0: Position.ON}.get(raw, Position.BAD)
            lib.IedServer_updateDbposValue(server, self.value, position)
        elif self.kind is _Class.MV:
            lib.IedServer_updateFloatAttributeValue(server, self.value, raw)
            lib.IedServer_updateFloatAttributeValue(server, self.instant, raw)
        elif fits and self.kind is _Class.INS:
            lib.IedServer_updateInt32AttributeValue(server, self.value, round(raw))
        elif fits:
            lib.IedServer_updateInt64AttributeValue(server, self.value, round(raw))


class _Model:
    """The logical devices, nodes, data objects and report blocks that the links name."""

    def __init__(self, links: Sequence[SubstationLink]) -> None:
        self.handle: int = lib.IedModel_create(b"")  # the devices' names already begin with their IED's
        self.objects: dict[str, _DataObject] = {}
        self._nodes: dict[tuple[str, ...], int] = {}
        self._behaviours: list[int] = []
        self._pulse_sizes: list[int] = []
        members: dict[str, list[str]] = {}
        for link in links:
            for key, point in link.points.items():
                if point.address not in self.objects:
                    self.objects[point.address] = self._add_object(
                        _class_of(key, point), parse_address(point.address)
                    )
                if link.report:
                    members.setdefault(link.report, []).append(self.objects[point.address].member)
        for report, own_members in members.items():
            self._add_report(parse_report(report), own_members)

    def set_initial_values(self, server: int) -> None:
        for behaviour in self._behaviours:
            lib.IedServer_updateInt32AttributeValue(server, behaviour, _BEHAVIOUR_ON)
        for pulse_size in self._pulse_sizes:
            lib.IedServer_updateFloatAttributeValue(server, pulse_size, 1.0)
        for data_object in self.objects.values():
            data_object.update(server, 0.0, Quality.INVALID, None)

    def _node(self, *path: str) -> int:
        """A logical device, a logical node or a data object that holds others, made when first named."""
        if path not in self._nodes:
            name = path[-1].encode()
            if len(path) == 1:
                self._nodes[path] = lib.LogicalDevice_create(name, self.handle)
                self._node(*path, "LLN0")
            elif len(path) == 2:
                device = self._node(path[0])  # a new device comes with its LLN0
                if path not in self._nodes:
                    self._nodes[path] = lib.LogicalNode_create(name, device)
                    behaviour = lib.CDC_ENS_create(b"Beh", self._nodes[path], 0)
                    self._behaviours.append(lib.ModelNode_getChild(behaviour, b"stVal"))
            else:
                self._nodes[path] = lib.DataObject_create(name, self._node(*path[:-1]), 0)
        return self._nodes[path]

    def _add_object(self, kind: _Class, address: Address) -> _DataObject:
        parent = self._node(address.device, address.node, *address.names[:-1])
        name = address.names[-1].encode()
        if kind is _Class.DPC:
            node = lib.CDC_DPC_create(name, parent, 0, _STATUS_ONLY)
            constraint = "ST"
            value = b"stVal"
        elif kind is _Class.INS:
            node = lib.CDC_INS_create(name, parent, 0)
            constraint = "ST"
            value = b"stVal"
        elif kind is _Class.BCR:
            node = lib.CDC_BCR_create(name, parent, 0)
            constraint = "ST"
            value = b"actVal"
            self._pulse_sizes.append(lib.ModelNode_getChild(node, b"pulsQty"))
        else:
            node = lib.CDC_MV_create(name, parent, _WITH_INST_MAG, False)
            constraint = "MX"
            value = b"mag.f"
        member = f"{address.device}/{address.node}${constraint}${'$'.join(address.names)}"
        return _DataObject(
            kind,
            member,
            value=lib.ModelNode_getChild(node, value),
            quality=lib.ModelNode_getChild(node, b"q"),
            time=lib.ModelNode_getChild(node, b"t"),
            instant=lib.ModelNode_getChild(node, b"instMag.f"),
        )

    def _add_report(self, report: Report, members: list[str]) -> None:
        node = self._node(report.device, report.node)
        data_set_name = f"ds_{report.name}".encode()
        data_set = lib.DataSet_create(data_set_name, node)
        for member in dict.fromkeys(members):
            lib.DataSetEntry_create(data_set, member.encode(), -1, None)
        revision = 1
        buffer_ms = 0
        integrity_ms = 0
        fields = _REPORT_FIELDS | (_BUFFER_FIELDS if report.buffered else 0)
        lib.ReportControlBlock_create(
            report.name.encode(),
            node,
            str(report).encode(),
            report.buffered,
            data_set_name,
            revision,
            _TRIGGERS,
            fields,
            buffer_ms,
            integrity_ms,
        )


class Iec61850Server:
    def __init__(self, links: Sequence[SubstationLink], host: str) -> None:
        self._links = links
        self._host = host
        self._port = links[0].port
        self._running: tuple[int, _Model] | None = None
        self._gate: TlsGate | None = None
        self._words = SharedWords()

    async def start(self) -> None:
        if lib.fault:  # the other servers are still of use
            self._warn_of_missing_library()
            return
        try:
            if credentials := self._links[0].credentials:
                await self._listen_encrypted(credentials)
            else:
                self._listen(self._host, self._port)
        except BaseException:
            await self.stop()
            raise

    def _warn_of_missing_library(self) -> None:
        if log.hasHandlers():  # the demo's worker has no log, and there the daemon says it
            for link in self._links:
                log.warning("substation not simulated", extra={"link": link.name, "error": lib.fault})

    async def _listen_encrypted(self, credentials: Credentials) -> None:
        keys = await asyncio.to_thread(simulator_keys, credentials)
        # The library cannot say which port it was given. It shares this one, which nothing else can take.
        with socket.socket() as reservation:
            reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            reservation.bind((LOOPBACK, 0))
            plain_port = reservation.getsockname()[1]
            self._listen(LOOPBACK, plain_port)
        try:
            self._gate = TlsGate(self._host, self._port, plain_port, keys)
        except OSError:
            raise OSError(f"cannot listen for IEC 61850 on {self._host}:{self._port}") from None

    def _listen(self, host: str, port: int) -> None:
        model = _Model(self._links)
        settings = lib.IedServerConfig_create()
        lib.IedServerConfig_setMaxMmsConnections(settings, CLIENTS_PER_SUBSTATION * len(self._links))
        lib.IedServerConfig_enableFileService(settings, False)
        server = lib.IedServer_createWithConfig(model.handle, None, settings)
        lib.IedServerConfig_destroy(settings)
        model.set_initial_values(server)
        lib.IedServer_setLocalIpAddress(server, host.encode())
        lib.IedServer_start(server, port)  # a millisecond or two: it waits only for its own thread
        self._running = server, model
        if not lib.IedServer_isRunning(server):
            raise OSError(f"cannot listen for IEC 61850 on {host}:{port}")

    async def publish(self, readings: SubstationReadings) -> None:
        if not self._running:
            return
        server, model = self._running
        lib.IedServer_lockDataModel(server)  # all changes then go out as one report
        try:
            for link in self._links:
                for key, reading in link_readings(link, readings).items():
                    point = link.points[key]
                    try:
                        raw = float(self._words.raw_value(point.address, point, reading.value))
                    except ValueError:
                        raw = math.nan
                    model.objects[point.address].update(server, raw, reading.quality, reading.source_time_s)
        finally:
            lib.IedServer_unlockDataModel(server)

    async def stop(self) -> None:
        running = self._running
        self._running = None
        gate = self._gate
        self._gate = None
        if gate:
            await asyncio.to_thread(gate.close)
        if running:
            server, model = running
            await asyncio.to_thread(self._destroy, server, model)

    @staticmethod
    def _destroy(server: int, model: _Model) -> None:
        lib.IedServer_stop(server)
        lib.IedServer_destroy(server)
        lib.IedModel_destroy(model.handle)
