import math
import struct

import pytest

from metropace.config.coding import Bits, Coding, Undecodable, parse_marks, parse_value_map

POSITIONS = {"open": 0.0, "closed": 1.0}
DOUBLE_POINT = {1: 0.0, 2: 1.0}


@pytest.mark.parametrize(
    ("coding", "raw", "number"),
    [
        (Coding(), -12.5, -12.5),
        (Coding(bits=Bits(3)), 0b1000, 1),
        (Coding(bits=Bits(3)), 0b0111, 0),
        (Coding(bits=Bits(15)), -32768, 1),
        (Coding(bits=Bits(0)), 2**63 + 1, 1),
        (Coding(bits=Bits(3), invert=True), 8.0, 0),
        (Coding(values=DOUBLE_POINT), 1, 0),
        (Coding(bits=Bits(4, 2), values=DOUBLE_POINT), 0b11_10_1111, 1),
        (Coding(values=parse_value_map("Aberto=open / LIGADO=Closed", POSITIONS)), " Ligado", 1),
        (Coding(values=parse_value_map("true=open/false=closed", POSITIONS)), True, 0),
        (Coding(not_available=parse_marks("0x8000")), 32767, 32767),
        (Coding(not_available=parse_marks("65535")), -1, -1),
    ],
)
def test_a_raw_value_is_decoded(coding, raw, number):
    assert coding.decode(raw) == number
    assert coding.decode(coding.encode(number)) == number


@pytest.mark.parametrize(
    ("cell", "raw"),
    [
        ("0x8000", 32768),
        ("0x8000", -32768),
        ("0x8000/0xFFFFFFFF", 4294967295.0),
        ("0xFFFFFFFFFFFFFFFF", 2**64 - 1),
        ("−9999,9", struct.unpack("f", struct.pack("f", -9999.9))[0]),
        ("1e300", 1e300),
        ("none", "None"),
    ],
)
def test_a_mark_means_that_there_is_no_value_whatever_the_bits(cell, raw):
    assert math.isnan(Coding(not_available=parse_marks(cell), bits=Bits(0)).decode(raw))


@pytest.mark.parametrize(
    ("coding", "raw", "cause"),
    [
        (Coding(values=DOUBLE_POINT), 3.0, "3 is not among its values"),
        (Coding(bits=Bits(2)), 1.5, "1.5 is not a whole number"),
        (Coding(bits=Bits(2)), math.inf, "inf is not a whole number"),
        (Coding(), "on", "'on' is not a number"),
    ],
)
def test_a_value_that_the_coding_does_not_cover_is_refused(coding, raw, cause):
    with pytest.raises(Undecodable, match=cause):
        coding.decode(raw)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("open", "is not VALUE=MEANING: write, for example, 1=open/2=closed"),
        ("1=open 2=closed", "is not VALUE=MEANING"),
        ("1=opne", "did you mean 'open'"),
        ("1=open/0x1=closed", "the value 0x1 is given twice"),
    ],
)
def test_a_wrong_value_map_is_refused(cell, cause):
    with pytest.raises(ValueError, match=cause):
        parse_value_map(cell, POSITIONS)
