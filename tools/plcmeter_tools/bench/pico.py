"""Load, heap and delays on the emulated Pico."""

import random
import struct
from collections.abc import Iterator

from plcmeter.codec import axdr
from plcmeter.cosem import notation
from plcmeter.link.mac_frame import MacFrame, split

from ..concentrator import Ciphering, Client, ConnectionlessLink
from ..concentrator.tour import ADDRESS, Tour
from ..deploy.bundle import Bundle, default_settings
from ..deploy.imports import ROOT
from ..emulator.bench import Bench
from ..emulator.pico import Silicon
from ..emulator.wiring import EmulatedLine
from ..inputs import read_json
from .figures import Row

_ENERGY = "1-0:1.8.0.255"
_PROFILE = "1-0:99.1.0.255"
_SINE_DB = 36
_SINES_HZ = 68000, 40000  # between the tones, and far from them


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
    yield Row(f"{name}: exchanges lost", concentrator.lost)
    yield Row(f"{name}: subframes sent to it", bench.line.subframes)
    yield Row(f"{name}: subframes missed", bench.line.subframes - heard)
    yield Row(f"{name}: errors and late bursts", errors)
    yield from _heap(name, bench)


def associations(seed: int, count: int = 50, erase_ms: int = 45) -> Iterator[Row]:
    """Associate, read and release, with each request in the slot after the last reply."""
    bundle = Bundle("pico", {"mac": {"address": ADDRESS}})
    bench = Bench(bundle, seed=seed, silicon=Silicon(erase_ms))
    concentrator, keys = bench.concentrator, bundle.config["security"]
    secrets = keys["encryption_key"], keys["authentication_key"]
    for kind, sap, ciphering, password in (
        ("plain", 32, None, b"12345678"),
        ("ciphered", 1, Ciphering(concentrator.title, *secrets), None),
    ):
        name = f"{count} {kind} associations, erases of {erase_ms} ms"
        concentrator.exchanges.clear()
        concentrator.lost, erases = 0, len(bench.pico.erases)
        client = Client(ConnectionlessLink(concentrator, ADDRESS, sap), ciphering)
        for _ in range(count):
            client.associate(password=password)
            client.get(3, _ENERGY)
            client.release()
        idle = [each.idle for each in concentrator.exchanges if each.idle is not None]
        yield Row(f"{name}: exchanges", len(concentrator.exchanges))
        yield Row(f"{name}: exchanges lost", concentrator.lost)
        yield Row(f"{name}: most idle slots", max(idle))
        yield Row(f"{name}: replies after more than one", sum(slots > 1 for slots in idle))
        yield Row(f"{name}: erases", len(bench.pico.erases) - erases)


class _Traffic:
    """Takes the concentrator's place, and sends frames to repeat with few gaps between."""

    def __init__(self, line: EmulatedLine, rng: random.Random) -> None:
        self.latest = 0.0  # of the repetitions, in bits
        self._line, self._rng = line, rng
        self._expected: dict[int, bytes] = {}
        self._heard: dict[int, bytes] = {}
        self._free, self._on = 0, True
        line.station = self

    def receive(self, slot: int, psdu: bytearray, level: int) -> None:
        self._heard[slot] = bytes(psdu)
        self.latest = max(self.latest, self._line.lateness())

    def transmit(self, slot: int) -> bytes | None:
        if slot < self._free or not self._on:
            return None
        rng = self._rng
        frame = MacFrame(0xC00, ADDRESS + 1, rng.randbytes(rng.choice((9, 20, 50))), 1, 1)
        burst, size = split(frame.emit()), frame.subframes
        frame.cc = 0
        copy = split(frame.emit())
        self._expected |= {slot + size + i: copy[38 * i : 38 * i + 38] for i in range(size)}
        self._free = slot + 2 * size + rng.choice((0, 0, 1))
        return burst

    def finish(self, name: str) -> Iterator[Row]:
        self._on = False
        while self._line.slot <= self._free:
            self._line.run_slot()
        wrong = sum(self._heard.get(slot) != psdu for slot, psdu in self._expected.items())
        yield Row(f"{name}: subframes to repeat", len(self._expected))
        yield Row(f"{name}: dropped or damaged", wrong)
        yield Row(f"{name}: latest repetition", 100 * self.latest, "% of a bit")


def _repeater(seed: int) -> Bench:
    return Bench(Bundle("pico", {"mac": {"address": ADDRESS, "repeater": "always"}}), seed=seed)


def repl(seed: int, calls: int = 60) -> Iterator[Row]:
    """Call the REPL at random moments, while the meter repeats frames."""
    bench, rng = _repeater(seed), random.Random(seed)
    pico, traffic = bench.pico, _Traffic(bench.line, rng)
    for number in range(calls):
        call = f"get('{_ENERGY}')", f"set('{_ENERGY}', {number})", "status()"
        pico.execute(f"meter.{call[number % 3]}", after=rng.uniform(0, 0.3))
    name = f"{calls} calls of get, set and status"
    yield from traffic.finish(name)
    yield Row(f"{name}: erases", sum(time > bench.line.origin for time in pico.erases))


def _jam(bench: Bench, hz: int) -> None:
    line = bench.line
    line.counts, line.ebn0, line.sine = 30, 25, (hz, _SINE_DB)  # The sum just fits the ADC.
    for _ in range(2):
        line.run_slot()


def jammed(seed: int, slots: int = 60) -> Iterator[Row]:
    """Under a sine that only the notch gets past: the load, and then `slots` of repeating."""
    bench = Bench(Bundle("pico", default_settings("pico")), seed=seed)
    good = "port.station.mac.frames_ok"
    for hz in _SINES_HZ:
        name = f"sine +{_SINE_DB} dB at {hz // 1000} kHz"
        _jam(bench, hz)
        before = bench.evaluate(good)
        yield Row(f"{name}: CPU while searching", 100 * bench.idle_load(), "%")
        yield Row(f"{name}: CPU while receiving", 100 * bench.receiving_load(), "%")
        yield Row(f"{name}: of its 2 frames, heard right", bench.evaluate(good) - before)
        yield Row(f"{name}: allocated in a second of listening", bench.allocation(), "bytes")
    bench = _repeater(seed)
    _jam(bench, _SINES_HZ[0])
    traffic = _Traffic(bench.line, random.Random(seed))
    for _ in range(slots):
        bench.line.run_slot()
    yield from traffic.finish(f"{slots} slots under a sine +{_SINE_DB} dB")
