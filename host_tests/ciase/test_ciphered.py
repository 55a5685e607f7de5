"""A ciphered association on the power line, with its state in files."""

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

    def __init__(self, folder, **settings):
        super().__init__(FileStore(folder), associations=[MANAGER], **settings)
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
