import subprocess
import sys
from uuid import UUID

import pytest

from metropace.config.addresses import iec61850, modbus, opcua

GUID = "09087e75-8e5e-499b-954f-f2a9603db28a"


@pytest.mark.parametrize(
    ("parse", "text", "parts"),
    [
        (modbus.parse_address, "input:0", ("input", 0)),
        (modbus.parse_address, "holding:65535", ("holding", 65535)),
        (modbus.parse_address, "coil:7", ("coil", 7)),
        (modbus.parse_address, "discrete:12", ("discrete", 12)),
        (iec61850.parse_address, "SS1LD0/MMDC1.Vol", ("SS1LD0", "MMDC1", ("Vol",))),
        (iec61850.parse_address, "SS1LD0/MMXU1.PhV.phsA", ("SS1LD0", "MMXU1", ("PhV", "phsA"))),
        (iec61850.parse_report, "SS1LD0/LLN0.RP.urcb01", ("SS1LD0", "LLN0", False, "urcb01")),
        (iec61850.parse_report, "SS1LD0/LLN0.BR.brcb01", ("SS1LD0", "LLN0", True, "brcb01")),
        (opcua.parse_address, "nsu=urn:metro:ss;s=Paulista.Voltage", ("urn:metro:ss", "Paulista.Voltage")),
        (opcua.parse_address, "nsu=urn:a%3Bb;s=x;i=1", ("urn:a;b", "x;i=1")),
        (opcua.parse_address, "ns=2;i=5", (2, 5)),
        (opcua.parse_address, "i=2258", (0, 2258)),
        (opcua.parse_address, f"ns=1;g={GUID}", (1, UUID(GUID))),
        (opcua.parse_address, "ns=1;b=AQI=", (1, b"\x01\x02")),
    ],
)
def test_an_address_is_split_into_its_parts(parse, text, parts):
    assert parse(text) == parts


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (modbus.parse_address, "30001", "write TABLE:NUMBER"),
        (modbus.parse_address, "register:1", "use one of coil, discrete, holding, input"),
        (modbus.parse_address, "input:-1", "from 0 to 65535"),
        (modbus.parse_address, "input:65536", "from 0 to 65535"),
        (modbus.parse_address, "input:", "from 0 to 65535"),
        (iec61850.parse_address, "MMDC1.Vol", "not an IEC 61850 data object"),
        (iec61850.parse_address, "SS1LD0/MMDC1", "not an IEC 61850 data object"),
        (iec61850.parse_address, "SS1LD0/MMDC1$MX$Vol", "not an IEC 61850 data object"),
        (iec61850.parse_address, "SS1LD0/MMDC1.Vol.mag.f", "names the attribute mag"),
        (iec61850.parse_address, "S" * 65 + "/MMDC1.Vol", "too long"),
        (iec61850.parse_report, "SS1LD0/LLN0.urcb01", r"needs \.RP\.NAME"),
        (iec61850.parse_report, "", "not an IEC 61850 report control block"),
        (opcua.parse_address, "Paulista.Voltage", "not an OPC UA node"),
        (opcua.parse_address, "nsu=;s=Voltage", "empty namespace URI"),
        (opcua.parse_address, "ns=two;i=5", "namespace index 'two'"),
        (opcua.parse_address, "ns=2;i=4294967296", "from 0 to 4294967295"),
        (opcua.parse_address, "ns=2;s=", "empty identifier"),
        (opcua.parse_address, "ns=2;g=12", "not a GUID"),
        (opcua.parse_address, "ns=2;b=!", "not base64"),
    ],
)
def test_a_wrong_address_is_refused_with_its_cause(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


def test_parsing_loads_no_protocol_library():
    program = (
        "import sys; from metropace.config.addresses import iec61850, modbus, opcua; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-P", "-c", program], text=True).split()
    assert not {"asyncua", "pymodbus", "pyiec61850"} & set(loaded)
