"""The ATS's tags on an OPC UA server: one flat folder of plain variables, with no methods and no events."""

from asyncua import Node, Server, ua

from harbour.ats import SLOTS, Ats

NAMESPACE = "urn:harbour-line:ats"


class OpcUaTags:
    def __init__(self, ats: Ats, port: int) -> None:
        self._ats = ats
        self._port = port
        self._server = Server()
        self._nodes: dict[str, Node] = {}

    async def start(self) -> None:
        await self._server.init()
        self._server.set_endpoint(f"opc.tcp://127.0.0.1:{self._port}")
        self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        index = await self._server.register_namespace(NAMESPACE)
        folder = await self._server.nodes.objects.add_folder(index, "ATS")
        writable = self._set_points() | {"SYS.WATCHDOG": ua.Variant(0, ua.VariantType.UInt16)}
        for name, value in (self._indications() | writable).items():
            self._nodes[name] = await folder.add_variable(ua.NodeId(name, index), f"{index}:{name}", value)
            await self._nodes[name].set_writable(name in writable)
        await self._server.start()

    async def stop(self) -> None:
        await self._server.stop()

    async def collect(self) -> None:
        """Hand the ATS what clients have written."""
        self._ats.watchdog = self._read("SYS.WATCHDOG")
        for code, points in self._ats.set_points.items():
            points.dwell_s = self._read(f"{code}.DWELL")
            points.hold = bool(self._read(f"{code}.HOLD"))
            points.level = self._read(f"{code}.PL")

    async def publish(self) -> None:
        """Show the trains, and the set-points, which the ATS may have cleared."""
        for name, value in (self._indications() | self._set_points()).items():
            if self._read(name) != value.Value:
                await self._server.write_attribute_value(self._nodes[name].nodeid, ua.DataValue(value))

    def _read(self, name: str) -> int:
        return self._server.read_attribute_value(self._nodes[name].nodeid).Value.Value

    def _indications(self) -> dict[str, ua.Variant]:
        tags = {"SYS.CLOCK": ua.Variant(self._ats.time_s, ua.VariantType.UInt32)}
        trains = dict(enumerate(self._ats.trains, start=1))
        for slot in range(1, SLOTS + 1):
            train = trains.get(slot)
            tags[f"TRN{slot:02}.ID"] = ua.Variant(train.number if train else 0, ua.VariantType.UInt16)
            tags[f"TRN{slot:02}.TC"] = ua.Variant(train.circuit.name if train else "", ua.VariantType.String)
        return tags

    def _set_points(self) -> dict[str, ua.Variant]:
        tags = {}
        for code, points in self._ats.set_points.items():
            tags[f"{code}.DWELL"] = ua.Variant(points.dwell_s, ua.VariantType.UInt16)
            tags[f"{code}.HOLD"] = ua.Variant(points.hold, ua.VariantType.Boolean)
            tags[f"{code}.PL"] = ua.Variant(points.level, ua.VariantType.Byte)
        return tags
