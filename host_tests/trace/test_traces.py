"""Traces in JSON Lines: what the commands write, and what decode makes of it."""

import json
import os
import random
import re

import pytest

from dlms import peer as p
from dlms.peer import H
from plcmeter.jsonl import JsonLines
from plcmeter.meter import Meter
from plcmeter.trace import Trace, format_record
from plcmeter_tools.explain import traces
from ports.served import GET_NAME, RUNTIMES, Peer, Served, aarq, wrap
from support.command import plcmeter
from support.real_micropython import run_micropython

KEYS = "--key", p.KEY.hex(), "--auth-key", p.AUTHENTICATION_KEY.hex()
RECORD = {"version": 1, "time": 3, "layer": "apdu", "event": "rx", "text": "hello"}


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def traced(**terms):
    bench = p.Bench(associations=p.manager(ciphering="optional"))
    lines = []
    bench.env.trace.sink = JsonLines(lines.append, "one")
    return p.Secure(bench).open(**terms), lines


@pytest.fixture(scope="module")
def conversation():
    client, lines = traced(dedicated_key=bytes(range(50, 66)))
    client.ask(p.get(p.TEXT))
    client.ask(p.get(p.NUMBER), dedicated=True)
    return "\n".join(lines) + "\n"


def test_a_ciphered_message_is_there_twice():
    client, lines = traced()
    request = client.protect(p.get(p.TEXT))
    reply = client.bench.send(request)
    asked, answered = [r for r in map(json.loads, lines) if r["layer"] == "apdu"][-2:]
    assert asked == {
        **RECORD,
        "meter": "one",
        "time": 0,
        "text": "client 1 to device 1",
        "link": 1,
        "client": 1,
        "sap": 1,
        "sender": p.TITLE.hex().upper(),
        "wire": request.hex().upper(),
        "plain": p.get(p.TEXT).hex().upper(),
    }
    assert (H(answered["wire"]), H(answered["plain"])) == (reply, client.unprotect(reply))
    assert H(answered["sender"]) == p.METER_TITLE


def test_a_long_reply_is_joined_even_if_blocks_are_sent_again():
    client, lines = traced(conformance=p.without(11), pdu=200)
    reply = client.send(p.get(p.PROBE))
    number = 1
    while not reply[1] & 0x80:
        for _ in range(2):
            reply = client.bench.send(bytes((0xE0, 0x81, 0, number + 1, 0, number, 0)))
        number += 1
    (joined,) = [r for r in map(json.loads, lines) if "joined" in r["text"]]
    assert number > 3 and H(joined["plain"]) == H("C401C100") + p.LONG_VALUE


def test_a_notification_is_traced():
    client, lines = traced()
    assert client.bench.server.notify(1, 1, 0x0F, H("1107"))
    apdu = client.bench.channel.notification()[2]
    assert H(json.loads(lines[-1])["wire"]) == apdu


def test_the_keys_and_the_trace_are_enough(conversation):
    result = plcmeter("decode", *KEYS, stdin=conversation)
    assert (result.status, result.err) == (0, "")
    assert result.out.count(" correct") == 6 and "ded-get-response" in result.out
    assert "as the meter traced it" not in result.out


def test_without_keys_the_plain_text_is_the_meters(conversation):
    result = plcmeter("decode", stdin=conversation)
    assert result.status == 0 and result.out.count("as the meter traced it") == 6
    assert '"text"' in result.out and "16 bytes left out" in result.out


def test_in_brief_each_message_is_named(conversation):
    shown = plcmeter("decode", "--brief", stdin=conversation).out
    assert len(re.findall(r"as the meter traced it: \w", shown)) == 6
    assert re.search(r"\n +ded-get-response\n.* it: get-response-normal\n", shown)


def test_a_wrong_key_is_named_with_its_line(conversation):
    result = plcmeter("decode", "--key", "11" * 16, stdin=conversation)
    assert result.status == 1 and result.err.startswith("plcmeter: line 1: offset")
    assert '"text"' in result.out


def _records(text):
    return [json.loads(line) for line in text.splitlines()]


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "joined files": lambda text: text.replace("\n{", "\n\ufeff{").encode(),
    "annotated": lambda text: ("# monday\n\n  " + text.replace("\n", "  \n\n")).encode(),
    "from the repl": lambda text: (">>> " + text).encode(),
    "jq .": lambda text: "\n".join(json.dumps(r, indent=2) for r in _records(text)).encode(),
    "jq -s .": lambda text: json.dumps(_records(text), indent=2).encode(),
    "jq -cs .": lambda text: json.dumps(_records(text), sort_keys=True).encode(),
    "fenced": lambda text: f"```json\n// monday\n{text}```\n".encode(),
    "data frame": lambda text: text.replace('"link": 1,', '"link": 1.0, "data": null,').encode(),
    "spaced hex": lambda text: text.replace('"wire": "C8', '"wire": "c8 ').encode(),
}


@pytest.mark.parametrize("save", SAVED)
def test_as_people_save_it(conversation, save, tmp_path):
    (tmp_path / "saved").write_bytes(SAVED[save](conversation))
    assert plcmeter("decode", tmp_path / "saved") == plcmeter("decode", stdin=conversation)


@pytest.mark.parametrize(
    "line, cause",
    [
        (json.dumps(RECORD)[:-9], "not JSON: it is cut short"),
        ("{'time': 1}", "not JSON: column 2"),
        ('{"line": {}}', "it has no 'time'"),
        (json.dumps(RECORD | {"version": 2}), "needs a newer plcmeter"),
        (json.dumps(RECORD | {"time": "3"}), "time: expected a whole number"),
        (json.dumps(RECORD | {"wire": "C0X1"}), "wire: expected at most 65543 bytes of hex"),
        (json.dumps(RECORD | {"wire": "00" * 65544}), "wire: expected at most"),
        (json.dumps(RECORD | {"wire": "C001C1"}), "cut short"),
        ('{"a": ' * 100000, "nested too deeply"),
        ('{"time": ' + "9" * 5000 + "}", "a number is too long"),
        ("{\n  " + '"time": 1,', "not JSON"),
        (format_record(RECORD), "record one with --trace-file"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_line_is_named_and_the_rest_is_read(line, cause):
    good = json.dumps(RECORD)
    result = plcmeter("decode", stdin=f"{good}\n{line}\n{good}\n")
    assert result.refused(cause) and result.err.startswith("plcmeter: line 2: ")
    assert result.out.count("hello") >= 2


def test_no_value_of_any_key_raises(conversation):
    record = next(r for r in _records(conversation) if "plain" in r)
    values = None, True, -1, 10**30, 1.5, "", "XX", "XX" * 40, "60XX", "\x1b[2J\ud800", [], {}
    for key in [*record, "data"]:
        for value in values:
            result = plcmeter("decode", *KEYS, stdin=json.dumps(record | {key: value}))
            assert result.err.count("\n") <= 2 and "\x1b" not in result.out


def test_an_endless_line_and_a_missing_file():
    assert plcmeter("decode", stdin="\n{" + " " * (1 << 21)).refused("line 2 is longer")
    assert plcmeter("decode", "none.jsonl").refused("none.jsonl: No such file")


def test_both_sides_know_the_same_version(conversation):
    assert {record["version"] for record in _records(conversation)} == {traces.VERSION}


def test_demo(tmp_path):
    path = tmp_path / "trace.jsonl"
    result = plcmeter("demo", "--trace", "--trace-file", path)
    ordinary = [record for record in read(path) if record["layer"] != "apdu"]
    assert result.status == 0 and len(ordinary) == result.err.count("\n")
    decoded = plcmeter("decode", path, *KEYS)
    assert (decoded.status, decoded.err) == (0, "")
    assert "DiscoverReport" in decoded.out and "not checked" not in decoded.out


def test_replay_adds_to_a_trace_and_to_nothing_else(tmp_path):
    path = tmp_path / "trace.jsonl"
    for _ in range(2):
        assert "drop" in plcmeter("replay", "--trace-file", path, stdin="0000").err
    assert [record["event"] for record in read(path)] == ["drop", "drop"]
    path.write_text('{"version": 1}')
    assert plcmeter("replay", "--trace-file", path).refused("exists and is not a trace")
    assert path.read_text() == '{"version": 1}'
    assert plcmeter("replay", "--trace-file", tmp_path).refused("--trace-file")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full disk")
def test_a_full_disk_ends_the_trace_alone():
    result = plcmeter("network", "--trace-file", "/dev/full")
    assert result.status == 0 and result.err.count("the trace ends here") == 1


@pytest.mark.parametrize("flags, names", [((), {"m1", "m2"}), (("--trace", "m2"), {"m2"})])
def test_network(tmp_path, flags, names):
    scenario, path = tmp_path / "feeder.json", tmp_path / "trace.jsonl"
    scenario.write_text('{"meters": [{"count": 2}]}')
    assert plcmeter("network", scenario, "--trace-file", path, *flags).status == 0
    assert {record["meter"] for record in read(path) if "wire" in record} == names
    assert plcmeter("decode", path).status == 0


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_serve_names_each_meter(tmp_path, runtime):
    path = tmp_path / "trace.jsonl"
    with Served("--tcp", 0, "--count", 3, "--trace-file", path, *RUNTIMES[runtime]) as served:
        replies = {}
        for line, port in zip(served.lines, served.ports["tcp"], strict=True):
            peer = Peer(port)
            with peer.socket:
                for apdu in aarq(), GET_NAME:
                    peer.send(wrap(apdu))
                    replies[line.split()[2]] = peer.recv()[8:].hex().upper()
        records = read(path)  # while it runs
        assert served.errors() == ""
    assert {r["meter"]: r["wire"] for r in records if "wire" in r} == replies
    assert len(set(replies.values())) == 3


def test_an_open_channel_is_traced_and_an_idle_one_allocates_nothing():
    source = """
import micropython
from plcmeter.meter import Meter
meter = Meter({"llc": []})
channel = meter.server.open_channel()
from plcmeter.jsonl import JsonLines
from plcmeter.meter import Meter
meter.env.trace.sink = JsonLines(print)
channel.receive(16, 1, b"\\x62\\0")
micropython.heap_lock()
channel.notification()
channel.pending(16, 1)
micropython.heap_unlock()
"""
    records = _records(run_micropython(source))
    assert [record["wire"] for record in records if "wire" in record] == ["6200", "6303800100"]


def test_tracing_changes_no_reply_and_survives_any_request():
    dice = random.Random(3)
    (watched, lines), (unwatched, _) = traced(), traced()
    unwatched.bench.env.trace.sink = None
    plain = [p.get(p.PROBE), p.set_(p.TEXT, p.octets(b"new")), p.action(p.PROBE, 1, H("1101"))]
    others = [p.aarq(3, title=p.TITLE), H("050104FA000100"), H("E001000100000211 22")]
    for _ in range(1500):
        request = dice.choice(plain)
        forms = [watched.protect(request, control, general=b"") for control in (0x10, 0x20)]
        apdu = bytearray(dice.choice([request, watched.protect(request), *forms, *others]))
        for _ in range(dice.randrange(3)):
            apdu[dice.randrange(len(apdu))] = dice.randrange(256)
        assert watched.bench.send(apdu) == unwatched.bench.send(apdu)
        record = next(
            r
            for r in map(json.loads, reversed(lines))
            if r["event"] == "rx" and "wire" in r and "joined" not in r["text"]
        )
        assert re.fullmatch(record["wire"].replace("X", "."), apdu.hex().upper())
    assert not [line for line in lines if "not traced" in line]
    assert plcmeter("decode", *KEYS, stdin="\n".join(lines[:1500])).status == 2


def test_a_legacy_record_is_read_by_its_profile():
    record = RECORD | {"layer": "vde", "data": "0200"}
    expected = plcmeter("decode", "--profile", "vde", "0200")
    assert (
        expected.status == 0 and expected.out in plcmeter("decode", stdin=json.dumps(record)).out
    )


def test_a_board_prints_the_lines_that_it_has_queued():
    queue = []
    Trace(JsonLines(queue.append)).drop("mac", 'a "reason"')
    assert json.loads(format_record(queue[0]))["text"] == 'a "reason"'


def test_the_lines_show_a_reply_as_often_as_a_fault_sends_it():
    lines = []
    meter = Meter({"faults": [{"fault": "dlms.duplicate"}]})
    meter.env.trace.sink = JsonLines(lines.append)
    channel = meter.server.open_channel()
    assert channel.receive(16, 1, bytes.fromhex("6203800100")) == channel.pending(16, 1)
    shown = [line["wire"] for line in map(json.loads, lines) if line["layer"] == "apdu"]
    assert shown == ["6203800100", "6303800100", "6303800100"]
