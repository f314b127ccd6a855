"""An IED by open61850, a cable to pull, and what the IEC 61850 adapter says of its reports."""

import contextlib
from datetime import UTC, datetime
from pathlib import Path

from open61850.data import BitStringData
from open61850.server import IedModel, MmsServer

from metropace.config.links import LOOPBACK
from metropace.studies.bench.waiting import until
from support.links import Relay
from support.substations import TIME_S

SCL = Path(__file__).parents[1] / "adapters" / "rectifier.icd"


class ForeignIed(MmsServer):
    """Serves the points of `iec61850_link`, and notes the name of everything that a client writes."""

    def __init__(self, scl=SCL, **options):
        super().__init__(IedModel.from_scl(scl), host=LOOPBACK, port=0, **options)
        self.written = []
        self.write_hooks.append(lambda _client, name, _value: self.written.append(name.item))

    def measure(self, time_s=TIME_S, closed=True, voltage=1500.5):
        values = {
            ("MMDC1.Vol", "mag.f", "MX"): voltage,
            ("MMDC1.Amp", "mag.f", "MX"): -250.0,
            ("MMDC1.Watt", "mag.f", "MX"): 375.0,
            ("MMTR1.DmdWh", "actVal", "ST"): 100_000,
            ("XCBR1.Pos", "stVal", "ST"): BitStringData(b"\x80" if closed else b"\x40", 6),
        }
        with self.model.batch():
            for (name, attribute, constraint), value in values.items():
                self.model.set(f"SS1LD0/{name}.t[{constraint}]", datetime.fromtimestamp(time_s, UTC))
                self.model.set(f"SS1LD0/{name}.{attribute}[{constraint}]", value)


@contextlib.contextmanager
def foreign_ied(scl=SCL, **options):
    with ForeignIed(scl, **options) as ied:
        ied.measure()
        ied.start()
        yield ied


class Cable(Relay):
    """While it is out, every connection is dropped."""

    plugged = True

    @contextlib.asynccontextmanager
    async def pulled(self, feed):
        self.plugged = False
        for connection in self._connections:
            connection.cancel()
        await until(lambda: not feed.status.connected)
        yield
        self.plugged = True

    def _accept(self, from_client, to_client):
        if self.plugged:
            super()._accept(from_client, to_client)
        else:
            to_client.close()


def logged(caplog, message):
    return [record for record in caplog.records if record.msg == message]


def moves(caplog):
    records = [record for record in logged(caplog, "breaker moved") if record.quality == "good"]
    return [(record.position, record.source_time_s - TIME_S) for record in records]


def record_values(feed):
    """A set that gains every value that the feed holds from now on, however briefly."""
    values, put = set(), feed.put

    def put_and_record(quantity, *sample):
        put(quantity, *sample)
        values.add((quantity, feed.readings()[quantity].value))

    feed.put = put_and_record
    return values
