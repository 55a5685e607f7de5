"""A command with `--control`, in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

from clients.outside import LEVELS, Pydlms
from ports.served import PATIENCE, eventually


class Running:
    """`settings` is the configuration of `serve`, or the scenario of `network`."""

    def __init__(self, *args, settings=None, control=0, token=None):
        self._folder = tempfile.TemporaryDirectory()
        file, output = (Path(self._folder.name, name) for name in ("settings.json", "output"))
        if settings is not None:
            file.write_text(json.dumps(settings))
            args += ("--config", file) if args[0] == "serve" else (file,)
        command = [sys.executable, "-m", "plcmeter_tools", *map(str, args)]
        with output.open("w") as out:
            self.process = subprocess.Popen(
                [*command, "--control", str(control)],
                env=os.environ | {"PLCMETER_TOKEN": token or ""},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=out,
            )

        def ports(kind):
            lines = [line.split() for line in output.read_text().splitlines()]
            return [int(line[1].rpartition(":")[2]) for line in lines if line[:1] == [kind]]

        eventually(lambda: ports("control") or self.process.poll() is not None)
        if not ports("control"):
            self.process.kill()
            raise AssertionError(f"it did not start: {output.read_text()}")
        self.ports = ports
        self.port = ports("control")[0]
        self.url = f"http://127.0.0.1:{self.port}/"

    def api(self, method, path, body=None):
        data = None if body is None else json.dumps(body).encode()
        headers = {"Content-Type": "application/json"}
        request = urllib.request.Request(f"{self.url}api/{path}", data, headers, method=method)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=PATIENCE) as reply:
            return json.load(reply)

    def session(self, level="lls", number=1, client=Pydlms):
        """An outside client's association with one of the meters."""
        return client("tcp", self.ports("tcp")[number - 1], LEVELS[level]).session()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            self._folder.cleanup()
