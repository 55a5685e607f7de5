"""The DASE on the real MicroPython, in the heap of a Pico and with only the flashed modules."""

import json

import pytest

from legacy.dase_peer import CLIENT, DEDICATED_KEY, GLOBAL_KEY, TITLE
from legacy.test_dase_services import configuration, every_service
from plcmeter_tools.concentrator.dase import AesGcm, DaseLink
from plcmeter_tools.concentrator.vde import VdeClient
from plcmeter_tools.deploy.bundle import Bundle
from support.line_bench import Bench
from support.real_micropython import run_micropython

# A Pico has 235 KB free. The 64-bit build needs twice its bytes: see boards/test_heap.py.
HEAP = 470 * 1024

# Like a board, it starts from the checked configuration.
REPLAY = """
import json, micropython, sys
from plcmeter.meter import Meter
from support.line_bench import Bench

sys.path.append(sys.argv[1])

class Board(Bench):
    def power_cut(self):
        self.meter = Meter(__import__("meter_checked").config(), checked=True)
        self.line = self.meter.line

bench = Board()
with open(sys.argv[1] + "/requests") as requests:
    for line in requests:
        replies = [frame.sdu for frame in bench.send(*json.loads(line))]
        print(json.dumps(replies))
        if replies and replies[0][6:8] in ("08", "48"):  # an InitiateResponse
            drops = bench.meter.env.trace.drops
            micropython.heap_lock()
            bench.line.llcs[1].poll()
            micropython.heap_unlock()
            assert bench.meter.env.trace.drops == drops, "polling allocates"
print(json.dumps([name for name in sys.modules if name.startswith("plcmeter")]))
"""


@pytest.mark.parametrize("ciphered", [False, True])
def test_every_service_gets_the_same_frames_as_on_cpython(ciphered, tmp_path):
    settings = configuration(anonymous=not ciphered)
    bench = Bench(**settings)
    requests, replies = [], []

    class Llc:
        max_apdu = 239

        def __init__(self, address):
            self.address = address

        def send(self, apdu, control=0x90):
            requests.append((f"{control:02X}01{CLIENT:02X}{apdu.hex()}", self.address))
            replies.append([frame.sdu for frame in bench.send(*requests[-1])])

        def listen(self):
            return bytes.fromhex(replies[-1][0][6:]) if replies[-1] else None

        def fetch(self):
            self.send(b"", 0xB0)
            return self.listen()

    algorithm = AesGcm(TITLE) if ciphered else None
    every_service(
        lambda address: VdeClient(DaseLink(Llc(address), algorithm, GLOBAL_KEY)),
        DEDICATED_KEY if ciphered else None,
    )
    bundle = Bundle("pico", settings)
    (tmp_path / "meter_checked.py").write_text(bundle._checked(b""))
    (tmp_path / "requests").write_text("".join(json.dumps(line) + "\n" for line in requests))
    *printed, modules = map(json.loads, run_micropython(REPLAY, tmp_path, heap=HEAP).splitlines())
    assert printed == replies
    assert set(modules) <= bundle.modules()
