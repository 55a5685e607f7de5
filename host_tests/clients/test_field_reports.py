"""Clients that meters have met in the field. Each test names its source, on github.com."""

import pytest

from clients import outside as o
from ports.served import (
    ACCEPTED,
    CONTROL,
    DISC,
    DM,
    GET_NAME,
    NAME,
    NAME_REPLY,
    RLRQ,
    RUNTIMES,
    SNRM,
    UA,
    Peer,
    Served,
    aarq,
    crc,
    hdlc,
    wrap,
)

RELEASED = "client 16 is released"


@pytest.fixture(scope="module", params=RUNTIMES)
def served(request):
    with Served("--tcp", 0, "--hdlc", 0, "--trace", *RUNTIMES[request.param]) as served:
        yield served


def test_a_pdu_size_of_zero_is_no_limit(served):
    """Gurux/Gurux.DLMS.Net/pull/11"""
    object_list = bytes.fromhex("C001C1 000F 0000280000FF 0200")
    replies = []
    for size in 0, 0xFFFF, 100:
        with Peer(served.port("tcp")) as peer:
            replies.append(peer.associate(size=size).ask(object_list))
    assert replies[0] == replies[1]
    assert len(replies[0]) > 100 >= len(replies[2])


def test_user_information_that_holds_more_than_it_declares_is_refused(served):
    """Gurux/GXDLMSDirector/issues/3: it declared 14 bytes and held 44."""
    since = len(served.errors())
    good = aarq()
    bad = bytes((0x60, good[1] + 30)) + good[2:] + bytes(range(0x21, 0x21 + 30))
    assert bad[13:17] == bytes.fromhex("BE10040E") and len(bad[17:]) == 44
    with Peer(served.port("tcp")) as peer:
        reply = peer.ask(bad)
        assert reply[0] == 0x61 and bytes.fromhex("A203020101") in reply
        (drop,) = served.drops(since)
        assert "AARQ" in drop
        assert peer.associate().ask(GET_NAME) == NAME_REPLY


def test_the_trace_says_why_a_three_byte_address_meets_silence(served):
    """u9n/dlms-cosem/issues/74"""
    since = len(served.errors())
    with Peer(served.port("hdlc")) as peer:
        peer.send(hdlc(SNRM, server=b"\x02\x00\x23") + hdlc(DISC))
        assert peer.frame()[CONTROL] == DM
    assert "the destination address has 3 bytes" in served.drops(since)[0]


@pytest.mark.parametrize("position", [-3, -2])
def test_7e_may_occur_in_the_fcs(served, position):
    """u9n/dlms-cosem/issues/97"""
    frames = (hdlc(0x10, aarq(size=size)) for size in range(0x100, 0x10000))
    frame = next(frame for frame in frames if frame[position] == 0x7E)
    with Peer(served.port("hdlc")) as peer:
        peer.send(hdlc(SNRM) + frame + hdlc(0x32, GET_NAME))
        assert peer.frame()[CONTROL] == UA
        assert ACCEPTED in peer.frame()
        reply = peer.frame()
        assert reply[12:-3] == NAME_REPLY and reply[-3:-1] == crc(reply[1:-3])


@pytest.mark.parametrize("ending", ["RLRQ", "DISC", "dropped"])
def test_every_ending_releases_an_association_on_hdlc(served, ending):
    """u9n/dlms-cosem/pull/80"""
    with Peer(served.port("hdlc")) as peer:
        peer.send(hdlc(SNRM) + hdlc(0x10, aarq()))
        assert peer.frame() and ACCEPTED in peer.frame()
        since = len(served.errors())
        if ending == "RLRQ":
            peer.send(hdlc(0x32, RLRQ) + hdlc(0x54, GET_NAME))
        elif ending == "DISC":
            peer.send(hdlc(DISC) + hdlc(SNRM) + hdlc(0x10, GET_NAME))
            peer.frame()
        if ending != "dropped":
            assert peer.frame() and NAME not in peer.frame()
            assert served.traced("outside an association", since)
    assert served.traced(RELEASED, since)


@pytest.mark.parametrize("release", [True, False])
def test_both_endings_release_an_association_on_the_wrapper(served, release):
    """u9n/dlms-cosem/pull/80"""
    with Peer(served.port("tcp")) as peer:
        peer.associate()
        since = len(served.errors())
        if release:
            peer.send(wrap(RLRQ))
            assert peer.apdu()[0] == 0x63 and peer.ask(GET_NAME)[0] == 0xD8
    assert served.traced(RELEASED, since)


def test_a_profile_is_read_by_range_and_columns_together(served):
    """OSGP/Platform/issues/253"""
    with o.Pydlms("tcp", served.port("tcp"), o.LEVELS["lls"]).session() as peer:
        everything = peer.rows(o.utc(2000, 1, 1), o.utc(2099, 1, 1))
        part = everything[1000:1096]
        rows = peer.rows(part[0][0], part[-1][0], [o.CLOCK, o.ENERGY])
    assert len(rows) == 96
    assert rows == [row[:2] for row in part]


@pytest.mark.parametrize("first", [None, 0])
def test_the_first_frame_counter_is_one(first):
    """dlms-cosem 25.1.0, with its defaults, rejects a meter whose first frame counter is 0."""
    settings = None if first is None else {"security": {"first_counter": first}}
    with Served("--tcp", 0, settings=settings) as served:
        client = o.DlmsCosem("tcp", served.port("tcp"), o.LEVELS["gmac"]).client
        client.connect()
        try:
            if first == 0:
                with pytest.raises(Exception, match="(?i)invocation counter"):
                    client.associate()
            else:
                assert client.associate().user_information is not None
                assert client.dlms_connection.meter_invocation_counter > 0
        finally:
            client.disconnect()
