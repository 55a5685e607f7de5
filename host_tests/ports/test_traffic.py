"""What clients do to a running `plcmeter serve`, on both runtimes."""

import contextlib
import os
import select
import socket
import time
from datetime import datetime, timezone

import pytest
from pydlms.apdu.xdlms import Conformance
from pydlms.hdlc.connection import HdlcParameters

from clients import outside as o
from ports.served import (
    ACCEPTED,
    ALL_PORTS,
    CONTROL,
    DM,
    GET_NAME,
    GET_TIME,
    NAME,
    NAME_REPLY,
    PATIENCE,
    RUNTIMES,
    SNRM,
    UA,
    Peer,
    Served,
    aarq,
    eventually,
    hdlc,
    wrap,
)

OBJECT_LIST = bytes.fromhex("C001C1 000F 0000280000FF 0200")
# Without block transfer for GET, long replies come in general blocks.
SETTINGS = {"dlms": {"conformance": "FFEFFF", "block_size": 200}, "load": {"history_days": 1}}


@pytest.fixture(scope="module", params=RUNTIMES)
def served(request):
    with Served(*ALL_PORTS, "--trace", *RUNTIMES[request.param], settings=SETTINGS) as served:
        yield served


def answers(served):
    with Peer(served.port("tcp")) as peer:
        return peer.associate().ask(GET_NAME) == NAME_REPLY


def test_the_clock_shows_utc_and_runs(served):
    def shown():
        raw = peer.ask(GET_TIME)[6:]
        fields = int.from_bytes(raw[:2], "big"), *raw[2:4], *raw[5:8]
        return datetime(*fields, tzinfo=timezone.utc).timestamp()

    with Peer(served.port("tcp")) as peer:
        before = time.time()
        first = peer.associate() and shown()
        assert before - 2 < first <= time.time()
        assert eventually(lambda: shown() > first)


def test_split_and_joined_messages(served):
    with Peer(served.port("tcp")) as peer:
        for byte in wrap(aarq()):
            peer.send(bytes((byte,)))
            time.sleep(0.001)
        assert ACCEPTED in peer.apdu()
        peer.send(wrap(GET_NAME) * 200 + wrap(GET_NAME)[:11])
        assert [peer.apdu() for _ in range(200)] == [NAME_REPLY] * 200
        assert answers(served)
        peer.send(wrap(GET_NAME)[11:])
        peer.socket.shutdown(socket.SHUT_WR)
        assert peer.apdu() == NAME_REPLY and peer.recv() == b""


def test_more_stalled_clients_than_a_port_holds_block_nobody(served):
    with contextlib.ExitStack() as stack:
        active = stack.enter_context(Peer(served.port("tcp"))).associate()
        for i in range(300):
            stack.enter_context(Peer(served.port("tcp"))).send(wrap(aarq())[: i % 20])
        assert answers(served) and active.ask(GET_NAME) == NAME_REPLY
    assert served.traced("gives way") and served.traced("the stream ended with 19 bytes unused")


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_a_client_that_never_reads_blocks_nobody_and_loses_nothing(runtime):
    value = bytes(range(250)) * 8
    data = {
        "class": "data",
        "obis": "0-0:42.0.0.255",
        "public": True,
        "value": {"octet-string": value.hex()},
    }
    settings = {"logical_devices": [{"objects": [data]}], "dlms": {"block_size": 4000}}
    expected = bytes.fromhex("C401C100 098207D0") + value
    count = 5000  # 10 MB of replies, which is more than the system buffers
    with (
        Served("--tcp", 0, *RUNTIMES[runtime], settings=settings) as served,
        Peer(served.port("tcp"), buffer=65536) as deaf,
        Peer(served.port("tcp")) as other,
    ):
        deaf.associate().socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
        deaf.send(wrap(GET_NAME) * count)
        other.associate()
        # Each turn of the server takes up to 1 KB of the deaf client's requests, if it can.
        assert all(other.ask(GET_NAME) == expected for _ in range(200))
        assert all(deaf.apdu() == expected for _ in range(count))


@pytest.mark.parametrize(
    "message, reason",
    [
        (wrap(bytes(0xFFFF))[:8], "says 65535, but a request is at most 1040"),
        (hdlc(SNRM), "looks like HDLC"),
    ],
    ids=["too long", "HDLC"],
)
def test_a_bad_header_closes_the_connection_at_once(served, message, reason):
    with Peer(served.port("tcp")) as peer:
        peer.associate().send(message)
        assert peer.recv() == b""
    assert served.traced(reason) and answers(served)


@pytest.mark.parametrize(
    "message, reason",
    [(b"", "0 bytes are too few"), (bytes(5000), "sent more than 1048 bytes")],
    ids=["empty", "long"],
)
def test_a_bad_datagram_leaves_the_association_alone(served, message, reason):
    with Peer(served.port("udp"), udp=True) as peer:
        peer.associate().socket.send(message)
        assert peer.ask(GET_NAME) == NAME_REPLY
    assert served.traced(reason)


def test_the_short_wrapper(served):
    with Peer(served.port("short-wrapper"), udp=True) as peer:
        peer.send(b"\x01\x10" + aarq())
        assert ACCEPTED in peer.recv()
        peer.send(b"\x01\x10" + GET_NAME)
        assert peer.recv() == b"\x10\x01" + NAME_REPLY


@pytest.mark.parametrize("kind", ["tcp", "udp", "hdlc", "pty"])
def test_general_blocks_come_in_bursts(served, kind):
    since = len(served.errors())
    options = {"propose_gbt": True, "gbt_window": 3}
    if kind in ("hdlc", "pty"):  # pydlms does not poll within a burst, so a window must hold it.
        options["hdlc_parameters"] = HdlcParameters(window_rx=7)
    peer = o.Pydlms(kind, served.port(kind), o.LEVELS["gmac"], **options)
    with peer.session():
        assert len(peer.read(7, o.PROFILE, 2)) >= 96
    if kind in ("tcp", "udp"):
        events = [
            line.split()[3] for line in served.errors()[since:].splitlines() if " wrap " in line
        ]
        assert "tx" * 3 in "".join(events)


@pytest.mark.parametrize("kind", ["tcp", "hdlc"])
def test_a_push_reaches_an_outside_client_on_another_connection(served, kind):
    offered = Conformance.default_ln() | Conformance.DATA_NOTIFICATION
    reader = o.Pydlms(kind, served.port(kind), o.LEVELS["lls"], conformance=offered)
    with (
        reader.session(),
        o.Pydlms("udp", served.port("udp"), o.LEVELS["gmac"]).session() as manager,
    ):
        manager.client.object("0.0.25.9.0.255", 40).call("push")
        assert NAME.decode() in repr(reader.client.read_push(PATIENCE))


def test_a_frame_cut_short_does_not_swallow_the_next(served):
    with Peer(served.port("hdlc")) as peer:
        peer.send(hdlc(0x10, aarq())[:12] + hdlc(SNRM))
        assert peer.frame()[CONTROL] == UA
    assert served.traced("a frame stopped after 22 bytes")


@contextlib.contextmanager
def terminal(served):
    """Opened as a plain file, with no flush and no settings. Ends once the meter has noticed."""

    def exchange(frame):
        os.write(descriptor, frame)
        reply = b""
        while len(reply) < 3 or len(reply) < reply[2] + 2:
            assert select.select([descriptor], [], [], PATIENCE)[0]
            reply += os.read(descriptor, 1)
        return reply

    since, path = len(served.errors()), served.port("pty")
    descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY)
    try:
        yield descriptor, exchange
    finally:
        os.close(descriptor)
    assert served.traced(f"{path} is free", since)


def test_one_client_after_another_on_the_pty(served):
    for _ in range(3):
        with terminal(served) as (descriptor, exchange):
            # Nothing is left of the last client: no link, no unread reply and no half frame.
            assert exchange(hdlc(0x54, GET_NAME))[CONTROL] == DM
            assert exchange(hdlc(SNRM))[CONTROL] == UA
            assert ACCEPTED in exchange(hdlc(0x10, aarq()))
            os.write(descriptor, hdlc(0x32, GET_NAME) + hdlc(SNRM)[:5])
            assert select.select([descriptor], [], [], PATIENCE)[0]


def test_a_pty_client_that_fills_it_and_leaves_blocks_nobody(served):
    with terminal(served) as (descriptor, _):
        os.set_blocking(descriptor, False)
        while select.select([], [descriptor], [], 0.3)[1]:
            with contextlib.suppress(BlockingIOError):
                os.write(descriptor, hdlc(SNRM))
        assert answers(served)
    with terminal(served) as (_, exchange):
        assert exchange(hdlc(0x54, GET_NAME))[CONTROL] == DM
