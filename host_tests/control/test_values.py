"""What the API shows of a value, it takes back."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plcmeter import verbs
from plcmeter.codec import axdr
from plcmeter.meter import Meter
from plcmeter_tools import presets
from plcmeter_tools.control import objects, values

MESSAGE = "0-0:96.13.0.255"
SIZES = {0: 0, 3: 1, 5: 4, 6: 4, 13: 1, 15: 1, 16: 2, 17: 1, 18: 2, 20: 8, 21: 8, 22: 1, 23: 4}
SIZES |= {24: 8, 25: 12, 26: 5, 27: 4, 255: 0}


def tagged(tag, contents):
    return bytes((tag, len(contents))) + (
        contents if isinstance(contents, bytes) else b"".join(contents)
    )


SIMPLE = st.one_of(
    *(st.binary(min_size=n, max_size=n).map(bytes((t,)).__add__) for t, n in SIZES.items()),
    st.builds(tagged, st.sampled_from([9, 10, 12]), st.binary(max_size=13)),
    st.builds(tagged, st.sampled_from([9, 10, 12]), st.text(max_size=8).map(str.encode)),
    st.sampled_from([bytes.fromhex(h) for h in ("0403A0", "0403FF", "13110201FF", "177FC00000")]),
)
DATA = st.recursive(
    SIMPLE,
    lambda inner: st.builds(tagged, st.sampled_from([1, 2]), st.lists(inner, max_size=3)),
    max_leaves=6,
)
METER = Meter()


@given(DATA)
@settings(max_examples=200)
def test_any_data_comes_back_byte_for_byte(encoded):
    obj = METER.model.devices[1].find(bytes((0, 0, 96, 13, 0, 255)))
    METER.model.set(MESSAGE, {"encoded": encoded.hex()})
    shown = json.loads(json.dumps(objects.attribute(obj, 2), allow_nan=False))
    METER.model.set(MESSAGE, shown["value"])
    assert obj.read(None, 2) == encoded
    assert shown["text"].isprintable()
    json.dumps(values.cell(encoded, -3), allow_nan=False)


@pytest.mark.parametrize("preset", [None, *presets.names()])
def test_every_attribute_takes_its_own_value(preset):
    meter = Meter({"preset": preset} if preset else {})
    tried = 0
    for obj in verbs.objects(meter):
        for number in range(2, obj.attribute_count + 1):
            shown = json.loads(json.dumps(objects.attribute(obj, number)))
            if "value" not in shown:
                continue
            try:
                meter.model.set(obj.logical_name.hex(), shown["value"], number, obj.device.sap)
            except ValueError as error:  # The class may refuse, but never for the value's form.
                assert not str(error).startswith("expected")
                continue
            assert objects.attribute(obj, number) == shown
            tried += 1
    assert tried > 30


@pytest.mark.parametrize(
    "shape, encoded, value",
    [
        (axdr.ANY, "15FFFFFFFFFFFFFFFF", "18446744073709551615"),
        (axdr.ANY, "173DCCCCCD", 0.1),
        (axdr.ANY, "09024869", {"text": "Hi"}),
        (axdr.ANY, "09021B5B", "1B5B"),
        (axdr.ANY, "0102 1101 0A0141", {"array": [{"unsigned": 1}, {"visible-string": "A"}]}),
        (axdr.TIME, "0904 07000000", "07:00:00"),
        (axdr.DATE_TIME, "090C FFFF0101FF 06000000 8000FF", "*-01-01 06:00:00"),
        ((axdr.OBIS, axdr.ANY), "0202 09060100010800FF 1105", ["1-0:1.8.0.255", {"unsigned": 5}]),
    ],
)
def test_the_plainest_form_is_chosen(shape, encoded, value):
    assert values.to_json(shape, bytes.fromhex(encoded)) == value


@pytest.mark.parametrize(
    "encoded, scaler_unit, scaled, text",
    [
        ("10FFFB", (-3, 33), -0.005, "-0.005 A"),
        ("120007", (3, 30), 7000, "7000 Wh"),
        ("1103", (0, 255), 3, "3"),
        ("1103", (0, 200), 3, "3 unit 200"),
    ],
)
def test_scaling_is_exact(encoded, scaler_unit, scaled, text):
    shown = values.shown(bytes.fromhex(encoded), scaler_unit)
    assert (shown["scaled"], shown["text"]) == (scaled, text)
