"""Segments and blocks are joined, deciphered and read. What may not belong together is not."""

import struct

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from gurux_dlms.enums import Authentication, InterfaceType, Security
from gurux_dlms.objects import GXDLMSClock
from gurux_dlms.secure import GXDLMSSecureClient

from captures.samples import (
    KEY,
    LLC,
    brief,
    cut,
    general_block,
    h,
    hdlc,
    heads,
    kinds,
    lines,
    mbus,
    notification,
    push,
    string,
    watts,
    wrapper,
)
from plcmeter_tools.captures import joining
from plcmeter_tools.explain import explain, readings
from support.command import plcmeter
from support.vectors import vectors

AUTH_KEY = bytes(range(16, 32))
KEYS = "--key", KEY.hex(), "--auth-key", AUTH_KEY.hex()


def segments(apdu, size=30, numbered=False, **options):
    parts = cut(LLC + apdu, size)
    return [
        hdlc(part, (i + 5) % 8 << 1 if numbered else 0x13, i < len(parts) - 1, **options)
        for i, part in enumerate(parts)
    ]


def blocks(apdu, size=40, start=1):
    parts = cut(apdu, size)
    return [general_block(i + start, p, i == len(parts) - 1) for i, p in enumerate(parts)]


def m_bus(apdu, size=30):
    parts = cut(apdu, size)
    return [mbus(part, i % 16 | 16 * (i == len(parts) - 1)) for i, part in enumerate(parts)]


def sealed(apdu, title=b"ABC12345"):
    text = AESGCM(KEY).encrypt(title + h("00000009"), apdu, b"\x30" + AUTH_KEY)[:-4]
    return b"\xdb" + string(title) + string(h("3000000009") + text)


WAYS = {
    "UI segments": segments,
    "I segments": lambda apdu: segments(apdu, 12, numbered=True),
    "M-Bus": m_bus,
    "M-Bus, numbers wrap": lambda apdu: m_bus(apdu, 7),
    "bare blocks": blocks,
    "wrapped blocks": lambda apdu: [wrapper(block) for block in blocks(apdu)],
    "one LLC header": lambda apdu: [hdlc(LLC * (i == 0) + b) for i, b in enumerate(blocks(apdu))],
    "blocks in segments": lambda apdu: [s for block in blocks(apdu, 70) for s in segments(block)],
}


@pytest.mark.parametrize("way", WAYS)
def test_joined_and_then_deciphered(way):
    frames = WAYS[way](sealed(push(1))) + WAYS[way](push(2))
    for source in lines(frames), b"".join(frames):
        result = brief(source, *KEYS)
        assert (watts(result), result.status, result.err) == ([1, 2], 0, "")


@pytest.mark.parametrize("way", WAYS)
def test_a_lost_piece_gives_no_values_and_spares_the_next_message(way):
    first, second = WAYS[way](push(1)), WAYS[way](push(2))
    for lost in range(len(first)):
        result = brief(lines(first[:lost] + first[lost + 1 :] + second))
        assert watts(result) == [2], lost
        assert lost == 0 or "not joined" in result.err or "joined: offset" in result.err, lost


def test_a_damaged_segment_is_not_joined():
    frames = segments(push())
    frames[2] = frames[2][:20] + b"\xff" + frames[2][21:]
    result = brief(lines(frames))
    assert "2 HDLC segments not joined: line 3 is damaged" in result.err
    assert "joined" not in result.out


def test_pieces_that_are_sent_again():
    frames = segments(push(), 12, numbered=True)
    assert watts(brief(lines(frames[:3] + frames[4:6] + frames[1:]))) == [1000]
    a, b, c, d = blocks(push())
    assert watts(brief(lines([a, a, c, d, b]))) == [1000]
    assert "3 general blocks not joined: number 2 is missing" in brief(lines([a, c, d])).err


def test_blocks_that_follow_an_acknowledgement():
    assert watts(brief(lines([general_block(1, b"", True), *blocks(push(), start=2)]))) == [1000]


def test_two_meters_at_once():
    both = zip(segments(push(1)), segments(push(2), addresses=b"\x41\x05"), strict=True)
    assert watts(brief(lines(frame for pair in both for frame in pair))) == [1, 2]


def test_the_blocks_of_a_get():
    rows = h("0120") + b"".join(h("020212") + struct.pack(">H", i) + h("1107") for i in range(32))
    parts, log = cut(rows, 100), []
    for number, part in enumerate(parts, 1):
        header = struct.pack(">?IB", number == len(parts), number, 0)
        log += segments(h("C402C1") + header + string(part), 60, addresses=b"\x21\x03")
        log += [hdlc(h("E6E600 C002C1") + struct.pack(">I", number), addresses=b"\x03\x21")]
    result = plcmeter("decode", stdin=lines(log))
    joined = result.out.partition("joined from 3 blocks, from line 2:")[2]
    assert result.status == 0 and "[32] structure" in joined


@pytest.mark.parametrize(
    "first, later, header, start",
    [
        ("C102C1 00010000800000FF0200", "C103C1", ">?I", ""),
        ("C304C1 00010000800000FF01", "C306C1", ">?I", ""),
        ("C702C1", "C702C1", ">?I", "000100"),
        ("0C0102", "0C0102", ">?H", "0100"),
        ("060107", "060107", ">?H", "0102010001"),
    ],
    ids=["set", "action request", "action response", "read", "write"],
)
def test_the_blocks_of_other_services(first, later, header, start):
    parts = cut(h(start + "09") + string(b"x" * 100), 40)
    apdus = [
        h(later if i else first)
        + struct.pack(header, i == 2, i + 1)
        + h("0109") * (first == "060107")
        + string(part)
        for i, part in enumerate(parts)
    ]
    result = plcmeter("decode", stdin=lines(map(wrapper, apdus)))
    joined = result.out.partition("joined from 3 blocks")[2]
    assert result.status == 0 and "09 64 78" in joined and joined.count("x") >= 100


def test_subframes():
    frame = h(vectors("sfsk_hdlc")["ua_to_snrm"]["mac_frame"])
    result = brief(lines(b"\0\0" + part for part in cut(frame, 36)))
    assert (kinds(result)[-1], result.status) == ("joined: MAC frame, HDLC UA", 0)


@pytest.mark.parametrize("dedicated", [None, b"0123456789abcdef"])
def test_the_title_and_the_dedicated_key_come_from_the_aarq(dedicated):
    client = GXDLMSSecureClient(True, 1, 1, Authentication.NONE, None, InterfaceType.WRAPPER)
    client.ciphering.security = Security.AUTHENTICATION_ENCRYPTION
    client.ciphering.systemTitle = b"GRX12345"
    client.ciphering.blockCipherKey, client.ciphering.authenticationKey = KEY, AUTH_KEY
    client.ciphering.dedicatedKey = dedicated
    aarq = bytes(client.aarqRequest()[0])
    client.settings.connected = 2
    get = bytes(client.read(GXDLMSClock(), 2)[0])
    result = brief(lines([aarq, get]), *KEYS, "--key", "11" * 16)
    assert kinds(result)[1].endswith("get-request, get-request-normal") and result.status == 0
    assert ("ded-" in result.out) == bool(dedicated)
    stranger = get[:2] + b"\0\2" + get[4:]
    assert "get-request-normal" not in brief(lines([aarq, stranger]), *KEYS).out


def test_a_wrong_tag_gives_no_values():
    result = brief(sealed(push()).hex(), "--key", KEY.hex(), "--auth-key", "11" * 16)
    assert (result.status, watts(result)) == (1, [])


def test_endless_segments_and_endless_senders_are_given_up(monkeypatch):
    monkeypatch.setattr(joining, "MAX_JOINED", 1000)
    monkeypatch.setattr(joining, "MAX_TRANSFERS", 5)
    result = brief(lines(segments(push(1, bytes(3000)), 100) + segments(push(2))))
    assert "they exceed 1000 bytes" in result.err and watts(result) == [2]
    result = brief(lines(wrapper(blocks(push())[0], source) for source in range(9)))
    assert result.err.count("too many are under way") == 4 and len(heads(result)) == 9


POWER, VOLTAGE, SETUP = "0906 0100010700FF", "0906 0100340700FF", "0906 0006190900FF"


def _entry(class_id, code, attribute):
    return f"0204 12{class_id:04X} {code} 0F{attribute:02X} 120000"


@pytest.mark.parametrize(
    "body, expected",
    [
        (f"0203 {VOLTAGE} 120901 02020FFF1623", {"1-0:52.7.0.255 (voltage L2)": "230.5 V"}),
        (
            f"0207 0A0141 {POWER} 10FFFE 02020F03161B 0906 01000D0700FF 1003CF 02020FFD16FF",
            {
                "1-0:1.7.0.255 (active power import)": "-2000 W",
                "1-0:13.7.0.255 (power factor)": "0.975",
            },
        ),
        (
            "0204 0906 0101020802FF 1105 0906 0100C80700FF 0902AB01",
            {
                "1-1:2.8.2.255 (active energy export, rate 2)": "5 (no scaler or unit sent)",
                "1-0:200.7.0.255": "AB01",
            },
        ),
        (
            f"0203 0103 {_entry(40, SETUP, 2)} {_entry(3, VOLTAGE, 2)} {_entry(3, VOLTAGE, 3)}"
            "120901 02020FFF1623",
            {"1-0:52.7.0.255 (voltage L2)": "230.5 V"},
        ),
        (
            f"0203 {POWER} 173FC00000 02020F0116C8",
            {"1-0:1.7.0.255 (active power import)": "15 (unit 200)"},
        ),
        ("0202 0600000001 0600000002", {}),
        (f"0202 {SETUP} 0600000001", {}),
        (f"0204 {POWER} 1101 1102 1103", {}),
        (f"0204 0102 {_entry(3, POWER, 2)} {_entry(3, VOLTAGE, 2)} 1101 1102 1103", {}),
    ],
)
def test_values_get_only_the_names_and_units_that_the_push_gives(body, expected):
    explanation = explain(notification(h(body)))
    assert not explanation.problems
    assert {one.name: one.value for one in readings(explanation)} == expected
