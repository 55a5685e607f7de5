import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcmeter.environment import Environment
from plcmeter.link.short_wrapper import ShortWrapper
from plcmeter.link.wrapper import Wrapper
from plcmeter.meter import Meter
from plcmeter.trace import Drop, Trace
from ports.served import ACCEPTED, GET_NAME, NAME_REPLY, RLRQ, SNRM, aarq, hdlc, wrap

DATA = {"class": "data", "obis": "0-0:96.13.0.255", "value": {"octet-string": "00"}}
SET = bytes.fromhex("C101 01 0001 0000600D00FF 0200 0901AA")  # unconfirmed


def bench(kind=Wrapper, **settings):
    records = []
    meter = Meter({"load": {"history_days": 1}, **settings}, Environment(Trace(records.append)))
    return kind(meter.env.trace, meter.server), meter, records


def drops(records):
    return [record["text"] for record in records if record["event"] == "drop"]


def replies(wrapper, *pieces):
    found = []
    for piece in pieces:
        wrapper.feed(piece)
        found += iter(wrapper.output, None)
    return found


SESSION = wrap(aarq()) + wrap(GET_NAME) + wrap(RLRQ)
SHARED = bench()[1]


def test_the_reply_swaps_the_ports():
    wrapper, _, _ = bench()
    assert ACCEPTED in wrapper.receive(wrap(aarq()))
    assert wrapper.receive(wrap(GET_NAME)) == bytes.fromhex("0001 0001 0010 0016") + NAME_REPLY


@given(st.sets(st.integers(0, len(SESSION))) | st.just(range(len(SESSION))))
def test_a_stream_may_be_cut_anywhere(cuts):
    marks = [0, *sorted(cuts), len(SESSION)]
    found = replies(
        Wrapper(SHARED.env.trace, SHARED.server),
        *[SESSION[a:b] for a, b in itertools.pairwise(marks)],
    )
    assert [reply[8] for reply in found] == [0x61, 0xC4, 0x63]
    assert found[1][8:] == NAME_REPLY


def test_joined_requests_are_served_only_as_their_replies_are_taken():
    wrapper, _, _ = bench()
    wrapper.feed(SESSION)
    assert not wrapper.in_use()
    assert wrapper.output() and wrapper.in_use()
    assert wrapper.output() and wrapper.output() and not wrapper.in_use()


@pytest.mark.parametrize(
    "message, reason",
    [
        (b"", "0 bytes are too few"),
        (wrap(GET_NAME)[:7], "7 bytes are too few"),
        (wrap(GET_NAME)[:-1], "says 13, but 12 bytes came"),
        (wrap(GET_NAME) + b"\0", "says 13, but 14 bytes came"),
        (b"\0\2" + wrap(GET_NAME)[2:], "version is 0002"),
        (hdlc(SNRM), "looks like HDLC"),
        (wrap(bytes(1041)), "at most 1040"),
        (wrap(b""), "a request of 0 bytes"),
        (wrap(aarq(), client=99), "client 99: no association is configured"),
        (wrap(aarq(), client=0), "client 0: no association is configured"),
        (wrap(aarq(), sap=0x1234), "with device 4660"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_datagram_is_dropped_with_a_reason(message, reason):
    wrapper, _, records = bench()
    assert wrapper.receive(message) is None
    (drop,) = drops(records)
    assert reason in drop
    assert ACCEPTED in wrapper.receive(wrap(aarq()))


@pytest.mark.parametrize("header", ["0002 0010 0001 0001", "0001 0010 0001 0411"])
def test_a_bad_header_ends_a_stream_before_its_data_comes(header):
    wrapper, _, _ = bench()
    wrapper.feed(wrap(aarq()) + bytes.fromhex(header))
    assert ACCEPTED in wrapper.output()
    with pytest.raises(Drop):
        wrapper.output()


def test_a_stream_goes_on_after_a_request_that_gets_no_reply():
    wrapper, _, _ = bench()
    assert len(replies(wrapper, wrap(b"") + wrap(aarq(), client=99) + SESSION)) == 3


def test_closing_releases_and_reports_a_half_sent_message():
    wrapper, _, records = bench()
    replies(wrapper, wrap(aarq()) + wrap(GET_NAME)[:10])
    wrapper.close()
    assert not wrapper.in_use()
    assert drops(records) == ["the stream ended with 10 bytes unused"]


def test_the_trace_holds_no_password():
    wrapper, _, records = bench()
    message = wrap(aarq(b"12345678"), 32)
    assert wrapper.receive(message) and not wrapper.receive(message + b"\0")
    assert records and b"12345678".hex() not in str(records)


@pytest.mark.parametrize(
    "kind, message",
    [(Wrapper, wrap(SET, 1, 0x7F)), (ShortWrapper, b"\x7f\x01" + SET)],
    ids=["IP", "short"],
)
def test_a_broadcast_reaches_every_device_and_gets_no_reply(kind, message):
    entry = {"client": 1, "role": "manager", "naming": "LN", "pre_established": True}
    wrapper, meter, _ = bench(
        kind,
        logical_devices=[{"sap": sap, "objects": [DATA]} for sap in (1, 17)],
        associations=[{**entry, "sap": sap} for sap in (1, 17)],
    )
    assert wrapper.receive(message) is None and wrapper.output() is None
    assert [meter.model.get(DATA["obis"], sap=sap) for sap in (1, 17)] == [b"\xaa"] * 2


def test_the_short_wrapper_has_the_destination_first():
    """IEC 62056-5-3 Figure B.1"""
    wrapper, _, records = bench(ShortWrapper)
    assert ACCEPTED in wrapper.receive(b"\x01\x10" + aarq())
    assert wrapper.receive(b"\x01\x10" + GET_NAME) == b"\x10\x01" + NAME_REPLY
    assert wrapper.receive(b"\x01") is None
    assert drops(records) == ["1 bytes are too few for the short wrapper's header"]


@pytest.mark.parametrize(
    "kind, header", [(Wrapper, "0001 0001 0010 0002"), (ShortWrapper, "1001")]
)
def test_a_notification_is_wrapped_for_its_client(kind, header):
    entry = {"client": 16, "naming": "LN", "pre_established": True}
    wrapper, meter, _ = bench(kind, associations=[entry])
    meter.server.notify(16, 1, 0xC2, b"\x55")
    assert list(iter(wrapper.output, None)) == [bytes.fromhex(header + "C255")]


def test_the_short_wrapper_cannot_speak_for_a_device_above_255():
    wrapper, meter, records = bench(
        ShortWrapper,
        logical_devices=[{"sap": 300}],
        associations=[{"client": 16, "sap": 300, "naming": "LN", "pre_established": True}],
    )
    meter.server.notify(16, 300, 0xC2, b"\x55")
    assert wrapper.output() is None
    assert "device 300 has no address" in drops(records)[0]


@given(st.binary(max_size=40), st.booleans())
def test_no_datagram_raises(data, wrapped):
    for kind in Wrapper, ShortWrapper:
        reply = kind(SHARED.env.trace, SHARED.server).receive(wrap(data) if wrapped else data)
        assert reply is None or len(reply) > 2
