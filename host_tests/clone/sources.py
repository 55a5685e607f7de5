"""Meters to clone, and an outside client to compare them with their clones."""

import contextlib
import json
import subprocess
import sys
import threading

from pydlms import encode_data

from clients import outside
from plcmeter.meter import Meter
from plcmeter.ports.sockets import Ports
from plcmeter_tools.options import seeded_environment
from support.command import plcmeter

CLOCK, ENERGY, PROFILE = "0-0:1.0.0.255", "1-0:1.8.0.255", "1-0:99.1.0.255"
KEYS = {
    "encryption_key": outside.KEY.hex(),
    "authentication_key": outside.AUTHENTICATION_KEY.hex(),
}
READER = "--client", 32, "--password", "12345678"
SMALL = {
    "llc": [],
    "load": {"history_days": 1},
    "logical_devices": [
        {
            "objects": [
                {"class": "clock", "obis": CLOCK, "time_zone": -60},
                {"class": "data", "obis": "0-0:42.0.0.255", "value": {"text": "MMM0000012345678"}},
                {"class": "load_register", "obis": ENERGY},
                {
                    "class": "load_profile",
                    "obis": PROFILE,
                    "capture_objects": [[8, CLOCK, 2, 0], [3, ENERGY, 2, 0]],
                },
            ]
        }
    ],
}


@contextlib.contextmanager
def serving(settings, hdlc=False):
    """Gives the meter, whose time stands still, and its address."""
    meter = Meter(settings, seeded_environment(0))
    ports, stop = Ports("127.0.0.1", 8), threading.Event()
    port = ports.add_tcp(meter, 0, hdlc)
    meter.carriers = {"wrapper": ports, "hdlc": ports}
    if meter.loaded_faults:
        meter.faults.attach()

    def loop():
        while not stop.is_set():
            ports.poll(5)

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield meter, port
    finally:
        stop.set()
        thread.join()
        ports.close()


@contextlib.contextmanager
def simulator(*options):
    command = [sys.executable, "-u", "-m", "pydlms.simulator", "--host", "127.0.0.1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([*command, "--port", "0", *options], **pipes) as process:
        try:
            line = process.stdout.readline()
            yield int(line.split("127.0.0.1:")[1].split()[0].strip("(),"))
        finally:
            process.kill()


def run(path, port, *options, way="--tcp"):
    return plcmeter("clone", way, f"127.0.0.1:{port}", "-o", path, *options)


def clone(folder, port, *options, way="--tcp"):
    path = folder / "clone.json"
    result = run(path, port, "--force", *options, way=way)
    assert result.status == 0, result.err
    assert not (folder / "clone.json.partial").exists()
    return json.loads(path.read_text())


def objects(settings):
    return {obj["obis"]: obj for obj in settings["logical_devices"][0]["objects"]}


def everything(port, level, kind="tcp", short_names=False):
    """Each readable attribute as pydlms has it, but for clocks, counters and the association."""
    with outside.Pydlms(kind, port, level, short_names).session() as peer:
        found = {
            (class_id, code, index): encode_data(peer.client.get(code, class_id, index))
            for class_id, code, index in peer.readable()
            if (class_id, index) != (8, 2) and not code.startswith(("0.0.40.0.0.", "0.0.43.1."))
        }
    # The numbered Association LN of this very client shows the live association too.
    own = [
        key[:2] for key, value in found.items() if key[::2] == (15, 3) and value[3] == level.client
    ]
    return {key: value for key, value in found.items() if key[:2] not in own}
