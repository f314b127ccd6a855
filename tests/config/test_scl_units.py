"""`import scl` reads units and multipliers however a vendor's tool writes them."""

import random
import re
from pathlib import Path

import pytest

from support.cli import result_of

SAMPLES = Path(__file__).parent / "samples/scl"
# For each data object: its quantity, the unit's symbol, its ordinals in IEC 61850-7-3, and its spellings.
OBJECTS = {
    "Vol": ("voltage", "V", [29], ["V", "v", "Volt", "volts", "VOLTS"]),
    "Amp": ("current", "A", [5], ["A", "Amps", "ampere", "Ampères"]),
    "Watt": ("power", "W", [38, 62], ["W", "Watts", "watt", "WATTS"]),
    "DmdWh": ("energy", "Wh", [72], ["Wh", "WH", "W h", "Watt hours", "watt_hour", "W·h"]),
}
MULTIPLIERS = {-3: ["m", "milli"], 0: ["", "none"], 3: ["k", "K", "Kilo"], 6: ["M", "mega", "MEGA"]}


def enumeration(name, names):
    values = "".join(f'<EnumVal ord="{number}">{text}</EnumVal>' for number, text in names.items())
    return f'<EnumType id="{name}">{values}</EnumType>'


def data_object(name, unit, multiplier, units=None, multipliers=None, in_type=False):
    """Its instance and its types. The values stand in the instance, or else in the type."""
    values = {"SIUnit": f"<Val>{unit}</Val>", "multiplier": f"<Val>\n {multiplier} </Val>"}
    instance = "".join(f'<DAI name="{key}">{value}</DAI>' for key, value in values.items())
    members = "".join(
        f'<BDA name="{key}" bType="Enum" type="{name}{key}">{value if in_type else ""}</BDA>'
        for key, value in values.items()
    )
    types = (
        f'<DOType id="{name}"><DA name="mag" type="Av"/><DA name="q"/><DA name="t"/>'
        f'<DA name="units" type="{name}"/></DOType><DAType id="{name}">{members}</DAType>'
        f"{enumeration(f'{name}SIUnit', units) if units else ''}"
        f"{enumeration(f'{name}multiplier', multipliers) if multipliers else ''}"
    )
    return "" if in_type else f'<DOI name="{name}"><SDI name="units">{instance}</SDI></DOI>', types


def imported(folder, objects):
    instances, types = map("".join, zip(*objects.values(), strict=True))
    declared = "".join(f'<DO name="{name}" type="{name}"/>' for name in objects)
    (folder / "made.icd").write_text(
        '<SCL><IED name="R"><AccessPoint><Server><LDevice inst="DC">'
        f'<LN lnClass="MMDC" inst="1" lnType="Dc">{instances}</LN></LDevice></Server></AccessPoint></IED>'
        f'<DataTypeTemplates><LNodeType id="Dc">{declared}</LNodeType>{types}'
        '<DAType id="Av"><BDA name="f"/></DAType></DataTypeTemplates></SCL>',
        encoding="utf-8",
    )
    return result_of("import", "scl", folder / "made.icd")


def rows_of(found):
    return {row["quantity"]: (row["unit"], row["scale"]) for row in found["point_rows"]}


@pytest.mark.parametrize("name", ["unit-watts", "enum-ordinals"])
def test_the_samples(name):
    assert rows_of(result_of("import", "scl", SAMPLES / f"{name}.icd"))["power"] == ("W", 1000)


@pytest.mark.parametrize("seed", range(40))
def test_any_way_of_writing_any_quantity(tmp_path, seed):
    chance = random.Random(seed)
    objects, expected = {}, {}
    for name, (quantity, symbol, ordinals, spellings) in OBJECTS.items():
        power = chance.choice(list(MULTIPLIERS))
        unit, multiplier = chance.choice(spellings), chance.choice(MULTIPLIERS[power])
        numbering = chance.choice(("standard", "the file's own", "not declared"))
        numbers = (
            chance.sample(range(7), 2) if numbering == "the file's own" else (chance.choice(ordinals), power)
        )
        declared = (
            ({numbers[0]: unit}, {numbers[1]: multiplier}) if numbering != "not declared" else (None, None)
        )
        objects[name] = data_object(
            name,
            unit=chance.choice((unit, numbers[0])),
            multiplier=chance.choice((multiplier, numbers[1])),
            units=declared[0],
            multipliers=declared[1],
            in_type=chance.random() < 0.5,
        )
        expected[quantity] = (symbol, 10.0**power)
    assert rows_of(imported(tmp_path, objects)) == expected


@pytest.mark.parametrize(
    ("written", "scale"),
    [
        ({"unit": "kW", "multiplier": ""}, 1000),
        ({"unit": "Megawatts", "multiplier": "0"}, 1_000_000),
        ({"unit": "W", "multiplier": "zeroNoValue", "multipliers": {0: "zeroNoValue", 3: "Kilo"}}, 1),
        ({"unit": "Vatios", "multiplier": "+3", "units": {29: "V", 38: "Vatios"}}, 1000),
        ({"unit": "none", "multiplier": "k"}, 1000),
    ],
)
def test_rarer_spellings(tmp_path, written, scale):
    assert rows_of(imported(tmp_path, {"Watt": data_object("Watt", **written)})) == {"power": ("W", scale)}


@pytest.mark.parametrize(
    ("written", "warning"),
    [
        ({"unit": "kW", "multiplier": "k"}, "its multiplier 'k × k' is unreadable"),
        ({"unit": "W", "multiplier": "4"}, "its multiplier '4' is unreadable"),
        ({"unit": "W", "multiplier": "3", "multipliers": {1: "k", 3: "lots"}}, "its multiplier 'lots'"),
        ({"unit": "38", "multiplier": "", "units": {38: "Hz"}}, "'Hz' is no unit of power"),
        ({"unit": "61", "multiplier": ""}, "'61' is no unit of power"),
        ({"unit": "VA", "multiplier": "k"}, "'VA' is no unit of power"),
        ({"unit": "Watt hours", "multiplier": ""}, "'Wh' is no unit of power"),
    ],
)
def test_a_doubtful_unit_is_never_guessed(tmp_path, written, warning):
    found = imported(tmp_path, {"Watt": data_object("Watt", **written)})
    assert found["point_rows"] == []
    assert warning in found["warnings"][0]


@pytest.mark.slow
def test_a_real_station_written_in_ordinals(public_data, tmp_path):
    path = public_data("scl/siemens-station/Sitipe.scd")
    text = path.read_text(encoding="utf-8")
    ordinals = {
        "SIUnit": {"A": 5, "V": 29, "W": 38, "Wh": 72, "Hz": 33},
        "multiplier": {"k": 3, "M": 6, "c": -2},
    }
    for attribute, numbers in ordinals.items():
        for name, number in numbers.items():
            text, count = re.subn(rf'(name="{attribute}"[^>]*>\s*<Val>){name}<', rf"\g<1>{number}<", text)
            assert count
    (tmp_path / "ordinals.scd").write_text(text, encoding="utf-8")
    assert result_of("import", "scl", tmp_path / "ordinals.scd") == result_of("import", "scl", path)
