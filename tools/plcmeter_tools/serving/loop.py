"""Starts the meters of a plan as `serve` does. MicroPython runs this file as a script."""

import gc
import json
import sys

from plcmeter.environment import Environment
from plcmeter.ports.exposure import warning
from plcmeter.ports.sockets import Endpoint, describe
from plcmeter_tools.serving.lines import events
from plcmeter_tools.serving.rack import Place, Rack, StartError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from plcmeter_tools.serving.rack import Entry


def _add(rack: Rack, entry: "Entry") -> Place:
    try:
        return rack.add(entry)
    except (OSError, StartError) as error:
        raise StartError(str(error)) from None
    except Exception as error:
        # The settings have been checked, so this is a stored value or a class of the user's.
        state = entry["state"]
        where = f"{state}: the state does not suit this meter; it is kept: " if state else ""
        raise StartError(f"{where}{type(error).__name__}: {error}") from None


def start(rack: Rack, stopping: "Callable[[], object]") -> None:
    """Add every meter and print its ports, unless `stopping` comes true first."""
    host, lines, warnings = rack.plan["host"], [], set()
    for entry in rack.plan["meters"]:
        if stopping():
            return
        place = _add(rack, entry)
        warnings.add(warning(place.meter, host))
        for kind, _ in entry["ports"]:
            port = place.ports[kind]
            address = describe((host, port)) if isinstance(port, int) else port
            lines.append(f"{kind} {address} {entry['changes']['system_title']}")
    for text in warnings:
        if text:
            print("plcmeter:", text, file=sys.stderr)
    for line in lines:
        print(line)
    if sys.implementation.name != "micropython":  # which has no buffer
        sys.stdout.flush()


class _Stop(Endpoint):
    """A stream that becomes readable when it is time to end."""

    asked = False

    def serve(self) -> None:
        self.asked = True


def _main() -> None:
    # Building a meter leaves much garbage, which would scatter the meters over the whole heap.
    gc.threshold(4 << 20)  # type: ignore[attr-defined]
    # The plan holds keys, so it comes on standard input, whose end is then the signal to stop.
    rack = Rack(json.loads(sys.stdin.readline()))
    try:
        start(rack, lambda: events(sys.stdin))
        stop = _Stop(rack.ports, Environment(), sys.stdin)
        while not stop.asked:
            rack.poll()
    finally:
        rack.close()


if __name__ == "__main__":
    try:
        _main()
    except StartError as problem:
        print("plcmeter:", problem, file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        pass
