"""The objects that are state machines, and the store, each against a model."""

import hashlib
import tempfile

from hypothesis import given, settings
from hypothesis import strategies as st

from cosem.rig import refusal
from plcmeter.codec import axdr
from plcmeter.environment import Environment, MemoryStore
from plcmeter.meter import Meter
from plcmeter.store import FileStore

QUICK = settings(max_examples=40)
OBIS = "0-0:96.0.0.255"
DISCONNECTED, CONNECTED, READY = range(3)


class One:
    """A meter with one object, and the clock that some need."""

    def __init__(self, kind, **values):
        objects = [{"class": kind, "obis": OBIS, **values}]
        objects.append({"class": "clock", "obis": "0-0:1.0.0.255"})
        self.settings = {"llc": [], "logical_devices": [{"objects": objects}]}
        self.store = MemoryStore()
        self.power_cut()

    def power_cut(self):
        self.model = Meter(self.settings, Environment(store=self.store)).model
        self.obj = self.model.devices[1].find(bytes([0, 0, 96, 0, 0, 255]))

    def succeeds(self, method, value=0):
        encoded = axdr.encode(self.obj.METHODS[method - 1][1], value)
        return refusal(self.obj.device.invoke, None, self.obj, method, encoded) is None

    def get(self, attribute):
        return self.model.get(OBIS, attribute)


@QUICK
@given(st.integers(0, 6), st.lists(st.sampled_from(["off", "on", "cut"]), max_size=8))
def test_disconnect_control(mode, events):
    meter, state = One("disconnect_control", control_mode=mode), CONNECTED
    for event in events:
        if event == "off":
            assert meter.succeeds(1) == (mode != 0)
            state = DISCONNECTED if mode else state
        elif event == "on":
            assert meter.succeeds(2)
            if state == DISCONNECTED:
                state = CONNECTED if mode in (2, 4) else READY
        else:
            meter.power_cut()
        assert (meter.get(2), meter.get(3)) == (state == CONNECTED, state)


@QUICK
@given(st.binary(min_size=1, max_size=60), st.lists(st.integers(-2, 4), max_size=14))
def test_an_image_verifies_once_all_its_blocks_have_come(image, events):
    meter, missing = One("image_transfer", image_block_size=16), set(range(-(-len(image) // 16)))
    assert meter.succeeds(1, (b"name", len(image)))
    for event in [*events, *sorted(missing), -1]:
        block = image[16 * event : 16 * event + 16]
        if event == -2:
            meter.power_cut()
        elif event >= 0:
            assert meter.succeeds(2, (event, block)) == bool(block)
            missing.discard(event)
        else:
            assert meter.succeeds(3) == (not missing)
            if not missing:
                break
        assert meter.get(4) == min(missing, default=-(-len(image) // 16))
    assert meter.obj.get(7) == [(len(image), b"name", hashlib.sha256(image).digest())]


@QUICK
@given(st.integers(1, 4), st.lists(st.sampled_from(["capture"] * 4 + ["reset", "cut"])))
def test_a_profile_keeps_its_latest_rows(entries, events):
    columns = [(8, "0-0:1.0.0.255", 3, 0)]
    meter, rows = One("profile_generic", capture_objects=columns, profile_entries=entries), []
    for i, event in enumerate(events):
        if event == "cut":
            meter.power_cut()
        else:
            meter.model.set("0-0:1.0.0.255", i, 3)
            assert meter.succeeds(1 + (event == "capture"))
            rows = [*rows, (i,)][-entries:] if event == "capture" else []
        assert meter.get(2) == rows


_JSON = st.recursive(
    st.booleans() | st.integers() | st.text(max_size=5),
    lambda values: st.lists(values, max_size=2) | st.dictionaries(st.text(max_size=2), values),
    max_leaves=4,
)
_KEYS = st.text('a\t\n"é', max_size=2)


@settings(max_examples=25)
@given(st.lists(st.dictionaries(_KEYS, _JSON, max_size=3), max_size=4))
def test_the_store_gives_back_the_last_value_of_each_key(updates):
    expected = {}
    with tempfile.TemporaryDirectory() as folder:
        for values in updates:
            FileStore(folder).update(values)
            expected.update(values)
            store = FileStore(folder)
            assert {key: store.get(key) for key in expected} == expected
