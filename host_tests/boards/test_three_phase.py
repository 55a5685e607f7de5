"""The three-phase preset on an emulated Pico, through its modem."""

from plcmeter.meter import Meter
from plcmeter_tools.concentrator import Ciphering, Client, ConnectionlessLink
from plcmeter_tools.concentrator.tour import ADDRESS, Tour
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.emulator.bench import Bench
from support.emulated import emulated

SETTINGS = {"preset": "three-phase"}
ENTRIES_11_AND_12 = bytes.fromhex("02 0204 060000000B 060000000C 120001 120000")


def test_only_what_it_uses_is_flashed():
    plain, rich = Bundle("pico", {}), Bundle("pico", SETTINGS)
    added = {name.rpartition(".")[2] for name in rich.modules() - plain.modules()}
    assert {"supply", "measurements", "load_history"} <= added
    assert not {"first_values", "null_times", "mbus"} & added
    assert "preset" not in rich.settings


@emulated
def test_it_is_read_over_the_line(monkeypatch):
    # A Pico takes seconds to find a month's maximum, and a ciphered request cannot be repeated.
    monkeypatch.setattr("plcmeter_tools.concentrator.initiator._PATIENCE", 60)
    bundle, twin = Bundle("pico", SETTINGS), Meter(SETTINGS).model
    bench = Bench(bundle)
    assert bench.allocation() == 0
    concentrator, keys = bench.concentrator, bundle.config["security"]
    Tour(concentrator, bundle.config, lambda text: None).commission()
    secrets = keys["encryption_key"], keys["authentication_key"]
    link = ConnectionlessLink(concentrator, ADDRESS, 1)
    client = Client(link, Ciphering(concentrator.title, *secrets, counter=100))
    client.associate()
    for code in "1-0:2.8.0.255", "1-0:71.7.0.255", "1-0:52.24.0.255", "1-0:13.7.0.255":
        assert client.get(3, code) == twin.get(code)
    for code in "1-0:99.1.0.255", "1-0:99.2.0.255", "0-0:98.1.0.255":
        rows = client.get(7, code, access=ENTRIES_11_AND_12)
        assert [tuple(row[1:]) for row in rows] == [row[1:] for row in twin.get(code)[10:12]]
    bench.pico.execute("meter.event('outage')")
    assert client.get(1, "0-0:96.7.21.255") == 1
    # The deepest request, a script that opens the disconnector, still has its stack.
    client._expect(bytes.fromhex("C301C1 0009 00000A006AFF 01 01 120001"), b"\xc7\1\xc1\0")
    assert client.get(3, "1-0:21.7.0.255") == 0
    free = bench.free_heap()
    print("free heap:", free, "idle slots:", [each.idle for each in concentrator.exchanges])
    assert concentrator.lost == 0
    assert bench.evaluate("runner.last_error") is None and free > 30000
