"""Whole conversations are traced, and every line is searched for every part of every secret."""

import hashlib
import json
import random

import pytest
from cryptography.hazmat.primitives.keywrap import aes_key_wrap

from clients import outside
from dlms import peer as p
from dlms.peer import ASSOCIATION, SECURITY_SETUP, TEXT, H, octets
from plcmeter.dlms.hls import aes_ecb
from plcmeter.jsonl import JsonLines
from plcmeter.trace import format_record
from ports.served import RUNTIMES, Served
from support.command import plcmeter

_dice = random.Random(7)
PASSWORD, NEW_PASSWORD, WIFI = b"pQ7-wz!Kx9", b"Zr4_mm%Ty2Lb", "vW8+qq!Jn3"
SECRET, DEDICATED, NEW_KEY, CTOS = (_dice.randbytes(16) for _ in range(4))
WRAPPED = aes_key_wrap(p.MASTER_KEY, NEW_KEY)
KEY_TRANSFER = H("0101 0202 1600") + octets(WRAPPED)
SECRETS = [PASSWORD, NEW_PASSWORD, WIFI.encode(), SECRET, DEDICATED, NEW_KEY, WRAPPED]
SECRETS += [p.KEY, p.AUTHENTICATION_KEY, p.MASTER_KEY]
KEYS = "--key", p.KEY.hex(), "--key", NEW_KEY.hex(), "--auth-key", p.AUTHENTICATION_KEY.hex()

NEW = octets(NEW_PASSWORD)
HARMLESS = octets(b"harmless")
BY_LN = {
    "set": p.set_(ASSOCIATION, NEW, 7),
    "action": p.action(ASSOCIATION, 2, NEW),
    "as text": p.set_(ASSOCIATION, p.tlv(10, NEW_PASSWORD), 7),
    "attribute 0": p.set_(ASSOCIATION, H("0209 000000000000") + NEW + H("0000"), 0),
    "set list": H("C104C102") + TEXT + H("0200") + ASSOCIATION + H("0700 02") + HARMLESS + NEW,
    "action list": H("C303C102") + p.PROBE + b"\1" + ASSOCIATION + H("0202") + HARMLESS + NEW,
    "selector": H("C101C1") + ASSOCIATION + H("070101") + NEW + NEW,
    "selector of a get": p.get(ASSOCIATION, 7, selection=b"\1\1" + NEW),
    "tagged as a get": b"\xc0" + p.set_(ASSOCIATION, NEW, 7)[1:],
    "no such object": p.set_(H("000F 0000280063FF"), NEW, 7),
    "wrong class": p.set_(b"\0\1" + ASSOCIATION[2:], NEW, 7),
    "two in one": p.set_(TEXT, HARMLESS) + p.set_(ASSOCIATION, NEW, 7),
    "no descriptor": H("C101C1") + NEW,
    "block out of turn": H("C103C1") + p.datablock(1, 5, NEW),
    "key transfer": p.action(SECURITY_SETUP, 2, KEY_TRANSFER),
}
BY_SN = {
    "write": H("060102FA4001") + NEW,
    "unconfirmed": H("160102FA4001") + NEW,
    "list": H("0602 020208 02FA40 02") + HARMLESS + NEW,
    "read": H("050104FA4000") + NEW,
    "no such name": H("060102777801") + NEW,
    "write block": H("060107 010001 01") + octets(H("0102FA4001") + NEW),
    "read block": H("050106") + H("010001") + octets(H("0104FA4000") + NEW)[1:],
    "key transfer": H("060102FA9001") + KEY_TRANSFER,
}


def leaks(text, secrets=SECRETS):
    """The secrets of which four bytes in a row are in `text`, in hex or as they are."""
    digits = text.upper().replace(" ", "")
    pieces = [(s, s[i : i + 4]) for s in secrets for i in range(len(s) - 3)]
    return {s for s, piece in pieces if piece.hex().upper() in digits or repr(piece)[2:-1] in text}


class Traced(p.Bench):
    def __init__(self, dlms=None, **association):
        super().__init__(associations=p.manager(**association), dlms=dlms or {})
        self.lines = []
        self.env.trace.sink = JsonLines(self.lines.append, also=self.records.append)

    def apdus(self):
        return [r for r in map(json.loads, self.lines) if r["layer"] == "apdu"]

    def check(self, *more):
        """Neither trace holds a secret, nor does what decode makes of it with the keys."""
        trace = "\n".join(self.lines)
        assert self.apdus() and "not traced" not in trace
        text = "\n".join(map(format_record, self.records))
        decoded = plcmeter("decode", *KEYS, stdin=trace)
        assert not leaks(trace + text + decoded.out + decoded.err, SECRETS + list(more))
        return decoded


def opened(control, context=1, **dlms):
    """A bench, and a function that protects a request for it."""
    bench = Traced(dlms, authentication="lls", password=PASSWORD.decode(), ciphering="optional")
    if not control:
        assert p.verdict(bench.send(p.aarq(context, 1, PASSWORD))) == (0, 0)
        return bench, lambda plain: plain
    client = p.Secure(bench, control)
    terms = {"dedicated_key": DEDICATED} if control == 0x30 else {}
    assert p.verdict(client.propose(context + 2, 1, PASSWORD, **terms)) == (0, 0)
    return bench, lambda plain: client.protect(plain, dedicated=bool(terms))


def general_blocks(apdu, size=9):
    pieces = [apdu[i : i + size] for i in range(0, len(apdu), size)]
    return [
        bytes((0xE0, 0x81 if n == len(pieces) else 0x01, 0, n, 0, n - 1, len(piece))) + piece
        for n, piece in enumerate(pieces, 1)
    ]


CONTROLS = pytest.mark.parametrize("control", [0, 0x10, 0x20, 0x30])


def test_the_search_finds_what_a_raw_trace_shows():
    assert leaks(p.aarq(1, 1, PASSWORD).hex(" ")) == {PASSWORD}
    assert leaks(f"got {NEW_PASSWORD[3:9]!r}") == {NEW_PASSWORD}


@pytest.mark.parametrize(
    ("class_id", "hidden"),
    [(44, True), (46, True), (91, True), (100, True), (101, True), (99, False)],
)
def test_a_secret_that_is_written_to_a_recorded_object(class_id, hidden):
    obj = {"class": "recorded", "class_id": class_id, "obis": "0-0:25.3.0.255"}
    obj["attributes"] = {"5": {"text": "old"}}
    bench = p.Bench(logical_devices=[{"objects": [obj]}], associations=p.manager())
    lines = []
    bench.env.trace.sink = JsonLines(lines.append)
    assert p.verdict(bench.send(p.aarq())) == (0, 0)
    bench.send(p.set_(class_id.to_bytes(2, "big") + H("0000190300FF"), NEW, 5))
    assert leaks("\n".join(lines)) == (set() if hidden else {NEW_PASSWORD})


@CONTROLS
@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("context, requests", [(1, BY_LN), (2, BY_SN)], ids=["LN", "SN"])
def test_every_way_to_send_one(control, in_blocks, context, requests):
    bench, protect = opened(control, context)
    for request in requests.values():
        apdu = protect(request)
        for piece in general_blocks(apdu) if in_blocks else [apdu]:
            bench.send(piece)
        last = [record for record in bench.apdus() if record["event"] == "rx"][-1]
        assert "XX" in last.get("plain", last["wire"])
        assert ("joined" in last["text"]) == in_blocks
    assert bench.server.account(1, 1).secret == NEW_PASSWORD
    assert bench.server.keys.values[0] == NEW_KEY
    bench.check()


@CONTROLS
def test_in_the_blocks_of_a_service(control):
    bench, protect = opened(control)
    bench.send(protect(H("C102C1") + ASSOCIATION + H("0700") + p.datablock(0, 1, NEW[:7])))
    bench.send(protect(H("C103C1") + p.datablock(1, 2, NEW[7:])))
    bench.send(
        protect(H("C304C1") + SECURITY_SETUP + b"\2" + p.datablock(0, 1, KEY_TRANSFER[:20]))
    )
    bench.send(protect(H("C306C1") + p.datablock(1, 2, KEY_TRANSFER[20:])))
    assert bench.server.account(1, 1).secret == NEW_PASSWORD
    assert bench.server.keys.values[0] == NEW_KEY
    assert bench.check().status == 0


@pytest.mark.parametrize("mechanism", ["hls", "hls_md5", "hls_sha1"])
@pytest.mark.parametrize("way", ["LN", "LN blocks", "general blocks", "SN", "SN blocks"])
def test_both_answers_of_hls(mechanism, way):
    def f(challenge):
        if mechanism == "hls":
            return aes_ecb(challenge, SECRET)
        return hashlib.new(mechanism[4:], challenge + SECRET).digest()

    dlms = {"block_size": 9} if "blocks" in way else {}
    bench = Traced(dlms, authentication=mechanism, secret=SECRET.hex())
    number = bench.server.account(1, 1).mechanism
    stoc = p.stoc(bench.send(p.aarq(1 + ("SN" in way), number, CTOS)))
    request = p.action(ASSOCIATION, 1, octets(f(stoc)))
    if "SN" in way:
        request = H("050104FA5800") + octets(f(stoc))
    if way == "general blocks":
        replies = [bench.send(block) for block in general_blocks(request, 64)]
        # Each is asked for twice, as if it had been lost.
        replies += [bench.send(H("E081 0001 00") + bytes((n, 0))) for n in (1, 1, 2, 2)]
    else:
        replies = [bench.send(request)]
        following = H("05010500") if "SN" in way else H("C302C1000000")
        replies += [bench.send(following + bytes((n,))) for n in (1, 2) if dlms]
    assert leaks(b"".join(filter(None, replies)).hex(), [f(CTOS)])
    bench.check(f(stoc), f(CTOS))


@CONTROLS
def test_damaged_requests(control):
    """Each byte of a request is changed, dropped, doubled, or made the last."""
    bench, protect = opened(control)
    proposal = p.aarq(1, 1, PASSWORD, p.TITLE, p.initiate(dedicated_key=DEDICATED))
    for request in [proposal, BY_LN["set"], BY_LN["set list"], BY_LN["key transfer"]]:
        for i in range(len(request)):
            head, byte, tail = request[:i], request[i], request[i + 1 :]
            for middle in [b"", *(bytes((byte + n & 255,)) for n in (1, -1)), bytes((byte,)) * 2]:
                damaged = head + middle + tail
                bench.send(damaged if request is proposal else protect(damaged))
            bench.send(head)
    assert not leaks("\n".join([*bench.lines, *map(format_record, bench.records)]))
    assert "not traced" not in "".join(bench.lines)


def test_what_only_claims_to_be_ciphered():
    bench, _ = opened(0x30)
    for control in b"\x20", b"\x30", b"\x00", b"\x31":
        bench.send(p.tlv(0xC9, control + H("00000063") + BY_LN["set"] + bytes(12)))
        inner = p.tlv(0x21, control + H("00000063") + p.initiate(dedicated_key=DEDICATED))
        bench.send(p.aarq(3, 1, PASSWORD, p.TITLE, inner))
        bench.send(p.rlrq(p.initiate(dedicated_key=DEDICATED)))
    bench.send(p.aarq(1, 1, PASSWORD), client=99)
    bench.send(BY_LN["set"], client=99)
    bench.check()


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_outside_clients(runtime, tmp_path):
    levels = [
        outside.Level(32, 1, PASSWORD),
        outside.Level(2, 3, SECRET),
        outside.Level(7, 1, PASSWORD, 0x30),
        outside.Level(5, 5, None, 0x10),
    ]
    settings = {
        "associations": [level.settings() for level in levels],
        "board": {"wifi": {"ssid": "home", "password": WIFI}},
    }
    path = tmp_path / "trace.jsonl"
    flags = "--tcp", 0, "--hdlc", 0, "--trace", "--trace-file", path, *RUNTIMES[runtime]
    sent = []

    class Overheard(outside.Wire):
        def __init__(self, *args):
            super().__init__(*args)
            send = self.send
            self.send = lambda data: (sent.append(data), send(data))

    with Served(*flags, settings=settings) as served:
        for level in levels:
            with outside.Pydlms("hdlc", served.port("hdlc"), level).session() as client:
                client.read(8, outside.CLOCK, 2)
        for level in levels:
            gurux = outside.Gurux("tcp", served.port("tcp"), level, wire=Overheard)
            with gurux.session() as client:
                client.know(8, outside.CLOCK, 0)
                client.read(8, outside.CLOCK, 2)
                if level.control == 0x10:
                    client.know(64, outside.SECURITY, 0)
                    client.change_key(NEW_KEY)
        with outside.Pydlms("tcp", served.port("tcp"), levels[2], key=NEW_KEY).session() as client:
            client.write_message(b"harmless")
        assert served.stop() == 0
        text = served.errors()

    proofs = [data[-16:] for data in sent if data[8] == 0xC3]
    assert leaks(b"".join(sent).hex(), SECRETS + proofs) == {PASSWORD, WRAPPED, *proofs}
    decoded = plcmeter("decode", path, *KEYS)
    assert not leaks(path.read_text() + text + decoded.out, SECRETS + proofs)
    assert (decoded.status, decoded.err) == (0, "")
    assert "not checked" not in decoded.out and '"harmless"' in decoded.out
    # What is no secret is there, byte for byte.
    wires = [json.loads(line).get("wire") for line in path.read_text().splitlines()]
    reads = [data[8:].hex().upper() for data in sent if data[8] in (0xC0, 0xDB)]
    hidden = [wire for wire in reads if wire not in wires]
    assert len(reads) == 5 and len(hidden) == 1  # four GETs, and a key transfer in the clear
