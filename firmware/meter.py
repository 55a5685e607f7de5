"""The meter at the REPL. `main.py` imports it and starts it."""

import gc

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeVar

    from plcmeter.board.scheduler import Scheduler
    from plcmeter.codec.axdr import Data
    from plcmeter.faults.board import Repl

    T = TypeVar("T")

# MicroPython keeps no docstrings. The built-in help(meter) shows this too.
HELP = """
meter.status()                  state, addresses and counters
meter.quality()                 levels and timing of the last subframe
meter.objects()                 with values; also meter.associations()
meter.get("1-0:1.8.0.255")      an attribute; also attribute=2, sap=1
meter.set("1-0:1.8.0.255", 5)   likewise; the value is stored
meter.trace(True)               print every frame; also raw=True, json=True
meter.event("tamper")           enter an event, by name or code
meter.alarm(1)                  report an alarm at the next Discover
meter.clock(advance=900)        move it, or set it; also meter.push()
meter.faults.add("hdlc.drop")   misbehave; also .list() and .clear()
meter.selftest()                with a wire from the output to the input
meter.stop()                    transmitter off, sampling stopped
meter.start()                   read meter.json and start again; or reset()
"""

_REPORTS = const("plcmeter.board.reports")
_VERBS = const("plcmeter.verbs")

_GARBAGE = const(8192)  # bytes
_threshold = getattr(gc, "threshold", lambda *_: -1)  # CPython has none.

_runner: "Any" = None


class MeterError(Exception):
    pass


def help() -> None:
    print(HELP.strip())


def start(path: str = "/meter.json") -> None:
    """If that fails, say why in one line, and leave the REPL as it was."""
    global _runner
    stop()
    # Source, as after mip, is compiled here. Unless its garbage goes often, what stays is
    # scattered over the whole heap, and no piece is left for a buffer.
    threshold = _threshold()
    if __file__.endswith(".py"):
        _threshold(_GARBAGE)
    from plcmeter.board import startup
    from plcmeter.unloading import unload

    problem = None
    try:
        try:
            _runner = startup.build(path)
        finally:
            unload("plcmeter.board.startup")
            _threshold(threshold)
        _runner.start()
    except ValueError as error:
        problem = "%s: %s" % (path, error)
    except ImportError as error:
        problem = "%s: %s; flash again with this configuration" % (path, error)
    except MemoryError:
        problem = "%s: the heap is too small for all that it asks for" % path
    except OSError as error:
        problem = str(error)
    if problem:
        stop()
        print("plcmeter: not started:", problem)
    else:
        print("plcmeter: running; try meter.help()")


reset = start  # A board's state is in files, so as under `serve --state` it is kept.


def stop() -> None:
    global _runner
    runner, _runner = _runner, None
    if runner:
        runner.stop()
    gc.collect()


def status() -> None:
    if not _runner:
        print("stopped")
        return
    _show(_once(_REPORTS, "status", _runner) + [("free heap", "%d bytes" % _held(_free))])


def quality() -> None:
    port = _running().line
    if not port or not port.modem.subframes:
        print("no subframe has been heard")
        return
    _show(_once(_REPORTS, "quality", port))


def objects() -> None:
    _show(_once(_REPORTS, "objects"))


def associations() -> None:
    _show(_once(_REPORTS, "associations"))


def selftest() -> None:
    if _runner:
        _held(_selftest, _runner.scheduler)
    else:
        _selftest(None)


def get(obis: str, attribute: int = 2, sap: int = 1) -> "Data":
    return _held(_running().meter.model.get, obis, attribute, sap)


def set(obis: str, value: "Data", attribute: int = 2, sap: int = 1) -> None:
    _held(_running().meter.model.set, obis, value, attribute, sap)


def trace(on: bool = True, raw: bool = False, json: bool = False) -> None:
    log = _running().meter.env.trace
    sink = _runner.show
    if on and json:
        sink = _held(_module, "plcmeter.jsonl").JsonLines(sink)
    log.sink = sink if on else None
    log.raw = on and raw


def event(code: int | str) -> None:
    _held(_running().meter.event, code)


def alarm(descriptor: int) -> None:
    if not _running().line:
        raise MeterError("this meter is not on the power line")
    _held(_runner.meter.line.raise_alarm, descriptor)


def push(obis: str | None = None, sap: int = 1) -> None:
    _once(_VERBS, "push", obis, sap)


def clock(time: str | None = None, advance: int | None = None) -> "Data":
    return _once(_VERBS, "clock", time, advance)


def __getattr__(name: str) -> "Repl":
    if name != "faults":
        raise AttributeError(name)
    faults: Repl = _held(_module, "plcmeter.faults.board").Repl(_runner, _held)
    return faults


def _module(name: str) -> "Any":
    return __import__(name, None, None, ["_"])


def _once(module: str, name: str, *args: object) -> "Any":
    """Call a function on the meter, and give back the heap that its code took."""
    from plcmeter.unloading import unload

    try:
        return _held(getattr(_held(_module, module), name), _runner.meter, *args)
    finally:
        unload(_REPORTS)
        unload(_VERBS)


def _running() -> "Any":
    if not _runner:
        raise MeterError("the meter is stopped; meter.start() starts it")
    return _runner


def _held(function: "Callable[..., T]", *args: object) -> "T":
    """Call it when the line can spare the time, and word a mistake."""
    try:
        result: T = _running().scheduler.call(function, *args)
        return result
    except ValueError as error:
        problem = str(error)
    raise MeterError(problem)


def _selftest(scheduler: "Scheduler | None") -> None:
    from plcmeter.unloading import unload

    if scheduler:
        scheduler.before_write()  # From here on the meter sends nothing, and counts no overruns.
    try:
        _module("plcmeter.board.selftest").run(scheduler)
    except MemoryError:
        print("plcmeter: no self-test: the heap is too full; try after a soft reset")
    finally:
        unload("plcmeter.board.selftest")


def _free() -> int:
    gc.collect()
    return int(gc.mem_free())  # type: ignore[attr-defined]


def _show(rows: "list[tuple[str, object]]") -> None:
    for row in rows:
        print("%-22s%s" % row)
