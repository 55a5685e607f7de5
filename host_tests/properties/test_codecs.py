"""Each codec against its reverse, or against code that shares nothing with it."""

import datetime
import struct
from array import array

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.keywrap import aes_key_wrap
from dlms_cosem.crc import CRCCCITT
from hypothesis import given, settings
from hypothesis import strategies as st

from dlms import peer
from dlms.peer import size, tlv
from plcmeter.codec import axdr, checksums
from plcmeter.codec.gcm import Gcm
from plcmeter.codec.keywrap import unwrap
from plcmeter.cosem import notation
from plcmeter.dlms import acse
from plcmeter.link import hdlc_frame
from plcmeter.link.hdlc_stream import HdlcStream
from plcmeter.link.short_wrapper import ShortWrapper
from plcmeter.link.wrapper import Wrapper
from plcmeter.meter import Meter
from plcmeter.phy.modulator import Modulator
from plcmeter.phy.slots import SlotClock
from plcmeter.station import ci_pdu as ci
from plcmeter.trace import Drop, Trace
from support import line_bench, modem, stations


def exactly(count):
    return st.binary(min_size=count, max_size=count)


BYTE = st.integers(0, 255)
KEYS = exactly(16)
# Round the sizes at which a length takes another byte.
STRINGS = st.binary(max_size=20) | st.sampled_from([127, 128, 255, 256]).map(bytes)


def number(tag, width, signed):
    def row(raw):
        return tag, int.from_bytes(raw, "big", signed=signed), bytes([tag]) + raw

    return exactly(width).map(row)


def structure(rows):
    shapes, values, encoded = zip(*rows, strict=True)
    return shapes, values, b"\2" + size(len(rows)) + b"".join(encoded)


def repeated(row, count):
    return [row[0]], [row[1]] * count, b"\1" + size(count) + row[2] * count


# A shape, a value and its encoding.
_UNSIGNED, _SIGNED = {6: 4, 17: 1, 18: 2, 21: 8, 22: 1}, {5: 4, 15: 1, 16: 2, 20: 8}
DATA = st.recursive(
    st.one_of(
        *[number(tag, width, False) for tag, width in _UNSIGNED.items()],
        *[number(tag, width, True) for tag, width in _SIGNED.items()],
        st.booleans().map(lambda value: (3, value, bytes([3, value]))),
        st.floats(allow_nan=False).map(lambda value: (24, value, struct.pack(">Bd", 24, value))),
        STRINGS.map(lambda value: (9, value, tlv(9, value))),
        st.text(max_size=8).map(lambda value: (12, value, tlv(12, value.encode()))),
        exactly(12).map(lambda value: (25, value, b"\x19" + value)),
    ),
    lambda rows: (
        st.lists(rows, min_size=1, max_size=3).map(structure)
        | st.builds(repeated, rows, st.integers(0, 2))
    ),
    max_leaves=6,
)


@given(DATA, st.integers(0, 1000))
def test_axdr(row, cut):
    shape, value, encoded = row
    assert axdr.encode(shape, value) == encoded
    assert axdr.decode(encoded, shape) == axdr.decode(encoded) == value
    for damaged in encoded[: cut % len(encoded)], encoded + b"\0":
        with pytest.raises(Drop):
            axdr.decode(damaged)


@given(st.text("01", max_size=150))
def test_axdr_bit_strings(bits):
    encoded = b"\4" + size(len(bits)) + np.packbits(np.array([*map(int, bits)], "u1")).tobytes()
    assert (axdr.encode(axdr.BITS, bits), axdr.decode(encoded)) == (encoded, bits)


@given(st.integers(0, 2**32 - 1))
def test_axdr_lengths(count):
    reader = axdr.Reader(axdr.length(count))
    assert (reader.length(), reader.rest()) == (count, b"")


@given(st.dictionaries(st.integers(0x80, 0xBE), STRINGS, max_size=5))
def test_acse_fields(fields):
    apdu = tlv(0x60, b"".join(tlv(*field) for field in fields.items()))
    assert acse.fields(apdu) == fields
    with pytest.raises(Drop):
        acse.fields(apdu[:-1])


@given(st.integers(-2, 14), STRINGS, st.none() | exactly(8))
def test_aare(diagnostic, information, title):
    aare = acse.aare(1, diagnostic, information, title)
    assert peer.verdict(aare) == (diagnostic != 0, diagnostic)
    assert peer.information(aare) == information
    assert peer.acse_fields(aare).get(0xA4) == (title and tlv(4, title))


@given(st.none() | KEYS, st.booleans(), BYTE, st.integers(0, 0xFFFFFF), st.integers(0, 0xFFFF))
def test_initiate_request(key, confirmed, version, conformance, pdu):
    request = peer.initiate(conformance, pdu, version, confirmed, key)
    assert acse.initiate_request(request) == (key, confirmed, version, conformance, pdu)


@given(st.binary(min_size=1, max_size=250))
def test_checksums(data):
    assert checksums.fcs24(data, 0, len(data)).to_bytes(3, "big") == stations.fcs24(data)
    fcs = checksums.fcs16(data, 0, len(data))
    assert fcs.to_bytes(2, "little") == CRCCCITT().calculate_for(data)


@given(st.integers(0, 0x3FFF), st.integers(0, 0x3FFF), st.sampled_from([2, 4]))
def test_hdlc_addresses(upper, lower, width):
    address = hdlc_frame.join_address(upper, lower, width)
    assert [byte & 1 for byte in address] == [0] * (len(address) - 1) + [1]
    assert hdlc_frame.split_address(address) == (upper, lower)


@given(st.tuples(*[st.integers(1, 2030)] * 2, *[st.integers(1, 7)] * 2))
def test_hdlc_parameters(values):
    assert hdlc_frame.parse_parameters(hdlc_frame.emit_parameters(values)) == list(values)


_INFO = st.binary(max_size=30) | st.just(b"\x7e\xa0\x07\x7e")
_HDLC = st.tuples(BYTE, _INFO, st.sampled_from(["03", "0223", "00020023"]))


def hdlc(control, info, destination):
    return bytes.fromhex(line_bench.hdlc(control, info.hex(), destination))


@given(_HDLC, st.integers(0, 1000))
def test_hdlc_frames(fields, bit):
    data = hdlc(*fields)
    frame = hdlc_frame.parse(data)
    assert (frame.control, frame.info, frame.destination.hex(), frame.emit()) == (*fields, data)
    flipped = int.from_bytes(data, "big") ^ 1 << bit % (8 * len(data))
    with pytest.raises(Drop):
        hdlc_frame.parse(flipped.to_bytes(len(data), "big"))


@given(st.lists(st.tuples(_HDLC, st.booleans()), max_size=4), st.integers(1, 40))
def test_hdlc_streams_with_shared_flags_in_any_pieces(sent, piece):
    frames = [hdlc(*fields) for fields, _ in sent]
    data = b"\x7e" + b"".join(hdlc(*fields)[shared:] for fields, shared in sent)
    stream = HdlcStream(Trace())
    found = [f for at in range(0, len(data), piece) for f in stream.feed(data[at : at + piece])]
    assert (found, stream.expire(), stream.waiting()) == (frames, [], False)


@settings(max_examples=25)
@given(st.integers(1, 255), st.integers(2, 126))
def test_both_wrappers_answer_to_where_the_request_came_from(client, sap):
    devices = [{"sap": sap, "default_objects": False}]
    account = {"client": client, "sap": sap}
    meter = Meter({"llc": [], "logical_devices": devices, "associations": [account]})
    request = peer.aarq()
    aare = meter.server.open_channel().receive(client, sap, request)
    reply = Wrapper(meter.env.trace, meter.server).receive(
        struct.pack(">4H", 1, client, sap, len(request)) + request
    )
    assert reply == struct.pack(">4H", 1, sap, client, len(aare)) + aare
    assert (
        ShortWrapper(meter.env.trace, meter.server).receive(bytes([sap, client]) + request)
        == bytes([client, sap]) + aare
    )


@given(BYTE, st.integers(0, 0xFFFF), st.integers(0, 9), st.integers(0, 2))
def test_discover(probability, slots, credit, equal):
    pdu = struct.pack(">BBHBB", 29, probability, slots, credit, equal)
    if probability <= 100 and slots < 0x8000 and credit < 8 and equal < 2:
        assert ci.parse_discover(pdu) == (probability, slots, credit, equal)
    else:
        with pytest.raises(Drop):
            ci.parse_discover(pdu)


@given(st.sampled_from([6, 8]), st.lists(st.tuples(exactly(8), st.integers(0, 0xFFFF))), BYTE)
def test_register_and_discover_report(width, pairs, alarm):
    pairs = [(title[:width], address) for title, address in pairs]
    entries = b"".join(title + address.to_bytes(2, "big") for title, address in pairs)
    pdu = b"\x1c" + b"I" * width + size(len(pairs)) + entries
    assert ci.parse_register(pdu, width) == (b"I" * width, pairs)
    with pytest.raises(Drop):
        ci.parse_register(pdu, 14 - width)
    titles = [title for title, _ in pairs]
    report = ci.emit_discover_report(titles, alarm)
    assert report == b"\x1e" + size(len(titles)) + b"".join(titles) + bytes([1, alarm])


@given(KEYS, exactly(12), st.binary(max_size=40), st.binary(max_size=80), st.integers(0, 4))
def test_gcm(key, iv, associated, text, blocks):
    expected = AESGCM(key).encrypt(iv, text, associated)[:-4]
    gcm, cut = Gcm(key, iv, associated), 16 * blocks
    pieces = [piece for piece in (text[:cut], text[cut:]) if piece]
    assert b"".join(map(gcm.encrypt, pieces)) + gcm.tag() == expected
    assert Gcm(key, iv, associated).decrypt(expected[:-12]) == text


@given(KEYS, KEYS, st.integers(0, 191))
def test_key_wrap(master, key, bit):
    wrapped = aes_key_wrap(master, key)
    assert unwrap(master, wrapped) == key
    assert unwrap(master, (int.from_bytes(wrapped, "big") ^ 1 << bit).to_bytes(24, "big")) is None


@settings(max_examples=40)
@given(st.sampled_from([0x10, 0x20, 0x30]), st.booleans(), st.booleans(), st.binary(max_size=200))
def test_ciphered_apdus(control, dedicated, general, value):
    bench = peer.Bench(associations=peer.manager(ciphering="optional"))
    client = peer.Secure(bench).open(dedicated_key=bytes(16))
    how = {"control": control, "dedicated": dedicated, "general": peer.TITLE if general else None}
    reply = client.ask(peer.action(peer.PROBE, 1, tlv(9, value)), **how)
    assert reply == bytes.fromhex("C701C1 000100") + tlv(9, value)
    assert client.seen[-1][:2] == (0xDB + dedicated if general else 0xCF + 8 * dedicated, control)


@given(exactly(6))
def test_obis(name):
    for text in notation.obis_text(name), ".".join(map(str, name)), name.hex():
        assert notation.obis(text) == name


@settings(max_examples=40)
@given(st.datetimes(datetime.datetime(2000, 1, 2), datetime.datetime(2099, 12, 30)))
def test_date_times(moment):
    bench = peer.opened()
    fields = struct.pack(">H3B", moment.year, moment.month, moment.day, moment.isoweekday())
    fields += bytes([moment.hour, moment.minute, moment.second])
    bench.model.set("0-0:1.0.0.255", moment.strftime("%Y-%m-%d %H:%M:%S"))
    assert bench.value(peer.CLOCK)[2:10] == fields


@settings(max_examples=12)
@given(exactly(38), st.integers(0, 200), st.integers(20, 2000), st.integers(1, 3000))
def test_any_psdu_passes_the_modem(psdu, delay, amplitude, piece):
    line = dict(modem.LINE, mark_hz=12000, space_hz=19200, sample_rate=48000)
    modulator = Modulator(line, 48000, 2048, amplitude)
    modulator.start(psdu, 100 + delay, SlotClock(line).length)
    samples = array("H", bytes(2 * 7600))
    modulator.fill(samples, 0, len(samples))
    assert [heard[0] for heard in modem.subframes(samples, line, piece)] == [psdu.hex()]


@given(st.lists(st.integers(0, 200_000)), st.sampled_from([300, 2400, 2880]))
def test_the_slot_clock_counts_every_sample(pieces, baud):
    clock, length = SlotClock(dict(modem.LINE, baud=baud)), 192000 * 360 // baud
    for piece in pieces:
        clock.advance(piece)
    assert (clock.slot, length - clock.until_next()) == divmod(sum(pieces), length)
