"""A whole conversation on the real MicroPython, in a Pico's heap, with the flashed modules."""

import json

from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter_tools.concentrator.plus import PlusTransport
from plcmeter_tools.deploy.bundle import Bundle
from support.plus_bench import ChannelLink, every_service, full_meter
from support.real_micropython import run_micropython

# A Pico has 235 KB free. The 64-bit build needs twice its bytes: see boards/test_heap.py.
HEAP = 470 * 1024

# Like a board, it starts from the checked configuration. Without random bytes, the generator of
# Annex C is all that there is, so both runtimes draw the same numbers.
REPLAY = """
import gc, json, micropython, sys
from plcmeter.environment import Environment
from plcmeter.meter import Meter

sys.path.append(sys.argv[1])
meter = Meter(__import__("meter_checked").config(), Environment(random=bytes), checked=True)
channel = meter.server.open_channel(239)
with open(sys.argv[1] + "/requests") as requests:
    for line in requests:
        if line == "fetch\\n":
            found = channel.notification()
            print(found[2].hex() if found else "none")
            continue
        answer = channel.receive(0x51, 1, bytes.fromhex(line.strip()))
        while answer:
            print(answer.hex())
            answer = channel.pending(0x51, 1)

# A report whose client is away must not make the polling allocate.
assert meter.legacy["vde"].vde.report(0x17, [0x1C90])
drops = meter.env.trace.drops
micropython.heap_lock()
found = channel.notification()
micropython.heap_unlock()
assert not found and meter.env.trace.drops == drops, "polling allocates"
gc.collect()
print(json.dumps([gc.mem_alloc(), [name for name in sys.modules if name.startswith("plcmeter")]]))
"""


class RecordingLink(ChannelLink):
    max_apdu = 239

    def __init__(self, meter):
        super().__init__(meter, limit=self.max_apdu)
        self.requests = []

    def send(self, lsdu):
        self.requests.append(lsdu.hex())
        super().send(lsdu)

    def fetch(self):
        self.requests.append("fetch")
        self.heard.append(super().fetch())
        return self.heard[-1]


def test_every_service_gets_the_same_tpdus_as_on_cpython(tmp_path):
    objects = [
        {"class": "clock", "obis": "0-0:1.0.0.255", "short_name": 0x1C80},
        {"class": "register", "obis": "1-0:1.8.0.255", "value": 1234, "scaler_unit": [0, 30]},
    ]
    settings = full_meter() | {
        "llc": ["connectionless"],
        "associations": [{"client": 16}],
        "logical_devices": [{"objects": objects}],
    }
    link = RecordingLink(Meter(settings, Environment(random=bytes)))
    every_service(PlusTransport(link))
    bundle = Bundle("pico", settings)
    (tmp_path / "meter_checked.py").write_text(bundle._checked(b""))
    (tmp_path / "requests").write_text("".join(line + "\n" for line in link.requests))
    *printed, last = run_micropython(REPLAY, tmp_path, heap=HEAP).splitlines()
    assert printed == [tpdu.hex() if tpdu else "none" for tpdu in link.heard]
    used, modules = json.loads(last)
    print(f"{used / 1024:.0f} KB in use")
    assert set(modules) <= bundle.modules()
