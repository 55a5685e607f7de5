"""Load, heap and delays on the emulated Pico."""

import struct
from collections.abc import Iterator

from plcmeter.codec import axdr
from plcmeter.cosem import notation

from ..concentrator import Ciphering, Client, ConnectionlessLink
from ..concentrator.tour import ADDRESS, Tour
from ..deploy.bundle import ROOT, Bundle, default_settings
from ..emulator.bench import Bench
from ..inputs import read_json
from .figures import Row

_PROFILE = "1-0:99.1.0.255"


def day_range(year: int, month: int, day: int) -> bytes:
    """Selective access to a profile's rows of one day."""
    clock = (8, notation.obis("0-0:1.0.0.255"), 2, 0)
    bounds = [
        struct.pack(">H6B", year, month, day, 0xFF, hour, minute, 0) + b"\0\x80\0\0"
        for hour, minute in ((0, 0), (23, 59))
    ]
    shape = (axdr.U16, axdr.OCTETS, axdr.I8, axdr.U16), axdr.OCTETS, axdr.OCTETS, [axdr.NULL]
    return b"\x01" + axdr.encode(shape, (clock, *bounds, []))


def _round(name: str, bundle: Bundle, bench: Bench) -> Iterator[Row]:
    yield Row(f"{name}: boot", bench.boot_seconds, "s")
    tour = Tour(bench.concentrator, bundle.config, lambda text: None)
    tour.run()
    for kind, delays in (("plain", tour.read_delays), ("ciphered", tour.ciphered_delays)):
        if delays:
            yield Row(f"{name}: most idle slots before {len(delays)} {kind} replies", max(delays))


def _heap(name: str, bench: Bench) -> Iterator[Row]:
    free, used = bench.evaluate("(gc.collect() or gc.mem_free(), gc.mem_alloc())")
    yield Row(f"{name}: heap in use", used / 1024, "KB")
    yield Row(f"{name}: heap free", free / 1024, "KB")


def minimal(seed: int) -> Iterator[Row]:
    bundle = Bundle("pico", read_json(ROOT / "boards" / "minimal.json"))
    bench = Bench(bundle, seed=seed)
    yield from _round("minimal meter", bundle, bench)
    yield from _heap("minimal meter", bench)


def default(seed: int) -> Iterator[Row]:
    name = "default meter"
    bundle = Bundle("pico", default_settings("pico"))
    bench = Bench(bundle, seed=seed)
    yield Row(f"{name}: CPU while searching noise", 100 * bench.idle_load(), "%")
    yield Row(f"{name}: CPU while receiving without a break", 100 * bench.receiving_load(), "%")
    yield Row(f"{name}: allocated in a second of listening", bench.allocation(), "bytes")
    yield from _round(name, bundle, bench)

    concentrator, keys = bench.concentrator, bundle.config["security"]
    link = ConnectionlessLink(concentrator, ADDRESS, 1)
    secrets = keys["encryption_key"], keys["authentication_key"]
    client = Client(link, Ciphering(concentrator.title, *secrets, counter=100))
    client.associate()
    first = len(concentrator.exchanges)
    rows = client.get(7, _PROFILE, access=day_range(2025, 12, 31))
    exchanges = concentrator.exchanges[first:]
    yield Row(f"{name}: rows of a day's profile, ciphered", len(rows))
    yield Row(f"{name}: slots that they took", bench.line.slot - exchanges[0].first_slot)
    yield Row(f"{name}: most idle slots among them", max(e.idle or 0 for e in exchanges))
    heard, errors = bench.evaluate("(port.modem.subframes, runner.errors + port.late)")
    yield Row(f"{name}: subframes sent to it", bench.line.subframes)
    yield Row(f"{name}: subframes missed", bench.line.subframes - heard)
    yield Row(f"{name}: errors and late bursts", errors)
    yield from _heap(name, bench)
