"""Which destinations are dialled. Nothing is: a stand-in takes the place of the socket."""

import ipaddress
import random
import socket

import pytest

from plcmeter import config
from plcmeter.ports.destinations import numeric, packed
from push.rig import PUSH, TCP, UDP, Rig, settings


class StandIn:
    def __init__(self):
        self.dialled = []

    def __call__(self, family, kind):
        return self

    def setblocking(self, flag):
        assert not flag

    def connect(self, address):
        self.dialled.append(address[:2])
        raise OSError("only a stand-in")

    def close(self):
        pass


@pytest.fixture(autouse=True)
def lookups(monkeypatch):
    """The names that were looked up. None leaves this process."""
    names = []

    def getaddrinfo(host, port, family, kind):
        try:
            address = ipaddress.ip_address(host)
        except ValueError:
            names.append(host)
            if host != "hes.example":
                raise socket.gaierror from None
            address = ipaddress.ip_address("192.0.2.9")
        return [(socket.AF_INET, kind, 0, "", (str(address), port))]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    return names


def dial(destination, service=TCP, message=0, **keys):
    stand_in = StandIn()
    with Rig(settings(top={"dial": keys}), stand_in) as rig:
        raw = destination if isinstance(destination, bytes) else destination.encode()
        rig.model.set(PUSH, (service, raw, message), 3)
        rig.push()
        rig.until("not d")
        assert rig.meter.server.account(32, 1).queued == 1
        return stand_in.dialled or rig.traced("not d")[0]


@pytest.mark.parametrize(
    ("destination", "address"),
    [
        ("127.0.0.1:5000", ("127.0.0.1", 5000)),
        ("127.9.8.7", ("127.9.8.7", 4059)),
        ("LocalHost:1\0\0", ("127.0.0.1", 1)),
        ("[::1]:65535", ("::1", 65535)),
        ("0:0:0:0:0:0:0:1", ("::1", 4059)),
    ],
)
def test_loopback_is_dialled(destination, address, lookups):
    assert dial(destination) == [address] and not lookups


@pytest.mark.parametrize("service", [TCP, UDP])
@pytest.mark.parametrize(
    "destination",
    ["192.0.2.1:4059", "128.0.0.1", "0.0.0.0:1", "[::]:1", "[2001:db8::1]:1", "::ffff:c000:201"]
    + ["hes.example:1", "127.0.0.1.hes.example", "localhost.example", "7f00::1"],
)
def test_all_else_is_refused_and_no_name_is_looked_up(destination, service, lookups):
    assert "dial.allow does not have it" in dial(destination, service) and not lookups


@pytest.mark.parametrize(
    "destination",
    ["127.1", "0177.0.0.1", "2130706433", "0x7f.0.0.1", "127.0.0.256", "127.0.0.1:0", ":1", "[]"]
    + ["127.0.0.1:65536", "127.0.0.1:", "127.0.0.1:+1", "127.0.0.1@192.0.2.1", "::1%lo", "a..b"]
    + [b"127.0.0.1\0.example", b"\xff\xfe", b"127.0.0.1\n", b"\0", "tcp://127.0.0.1:1", "["],
)
def test_odd_spellings_are_refused_whatever_is_allowed(destination, lookups):
    assert "such as 127.0.0.1:4059" in dial(destination, allow=["*"]) and not lookups


def test_the_configuration_allows_more_or_less(lookups):
    allow = ["192.0.2.0/25", "198.51.100.7", "2001:db8::/32", "hes.example", "other.example"]
    for host in "192.0.2.127", "198.51.100.7", "2001:db8::5", "127.0.0.1":
        assert dial(host, allow=allow) == [(host, 4059)]
    for host in "192.0.2.128", "198.51.100.8", "2001:db9::5", "a.hes.example":
        assert "refused" in dial(host, allow=allow)
    assert dial("hes.example:7", allow=allow) == [("192.0.2.9", 7)]
    assert "not known" in dial("other.example", allow=allow)
    assert lookups == ["hes.example", "other.example"]
    assert dial("203.0.113.1", allow=["*"]) == [("203.0.113.1", 4059)]
    assert "refused" in dial("localhost", loopback=False)
    assert "A-XDR" in dial("127.0.0.1", message=1)


@pytest.mark.parametrize("rule", ["192.0.2.0/33", "192.0.2", "a b", "x/8", "", 5, "192.0.2.1:80"])
def test_a_bad_rule_is_named(rule):
    with pytest.raises(config.ConfigError, match=r"dial.allow\[0\]: expected an address"):
        config.load({"dial": {"allow": [rule]}})


def test_addresses_are_read_as_the_standard_library_reads_them():
    rng, good = random.Random(1), 0
    for _ in range(20000):
        joint, words = rng.choice(
            [(".", ["0", "1", "01", "127", "255", "256", ""]), (":", ["", "0", "1", "ffff", "g"])]
        )
        text = joint.join(rng.choices(words, k=rng.randint(1, 9)))
        try:
            expected = ipaddress.ip_address(text).packed
        except ValueError:
            expected = None
        assert packed(text) == expected, text
        if expected:
            good += 1
            assert ipaddress.ip_address(numeric(expected)).packed == expected
    assert good > 300
