"""The socket shell in this process, where the tests keep the meter's time."""

import contextlib
import errno
import selectors
import socket
import struct
from unittest import mock

import pytest

from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.ports import sockets
from plcmeter.ports.exposure import warning
from plcmeter.trace import Trace
from ports.served import (
    ACCEPTED,
    CONTROL,
    DM,
    GET_NAME,
    NAME_REPLY,
    RLRQ,
    SNRM,
    UA,
    Peer,
    aarq,
    eventually,
    hdlc,
    wrap,
)
from support.real_micropython import run_micropython

EVENT = b"\xc2\x55"


class Bench(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        self.records = []
        self.meter = Meter({"load": {"history_days": 1}}, Environment(Trace(self.records.append)))
        self.ports = sockets.Ports("127.0.0.1", max_peers=3)
        self.callback(self.ports.close)
        self.numbers = {
            "tcp": self.ports.add_tcp(self.meter, 0),
            "hdlc": self.ports.add_tcp(self.meter, 0, hdlc=True),
            "udp": self.ports.add_udp(self.meter, 0),
        }

    def peer(self, kind):
        peer = Peer(self.numbers[kind], kind == "udp", lambda: self.ports.poll(10))
        return self.enter_context(peer)

    def linked(self):
        peer = self.peer("hdlc")
        peer.send(hdlc(SNRM) + hdlc(0x10, aarq(conformance="001E9F")))
        assert peer.frame()[CONTROL] == UA and ACCEPTED in peer.frame()
        return peer

    def at(self, second):
        self.meter.poll(second)
        self.ports.poll(0)

    def said(self, text):
        return sum(text in record["text"] for record in self.records)

    def says(self, text, times=1):
        def heard():
            self.ports.poll(0)
            return self.said(text) >= times

        return eventually(heard)


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


both = pytest.mark.parametrize("kind", ["tcp", "udp"])


def test_a_system_without_epoll_is_served_too(monkeypatch):
    monkeypatch.delattr("select.epoll", raising=False)
    with Bench() as bench:
        assert isinstance(bench.ports.poller, selectors.BaseSelector)
        bench.linked()


@both
def test_each_peer_has_associations_of_its_own(bench, kind):
    first, second = bench.peer(kind).associate(), bench.peer(kind)
    assert second.ask(GET_NAME)[0] == 0xD8
    assert second.associate().ask(RLRQ)[0] == 0x63
    assert first.ask(GET_NAME) == NAME_REPLY


@both
def test_a_full_port_refuses_until_a_client_is_done(bench, kind):
    peers = [bench.peer(kind).associate() for _ in range(3)]
    late = bench.peer(kind)
    late.send(wrap(aarq()))
    assert bench.says("is refused: 3 clients are active")
    assert not late.readable() if kind == "udp" else late.recv() == b""
    peers[1].ask(RLRQ)
    assert bench.peer(kind).associate().ask(GET_NAME) == NAME_REPLY
    assert bench.said("gives way") == 1
    assert [peers[i].ask(GET_NAME) for i in (0, 2)] == [NAME_REPLY] * 2


@pytest.mark.parametrize("kind", ["tcp", "hdlc"])
def test_silent_connections_cannot_fill_a_port(bench, kind):
    join = bench.linked if kind == "hdlc" else lambda: bench.peer("tcp").associate()
    first = join()
    for count in range(2, 8):
        bench.peer(kind)
        assert bench.says("has connected", count)
    join()
    assert bench.said("gives way") == 5 and not first.readable()


def test_an_associated_connection_gives_way_only_after_180_silent_seconds(bench):
    peers = [bench.peer("tcp").associate() for _ in range(3)]
    bench.at(179)
    assert bench.peer("tcp").recv() == b""
    peers[0].ask(GET_NAME)
    bench.at(180)
    bench.peer("tcp").associate()
    assert peers[1].recv() == b"" and bench.said("is released") == 1
    bench.at(10000)
    assert peers[0].ask(GET_NAME) == peers[2].ask(GET_NAME) == NAME_REPLY


def test_a_udp_peer_expires(bench):
    peer = bench.peer("udp").associate()
    for second in 179, 358:
        bench.at(second)
        assert peer.ask(GET_NAME) == NAME_REPLY
    bench.at(538)
    assert bench.said("was silent for 180 s") and bench.said("is released")
    assert peer.ask(GET_NAME)[0] == 0xD8


def test_an_idle_hdlc_link_is_disconnected(bench):
    peer = bench.linked()
    bench.at(119)
    assert not bench.said("is released")
    bench.at(120)
    assert bench.said("is released")
    peer.send(hdlc(0x32, GET_NAME))
    assert peer.frame()[CONTROL] == DM


def test_the_inter_octet_timeout_runs_from_the_last_byte(bench):
    peer, frame, now = bench.peer("hdlc"), hdlc(SNRM), 0
    assert bench.says("has connected")
    with mock.patch.object(sockets, "ticks_ms", lambda: now):
        for byte in frame:
            peer.send(bytes((byte,)))
            assert eventually(lambda: bench.ports.poll(0))
            now += 199
            bench.ports.poll(0)
        assert peer.frame()[CONTROL] == UA
        peer.send(frame[:5])
        assert eventually(lambda: bench.ports.poll(0))
        now += 200
        bench.ports.poll(0)
    assert bench.said("a frame stopped after") == 1 and not bench.ports.timed


@pytest.mark.parametrize("kind", ["tcp", "udp", "hdlc"])
def test_a_notification_goes_out_unasked(bench, kind):
    peer = bench.linked() if kind == "hdlc" else bench.peer(kind).associate(conformance="001E9F")
    for second in 1, 2:
        bench.meter.server.notify(16, 1, EVENT[0], EVENT[1:])
        bench.at(second)
        assert (peer.frame()[12:-3] if kind == "hdlc" else peer.apdu()) == EVENT


def test_a_reset_connection_releases_its_association(bench):
    peer = bench.peer("tcp").associate()
    peer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.socket.close()
    assert bench.says("is cut off") and bench.said("is released")


def test_closing_releases_everything_and_frees_the_ports(bench):
    peers = [bench.peer("tcp").associate(), bench.linked(), bench.peer("udp").associate()]
    bench.ports.close()
    assert bench.said("is released") == 3 and peers[0].recv() == peers[1].recv() == b""
    bench.ports.add_tcp(bench.meter, bench.numbers["tcp"])
    bench.ports.add_udp(bench.meter, bench.numbers["udp"])
    bench.peer("tcp").associate()


def test_a_busy_port_raises(bench):
    for add, kind in (bench.ports.add_tcp, "tcp"), (bench.ports.add_udp, "udp"):
        with pytest.raises(OSError) as caught:
            add(bench.meter, bench.numbers[kind])
        assert caught.value.errno == errno.EADDRINUSE


def test_out_of_descriptors_it_rests_and_serves_the_others(bench):
    first, second = bench.peer("tcp").associate(), bench.peer("tcp")
    full = OSError(errno.EMFILE, "Too many open files")
    with (
        mock.patch.object(socket.socket, "accept", side_effect=full),
        mock.patch.object(sockets, "ticks_ms", lambda: 0),
    ):
        assert bench.says("cannot accept")
        assert [first.ask(GET_NAME) for _ in range(5)] == [NAME_REPLY] * 5
        assert bench.said("cannot accept") == 1
    assert second.associate().ask(GET_NAME) == NAME_REPLY


@pytest.mark.parametrize("lasting", [False, True])
def test_out_of_memory_a_connection_waits_but_not_for_ever(bench, lasting):
    first, second = bench.peer("tcp").associate(), bench.peer("tcp").associate()
    with mock.patch.object(sockets.Wrapper, "feed", side_effect=MemoryError):
        first.send(wrap(GET_NAME))
        assert bench.says("has to wait: MemoryError")
        if lasting:
            bench.meter.poll(sockets.IDLE)
            assert first.recv() == b"" and bench.said("is cut off: MemoryError")
    if not lasting:
        bench.meter.poll(1)
        assert first.apdu() == NAME_REPLY
    assert second.ask(GET_NAME) == NAME_REPLY


IDLE = """
import gc, micropython, socket, sys
from plcmeter.meter import Meter
from plcmeter.ports.sockets import Ports

meter, ports, port = Meter(), Ports("127.0.0.1"), int(sys.argv[1])
ports.add_tcp(meter, port)
ports.add_udp(meter, port)
ports.add_tcp(meter, port + 1, hdlc=True)
clients, tcp, udp = [], socket.SOCK_STREAM, socket.SOCK_DGRAM
for i, kind, message in (0, tcp, 2), (0, udp, 2), (1, tcp, 3):
    client = socket.socket(socket.AF_INET, kind)
    client.connect(socket.getaddrinfo("127.0.0.1", port + i)[0][-1])
    client.send(bytes.fromhex(sys.argv[message]))
    while ports.poll(50):
        pass
    print(len(client.recv(200)) > 20)
    clients.append(client)

def idle():
    micropython.heap_lock()
    for i in range(100):
        meter.env.now = i // 10
        busy = ports.poll(0)
    micropython.heap_unlock()
    print(busy, meter.env.trace.drops)

idle()
"""


def test_an_idle_poll_allocates_nothing_on_micropython():
    from plcmeter_tools.serving.launch import free_ports

    port = free_ports("127.0.0.1", {"tcp": 0}, 2)["tcp"]
    frames = hdlc(SNRM) + hdlc(0x10, aarq())
    printed = run_micropython(IDLE, str(port), wrap(aarq()).hex(), frames.hex(), heap=4 << 20)
    assert printed.split() == ["True", "True", "True", "False", "0"]


OWN_KEYS = {
    name + "_key": f"{i:02X}" * 16
    for i, name in enumerate(("encryption", "authentication", "master"))
}
OWN_CLIENTS = [
    {"client": 32, "authentication": "lls", "password": "another"},
    {"client": 1, "authentication": "hls_gmac"},
]


@pytest.mark.parametrize(
    "left", [None, "encryption key", "authentication key", "master key", "password"]
)
def test_each_default_secret_draws_the_warning(left):
    settings = {"security": {k: v for k, v in OWN_KEYS.items() if k.replace("_", " ") != left}}
    if left != "password":
        settings["associations"] = OWN_CLIENTS
    meter = Meter(settings)
    expected = left and f"warning: listening on 0.0.0.0 with the public default {left}"
    assert warning(meter, "0.0.0.0") == expected
    assert warning(meter, "127.0.0.1") is warning(meter, "::1") is None


def test_the_warning_follows_the_keys_in_force():
    meter = Meter()
    meter.server.keys.replace({0: bytes(16)})
    assert warning(meter, "::").endswith("default authentication key, master key, password")
    assert warning(Meter({"associations": [{"client": 16}]}), "::") is None
