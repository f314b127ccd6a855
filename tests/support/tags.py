"""A small site whose ATS has flat tags, and plain asyncua and pymodbus servers that hold such tags.

Trains run A, A1, B1, C1, C on the track "up", and C, C2, B2, A2, A on "down". Each track has ten blocks of
200 m, numbered in rising chainage from 101 on "up" and from 201 on "down". A1 is in 102, B1 in 106 and C1 in
109; C2 is in 209, B2 in 206 and A2 in 202.
"""

import contextlib

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from metropace.config.links import LOOPBACK
from metropace.config.site import load_site
from metropace.studies.bench.loopback import free_port

HEADING = """format = 1
name = "Tag Line"
timezone = "Europe/Lisbon"

[train]
mass_t = 200
length_m = 100
top_speed_km_h = 72
braking_m_s2 = 1
traction_kn = 200
resistance_kn = 2

[levels]
margins_percent = [0, 5, 10]

[service]
routes = ["up", "down"]
trains = 3
start = "05:00"
end = "25:00"
"""
LINE = {
    "tracks": "track,start_m,end_m\nup,0,2000\ndown,0,2000\n",
    "stops": """stop,station,kind,position_m,dwell_s,min_dwell_s,berths
A,A,reversal,0,60,20,1
A1,A,platform,300,24,15,1
B1,B,platform,1100,24,15,1
C1,C,platform,1700,24,15,1
C,C,reversal,2000,60,20,2
C2,C,platform,1700,24,15,1
B2,B,platform,1100,24,15,1
A2,A,platform,300,24,15,1
""",
    "legs": "from_stop,to_stop,track\nA,A1,up\nA1,B1,up\nB1,C1,up\nC1,C,up\n"
    "C,C2,down\nC2,B2,down\nB2,A2,down\nA2,A,down\n",
    "routes": "route,stop\nup,A\nup,A1\nup,B1\nup,C1\nup,C\ndown,C\ndown,C2\ndown,B2\ndown,A2\ndown,A\n",
    "blocks": "block,track,start_m,end_m\n"
    + "".join(
        f"{first + n},{track},{200 * n},{200 * n + 200}\n"
        for track, first in (("up", 101), ("down", 201))
        for n in range(10)
    ),
}
VALUES = """map,value,meaning
platforms,1,A1
platforms,2,B1
platforms,3,C1
platforms,4,C2
platforms,5,B2
platforms,6,A2
levels,30,0
levels,20,1
levels,10,2
"""
TABLES = {
    "opcua": """signal,by,each,address,unit,map,neutral
clock,,,nsu=urn:vendor;s=Clock,s,,
watchdog,,,nsu=urn:vendor;s=Watchdog,,,
train,slot,1..3,nsu=urn:vendor;s=T{}.Number,,,
block,slot,1..3,nsu=urn:vendor;s=T{}.Block,,,
level,slot,1..3,nsu=urn:vendor;s=T{}.Level,,levels,0
dwell,platform,platforms,nsu=urn:vendor;s=P{}.Dwell,s,,0
hold,platform,platforms,nsu=urn:vendor;s=P{}.Hold,,,false
""",
    "modbus": """signal,by,each,address,unit,map,neutral,stride,type
clock,,,holding:0,s,,,,uint32
watchdog,,,holding:2,,,,,
train,slot,1..3,holding:10,,,,10,
block,slot,1..3,holding:11,,,,10,
level,slot,1..3,holding:12,,levels,0,10,
dwell,platform,platforms,holding:101,s,,0,1,
hold,platform,platforms,coil:1,,,0,1,
""",
}
NOON_S = 43_200
# Three trips from A1 to C1, which leave at 12:00, 12:03 and 12:06.
NOON_TRIPS = "trip,train,stop,arrival,departure\n" + "".join(
    f"{trip},{trip},{stop},12:{3 * n + 2 * call:02},12:{3 * n + 2 * call:02}:20\n"
    for n, trip in enumerate((1, 2, 3))
    for call, stop in enumerate(("A1", "B1", "C1"))
)
SET_POINTS = [f"T{n}.Level" for n in (1, 2, 3)] + [
    f"P{n}.{x}" for n in range(1, 7) for x in ("Dwell", "Hold")
]
WORDS = ["Watchdog", *(f"T{n}.{x}" for n in (1, 2, 3) for x in ("Number", "Block"))]


def write_site(folder, table, *, protocol="opcua", port=1, ats="gives = []", values=VALUES, more="", **files):
    """Write a site. `ats` holds further keys of [ats], `more` further tables, and `files` other CSV files."""
    folder.mkdir(exist_ok=True)
    link = f'[ats]\nadapter = "{protocol}-tags"\nport = {port}\nsecurity = "none"\n{ats}\n'
    heading = HEADING.partition("[service]")[0] if "timetable" in files else HEADING
    (folder / "site.toml").write_text(f"{heading}\n{link}\n{more}\n", encoding="utf-8")
    for name, text in {**LINE, "ats_tags": table, "ats_values": values, **files}.items():
        if text:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def tag_link(folder, table, **options):
    return load_site(write_site(folder, table, **options)).ats


class TagServer:
    """Both servers offer the same tags by name. `writes` lists what clients wrote, as name and value."""

    def __init__(self):
        self.port = free_port()
        self.writes = []

    def written(self, name):
        return [value for each, value in self.writes if each == name]

    def site(self, folder, table=None, **options):
        return write_site(
            folder, table or TABLES[self.protocol], protocol=self.protocol, port=self.port, **options
        )

    async def place(self, slot, train, block):
        await self.set(f"T{slot}.Block", block)
        await self.set(f"T{slot}.Number", train)

    def standing(self):
        """Return the set-points that are not neutral."""
        return {name: self.get(name) for name in SET_POINTS if self.get(name)}


class OpcUaTags(TagServer):
    protocol = "opcua"

    async def start(self):
        self.server = Server()
        await self.server.init()
        self.server.set_endpoint(f"opc.tcp://{LOOPBACK}:{self.port}")
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self._namespace = await self.server.register_namespace("urn:vendor")
        self.nodes = {}
        self._types = {}
        await self.add("Clock", NOON_S, "Double")
        for name in WORDS + SET_POINTS:
            is_flag = name.endswith("Hold")
            await self.add(name, False if is_flag else 0, "Boolean" if is_flag else "Int16")
        for name in ["Watchdog", *SET_POINTS]:
            await self.nodes[name].set_writable()
        self.server.subscribe_server_callback(CallbackType.PostWrite, self._note)
        await self.server.start()

    async def stop(self):
        await self.server.stop()

    async def add(self, name, value, kind):
        self._types[name] = ua.VariantType[kind]
        self.nodes[name] = await self.server.nodes.objects.add_variable(
            ua.NodeId(name, self._namespace), name, ua.Variant(value, self._types[name])
        )
        return self.nodes[name]

    async def set(self, name, value, status="Good"):
        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        data = ua.DataValue(ua.Variant(value, self._types[name]), StatusCode=code)
        await self.server.write_attribute_value(self.nodes[name].nodeid, data)

    def get(self, name):
        return self.server.read_attribute_value(self.nodes[name].nodeid).Value.Value

    async def lock(self, name):
        await self.nodes[name].set_writable(False)

    async def _note(self, event, _dispatcher):
        for each in event.request_params.NodesToWrite:
            if event.is_external:
                self.writes.append((each.NodeId.Identifier, each.Value.Value.Value))


class ModbusTags(TagServer):
    """It has the holding registers 0 to 199, and 16 coils."""

    protocol = "modbus"
    REGISTERS = {  # noqa: RUF012
        "Watchdog": 2,
        **{
            f"T{n}.{x}": 10 * n + step
            for n in (1, 2, 3)
            for step, x in enumerate(("Number", "Block", "Level"))
        },
        **{f"P{n}.Dwell": 100 + n for n in range(1, 7)},
    }
    COILS = {f"P{n}.Hold": n for n in range(1, 7)}  # noqa: RUF012

    def __init__(self, framer=FramerType.SOCKET):
        super().__init__()
        self._framer = framer
        self._values = {}
        self._locked = set()
        self.refused_functions = set()

    async def start(self):
        coils, discretes = ([SimData(0, count=16, values=False, datatype=DataType.BITS)] for _ in range(2))
        holdings, inputs = ([SimData(0, count=200, values=0, datatype=DataType.REGISTERS)] for _ in range(2))
        device = SimDevice(1, (coils, discretes, holdings, inputs), action=self._note)
        self.server = ModbusTcpServer([device], address=(LOOPBACK, self.port), framer=self._framer)
        await self.set("Clock", NOON_S)
        assert await self.server.listen()

    async def stop(self):
        await self.server.shutdown()

    async def set(self, name, value):
        self._values[name] = value
        if name == "Clock":
            await self.put(0, divmod(value, 1 << 16))
        elif name in self.COILS:
            await self.server.async_setValues(1, 1, self.COILS[name], [value])
        else:
            await self.put(self.REGISTERS[name], [value])

    async def put(self, register, words):
        await self.server.async_setValues(1, 3, register, list(words))

    def get(self, name):
        return self._values.get(name, 0)

    async def lock(self, name):
        self._locked.add(name)

    async def _note(self, function, _first, address, _count, _current, values):
        if function not in (5, 6, 15, 16) or values is None:
            return None
        if function in self.refused_functions:
            return ExcCodes.ILLEGAL_FUNCTION
        names = {
            number: name for name, number in (self.COILS if function in (5, 15) else self.REGISTERS).items()
        }
        for number, value in enumerate(values, address):
            name = names.get(number, number)
            if name in self._locked:
                return ExcCodes.ILLEGAL_ADDRESS
            self.writes.append((name, value))
            self._values[name] = value
        return None


@contextlib.asynccontextmanager
async def serving(server):
    await server.start()
    try:
        yield server
    finally:
        await server.stop()
