"""Frames are found however they were printed or saved, and nothing else passes for one."""

import gzip
import os
import random
import shutil
import subprocess
import sys

import pytest

from captures.samples import (
    GET,
    LLC,
    PRINTERS,
    SNRM,
    UA,
    brief,
    cut,
    h,
    hdlc,
    heads,
    kinds,
    lines,
    mbus,
    push,
    watts,
    wrapper,
)
from plcmeter_tools.captures import matching
from support.command import plcmeter
from support.vectors import vectors

FRAMINGS = {"hdlc": lambda apdu: hdlc(LLC + apdu), "mbus": mbus, "wrapper": wrapper, "none": bytes}
FIRST, SECOND = hdlc(LLC + push(1)), hdlc(LLC + push(2))


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("printer", PRINTERS)
def test_every_way_to_print_every_frame(printer, framing):
    frames = [FRAMINGS[framing](push(number)) for number in (1, 2000, 30)]
    result = brief("Started at port 4059\n" + "".join(map(PRINTERS[printer], frames)))
    assert watts(result) == [1, 2000, 30]
    assert (result.status, len(heads(result))) == (0, 3)


@pytest.mark.parametrize(
    "command",
    [
        "xxd",
        "xxd -p",
        "xxd -i",
        "xxd -a -g1 -c8",
        "xxd -u -g4 -c32",
        "hexdump",
        "hexdump -C",
        "od -v",
        "od -v -b",
        "od -x",
        "od -tx1",
        "od -Ax -tx1z",
        "od -Ad -tx1",
        "od -An -v -tu1",
        "od -v -td1",
        "base64",
    ],
)
def test_the_dumps_of_real_programs(command):
    if not shutil.which(command.split()[0]):
        pytest.skip("not installed")
    stream = b"\xff\x12" + FIRST + wrapper(push(2)) + b"noise" + mbus(push(3)) + SNRM
    result = brief(subprocess.check_output(command.split(), input=stream))
    assert watts(result) == [1, 2, 3] and "SNRM" in result.out and "DAMAGED" not in result.out


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r").encode("latin-1"),
        lambda text: bytes(5000) + text.encode(),
        lambda text: b"\x1a\x92\x01\xfe boot\n" + text.encode(),
        lambda text: gzip.compress(text.encode()),
        lambda text: gzip.compress(text.encode())[:-8],
    ],
)
def test_encodings(save):
    assert watts(brief(save("Zähler 1\n" + PRINTERS["syslog"](FIRST)))) == [1]


def test_times_directions_and_the_count_of_skipped_lines():
    result = brief(
        f"12:00:00 Send SNRM request.\nTX: {SNRM.hex(' ')}\n12:00:01\n"
        f"<- 12:00:01.250 {UA.hex(' ')}\n{SNRM.hex()}\n"
        f"[2017-09-12 23.18.43.731 - Received 9 (0x09) bytes]\n{UA.hex(' ')}\n"
    )
    assert heads(result) == [
        "line 2  12:00:00  TX  HDLC SNRM",
        "line 4  12:00:01.250  <-  HDLC UA",
        "line 5  HDLC SNRM",
        "line 7  2017-09-12 23.18.43.731  Received  HDLC UA",
    ]
    assert (result.status, result.err) == (0, "plcmeter: 4 frames, 3 lines skipped\n")


def test_plain_lines_give_the_trees_alone():
    messages = SNRM, GET, h("6200"), wrapper(GET), h("0110") + GET, h("1D64000A0000")
    result = plcmeter("decode", stdin=lines(messages))
    assert result.out == "\n".join(plcmeter("decode", one.hex()).out for one in messages)
    assert (result.status, result.err) == (0, "")


def test_both_directions_and_other_words_between_the_lines_of_a_frame():
    log = "".join(
        f"TX: {sent.hex(' ')}\nwifi: signal -67 dB, 12 of 20 ok\nRX: {received.hex(' ')}\n"
        for sent, received in zip(cut(FIRST, 16), cut(SECOND, 16), strict=True)
    )
    assert watts(brief(log)) == [1, 2]


def test_bytes_that_two_layers_of_a_program_log_are_joined_once():
    frames = [hdlc(part, more=len(part) == 60) for part in cut(LLC + push(1), 60)]
    log = "".join(
        f"[debug] Received data data={part!r}\n[debug] Added data to buffer data={part!r}\n"
        for frame in frames
        for part in (frame[:1], frame[1:20], frame[20:])
    )
    result = brief(log)
    assert (watts(result), result.status, len(heads(result))) == ([1], 0, 2 * len(frames) + 1)


def test_shared_missing_and_idle_flags():
    stream = FIRST + SECOND[1:] + b"\x7e" * 9 + FIRST
    for source in stream, stream.hex(), lines([FIRST[1:-1], SECOND[1:-1], FIRST]):
        result = brief(source)
        assert (watts(result), result.status, result.err) == ([1, 2, 1], 0, "")


def test_arguments_may_be_a_log_or_several_files(tmp_path):
    assert watts(plcmeter("decode", (FIRST + SECOND).hex())) == [1, 2]
    assert watts(plcmeter("decode", "2024/05/06", "RX:", FIRST.hex(" "))) == [1]
    assert watts(plcmeter("decode", repr(FIRST))) == [1]
    for name, frame in ("a.bin", FIRST), ("b.bin", SECOND):
        (tmp_path / name).write_bytes(frame)
    assert watts(plcmeter("decode", tmp_path / "a.bin", tmp_path / "b.bin")) == [1, 2]
    assert plcmeter("decode", tmp_path / "a.bin", tmp_path / "c.bin").refused("c.bin: No such")


def test_a_forced_layer_in_a_log():
    result = plcmeter("decode", "--as", "data", stdin="Reading\nRX: 02 02 11 07\nRX: 12 01 00\n")
    assert result.status == 0 and "256" in result.out


def test_a_binary_capture_with_noise():
    rng = random.Random(4)
    numbers = range(1, 201)
    frames = [rng.choice(list(FRAMINGS.values()))(push(number)) for number in numbers]
    noise = [rng.randbytes(rng.randrange(1200)).strip(b"\x7e") for _ in numbers]
    result = brief(b"".join(a + b for a, b in zip(noise, frames, strict=True)))
    assert (watts(result), result.status) == (list(numbers), 0)
    assert f"200 frames, {sum(map(len, noise))} bytes not recognised" in result.err
    assert heads(result)[1].startswith(f"byte {len(noise[0])}  ")


def test_a_line_longer_than_the_limit_is_read_in_parts():
    filler = "ff" * 500_000
    assert watts(brief(f"RX: {filler}{(FIRST * 400).hex()}{filler}\n")) == [1] * 400


@pytest.mark.parametrize("printer", ["gurux", "telnet", "wireshark", "structlog", None])
@pytest.mark.parametrize(
    "damage, status, cause",
    [
        (lambda f: f[:90] + b"\x55" + f[91:], 1, "FCS is"),
        (lambda f: f[:6] + b"\x55" + f[7:], 1, "HCS is"),
        (lambda f: f[:90], 2, "cut short"),
        (lambda f: f[:90] + f[93:], 2, "offset"),
        (lambda f: f[:90] + b"\1\2" + f[90:], 2, "offset"),
    ],
)
def test_a_damaged_frame_is_shown_and_spares_the_next(printer, damage, status, cause):
    frames = damage(FIRST), SECOND
    source = "".join(map(PRINTERS[printer], frames)) if printer else b"".join(frames)
    result = plcmeter("decode", stdin=source)
    assert (result.status, watts(result)) == (status, [2]) and cause in result.err
    assert result.out.count("data-notification") == 2 and "unknown" not in result.out


@pytest.mark.parametrize("framing", FRAMINGS)
def test_a_frame_cut_anywhere_spares_the_next_in_a_stream(framing):
    first, second, third = (FRAMINGS[framing](push(n, b"meter")) for n in (1, 2, 3))
    for size in range(10, len(first) - 1):
        assert watts(brief(first[:size] + second + third)) == [2, 3], size


def test_a_message_cut_short_does_not_borrow_the_next_line():
    result = brief(lines([GET[:8], h("0501021C88"), wrapper(GET)[:12], wrapper(GET)]))
    assert ["DAMAGED" in line for line in heads(result)] == [True, False, True, False]


@pytest.mark.parametrize(
    "data",
    [
        b"AT+CSQ\r\n",
        b"HELLO",
        b"!\r\n" + bytes(12),
        h("01030000000AC5CD"),  # Modbus
        h("0F0A1400090507E90C03030600686F19"),  # from the middle of a push
        h("1B1B1B1B01010101760500"),  # SML
        h("7E132B48A2D2E61E0F0000E8"),
        h("00010203"),
        h("901234567890"),
    ],
)
def test_other_bytes_are_called_unknown(data):
    result = plcmeter("decode", data.hex())
    assert result.refused("not recognised") and not result.out
    result = brief(lines([SNRM, data]))
    assert f"line 2  {len(data)} unknown bytes" in result.out and result.status == 2


def test_a_line_of_unknown_bytes_spares_the_next():
    assert kinds(brief(lines([bytes(range(128, 160)), GET])))[1] == "get-request-normal"


def test_noise_holds_no_frames():
    noise = random.Random(5).randbytes(100_000)
    sources = [PRINTERS[name](noise[:16_000]) for name in ("telnet", "wireshark", "pydlms")]
    for source in noise, lines(cut(noise[:16_000], 16)), *sources:
        assert brief(source).refused("no frame or APDU on standard input")


def test_a_capture_that_starts_within_a_frame():
    result = brief(lines(cut(FIRST[20:] + SECOND, 16)))
    assert watts(result) == [2] and f"{len(FIRST) - 20} unknown bytes" in result.out


def test_the_opening_of_an_optical_port():
    result = brief(lines([b"/?!\r\n", b"/ABC5\\2METER\r\n", b"\x06252\r\n", SNRM]))
    names = [f"IEC 62056-21 {name}" for name in ("request", "identification", "acknowledgement")]
    assert (kinds(result), result.status) == ([*names, "HDLC SNRM"], 0)


def test_m_bus_lengths_above_255_and_other_data():
    for size in 210, 213, 250:
        assert watts(brief(mbus(push(7, bytes(size))).hex())) == [7]
    result = plcmeter("decode", mbus(h("0102030405"), ci=0x72).hex())
    assert result.status == 0 and "not DLMS/COSEM" in result.out
    assert plcmeter("decode", mbus(push())[:-2].hex() + "0016").status == 1


def test_the_modem_frames_of_annex_a1():
    log, sent = "", list(vectors("sfsk_llc").values())
    for vector in sent:
        header = h(vector["credit"] + vector["src_mac"] + vector["dst_mac"])
        frame = header + bytes([vector["pad_length"]]) + h(vector["llc_pdu"])
        text = f"Hex: 02 {len(frame) + 3:02X} 50 ( {frame.hex(' ').upper()} ) 00 00"
        log += "17:15:35:645 ==> Some.Request(MAC:C00/FFF Ic:7 Dc:0 LLC:0/1)\n(Prob:100)\n"
        log += "\n".join(" ".join(row) for row in cut(text.split(), 22)) + "\n"
    result = brief(log)
    frames = [line for line in heads(result) if "17:15:35:645  ==>  modem frame, LLC PDU" in line]
    assert (len(frames), result.status) == (len(sent), 0)
    assert [line for line in heads(result) if line not in frames][0].endswith("joined: results")


def test_the_spy_frame_of_annex_a2():
    frame = vectors("sfsk_hdlc")["discover"]["mac_frame"]
    spy = h(f"0235B0 F81EA4002E1276011B000402 0000 {frame} 6E10")
    result = brief(PRINTERS["offsets only"](spy))
    assert kinds(result) == ["modem frame, PSDU, MAC frame, HDLC UI, discoverPDU"]
    assert "sum is 6E11, expected 6E10" in plcmeter("decode", spy.hex()[:-1] + "1").err


def test_mac_frames_in_dumps():
    frames = [h(vector["mac_frame"]) for vector in vectors("sfsk_hdlc").values()]
    result = brief("".join(map(PRINTERS["offsets only"], frames)))
    assert (kinds(result), result.status) == (kinds(brief(lines(frames))), 0)
    assert all(kind.startswith("MAC frame, HDLC") for kind in kinds(result))


@pytest.mark.parametrize(
    "line",
    [
        hdlc(bytes(2000))[:9].hex(),
        wrapper(h("C401C10001827FFF") + bytes(60000))[:16].hex(),
        "RX 0F40000000000182FFFF",
        "x 00",
    ],
)
def test_starts_without_end_cost_no_more_than_their_number(line, monkeypatch):
    spent = []
    spend = matching.Matcher._spend
    monkeypatch.setattr(matching, "_BUDGET", 2000)
    monkeypatch.setattr(matching.Matcher, "_spend", lambda *a: spent.append(1) or spend(*a))
    assert watts(brief(f"{line}\n" * 500 + FIRST.hex())) == [1]
    assert len(spent) < 2000 + 500 * 70


def test_a_pipe_is_answered_line_by_line_and_loads_no_heavy_library():
    code = (
        "import sys; from plcmeter_tools.cli import main; main(['decode', '--brief']);"
        "print(sorted({'dpkt', 'numpy'} & set(sys.modules)))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], env=os.environ, **pipes) as child:
        for frame, name in (SNRM, "SNRM"), (wrapper(GET), "get-request"), (GET, "get-request"):
            print("TX:", frame.hex(), file=child.stdin, flush=True)
            assert name in child.stdout.readline()
        assert child.communicate()[0] == "[]\n"


@pytest.mark.parametrize("framing", FRAMINGS)
def test_lost_lines_never_give_a_value_that_was_not_sent(framing):
    rng, sent = random.Random(6), [0x01020304 * number for number in range(1, 9)]
    frames = [FRAMINGS[framing](push(number, b"meter")) for number in sent]
    for printer in PRINTERS.values():
        kept = [row for f in frames for row in printer(f).splitlines() if rng.random() > 0.1]
        assert set(watts(brief("\n".join(kept)))) <= set(sent)
