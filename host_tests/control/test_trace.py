import json
import threading

import pytest

from control.rig import controlled
from plcmeter_tools.control import recorder
from ports.served import GET_NAME, NAME_REPLY, Peer, eventually
from support.command import plcmeter


@pytest.fixture
def api():
    with controlled() as api:
        yield api


def names(fields):
    return [name for field in fields for name in [field["name"], *names(field["children"])]]


def test_it_is_followed_from_a_cursor_and_decoded(api):
    with Peer(api.served.port) as peer:
        peer.associate()
        assert api.served.meter.env.trace.sink is None and api.get("trace")["records"] == []
        asking = threading.Timer(0.1, peer.ask, [GET_NAME])
        asking.start()
        assert api.get("trace?wait=30")["records"][0]["id"] == 1
        asking.join()
    whole = api.get("trace")
    assert api.get("trace?after=2")["records"][:3] == whole["records"][2:5]
    assert api.get("trace?after=999&wait=60")["next"] < 999  # a cursor from another run
    request, reply = [record for record in whole["records"] if record["decodable"]]
    assert (request["wire"], reply["wire"]) == (GET_NAME.hex().upper(), NAME_REPLY.hex().upper())
    (message,) = api("POST", "/api/decode", reply)["messages"]
    assert "get-response" in message["summary"] and "octet-string" in names(message["fields"])
    assert "get-request" in plcmeter("decode", stdin=api.ctl("trace", "show", "--json").out).out
    assert "read 0-0:42.0.0.255/2" in api.ctl("trace", "show").out


def test_it_stops_when_nobody_reads_unless_it_is_on(api, monkeypatch):
    monkeypatch.setattr(recorder, "LEASE", 0)
    for on in False, True:
        api("PUT", "trace", {"on": on})
        api.get("trace")
        with Peer(api.served.port) as peer:
            peer.associate()
        assert bool(api.served.meter.env.trace.sink) == on


def test_a_trace_of_the_users_goes_on_beside_it():
    with controlled(trace=True) as api, Peer(api.served.port) as peer:
        peer.associate()
        for on in True, False, True:
            api("PUT", "trace", {"on": on})
            peer.ask(GET_NAME)
        ours = [each["link"] for each in api.get("trace")["records"] if "wire" in each]
        assert (ours, [each["link"] for each in api.served.trace if "wire" in each]) == (
            [1] * 4,
            [1] * 8,
        )


def test_a_reader_that_has_stopped_holds_up_nobody_and_is_told_of_the_gap(api):
    trace = api.served.meter.env.trace
    with Peer(api.port, buffer=1024) as slow, Peer(api.served.port) as peer:
        slow.send(b"GET /api/meters/1/trace?follow=1 HTTP/1.0\r\nHost: localhost\r\n\r\n")
        assert eventually(lambda: trace.sink)
        peer.associate()
        for _ in range(40):
            for _ in range(100):
                trace.log("test", "info", bytes(2000), "filler")
            assert peer.ask(GET_NAME) == NAME_REPLY and api.get("")
        late = api.get("trace?after=1")
        kept = api.get("trace?last=0")["next"] - late["records"][0]["id"]
        assert late["lost"] > 2000 and late["more"] and kept * 4000 < 1.1 * recorder.MAX_DIGITS
        lines = slow.exactly(3000).partition(b"\r\n\r\n")[2].splitlines()
        assert json.loads(lines[0])["id"] == 1
