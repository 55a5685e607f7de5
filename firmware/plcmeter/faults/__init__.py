"""Faults and quirks on request. docs/faults.md and docs/quirks.md describe them.

A module here holds the faults of one layer: `kinds()` declares them (see kind.py), and its class
`Hooks` brings them about. It is imported with the first fault that needs it. Hooks ask `fire` each
time, so they stay in place.

Whatever runs a meter says on what, in `meter.carriers`, and then calls `attach`:
    line            the power line (None)
    signal          its waveform (a board's LinePort, or None)
    uart            a board's SerialPort
    hdlc, wrapper   byte streams and datagrams (their Ports)
"""

import hashlib

from micropython import const

from .active import imported

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Container
    from typing import Any

    from ..interfaces import Json
    from .active import Active, Entry
    from .active import Subject as Subject

    Carriers = dict[str, Any]


class Faults:
    """Those of one meter. `add`, `list` and `clear` are public."""

    # Of the reply under way: the ms that it is to wait, and the logical names that it concerns.
    delay = 0
    objects: "Container[bytes]" = ()
    hang_up = False  # whether its connection is to be closed instead
    dark = False  # while the power is off
    deaf = False  # whether any layer may ignore what it receives

    def __init__(self, meter: "Subject") -> None:
        self.meter = meter
        self.active: tuple[Active, ...] = ()
        self.hooks: dict[str, Any] = {}  # by the last part of their module's name
        self.observers: list[Callable[[], None]] = []  # told when the faults or carriers change

    def add(self, fault: "str | Entry | None" = None, **keys: "Json") -> None:
        """Switch on a fault or a quirk. A mistake raises ValueError, and changes nothing."""
        self.start(self.checked(fault, keys))

    def checked(self, fault: "str | Entry | None", keys: "Entry") -> "Active":
        from . import check

        active = check.added(fault, keys, self.meter, len(self.active))
        active.require_carrier(self.carriers())
        return active

    def clear(self, fault: str | None = None) -> None:
        """Switch off all of them, or those of one name."""
        kept = tuple([each for each in self.active if fault not in (None, each.name)])
        if fault is not None and len(kept) == len(self.active):
            raise ValueError("%s is not set" % (fault,))
        self._keep(kept)
        self.meter.env.trace.info("fault", "cleared: %s", fault or "all")

    def configure(self) -> None:
        """Switch on those of the configuration. A mistake raises ConfigError."""
        from . import check

        for active in check.configured(self.meter):
            self.start(active)

    def attach(self) -> None:
        """`meter.carriers` is known now. Raises ValueError if a fault could not show on them."""
        for fault in self.active:
            fault.require_carrier(self.carriers())
            self._install(fault)
        self._keep(self.active)

    def carriers(self) -> "Carriers":
        return getattr(self.meter, "carriers", {"line": None} if self.meter.line else {})

    def start(self, fault: "Active") -> None:
        env, entry = self.meter.env, fault.entry
        self._install(fault)
        if "chance" in entry and "seed" not in entry:
            entry["seed"] = env.below(0x10000)
        self._keep(self.active + (fault,))
        keys = [", %s %s" % (key, entry[key]) for key in sorted(entry) if entry[key] != fault.name]
        env.trace.info("fault", "set: %s%s", fault.name, "".join(keys))

    def _keep(self, faults: "tuple[Active, ...]") -> None:
        self.active = faults
        self.deaf = any([fault.name.endswith(".ignore") for fault in faults])  # noqa: C419
        for observer in self.observers:
            observer()

    def _install(self, fault: "Active") -> None:
        carriers = self.carriers()
        present = {
            "line": self.meter.line,
            "uart": "uart" in carriers,
            "sockets": "hdlc" in carriers or "wrapper" in carriers,
        }
        for module in fault.modules:
            name = module.rpartition(".")[2]
            if name not in self.hooks and present.get(name, True):
                self.hooks[name] = imported(module).Hooks(self)

    def has(self, name: str) -> bool:
        for fault in self.active:  # noqa: SIM110 (a generator would allocate)
            if fault.name == name:
                return True
        return False

    def fire(self, name: str, effect: str, key: str = "", value: object = None) -> "list[Entry]":
        """Count an occasion for the faults of this name, and return the entries that fire.

        An entry that has `key` counts it only if that is `value`.
        """
        fired = []
        for fault in self.active:
            entry = fault.entry
            if fault.name == name and entry.get(key, value) == value and self.count(fault, effect):
                fired.append(entry)
        return fired

    def count(self, fault: "Active", effect: str) -> bool:
        """Count an occasion for one fault, unless it is for another object. Does it fire?"""
        if not fault.concerns(self.objects):
            return False
        fault.seen += 1
        if not self._fires(fault, fault.seen):
            return False
        fault.fired += 1
        event = "drop" if fault.name.endswith((".drop", ".ignore")) else "info"
        text = "%s, occasion %d: " + effect
        self.meter.env.trace.log("fault", event, None, text, fault.name, fault.seen)
        return True

    def foresee(self, layer: str, objects: "Container[bytes]") -> "list[Entry]":
        """The entries of a layer that would fire at their next occasion."""
        return [
            fault.entry
            for fault in self.active
            if fault.name.startswith(layer + ".")
            and fault.concerns(objects)
            and self._fires(fault, fault.seen + 1)
        ]

    def _fires(self, fault: "Active", occasion: int) -> bool:
        entry = fault.entry
        if entry.get("nth", occasion) != occasion:
            return False
        if "chance" not in entry:
            return True
        # A hash has no state: other faults and the meter's own randomness change nothing.
        text = "%s %d %d" % (fault.name, entry["seed"], occasion)
        digest = hashlib.sha256(self.meter.server.title + text.encode()).digest()
        return int.from_bytes(digest[:3], "big") % 10000 < int(entry["chance"] * 10000 + 0.5)

    def begin(self) -> None:
        """A link is about to take a request, or to ask for a notification."""
        self.delay = 0
        self.objects = ()

    def copies(self, layer: str, pdu: str | None = None) -> int:
        """How many times a layer sends what it is about to. This may also raise `delay`."""
        if self.dark or self.fire(layer + ".drop", "not sent", "pdu", pdu):
            return 0
        for entry in self.fire(layer + ".delay", "held back", "pdu", pdu):
            self.delay = max(self.delay, entry["ms"])
        return 2 if self.fire(layer + ".duplicate", "sent twice", "pdu", pdu) else 1

    def ignores(self, layer: str, pdu: str | None = None) -> bool:
        return self.deaf and bool(self.fire(layer + ".ignore", "not acted on", "pdu", pdu))

    def hdlc_frames(self, frame: bytes) -> "list[bytes]":
        """What goes out for one HDLC frame."""
        copies = self.copies("hdlc")
        if copies and self.fire("hdlc.corrupt", "a bit of the FCS is flipped"):
            frame = frame[:-2] + bytes((frame[-2] ^ 1, frame[-1]))
        return [self.shortened("hdlc", frame)] * copies if copies else []

    def shortened(self, layer: str, frame: bytes) -> bytes:
        for entry in self.fire(layer + ".lose_byte", "a byte is left out"):
            at = min(entry.get("at", len(frame) // 2), len(frame) - 1)
            frame = frame[:at] + frame[at + 1 :]
        return frame

    # Last, since it hides the built-in name from the annotations that follow.
    def list(self) -> "list[Entry]":
        """Each entry with its defaults, its occasions so far as `seen`, and `fired`."""
        return [dict(each.entry, seen=each.seen, fired=each.fired) for each in self.active]
