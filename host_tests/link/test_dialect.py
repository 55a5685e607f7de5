"""Other forms of the MAC frame, against frames that separate code builds."""

import json

import pytest

from plcmeter import config
from support.command import plcmeter
from support.line_bench import AARQ, NUMBER, PING, Bench
from support.real_micropython import run_micropython
from support.stations import NS, fcs24, mac_frame, psdus

CODES = [0x6C, 0x3A, 0x56, 0x4B, 0x27, 0x71, 0x1D]
DIALECTS = {
    "fcs": {"fcs_covers_credits": False},
    "ns": {"ns_codes": CODES},
    "indicator": {"later_indicator": 0xFF00},
    "all": {"fcs_covers_credits": False, "ns_codes": CODES, "later_indicator": 0xFF00},
}
each_dialect = pytest.mark.parametrize("dialect", DIALECTS.values(), ids=DIALECTS)
# Six subframes, and five in reply.
LONG = "900101C003C112" + f"{NUMBER}0100" * 18


def on_the_line(frame, dialect):
    if "ns_codes" in dialect:
        frame = bytes([CODES[len(frame) // 36 - 1]] * 2) + frame[2:]
    if "fcs_covers_credits" in dialect:
        frame = frame[:-3] + fcs24(frame[3:-3])
    first, *later = psdus(frame)
    return [first] + [dialect.get("later_indicator", 0).to_bytes(2, "big") + p[2:] for p in later]


def exchange(bench, pieces):
    """All that the meter then sends."""
    for psdu in pieces:
        bench.line.receive(bench.slot, psdu)
        bench.slot += 1
    bench.line.process()
    sent = b""
    while (due := bench.line.due()) is not None:
        sent += bench.line.transmit(max(bench.slot, due))
    bench.slot = max(bench.slot, bench.line.mac.free)
    return sent


def frames_of(burst):
    data = b"".join(burst[at + 2 : at + 38] for at in range(0, len(burst), 38))
    while data:
        size = 36 * (NS.index(data[:2].hex().upper()) + 1)
        yield data[:size]
        data = data[size:]


@each_dialect
def test_requests_repetitions_and_replies(dialect):
    usual = Bench(mac={"address": 1, "repeater": "always"})
    other = Bench(mac={"address": 1, "repeater": "always", "dialect": dialect})
    for sdu, credit in (PING, 7), ("900101" + AARQ, 0), (LONG, 2):
        request = mac_frame(sdu, credit=credit * 0x24)
        frames = list(frames_of(exchange(usual, psdus(request))))
        assert len(frames) == 2 * credit + 1
        expected = b"".join(psdu for frame in frames for psdu in on_the_line(frame, dialect))
        assert exchange(other, on_the_line(request, dialect)) == expected
    assert len(frames[-1]) == 5 * 36


@each_dialect
def test_the_default_form_is_then_not_taken(dialect):
    bench = Bench(mac={"address": 1, "dialect": dialect})
    assert exchange(bench, psdus(mac_frame(LONG, credit=0x24))) == b""
    assert bench.line.mac.frames_ok == 0


@pytest.mark.parametrize(
    ("at", "bits", "taken"), [(2, 0x07, True), (0, 0x03, True), (9, 1, False)]
)
def test_wrong_bits_are_corrected_or_caught_as_before(at, bits, taken):
    bench = Bench(mac={"address": 1, "dialect": DIALECTS["all"]})
    pieces = [bytearray(p) for p in on_the_line(mac_frame(LONG, credit=0x24), DIALECTS["all"])]
    pieces[0][at] ^= bits
    assert bool(exchange(bench, pieces)) == taken


def test_on_micropython():
    dialect = DIALECTS["all"]
    pieces = on_the_line(mac_frame(LONG, credit=0x24), dialect)
    source = f"""
from support.line_bench import Bench
line = Bench(mac=dict(address=1, dialect={dialect!r})).line
for slot, psdu in enumerate({pieces!r}):
    line.receive(slot, psdu)
line.process()
print(line.transmit(line.due()).hex())
"""
    expected = exchange(Bench(mac={"address": 1, "dialect": dialect}), pieces)
    assert run_micropython(source).strip() == expected.hex()


@pytest.mark.parametrize("codes", [CODES[:6], [*CODES[:6], 0x6D]])
def test_codes_that_cannot_be_told_apart_are_refused(codes):
    with pytest.raises(config.ConfigError, match=r"mac\.dialect\.ns_codes"):
        config.load({"mac": {"dialect": {"ns_codes": codes}}})


def test_the_commands_show_frames_in_the_default_form(tmp_path):
    usual, other, wav = tmp_path / "usual.json", tmp_path / "other.json", tmp_path / "a.wav"
    usual.write_text(json.dumps({"mac": {"address": 1}}))
    other.write_text(json.dumps({"mac": {"address": 1, "dialect": DIALECTS["all"]}}))
    frame = mac_frame("900110" + AARQ, credit=0x24).hex().upper()
    replies = [plcmeter("replay", "--config", path, stdin=frame).out for path in (usual, other)]
    assert replies[0] == replies[1] and "A203020100" in replies[0]
    assert plcmeter("modulate", "--config", other, "-o", wav, frame).status == 0
    heard = [plcmeter("demodulate", "--config", path, wav).out.split() for path in (usual, other)]
    assert heard == [[], [frame]]
