"""A meter or a feeder for your own tests. docs/testing.md shows how.

pytest loads this module in every run, so the rest is imported only when it is used.
"""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .network.feeder import Feeder
    from .network.gateway import Gateway

__all__ = ["Feeder", "ServedMeter", "serve_feeder", "serve_meter"]

_HOST = "127.0.0.1"
_POLL_MS = 20


def __getattr__(name: str) -> Any:
    if name != "Feeder":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .network.feeder import Feeder

    return Feeder


@contextlib.contextmanager
def _in_background(poll: Callable[[], object]) -> Iterator[None]:
    stop = threading.Event()

    def loop() -> None:
        while not stop.is_set():
            poll()

    thread = threading.Thread(target=loop, name="plcmeter", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


class _ServedFaults:
    """A meter's `faults`, used between its requests."""

    def __init__(self, served: "ServedMeter") -> None:
        self._served = served

    def add(self, fault: Any = None, **keys: Any) -> None:
        with self._served._paused():
            self._served.meter.faults.add(fault, **keys)

    def clear(self, fault: str | None = None) -> None:
        with self._served._paused():
            self._served.meter.faults.clear(fault)

    def list(self) -> Any:
        with self._served._paused():
            return self._served.meter.faults.list()


class ServedMeter:
    """`meter` behind the TCP wrapper at `host` and `port`. Its time passes only in `wait`."""

    host = _HOST

    def __init__(self, settings: dict[str, Any], seed: int) -> None:
        from plcmeter.meter import Meter
        from plcmeter.ports.sockets import Ports

        from .options import seeded_environment
        from .serving.loop import MAX_PEERS

        self.meter = Meter(settings, seeded_environment(seed))
        self._sockets = Ports(_HOST, MAX_PEERS)
        self._fraction = 0.0  # of a second, waited but not yet shown
        self._turn = threading.Lock()
        self._waiting = threading.Lock()
        self.port = self._sockets.add_tcp(self.meter, 0)
        self._sockets.add_dialler(self.meter)
        self.faults = _ServedFaults(self)
        self.meter.carriers = {"wrapper": self._sockets}
        try:
            if self.meter.loaded_faults:
                self.meter.faults.attach()
        except ValueError:
            self._sockets.close()
            raise

    def wait(self, seconds: float) -> None:
        """Let time pass. The meter counts whole seconds, and fractions add up."""
        from .inputs import check_seconds

        with self._paused():
            whole, self._fraction = divmod(self._fraction + check_seconds(seconds), 1)
            if self._fraction > 1 - 1e-6:  # as after ten times 0.1
                whole, self._fraction = whole + 1, self._fraction - 1
            self.meter.poll(self.meter.env.now + int(whole))

    def event(self, event: int | str) -> None:
        """Have an event happen, by its code or its name."""
        with self._paused():
            self.meter.event(event)

    @contextlib.contextmanager
    def _paused(self) -> Iterator[None]:
        with self._waiting, self._turn:
            yield

    def _poll(self) -> None:
        # Locks are not fair: without the first, this thread could keep the second for ever.
        with self._waiting:
            pass
        with self._turn:
            self._sockets.poll(_POLL_MS)


@contextlib.contextmanager
def serve_meter(
    config: "dict[str, Any] | str | os.PathLike[str] | None" = None,
    *,
    seed: int = 0,
    preset: str | None = None,
) -> Iterator[ServedMeter]:
    """Serve a meter on a free port. `config` is a configuration file or its contents."""
    from .inputs import read_settings

    if not isinstance(config, dict):
        config = read_settings(None if config is None else os.fspath(config), preset)
    elif preset is not None:
        config = config | {"preset": preset}
    served = ServedMeter(config, seed)
    with contextlib.closing(served._sockets), _in_background(served._poll):
        yield served


@contextlib.contextmanager
def serve_feeder(feeder: "Feeder") -> Iterator["Gateway"]:
    """Serve each registered meter through the line. Leave the feeder alone meanwhile."""
    from .network.gateway import Gateway

    gateway = Gateway(feeder, _HOST)
    with contextlib.closing(gateway), _in_background(lambda: gateway.poll(_POLL_MS)):
        yield gateway


with contextlib.suppress(ImportError):
    import pytest

    @pytest.fixture
    def plc_meter() -> Iterator[Callable[..., ServedMeter]]:
        """plc_meter(config=None, seed=0, preset=None) serves on TCP until the test ends."""
        with contextlib.ExitStack() as stack:
            yield lambda *args, **options: stack.enter_context(serve_meter(*args, **options))

    @pytest.fixture
    def plc_feeder() -> Callable[..., "Feeder"]:
        """plc_feeder(scenario=None, seed=None, fidelity=None, preset=None), commissioned."""
        from .network.feeder import Feeder

        def commissioned(*args: Any, **options: Any) -> Feeder:
            feeder = Feeder(*args, **options)
            feeder.commission()
            return feeder

        return commissioned
