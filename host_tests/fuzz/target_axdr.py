"""A-XDR. Checking, decoding and encoding must agree; the first byte picks a shape."""

from dlms.peer import H
from fuzz.typed import Source
from plcmeter.codec import axdr
from plcmeter.codec.axdr import ANY, BITS, BOOLEAN, DATE_TIME, ENUM, I8, OCTETS, U16, U32, VISIBLE
from plcmeter.trace import Drop

WEIGHT = 10
MAX_SIZE = 200
_SHAPES = (
    ANY,
    [U16],
    (OCTETS, U32),
    [(U16, [(ENUM, I8, ANY)])],
    (DATE_TIME, BOOLEAN, BITS, VISIBLE),
)


def seeds():
    found = [bytes([i]) + Source(b"\2" * 60, ()).data(shape) for i, shape in enumerate(_SHAPES)]
    examples = (
        "13 0202 11 0100 02 12 05 0100010002",
        "0101" * 7 + "00",
        "19" + "00" * 12,
        "0C8101E9",
    )
    return found + [b"\0" + H(example) for example in examples]


def _attempt(function, *args):
    try:
        return [function(*args)]
    except Drop:
        return None


def _whole(encoded):
    reader = axdr.Reader(encoded)
    assert encoded.startswith(reader.data())
    reader.end()


def run(data):
    shape, encoded = _SHAPES[data[0] % len(_SHAPES) if data else 0], data[1:]
    valid = _attempt(_whole, encoded)
    assert bool(valid) == bool(_attempt(axdr.decode, encoded))
    shaped = _attempt(axdr.decode, encoded, shape)
    if shaped:
        assert [axdr.decode(axdr.encode(shape, shaped[0]), shape)] == shaped
