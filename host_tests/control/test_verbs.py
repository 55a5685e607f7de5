"""Each order, given over HTTP and seen by an outside DLMS client."""

import socket
import threading

import pytest

from clients import outside as o
from control.rig import ENERGY, MESSAGE, PROFILE, controlled, with_objects
from plcmeter.faults.names import MODULES
from ports.served import GET_NAME, NAME_REPLY, PATIENCE, Peer, wrap

LOG, VOLTAGE = "0.0.99.98.0.255", "1-0:32.7.0.255"


@pytest.fixture(scope="module")
def shared():
    with controlled() as api:
        yield api


@pytest.fixture
def api(shared):
    shared("PUT", "trace", {"on": False})
    shared("POST", "reset")
    return shared


def reader(api):
    return o.DlmsCosem("tcp", api.served.port, o.LEVELS["lls"]).session()


def test_a_value_is_set_raw_and_shown_scaled(api):
    shown = api.set(VOLTAGE, 2475, "value")
    assert [shown[k] for k in ("value", "scaled", "unit", "text")] == [2475, 247.5, "V", "247.5 V"]
    (listed,) = [each for each in api.get("objects")["objects"] if each["obis"] == VOLTAGE]
    assert (listed["name"], listed["class"], listed["scaled"]) == ("voltage L1", "Register", 247.5)
    with reader(api) as peer:
        assert peer.read(3, "1.0.32.7.0.255", 2) == 2475


def test_a_profile_has_the_rows_that_a_client_reads(api):
    table = api.get(f"objects/{PROFILE}/rows?last=3")
    with reader(api) as peer:
        rows = peer.read(7, o.PROFILE, 2)
    assert table["entries"] == len(rows) == api.get(f"objects/{PROFILE}/2")["entries"]
    assert [row[1:] for row in table["rows"]] == [row[1:] for row in rows[-3:]]
    assert [row[0][11:] for row in table["rows"]] == ["23:30:00", "23:45:00", "00:00:00"]
    assert [(c["time"], c["unit"]) for c in table["columns"]] == [(True, None)] + [
        (False, "Wh")
    ] * 3


def test_null_times_are_filled_in_and_cells_are_scaled():
    columns = [[8, "0-0:1.0.0.255", 2, 0], [3, VOLTAGE, 2, 0]]
    profile = {"class": "load_profile", "obis": "1-0:99.2.0.255", "capture_objects": columns}
    with controlled(with_objects(profile | {"null_times": True})) as api:
        rows = api.get("objects/1-0:99.2.0.255/rows?last=3")["rows"]
    assert [row[0][11:] for row in rows] == ["23:30:00", "23:45:00", "00:00:00"]
    assert all(200 < row[1] < 260 for row in rows)


def test_recorded_objects_may_hold_anything():
    def recorded(class_id, e, *attributes):
        values = {str(i): value for i, value in enumerate(attributes, 2)}
        return {"class": "recorded", "class_id": class_id, "obis": f"1-0:9.9.{e}.255"} | {
            "attributes": values
        }

    def column(class_id, attribute):
        numbers = {"long-unsigned": class_id}, {"integer": attribute}, {"long-unsigned": 0}
        return {"structure": [numbers[0], {"octet-string": "000014000000"}, *numbers[1:]]}

    row = {"structure": [5, {"text": "password"}]}
    found = [
        recorded(7, 0, [row], [column(1, 2), column(19, 7)]),
        recorded(7, 1, [1, 2], [column(1, 2)]),
        recorded(7, 2, "text"),
        recorded(3, 3, 5, "no scaler"),
        recorded(3, 4, 5, [{"long64": 2**62}, 30]),
        recorded(5, 5),
        recorded(8, 6, 1.5),
        recorded(40, 7, None),
        recorded(9999, 8, {"encoded": "13110201FF"}),
    ]
    with controlled({"logical_devices": [{"objects": found}]}) as api:
        for each in api.get("objects")["objects"]:
            assert api.get(f"objects/{each['obis']}")["text"] == each["text"]
        assert api.get("objects/1-0:9.9.0.255/rows")["rows"] == [[5, None]]
        for path in "objects/1-0:9.9.1.255/rows", "objects/1-0:9.9.2.255/rows", "clock":
            api("GET", path, status=400)
        api("POST", "push", status=400)
        assert api.ctl("status").status == 0 and api.get("")["time"] is None


@pytest.mark.parametrize("code, entered", [("tamper", 40), (200, 200), ("0x10", 16)])
def test_an_event_is_logged(api, code, entered):
    api("POST", "event", {"code": code})
    with reader(api) as peer:
        assert peer.read(7, LOG, 2)[-1][1] == entered
    assert api.get("events")["happenings"]["magnet"] == [42, 43]


def test_a_push_reaches_its_destination(api):
    with socket.create_server(("127.0.0.1", 0)) as head_end:
        head_end.settimeout(PATIENCE)
        where = {"text": f"127.0.0.1:{head_end.getsockname()[1]}"}
        api.set("0-0:25.9.0.255", [0, where, 0], 3)
        assert api("POST", "push") == {"obis": "0-0:25.9.0.255"}
        with head_end.accept()[0] as stream:
            stream.settimeout(PATIENCE)
            message = stream.recv(999)
    assert message[8] == 0x0F and b"MMM0000012345678" in message


def test_the_clock_is_set_and_moved_and_time_passes(api):
    assert api("POST", "clock", {"time": "2027-03-01 12:00"}) == {"time": "2027-03-01 12:00:00"}
    assert api("POST", "clock", {"advance": -86400}) == {"time": "2027-02-28 12:00:00"}
    before = api.get(f"objects/{ENERGY}/2")["value"]
    assert api("POST", "wait", {"seconds": 3600}) == api.get("clock")
    assert api.get(f"objects/{ENERGY}/2")["value"] > before
    assert api.get(f"objects/{PROFILE}/rows?last=1")["rows"][0][0] == "2027-02-28 13:00:00"
    with reader(api) as peer:
        assert peer.read(8, o.CLOCK, 2)[:8] == bytes((7, 0xEB, 2, 28, 7, 13, 0, 0))


def test_a_fault_is_added_counted_and_cleared(api):
    with Peer(api.served.port) as peer:
        peer.associate()
        api("POST", "faults", {"fault": "dlms.error", "nth": "2", "result": 2})
        api("POST", "faults", {"quirk": "bare_refusal"})
        assert [peer.ask(GET_NAME)[3:5].hex() for _ in range(3)] == ["0009", "0102", "0009"]
        first, _ = api.get("faults")["faults"]
        assert (first["seen"], first["fired"], api.get("")["faults"]) == (3, 1, 2)
        assert len(api("DELETE", "faults/dlms.error")["faults"]) == 1
        assert api("DELETE", "faults") == {"faults": []}


def test_the_catalogue_says_what_the_meter_would_take(api):
    found = api.get("faults/available")
    problems = {each["name"]: each["problem"] for each in found["faults"] + found["quirks"]}
    assert set(problems) == set(" ".join(MODULES.values()).split())
    assert problems["wrapper.drop"] is None and "HDLC port" in problems["hdlc.drop"]
    for name, problem in problems.items():
        api("POST", "faults", {"fault" if "." in name else "quirk": name}, 400 if problem else 200)
        api("DELETE", "faults")
    (delay,) = [each for each in api.get("/api/faults")["faults"] if each["name"] == "dlms.delay"]
    assert delay["keys"] == {"chance": None, "nth": None, "seed": None, "object": None, "ms": 1000}


def test_associations_are_counted_until_they_end(api):
    def counts():
        return {each["client"]: each["open"] for each in api.get("associations")["associations"]}

    with reader(api), Peer(api.served.port) as one, Peer(api.served.port) as other:
        one.associate(), other.associate()
        assert counts() == {16: 2, 32: 1, 1: 0} and api.get("")["associations"] == 3
        one.socket.shutdown(socket.SHUT_WR)
        assert one.recv() == b"" and counts()[16] == 1
    assert counts()[32] == 0


def test_a_change_waits_for_the_request_under_way(api):
    began, go_on, order = threading.Event(), threading.Event(), []

    def sink(record):
        if "read 0-0:42" in record["text"]:
            began.set()
            go_on.wait(PATIENCE)
        order.append(record["layer"] + " " + record["event"])

    with Peer(api.served.port) as peer:
        peer.associate()
        api.served.meter.env.trace.sink = sink
        peer.send(wrap(GET_NAME))
        assert began.wait(PATIENCE)
        change = threading.Thread(target=api.set, args=["0-0:42.0.0.255", {"text": "new"}])
        change.start()
        change.join(0.2)
        assert change.is_alive()
        go_on.set()
        assert peer.apdu() == NAME_REPLY
        change.join()
        api.served.meter.env.trace.sink = None
        assert peer.ask(GET_NAME).endswith(b"new")
    assert order.index("dlms tx") < order.index("ctl info")


MISTAKES = [
    ("GET", "/api/meters/2", None, 404, "no meter '2'"),
    ("GET", "/api/meter", None, 404, "no such path"),
    ("POST", "objects", None, 405, "method"),
    ("GET", "objects/1.2.3", None, 404, "OBIS code"),
    ("GET", "objects/1-0:9.9.9.255/2", None, 404, "no object"),
    ("GET", f"objects/{ENERGY}/4", None, 404, "from 1 to 3"),
    ("GET", f"objects/{ENERGY}/2?sap=2", None, 404, "no logical device"),
    ("GET", f"objects/{ENERGY}/2?spa=2", None, 400, "'spa'"),
    ("GET", f"objects/{ENERGY}/rows", None, 400, "not a profile"),
    ("GET", f"objects/{PROFILE}/rows?last=10001", None, 400, "1 to 10000"),
    ("PUT", f"objects/{ENERGY}/2", {}, 400, "'value'"),
    ("PUT", f"objects/{ENERGY}/2", {"value": 1, "sap": 1}, 400, "'sap'"),
    ("PUT", f"objects/{ENERGY}/2", {"value": -1}, 400, "whole number"),
    ("PUT", f"objects/{ENERGY}/2", {"value": float("nan")}, 400, "whole number"),
    ("PUT", f"objects/{ENERGY}/2", [1], 400, "braces"),
    ("PUT", f"objects/{ENERGY}/1", {"value": "1.0.1.8.9.255"}, 400, "cannot be changed"),
    ("PUT", f"objects/{MESSAGE}/2", {"value": {"text": "\ud800"}}, 400, "surrogates"),
    ("PUT", f"objects/{MESSAGE}/2", {"value": "00" * 3000}, 400, "too long"),
    ("PUT", f"objects/{PROFILE}/2", {"value": []}, 400, "computed"),
    ("PUT", f"objects/{PROFILE}/3", {"value": [[3, "1.1.1.1.1.1", 2, 0]]}, 400, "there is no"),
    ("POST", "event", {"code": "tampr"}, 400, "tamper"),
    ("POST", "event", {"code": 256}, 400, "0 to 255"),
    ("POST", "event", {"code": [1]}, 400, "0 to 255"),
    ("POST", "alarm", {"descriptor": True}, 400, "0 to 255"),
    ("POST", "push", {"obis": ENERGY}, 400, "no push setup"),
    ("POST", "push", {"obis": 5}, 400, "OBIS code"),
    ("POST", "clock", {"time": "2026-02-30 00:00"}, 400, "no such date"),
    ("POST", "clock", {"time": 5}, 400, "2026-01-31"),
    ("POST", "clock", {"advance": 3 * 10**9}, 400, "2099"),
    ("POST", "clock", {"advance": 1, "time": "2026-02-01 00:00"}, 400, "not both"),
    ("POST", "wait", {"seconds": -1}, 400, "seconds"),
    ("POST", "faults", {}, 400, "a name"),
    ("POST", "faults", {"fault": "dlms.dorp"}, 400, "dlms.drop"),
    ("POST", "faults", {"fault": "dlms.delay", "ms": 0}, 400, "ms"),
    ("POST", "faults", {"fault": "this.Zen"}, 400, "imports no module"),
    ("POST", "faults", {"fault": "json.JSONDecoder"}, 400, "not a subclass"),
    ("DELETE", "faults/dlms.drop", None, 404, "not set"),
    ("PUT", "trace", {"on": "yes"}, 400, "true or false"),
    ("GET", "trace?wait=61", None, 400, "0 to 60"),
    ("POST", "reset", {"counters": 1}, 400, "true or false"),
    ("POST", "/api/decode", {"wire": "C0"}, 400, "not a record"),
]


@pytest.mark.parametrize("method, path, body, status, cause", MISTAKES)
def test_a_mistake_gets_one_sentence_and_changes_nothing(
    shared, method, path, body, status, cause
):
    def state():
        meter = shared.served.meter
        values = [dict(obj.values) for obj in meter.model.devices[1].objects]
        return meter, values, meter.env.now, meter.faults.list(), meter.line.status()

    before = state()
    (sentence,) = shared(method, path, body, status).values()
    assert cause in sentence and "\n" not in sentence
    assert state() == before


def test_the_fixture_has_the_same_verbs(api):
    served = api.served
    served.set(ENERGY, 7)
    served.alarm(3)
    assert served.get(ENERGY) == api.get(f"objects/{ENERGY}/2")["value"] == 7
    assert served.clock(advance=60) == api.get("clock")["time"] == "2026-01-01 00:01:00"
    assert served.meter.line.status()["alarms"] == [3]
    assert served.objects() == api.get("objects")["objects"]
    assert served.associations() == api.get("associations")["associations"]
    assert served.status() == api.get("")
    with Peer(served.port) as peer:
        peer.associate(32)
        served.push()
        served.wait(1)
        assert peer.apdu(32)[0] == 0x0F
    served.reset()
    assert served.get(ENERGY) > 7
    with pytest.raises(ValueError, match="no push setup"):
        served.push(ENERGY)
