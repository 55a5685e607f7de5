"""Captures of every kind as sources, compared with the meter that was captured."""

import contextlib
import io
import json
import select
import socket
import socketserver
import threading
from functools import cache

import pytest

from captures import samples
from clients.outside import LEVELS, Gurux, Pydlms
from clone import sources
from clone.saved import LN_LOG, SN_LOG
from clone.sources import CLOCK, ENERGY, KEYS, PROFILE, SMALL, serving
from plcmeter.cosem.notation import obis, obis_text
from plcmeter.jsonl import JsonLines
from plcmeter.meter import Meter
from plcmeter_tools import presets
from plcmeter_tools.clone import captured
from plcmeter_tools.inputs import UserError
from ports.served import PATIENCE
from push.test_serial_lines import Board
from support.command import plcmeter

H = bytes.fromhex
NAME, HAN = "0-0:42.0.0.255", "0-6:25.9.0.255"
READ = [(NAME, 2), (ENERGY, 2), (ENERGY, 3), (CLOCK, 3), (PROFILE, 3), (PROFILE, 2)]
FLAGS = "--key", KEYS["encryption_key"], "--auth-key", KEYS["authentication_key"]
SECRETS = {"key": H(FLAGS[1]), "auth_key": H(FLAGS[3])}


def value(meter, code, index):
    device = meter.model.devices[1]
    found = device.read(None, device.find(obis(code)), index)
    return found if isinstance(found, bytes) else b"".join(found)


def seen(data, **keys):
    meter = captured.read(io.BytesIO(data), "capture", **keys)
    found = {(obis_text(o.logical_name), i): v for o in meter.objects for i, v in o.values.items()}
    return meter, found


def cloned(folder, data, *flags):
    (folder / "source").write_bytes(data)
    result = plcmeter("clone", folder / "source", "-o", folder / "clone.json", *flags)
    assert result.status == 0, result.err
    return Meter(json.loads((folder / "clone.json").read_text()))


@contextlib.contextmanager
def tapped(port, log):
    """A port that relays to `port`, one connection at a time."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            client = self.request
            with socket.create_connection(("127.0.0.1", port)) as meter:
                while ready := select.select([client, meter], [], [], PATIENCE)[0]:
                    if not (data := ready[0].recv(65536)):
                        return
                    log.append((ready[0] is client, data))
                    (meter if ready[0] is client else client).sendall(data)

    with socketserver.TCPServer(("127.0.0.1", 0), Relay) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@cache
def session(kind, level, short_names):
    """The meter, what passed (whether from the client, and the bytes), and the meter's trace."""
    log, trace = [], []
    settings = SMALL | {"dlms": {"block_size": 65535}} if short_names else SMALL
    with serving(settings, kind == "hdlc") as (meter, own), tapped(own, log) as port:
        meter.env.trace.sink = JsonLines(trace.append)
        if short_names:  # Neither client joins their blocks, and only pydlms ciphers them.
            peer = Pydlms(kind, port, LEVELS[level], True, max_receive_pdu_size=65535)
        else:
            peer = Gurux(kind, port, LEVELS[level])
            peer.client.maxReceivePDUSize = 400
        with peer.session():
            classes = {code: class_id for class_id, code, _ in peer.readable()}
            for code, index in READ:
                code = ".".join(map(str, obis(code)))
                if short_names:
                    peer.client.get(code, classes[code], index)
                else:
                    peer.ask(peer.client.read(peer.object(code), index))
    return meter, log, trace


def as_log(log, _):
    return "".join(f"{'TX' if sent else 'RX'} {data.hex()}\n" for sent, data in log).encode()


def as_pcap(log, _):
    packets, sequence = [], {True: 100, False: 9000}
    for sent, data in log:
        for part in samples.cut(data, 90):
            packets.append(samples.tcp(part, sequence[sent], back=sent, ack=sequence[not sent]))
            sequence[sent] += len(part)
    return samples.pcap(packets)


def as_recording(log, _):
    return b"".join(data for _, data in log)


def as_trace(_, trace):
    return "\n".join(trace).encode()


@pytest.mark.parametrize("save", [as_log, as_pcap, as_recording, as_trace])
@pytest.mark.parametrize("kind", ["tcp", "hdlc"])
@pytest.mark.parametrize(
    ("level", "short_names"), [("lls", False), ("lls", True), ("gmac", False), ("gmac", True)]
)
def test_a_session_gives_what_was_read_and_no_more(save, kind, level, short_names):
    original, log, trace = session(kind, level, short_names)
    meter, found = seen(save(log, trace), **SECRETS)
    assert found == {item: value(original, *item) for item in READ}
    assert not any(obj.refused for obj in meter.objects)
    assert not [note for note in meter.notes if "left out" in note or "device" in note]
    (client,) = meter.clients
    assert (client.client, client.sap, client.listed) == (LEVELS[level].client, 1, True)
    assert client.naming == ("SN" if short_names else "LN")
    assert client.ciphering == LEVELS[level].settings()["ciphering"]
    assert client.secret == (None if save is as_trace else LEVELS[level].secret)
    assert meter.block_size is None  # The client's PDU size cut the blocks.
    for obj in meter.objects:
        if obj.class_id not in (12, 15):
            ours = original.model.devices[1].find(obj.logical_name)
            assert (obj.class_id, obj.version) == (ours.class_id, ours.version)
            assert obj.short_name == (ours.short_name if short_names else None)
    if kind == "hdlc" and save is not as_trace:
        assert any(data[1] & 8 for _, data in log)  # the bit of a segment
        assert meter.hdlc["max_info_transmit"] == 128
        assert meter.hdlc.get("address") == (None if short_names else 17)  # pydlms sends none
    else:
        assert not meter.hdlc


@pytest.mark.parametrize(
    ("save", "level", "flags"),
    [(as_pcap, "gmac", FLAGS), (as_trace, "gmac", ()), (as_trace, "lls", ())],
)
def test_the_clone_of_a_session_has_its_values(tmp_path, save, level, flags):
    original, log, trace = session("hdlc", level, False)
    clone = cloned(tmp_path, save(log, trace), *flags)
    assert [value(clone, *item) for item in READ] == [value(original, *item) for item in READ]


@pytest.mark.parametrize("short_names", [False, True])
def test_a_lost_or_damaged_frame_gives_no_wrong_value(short_names):
    original, log, _ = session("hdlc", "lls", short_names)
    true = {item: value(original, *item) for item in READ}
    last = max(i for i, (sent, data) in enumerate(log) if not sent and data[1] & 8)
    sent, data = log[last]
    for instead in [], [(sent, data[:20] + bytes([data[20] ^ 1]) + data[21:])]:
        meter, found = seen(as_log(log[:last] + instead + log[last + 1 :], None))
        assert found == {item: true[item] for item in READ[:-1]}
        assert "left out" in " ".join(meter.notes)


@pytest.mark.parametrize("naming", ["LN", "SN"])
def test_the_capture_of_a_live_clone_with_small_blocks(tmp_path, naming):
    log, trace = [], []
    settings = SMALL | {"dlms": {"block_size": 200}}
    with serving(settings, hdlc=True) as (original, own), tapped(own, log) as port:
        original.env.trace.sink = JsonLines(trace.append)
        sources.clone(
            tmp_path,
            port,
            *sources.READER,
            "--naming",
            naming,
            "--timeout",
            2,
            "--retries",
            0,
            way="--hdlc",
        )
    for save in as_pcap, as_trace:
        meter, found = seen(save(log, trace))
        found = {item: data for item, data in found.items() if not item[0].startswith("0-0:40.")}
        assert found == {item: value(original, *item) for item in found}
        assert found.keys() > set(READ) and meter.block_size == 200


@pytest.mark.parametrize("naming", ["LN", "SN"])
@pytest.mark.parametrize(
    "quirks",
    [
        [],
        ["long_aare_length", "range_needs_deviation", "ua_without_windows"],
        ["aare_trailing_zero", "blocks_of_126", "long_block_length", "range_refuses_deviation"],
        ["range_excludes_start", "service_not_allowed", "transfer_aborts"],
    ],
)
def test_a_capture_shows_quirks(tmp_path, quirks, naming):
    log, once = [], ("service_not_allowed", "transfer_aborts")
    given = [{"quirk": q, "nth": 1} if q in once else q for q in quirks]
    with serving(SMALL | {"quirks": given}, hdlc=True) as (_, own), tapped(own, log) as port:
        live = sources.clone(tmp_path, port, *sources.READER, "--naming", naming, way="--hdlc")
    meter, found = seen(as_pcap(log, None))
    assert sorted(q if isinstance(q, str) else q["quirk"] for q in meter.quirks) == sorted(quirks)
    assert sorted(meter.quirks, key=str) == sorted(live.get("quirks", []), key=str)
    assert (PROFILE, 2) in found


@pytest.mark.parametrize("start", ["0100", ""], ids=["a list of results", "the Data alone"])
def test_both_contents_of_blocks_by_short_name(start):
    first = samples.string(H(start + "0102 1105")).hex()
    blocks = f"0501 02 0208\n0C01 02 00 0001 {first}\n0501 05 0001\n0C01 02 01 0002 02 1106\n"
    meter, found = seen((SN_LOG + blocks).encode())
    assert found[ENERGY, 2] == H("0102 1105 1106") and not meter.objects[0].refused


def test_a_reply_is_not_given_to_an_earlier_request():
    original, log, _ = session("hdlc", "lls", False)
    at = max(i for i, (_, data) in enumerate(log) if obis(NAME) + b"\2\0" in data)
    log = list(log)
    for i in at + 1, at + 2:  # its reply, and the next request
        sent, data = log[i]
        log[i] = sent, data[:-2] + bytes([data[-2] ^ 1]) + data[-1:]
    assert seen(as_log(log, None))[1] == {item: value(original, *item) for item in READ[2:]}


def test_asking_for_the_wrong_class_makes_no_object():
    meter, _ = seen(b"C001C1 0001 0100010800FF 02 00\nC401C1 01 09\n" + LN_LOG.encode())
    assert [o.class_id for o in meter.objects if o.logical_name == obis(ENERGY)] == [3]


def test_two_classes_may_have_one_code(tmp_path):
    log = b"""0501 02 FA08
    0C01 00 0102 0204 100200 120001 1100 09060100010800FF 0204 100210 120003 1100 09060100010800FF
    0502 02 0208 02 0218
    0C02 00 1101 00 1102
    """
    assert [(o.class_id, o.values) for o in seen(log)[0].objects] == [
        (1, {2: H("1101")}),
        (3, {2: H("1102")}),
    ]
    device = cloned(tmp_path, log).model.devices[1]
    assert [device.named(obis(ENERGY), i).read(None, 2) for i in (1, 3)] == [H("1101"), H("1102")]


def test_an_object_list_that_is_too_long():
    entries = b"".join(H(f"0204 100000 120001 1100 0906 00006001{i:04X}") for i in range(2001))
    frames = (
        samples.wrapper(H("050102FA08"), 16, 1),
        samples.wrapper(H("0C0100018207D1") + entries),
    )
    with pytest.raises(UserError, match="more than 2000 objects"):
        seen(b"".join(frames))


@cache
def pushes(service, client, quirk=None):
    """The values in the second push of the preset `han`, what its port sent, and its trace."""
    push = {"obis": HAN, "client": client, "send_destination_and_method": [service, "", 0]}
    settings = {"preset": "han", "llc": [], "load": {"history_days": 0}}
    settings |= {"logical_devices": [{"objects": [push]}], "quirks": [quirk] * bool(quirk)}
    board, trace = Board(presets.expand(settings)), []
    board.meter.env.trace.sink = JsonLines(trace.append)
    log = [(False, board.run(ms)) for ms in (9000, 1000)]
    last = pushed(board.meter)  # The second push has been made, but not yet sent.
    log.append((False, board.run(4000)))
    return last, [item for item in log if item[1]], trace


def pushed(meter):
    return {(code, 2): value(meter, code, 2) for _, code, _, _ in meter.model.get(HAN)[1:]}


@pytest.mark.parametrize("save", [as_log, as_pcap, as_recording, as_trace])
@pytest.mark.parametrize(
    "way",
    [
        *[(service, client) for service in (5, 6) for client in (32, 1)],
        (5, 32, "push_time_tag"),
        (5, 1, "push_in_general_blocks"),
        (5, 1, "push_encrypted_segments"),
    ],
    ids=str,
)
def test_pushes_give_their_last_values_and_no_more(save, way):
    original, log, trace = pushes(*way)
    meter, found = seen(save(log, trace), **SECRETS)
    assert found == original and len(found) == 14
    assert [o.class_id for o in meter.objects] == [1, 8] + [3] * 12
    assert meter.system_title == (H("4D4D4D0000BC614E") if way[1] == 1 else None)
    assert not [note for note in meter.notes if "left out" in note or "device" in note]
    assert meter.hdlc.get("address", 17) == 17


@pytest.mark.parametrize("service", [5, 6])
def test_the_clone_of_ciphered_pushes(tmp_path, service):
    original, log, _ = pushes(service, 1)
    data = as_recording(log, None)
    for keys in {}, SECRETS | {"key": bytes(16)}, SECRETS | {"auth_key": bytes(16)}:
        with pytest.raises(UserError, match="2 ciphered messages could not be read"):
            seen(data, **keys)
    clone = cloned(tmp_path, data, *FLAGS)
    assert {item: value(clone, *item) for item in original} == original
    # No scaler was pushed, so the clone claims no unit, and says so.
    assert value(clone, "1-0:31.7.0.255", 3) == H("0202 0F00 16FF")
    assert "were not seen" in (tmp_path / "clone.json").read_text()


def test_a_push_with_codes_beside_its_values():
    meter, found = seen(samples.hdlc(samples.LLC + samples.push(1234, b"hello")))
    assert found == {
        ("0-0:96.13.0.255", 2): b"\x09\x05hello",
        ("1-0:1.7.0.255", 2): H("06000004D2"),
        ("1-0:1.7.0.255", 3): H("02020F00161B"),
    }
    assert [o.class_id for o in meter.objects] == [1, 3]
