"""Coverage-guided fuzzing with atheris, one process for each target. See docs/fuzzing.md."""

import argparse
import hashlib
import inspect
import math
import os
import random
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[2]
_WEIGHT = 10
_MAX_SIZE = 600
# Start-up and arithmetic: following their branches would cost much and guide nothing.
_UNGUIDED = ("config/*.py", "*/kernels.py", "codec/checksums.py", "codec/gcm.py", "trace.py")
_ROW = "{:<12}{:>10}{:>10}{:>8}{:>8}  {}"


def _instrument(name):
    import atheris

    firmware = ROOT / "firmware"
    paths = [path for pattern in _UNGUIDED for path in firmware.glob("plcmeter/" + pattern)]
    unguided = [".".join(path.relative_to(firmware).with_suffix("").parts) for path in paths]
    unguided += ["plcmeter_tools.waveforms.kernels", "plcmeter_tools.waveforms.lookahead"]
    # For good, since the firmware imports many modules only when a request needs them.
    # The numbers that a receiver compares are nowhere in its input, so they are no hints.
    packages, hints = {"plcmeter", "plcmeter_tools"}, name != "samples"
    atheris.import_hook.HookManager(packages, set(unguided), True, hints).__enter__()
    return atheris


def _unguide(function):
    """Give a loop of arithmetic its plain code again, in a module that is instrumented."""
    function = inspect.unwrap(function)
    path = Path(function.__code__.co_filename)
    codes = filter(inspect.iscode, compile(path.read_text(), path, "exec").co_consts)
    function.__code__ = next(code for code in codes if code.co_name == function.__name__)


def _work(name, folder, findings, flags):
    """The process of one target. libFuzzer ends it."""
    atheris = _instrument(name)
    from fuzz import harness

    target = harness.load(name)
    for function in getattr(target, "UNGUIDED", ()):
        _unguide(function)
    shutil.rmtree(folder / "seeds", ignore_errors=True)
    for part in "seeds", "corpus":
        (folder / part).mkdir(exist_ok=True)
    for i, seed in enumerate([*target.seeds(), *harness.findings(name).values()]):
        (folder / "seeds" / str(i)).write_bytes(seed)

    def run(data):
        try:
            harness.timed(target.run, data)
        except (Exception, harness.Hang) as error:
            path = findings / name / f"{hashlib.sha256(data).hexdigest()[:8]}.hex"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"# {error!r:.97}\n{data.hex().upper()}\n")
            print(f"finding: {os.path.relpath(path)}", file=sys.stderr)
            raise

    def cross(first, second, size, seed):
        """Some steps of one input, then some of another."""
        draw = random.Random(seed).randrange
        mark = harness.SEPARATOR
        if mark not in first or mark not in second:
            return (first[: draw(len(first) + 1)] + second[draw(len(second) + 1) :])[:size]
        head, tail = first.split(mark), second.split(mark)
        return mark.join(head[: draw(len(head)) + 1] + tail[draw(len(tail) - 1) + 1 :])[:size]

    flags += [f"-max_len={getattr(target, 'MAX_SIZE', _MAX_SIZE)}", f"-artifact_prefix={folder}/"]
    flags += ["-print_final_stats=1", "-timeout=300", "-len_control=0"]
    flags += ["-entropic_scale_per_exec_time=1"]  # Quick inputs are mutated more often.
    flags += [f"{folder}/corpus", f"{folder}/seeds"]
    atheris.Setup([name, *flags], run, custom_crossover=cross)
    atheris.Fuzz()


def _fuzz(name, runs, options):
    """Run one target and print its row. Returns the number of inputs, and whether all was well."""
    folder = options.folder / name
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "fuzz.driver", name, "--worker", f"--runs={runs}"]
    command += [f"--{key}={getattr(options, key)}" for key in ("seconds", "folder", "findings")]
    with open(folder / "log", "w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
    text = (folder / "log").read_text(errors="replace")

    def last(pattern):
        return ["0", *re.findall(pattern, text, re.MULTILINE)][-1]

    inputs = int(last(r"number_of_executed_units: (\d+)"))
    rate = round(inputs / (usage.ru_utime + usage.ru_stime))
    found = "none"
    if status:
        found = " ".join([*re.findall(r"^finding: (.*)", text, re.MULTILINE), f"({log.name})"])
    print(_ROW.format(name, inputs, rate, last(r" cov: (\d+)"), last(r" corp: (\d+)"), found))
    return inputs, not status


def shares(weights, runs):
    """The inputs for each target: by weight, and rounded up so that none is lost."""
    total = sum(weights.values())
    return {name: math.ceil(runs * weight / total) for name, weight in weights.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help="default: all")
    parser.add_argument("--runs", type=int, default=1_000_000, help="inputs, shared by weight")
    parser.add_argument("--seconds", type=int, default=0, help="a limit for each target")
    parser.add_argument("--jobs", type=int, default=1, help="targets at a time")
    parser.add_argument("--folder", type=Path, default=Path(".fuzz"), help="corpora and logs")
    parser.add_argument("--findings", type=Path, default=Path(__file__).parent / "findings")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        name = options.targets[0]
        flags = [f"-runs={options.runs}", f"-max_total_time={options.seconds}"]
        _work(name, options.folder / name, options.findings, flags)
    from fuzz import harness

    names = options.targets or harness.names()
    if not set(names) <= set(harness.names()):
        parser.error("the targets are " + ", ".join(harness.names()))
    if options.runs < 1 or options.jobs < 1:
        parser.error("runs and jobs must be 1 or more")
    weights = {name: getattr(harness.load(name), "WEIGHT", _WEIGHT) for name in names}
    sys.stdout.reconfigure(line_buffering=True)
    print(_ROW.format("target", "inputs", "a second", "edges", "corpus", "finding"))
    with ThreadPoolExecutor(options.jobs) as pool:
        work = shares(weights, options.runs).items()
        results = list(pool.map(lambda share: _fuzz(*share, options), work))
    failed = sum(not well for _, well in results)
    print(f"{sum(inputs for inputs, _ in results)} inputs; {failed} of {len(results)} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
