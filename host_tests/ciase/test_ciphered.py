"""A ciphered association on the power line, with its state in files."""

import pytest

from dlms import peer
from plcmeter.store import FileStore
from support.line_bench import INITIATOR, Bench, hdlc

MANAGER = {
    "client": 1,
    "role": "manager",
    "authentication": "hls_gmac",
    "ciphering": "authenticated_encrypted",
}
READ = peer.get(peer.NUMBER)
VALUE = bytes.fromhex("C401C1001107")


class Line(Bench):
    """Lets the ciphering client speak through the connectionless LLC."""

    def __init__(self, folder, account=MANAGER, **settings):
        super().__init__(FileStore(folder), associations=[account], **settings)
        self.server = self.meter.server

    def send(self, sdu, destination=0xFFF):
        if isinstance(sdu, str):
            return super().send(sdu, destination)
        return bytes.fromhex(self.ask(sdu.hex()) or "")


def test_10_8_a_ciphered_association_comes_back_and_still_refuses_a_replay(tmp_path):
    client = peer.Secure(Line(tmp_path).register(), title=bytes.fromhex(INITIATOR)).open()
    request = client.protect(READ)
    assert client.unprotect(client.bench.send(request)) == VALUE
    client.bench = Line(tmp_path)
    assert client.bench.send(request)[0] != 0xCC
    client.counter += 2000
    assert client.ask(READ) == VALUE


LLS = dict(MANAGER, authentication="lls", password=peer.CTOS.decode())
ACCOUNTS = {"gmac": MANAGER, "lls": LLS, "none": dict(MANAGER, authentication="none")}


class Recorded(peer.Secure):
    """Keeps all that it sends, to be replayed."""

    def __init__(self, line):
        super().__init__(line, title=bytes.fromhex(INITIATOR))
        self.frames = []

    def protect(self, plain, **how):
        self.frames.append(super().protect(plain, **how))
        return self.frames[-1]

    def propose(self, context=3, mechanism=0, **terms):
        return super().propose(context, self.bench.server.accounts[0].mechanism, **terms)

    def replays_are_refused(self):
        line, mechanism = self.bench, self.bench.server.accounts[0].mechanism
        for frame in self.frames:
            if frame[0] == 0x21:
                reply = line.send(peer.aarq(3, mechanism, peer.CTOS, self.title, frame))
                assert reply == peer.NOT_POSSIBLE or peer.verdict(reply) == (1, 1)
            else:
                assert line.send(frame) == peer.NOT_POSSIBLE


@pytest.mark.parametrize("account", ACCOUNTS.values(), ids=ACCOUNTS)
@pytest.mark.parametrize("before", ["open", "released", "dedicated", "asked twice", "fault"])
def test_10_8_after_a_power_cut_a_client_associates_afresh_with_its_next_counter(
    tmp_path, account, before
):
    client = Recorded(Line(tmp_path, account).register())
    for cut in 1, 2, 3:
        client.open(dedicated_key=bytes([cut] * 16) if before == "dedicated" else None)
        client.replays_are_refused()
        if before == "asked twice":
            assert client.propose() == peer.NOT_POSSIBLE
        assert [client.ask(READ) for _ in range(3)] == [VALUE] * 3
        if before == "released":
            client.bench.send(peer.rlrq(client.protect(peer.initiate())))
        if before == "fault":
            client.bench.meter.faults.add({"fault": "power.lose", "nth": 1, "seconds": 1})
            client.send(READ)
            client.bench.wait(2)
        else:
            client.bench = Line(tmp_path, account)
        client.replays_are_refused()
        client.replays_are_refused()
        assert client.send(READ) == peer.NOT_POSSIBLE  # It cannot be told from a replay.


def test_10_8_a_replayed_aarq_leaves_the_association_that_came_back(tmp_path):
    client = Recorded(Line(tmp_path).register()).open()
    client.bench = Line(tmp_path)
    client.replays_are_refused()
    client.counter += 1000
    assert client.ask(READ) == VALUE
    assert client.propose() == peer.NOT_POSSIBLE


def test_10_8_with_hls_not_even_an_aarq_that_was_never_noted_lets_replays_in(tmp_path):
    client = Recorded(Line(tmp_path).register()).open()
    unheard = peer.aarq(3, 5, peer.CTOS, client.title, client.protect(peer.initiate()))
    request = client.protect(peer.set_(peer.NUMBER, b"\x11\1"))
    client.bench.send(request)
    client.ask(peer.set_(peer.NUMBER, b"\x11\7"))
    line = client.bench = Line(tmp_path)
    assert peer.verdict(line.send(unheard)) == (0, 14)
    assert client.unprotect(line.send(request)) == bytes.fromhex("C501C103")
    assert client.open().ask(READ) == VALUE


def test_requests_on_the_line_write_nothing(tmp_path):
    client = Recorded(Line(tmp_path).register()).open()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert [client.ask(READ) for _ in range(20)] == [VALUE] * 20
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_12_4_only_a_protected_rlrq_releases_when_so_configured(tmp_path):
    bench = Line(tmp_path, security={"protected_release": True}).register()
    client = peer.Secure(bench, title=bytes.fromhex(INITIATOR)).open()
    bench.send(peer.rlrq())
    assert client.ask(READ) == VALUE
    assert bench.send(peer.rlrq(client.protect(peer.initiate())))[0] == 0x63
    assert client.send(READ)[0] == 0xD8


class Connected(Line):
    """The same in HDLC's I frames."""

    sent = 0

    def send(self, sdu, destination=0xFFF):
        if isinstance(sdu, str):
            return super().send(sdu, destination)
        control, self.sent = self.sent % 8 * 0x22 | 0x10, self.sent + 1
        (reply,) = super().send(hdlc(control, "E6E600" + sdu.hex().upper()), 1)
        return bytes.fromhex(reply.sdu)[12:-3]


def test_a_ciphered_request_in_an_i_frame_is_answered_whatever_its_service_class_bit(tmp_path):
    bench = Connected(tmp_path).register()
    bench.send(hdlc(0x93), 1)
    client = peer.Secure(bench, title=bytes.fromhex(INITIATOR)).open()
    assert client.ask(READ[:2] + b"\x81" + READ[3:]) == VALUE[:2] + b"\x81" + VALUE[3:]
