import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydlms.cosem.data import decode_data

from plcmeter.codec import axdr
from plcmeter.trace import Drop
from support.real_micropython import run_micropython

SIMPLE = [
    ("00", None),
    ("0301", True),
    ("040AA5C0", "1010010111"),
    ("0580000000", -(2**31)),
    ("06FFFFFFFF", 2**32 - 1),
    ("0902007E", b"\0\x7e"),
    ("0A024142", "AB"),
    ("0C02C3A9", "é"),
    ("0D12", 0x12),
    ("0F80", -128),
    ("10FFFE", -2),
    ("11FF", 255),
    ("12FFFE", 65534),
    ("14FFFFFFFFFFFFFFFE", -2),
    ("15FFFFFFFFFFFFFFFE", 2**64 - 2),
    ("161E", 30),
    ("173FC00000", 1.5),
    ("18C004000000000000", -2.5),
    ("19" + "01" * 12, b"\1" * 12),
    ("1A" + "01" * 5, b"\1" * 5),
    ("1B" + "01" * 4, b"\1" * 4),
    ("FF", None),
]
NESTED = [
    ("0100", []),
    ("0102020211010900020211020A0141", [(1, b""), (2, "A")]),
    ("13120400010002", [1, 2]),
    ("1302021209" + "0700010141000200", [(1, b"A"), (2, b"")]),
    ("130202000100021104" + "01020304", [(None, [1, 2]), (None, [3, 4])]),
]
BAD = ["07", "1C", "0980", "09850000000000", "0184FFFFFFFF", "0101" * 9 + "00", "130701" + "00"]
BAD += ["13120100", "13000100", "13" + "01FFFF" * 7 + "000100", "13" + "0201" * 9 + "110100"]


@pytest.mark.parametrize("text, value", SIMPLE + NESTED)
def test_every_type(text, value):
    encoded = bytes.fromhex(text)
    assert axdr.decode(encoded) == value
    reader = axdr.Reader(memoryview(encoded + b"\xaa"))
    assert (reader.data(), reader.rest()) == (encoded, b"\xaa")
    assert decode_data(encoded)[1] == len(encoded)
    for size in range(len(encoded)):
        with pytest.raises(Drop, match="cut short"):
            axdr.Reader(encoded[:size]).data()
    with pytest.raises(Drop, match="1 bytes left over"):
        axdr.decode(encoded + b"\0")


@pytest.mark.parametrize("text, value", SIMPLE)
def test_encoding(text, value):
    assert axdr.encode(int(text[:2], 16), value).hex().upper() == text


@pytest.mark.parametrize("text", BAD)
def test_malformed_data(text):
    with pytest.raises(Drop):
        axdr.Reader(bytes.fromhex(text)).data()


@pytest.mark.parametrize(
    "count, text", [(127, "7f"), (128, "8180"), (256, "820100"), (65536, "8400010000")]
)
def test_lengths(count, text):
    assert axdr.length(count).hex() == text
    assert axdr.Reader(bytes.fromhex(text)).length() == count


def test_shapes():
    shape = [(axdr.OBIS, axdr.ANY)]
    value = [(b"abcdef", b"\x11\x05")]
    assert axdr.decode(axdr.encode(shape, value), shape) == value
    for other in [(axdr.DATE_TIME, axdr.ANY)], [(axdr.OBIS,)], [(axdr.OBIS, axdr.I8)], axdr.U8:
        with pytest.raises(Drop):
            axdr.decode(axdr.encode(shape, value), other)


@given(st.lists(st.sampled_from([0, 1, 2, 3, 4, 9, 12, 17, 19, 25, 0x81, 0x84, 255])).map(bytes))
def test_checking_and_decoding_agree_on_any_bytes(raw):
    checked = None
    with contextlib.suppress(Drop):
        checked = axdr.Reader(raw).data()
    if checked is None:
        with pytest.raises(Drop):
            axdr.decode(raw)
    else:
        assert raw.startswith(checked)
        axdr.decode(checked)


def test_on_micropython():
    source = f"""
from plcmeter.dlms import axdr
from plcmeter.trace import Drop
good = [axdr.decode(bytes.fromhex(text)) == value for text, value in {SIMPLE + NESTED!r}]
good += [axdr.encode(int(t[:2], 16), value) == bytes.fromhex(t) for t, value in {SIMPLE!r}]
for text in {BAD!r}:
    try:
        axdr.Reader(bytes.fromhex(text)).data()
    except Drop:
        good.append(True)
print(sum(good))
"""
    assert int(run_micropython(source)) == 2 * len(SIMPLE) + len(NESTED) + len(BAD)
