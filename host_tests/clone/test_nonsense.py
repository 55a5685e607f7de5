"""A source meter that misbehaves."""

import contextlib
import json
import random
import socketserver
import struct
import threading

import pytest

from clone import sources
from clone.sources import ENERGY, READER, SMALL, objects
from plcmeter.meter import Meter
from plcmeter_tools.concentrator import reading

GET_ROWS = bytes.fromhex("C001C1 0007 0100630100FF 02")


@contextlib.contextmanager
def tampered(change):
    """A meter whose replies pass through `change(request, reply)`."""
    meter = Meter(SMALL)

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            channel = meter.server.open_channel()
            with contextlib.suppress(OSError):
                while head := self.rfile.read(8):
                    _, client, sap, size = struct.unpack(">4H", head)
                    request = self.rfile.read(size)
                    reply = change(request, channel.receive(client, sap, request))
                    self.wfile.write(struct.pack(">4H", 1, sap, client, len(reply)) + reply)

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
            thread.join()


@pytest.mark.parametrize(
    ("size", "step", "cause"),
    [(60000, 1, "not ended"), (1, 1, "not ended"), (0, 1, "not ended"), (9, 0, "came after")],
)
def test_a_transfer_without_end(tmp_path, monkeypatch, size, step, cause):
    monkeypatch.setattr(reading, "MAX_BLOCKS", 200)

    def endless(request, reply):
        if not request.startswith((GET_ROWS, b"\xc0\2")):
            return reply
        number = 1 if request[1] == 1 else int.from_bytes(request[3:], "big") + step
        return struct.pack(">4sIBBH", b"\xc4\2\xc1\0", number, 0, 0x82, size) + bytes(size)

    with tampered(endless) as port:
        result = sources.run(tmp_path / "c", port, *READER)
    assert result.status == 1
    assert cause in result.err
    assert "value" in objects(json.loads((tmp_path / "c").read_text()))[ENERGY]


def test_damaged_replies_give_a_clone_or_a_clear_error(tmp_path):
    statuses = set()
    for seed in range(40):
        chance = random.Random(seed)

        def damage(request, reply, chance=chance):
            damaged = bytearray(reply)
            if chance.random() < 0.2:
                damaged[chance.randrange(min(len(reply), 200))] = chance.choice([0, 1, 2, 9, 255])
            return bytes(damaged)

        path = tmp_path / str(seed)
        options = ["--carry-on"] * (seed % 2) + ["--redact"] * (seed % 3 == 0)
        with tampered(damage) as port:
            result = sources.run(path, port, *READER, "--retries", 0, "--rows", 4, *options)
        statuses.add(result.status)
        assert result.status == 0 or result.err.splitlines()[-1].startswith("plcmeter: ")
        if path.exists():
            Meter(json.loads(path.read_text())).poll(2000)
    assert statuses == {0, 1}
