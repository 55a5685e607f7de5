"""The VDE in a whole meter: its settings, the links, the decoder and the real MicroPython."""

import json
import re
import struct
from pathlib import Path

import pytest

from legacy.vde_rig import (
    BOX,
    CAPTURE,
    CAPTURED,
    DATA_SET,
    DENIED,
    DEVICE_NAME,
    ENERGY,
    LIST,
    MESSAGE,
    NOT_AUTHORISED,
    PROFILE,
    PUBLIC,
    REPORT,
    SCRIPTS,
    TIME,
    ZONE,
    Rig,
    long,
    message,
    refused,
    text,
)
from plcmeter.config import ConfigError, legacy_vde, load
from plcmeter.environment import Environment
from plcmeter.link.wrapper import Wrapper
from plcmeter.meter import Meter
from plcmeter.trace import Trace
from plcmeter_tools.concentrator import ConnectionlessLink, ConversationError, HdlcLink
from plcmeter_tools.concentrator.vde import (
    Component,
    Detailed,
    Index,
    IndexRange,
    VdeClient,
    data_set_image,
    parse_report,
)
from plcmeter_tools.explain import explain
from plcmeter_tools.network.feeder import Feeder
from support.command import plcmeter
from support.real_micropython import run_micropython

OPEN = {"vaas": [{"name": 0x17, "role": "manager", "anonymous": True}]}
PAGE = Path(__file__).parents[2] / "docs" / "legacy-vde.md"


class WrapperLink:
    """Bare PDUs in the IP wrapper. It keeps each message and what came back."""

    def __init__(self, meter, client=0x41):
        self.wrapper, self.client, self.heard = Wrapper(meter.env.trace, meter.server), client, []

    def request(self, pdu):
        sent = struct.pack(">4H", 1, self.client, 1, len(pdu)) + pdu
        reply = self.wrapper.receive(sent)
        self.heard.append((sent.hex(), (reply or b"").hex()))
        return reply and reply[8:]

    send = request

    def fetch(self):
        report = self.wrapper.output()
        self.heard.append(("", (report or b"").hex()))
        return report and report[8:]


def every_service(client):
    """As a manager. The caller fetches the report that is left waiting, and aborts."""
    client.initiate()
    assert client.get_status(True)["vendor_name"] == "plcmeter"
    assert client.get_name_list(object_class="task-invocation") == [CAPTURE, REPORT]
    assert client.get_variable_attribute(PROFILE)["type"][0] == 255
    assert client.change_scope(True, [MESSAGE]) == [None]
    values = {BOX: message(b"m"), Detailed(SCRIPTS, Index(3, Component(0))): b"\x12\0\x09"}
    assert client.write(values) == [None, None]
    client.unconfirmed_write({MESSAGE: text(b"u")})
    rows = Detailed(PROFILE, IndexRange(250, 3, Component(1)))
    found = client.read(MESSAGE, BOX, rows, LIST)
    assert found[:2] == [b"u", (b"m", 1, 256)] and len(found[2]) == 3 and len(found) == 7
    client.start(REPORT)
    time = bytes.fromhex("090C07EA0301FF000000FF8000FF")
    image = data_set_image({TIME: time, ZONE: long(-60), MESSAGE: text(b"x" * 127), 9: [ZONE]})
    assert client.load(DATA_SET, image, "all") == "ready"
    assert client.upload(DATA_SET)[17:] == image[17:]
    assert client.get_data_set_attribute(DATA_SET)["content"] == "all"
    client.make_usable(REPORT)
    client.start(CAPTURE, b"\0\x3c")
    client.stop(CAPTURE)
    client.resume(CAPTURE)
    assert client.get_ti_attribute(CAPTURE)["state"] == "running"
    with refused("task: ti-running"):
        client.start(CAPTURE)


def conversation(settings):
    link = WrapperLink(Meter(settings))
    client = VdeClient(link)
    every_service(client)
    assert client.fetch_report().values == {ZONE: 0, MESSAGE: b"u"}
    assert len(client.get_name_list()) > 150
    client.abort()
    return link.heard


def test_by_default_a_bare_client_is_public_and_can_change_nothing():
    records = []
    meter = Meter({"legacy": {"vde": {}}}, Environment(Trace(records.append)))
    client = VdeClient(WrapperLink(meter))
    with refused("initiate: refused-by-the-vde-handler"):
        client.initiate(dedicated_key=b"\xab\xcd\xef")
    assert client.initiate().vaa_name == PUBLIC
    assert client.read(DEVICE_NAME, ENERGY, BOX) == [b"MMM0000012345678", DENIED, DENIED]
    assert client.write({ZONE: long(60)}) == client.change_scope(True, [TIME]) == [DENIED]
    assert client.change_scope(True) == [DENIED]
    for service, name in (client.start, CAPTURE), (client.upload, DATA_SET):
        with refused(NOT_AUTHORISED):
            service(name)
    shown = [record.get("data", "") for record in records if record["layer"] == "vde"]
    assert "0009000000" in shown and "ABCDEF" not in str(records)


def test_an_address_chooses_a_vaa_but_proves_nothing():
    vaas = [
        {"name": 0x07},
        {"name": 0x0F, "role": "reader", "client": 0x42, "anonymous": True},
        {"name": 0x17, "role": "manager", "client": 0x43},
    ]
    meter = Meter({"legacy": {"vde": {"clients": [0x41, 0x42, 0x43], "vaas": vaas}}})
    first, second, third = (VdeClient(WrapperLink(meter, sap)) for sap in (0x41, 0x42, 0x43))
    assert (first.initiate().vaa_name, second.initiate().vaa_name) == (0x07, 0x0F)
    with refused("initiate: refused-by-the-vde-handler"):
        third.initiate()


def test_events_still_reach_dlms_cosem_clients():
    settings = {
        "associations": [{"client": 16, "role": "reader", "events": True}],
        "legacy": {"vde": {"vaas": [{"name": 7, "role": "reader", "events": True}]}},
    }
    meter = Meter(settings)
    meter.model.set("0-0:96.3.10.255", False)
    assert meter.server.accounts[0].queued == len(meter.legacy["vde"].vde.vaas[7].reports) == 1


def _feeder(fidelity="subframe"):
    config = {"mac": {"address": 1}, "legacy": {"vde": OPEN}}
    return Feeder({"meters": [{"config": config}]}, fidelity=fidelity).concentrators["A"]


def test_every_service_on_the_power_line():
    client = VdeClient(ConnectionlessLink(_feeder(), 1, 0x41))
    every_service(client)
    assert client.fetch_report().values == {ZONE: 0, MESSAGE: b"u"}
    client.abort()
    with refused("vde-state-error: no-dlms-context"):
        client.get_status()


def test_the_end_of_an_hdlc_connection_ends_the_context():
    link = HdlcLink(_feeder(), 1, 0x41)
    client = VdeClient(link)
    link.connect()
    client.initiate()
    client.change_scope(True, [TIME])
    assert TIME in client.get_name_list()
    link.disconnect()
    link.connect()
    with refused("vde-state-error: no-dlms-context"):
        client.get_status()
    client.initiate()
    assert client.get_variable_attribute(TIME)["scope"] == "vde-specific"


REPLAY = """
import gc, json, micropython, sys
free = bytearray(2 * 16 * 1024)
settings, heard = json.load(open(sys.argv[1]))
from plcmeter.link.wrapper import Wrapper
from plcmeter.meter import Meter
meter = Meter(settings)
wrapper = Wrapper(meter.env.trace, meter.server)
# A board does not compile. Then leave 16 KB of a Pico's heap, as objects are twice as large here.
from plcmeter.cosem import clock_setting, dates, notation
from plcmeter.legacy.vde import attributes, detailed, loading
gc.collect()
ballast = None
try:
    while True:
        ballast = (ballast,)
except MemoryError:
    free = None
gc.collect()
assert gc.mem_free() < 2 * 17 * 1024
for sent, expected in heard[:-1]:
    reply = wrapper.receive(bytes.fromhex(sent)) if sent else wrapper.output()
    assert (reply or b"").hex() == expected, (sent, reply, expected)
def idle(env, model):
    micropython.heap_lock()
    for now in range(1, 60):
        env.now = now
        model.poll()
        wrapper.output()
    micropython.heap_unlock()
idle(meter.env, meter.model)
rows = meter.model.get("1-0:99.2.0.255", 7)
meter.poll(60)
print(meter.model.get("1-0:99.2.0.255", 7) - rows)
print(*sorted([name for name in sys.modules if name.startswith("plcmeter.legacy.vde")]))
"""


def test_micropython_holds_the_same_conversation(tmp_path):
    settings = {"legacy": {"vde": OPEN}}
    (tmp_path / "job").write_text(json.dumps([settings, conversation(settings)]))
    captures, imported = run_micropython(REPLAY, tmp_path / "job", heap="800k").splitlines()
    listed = legacy_vde.modules(load(settings)["legacy"]["vde"])
    assert captures == "1" and imported.split() == sorted(listed)


def test_the_decoder_accounts_for_every_byte_and_notices_a_missing_one():
    names = set()
    heard = conversation({"legacy": {"vde": OPEN}})
    for pdu in [bytes.fromhex(m)[8:] for pair in heard for m in pair if m]:
        explanation = explain(pdu, "apdu", profile="vde")
        assert not explanation.problems and b"".join(f.raw for f in explanation.walk()) == pdu
        assert explain(pdu[:-1], "apdu", profile="vde").malformed
        assert explain(pdu + b"\0", "apdu", profile="vde").malformed
        names.add(explanation.fields[0].name)
    assert len(names) == 2 * 19 + 4  # both ways, three that are unconfirmed, and the error


@pytest.mark.parametrize(
    ("pdu", "words"),
    [
        ("080104015E03001C0000860037", ["read, write, unconfirmed-write", "0037 (vaa)"]),
        ("0100000104015E03001084 0086", ["read, stop-resume, detailed-access (1 level)"]),
        ("0501030350 01 00020305 01 010001", ["index-range", "number-of-index", "component"]),
        ("070F 01 01 01 02", ["getTIAttributeResponse", "vaa-specific", "unusable"]),
        ("0E0F0704", ["loadSegment", "not-awaited-segment"]),
        ("4502AABB", ["ded-readRequest", "2 bytes, ciphered"]),
    ],
)
def test_decode(pdu, words):
    result = plcmeter("decode", "--profile", "vde", "--as", "apdu", pdu)
    assert result.status == 0
    for word in words:
        assert word in " ".join(result.out.split())


@pytest.mark.parametrize("reply", [None, "0C", "0900000003", "090000000000000000", "0E050201"])
def test_the_client_refuses_a_wrong_response(reply):
    link = type("Link", (), {"request": lambda _, pdu: reply and bytes.fromhex(reply)})
    with pytest.raises(ConversationError, match="service 2 got"):
        VdeClient(link()).get_status()
    with pytest.raises(ConversationError, match="no report"):
        parse_report(bytes.fromhex(reply or ""))


def test_variables_are_named_by_number_or_obis_code():
    names = ["0x1C88", "0-0:1.0.0.255/time_zone", "1-0:1.8.0.255", "0-0:96.13.0.255/1", 0xE038]
    client = Rig(lists=[{"name": LIST, "variables": names}]).client()
    assert client.get_variable_attribute(LIST)["variables"] == [TIME, ZONE, ENERGY, 0x110, 0xE038]


def _objects(**settings):
    return [entry[1:] for entry in load(settings)["logical_devices"][0]["objects"]]


def test_the_default_task_brings_its_profile_and_moves_no_other_object():
    *others, added, serial, firmware = _objects(legacy={"vde": {}})
    assert _objects() == _objects(legacy={"vde": {"tasks": []}})
    assert others == _objects()[:-2]
    assert [serial[0], firmware[0]] == [entry[0] for entry in _objects()[-2:]]
    assert added[:2] == [bytes((1, 0, 99, 2, 0, 255)), 0x698]


def test_the_default_task_captures_a_profile_of_the_users():
    own = {"class": "profile_generic", "obis": CAPTURED}
    rig = Rig(objects=[own | {"capture_objects": [(8, "0-0:1.0.0.255", 3, 0)]}])
    rig.client().start(CAPTURE)
    assert rig.get(CAPTURED) == [(0,)]


def test_seldom_used_services_are_imported_at_their_first_use():
    source = """
import sys
from plcmeter.meter import Meter
context = Meter({"legacy": {"vde": {}}}).legacy["vde"].vde.open(7)
for pdu in sys.argv[1:]:
    before = set(sys.modules)
    reply = context.receive(bytes.fromhex(pdu))
    print(reply[0], *sorted([name.split(".")[-1] for name in set(sys.modules) - before]))
"""
    pdus = "01000000015E0300FFFF0200", "0501020108", "050103010801010000", "040108", "00070004"
    printed = run_micropython(source, *pdus, heap="800k").splitlines()
    assert printed == ["8", "12", "12 detailed", "11 attributes", "7 loading"]


def test_the_defaults_suit_a_device_with_no_objects():
    meter = Meter({"logical_devices": [{}], "llc": [], "legacy": {"vde": OPEN}})
    client = VdeClient(WrapperLink(meter))
    client.initiate()
    assert client.get_name_list()[:4] == [BOX, DATA_SET, REPORT, 0x17]
    assert client.get_data_set_attribute(DATA_SET)["state"] == "empty"


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ([], "vde: expected an object"),
        ({"sap": 2}, "sap: there is no logical device 2"),
        ({"clients": [16]}, "taken by an association"),
        ({"vaas": []}, "vaas: expected at least one"),
        ({"vaas": [{"name": 8}]}, "vaas[0].name: expected a multiple of 8, plus 7"),
        ({"vaas": [{"name": 7}, {"name": 7}]}, "vaas[1].name: an earlier entry"),
        ({"vaas": [{"name": n, "client": 9} for n in (7, 15)]}, "vaas[1].client: an earlier"),
        ({"model": "é"}, "model: expected at most 64 characters of printable ASCII"),
        ({"serial_number": ""}, "serial_number: expected 1 to 64"),
        ({"lists": [{"name": 1, "variables": []}]}, "variables: expected at least one"),
        ({"lists": [{"name": 1, "variables": [8]}]}, "variables[0]: expected an attribute"),
        ({"lists": [{"name": 1, "variables": ["1.2"]}]}, "expected an OBIS code"),
        ({"boxes": [{"name": 2, "size": 1, "messages": ["0102"]}]}, "messages: they are longer"),
        ({"tasks": [{"name": 3}]}, "tasks[0]: expected either invoke or report"),
        ({"tasks": [{"name": 3, "invoke": "0-0:1.0.0.255"}]}, "invoke: expected a method"),
        ({"tasks": [{"name": 3, "invoke": "1-0:99.1.0.255/capture"}]}, "expected a method"),
        ({"tasks": [{"name": 3, "report": "data_set"}], "data_set": None}, "there is no data set"),
    ],
)
def test_mistakes_in_the_settings(settings, error):
    with pytest.raises(ConfigError, match=re.escape(error)):
        load({"legacy": {"vde": settings}})


def test_the_examples_of_the_page():
    program, settings = re.findall(r"```(?:json|python)\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert Meter(json.loads(settings)).legacy["vde"].vde.tasks
    exec(program, {})
