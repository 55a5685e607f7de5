"""The time that it takes to commission a feeder at subframe fidelity, and on Unix the memory."""

import json
import math
import subprocess
import sys
import time
from typing import Any

_STREET = 25  # meters, along 100 dB of cable: three hops or more to its end


def scenario(meters: int) -> dict[str, Any]:
    """Streets of 25 meters on all three phases, that meet at the concentrator."""
    streets = math.ceil(meters / _STREET)
    counts = [min(_STREET, meters - _STREET * street) for street in range(streets)]
    return {"meters": [{"from": "A", "count": n, "loss": 4, "phase": "rotate"} for n in counts]}


def _peak_bytes() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def _run(meters: int) -> dict[str, float]:
    from ..network import table
    from ..network.feeder import Feeder

    before, wall, cpu = _peak_bytes(), time.perf_counter(), time.process_time()
    feeder = Feeder(scenario(meters))
    built = time.process_time()
    records = feeder.commission()
    wall, end = time.perf_counter() - wall, time.process_time()
    concentrator = feeder.concentrators["A"]
    frames = len(concentrator.exchanges)
    frames += sum(meter.line.mac.frames_sent for meter in feeder.meters.values() if meter.line)
    figures = {
        "meters": meters,
        "registered": len(records),
        "read": meters - table.failures(feeder),
        "most_hops": max(concentrator.hops.values()),
        "repeaters": sum(table.repeats(feeder, name) for name in feeder.meters),
        "frames": frames,
        "slots": feeder.medium.slot + 1,
        "wall_seconds": wall,
        "cpu_seconds": end - cpu,
        "build_cpu_seconds": built - cpu,
        "microseconds_per_meter_and_frame": (end - built) / meters / frames * 1e6,
    }
    if before and (peak := _peak_bytes()):
        figures["peak_megabytes"] = peak / 1e6
        figures["kilobytes_per_meter"] = (peak - before) / meters / 1e3
    return figures


def measure(meters: int) -> dict[str, float]:
    """The figures, by name. A process of its own keeps the memory of earlier work out of them."""
    command = [sys.executable, "-m", __name__, str(meters)]
    return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


if __name__ == "__main__":
    print(json.dumps(_run(int(sys.argv[1]))))
