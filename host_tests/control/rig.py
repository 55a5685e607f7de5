"""A control port as its users see it: through the standard library's HTTP client, and `ctl`."""

import contextlib
import http.client
import json

from plcmeter_tools.testing import serve_meter
from ports.served import PATIENCE
from support.command import plcmeter

ENERGY, MESSAGE, PROFILE = "1-0:1.8.0.255", "0-0:96.13.0.255", "1-0:99.1.0.255"


class Api:
    def __init__(self, port, served=None, meter="1"):
        self.port, self.served, self.meter = port, served, meter

    def raw(self, method, path, data=None, headers=None):
        """The response, with its body as `data`. A path with no / in front is the meter's."""
        if not path.startswith("/"):
            path = f"/api/meters/{self.meter}/{path}".rstrip("/")
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        with contextlib.closing(connection):
            connection.request(
                method, path, data, {"Content-Type": "application/json"} | (headers or {})
            )
            response = connection.getresponse()
            response.data = response.read()
            return response

    def __call__(self, method, path, body=None, status=200):
        response = self.raw(method, path, None if body is None else json.dumps(body))
        assert response.status == status, response.data
        return json.loads(response.data, parse_constant=_not_json)

    def get(self, path):
        return self("GET", path)

    def set(self, obis, value, attribute=2):
        return self("PUT", f"objects/{obis}/{attribute}", {"value": value})

    def ctl(self, *args):
        return plcmeter("ctl", "--port", self.port, *args)


def _not_json(name):
    raise AssertionError(f"{name} is no JSON")


@contextlib.contextmanager
def controlled(config=None, **options):
    with serve_meter(config, control=True, **options) as served:
        yield Api(int(served.control.rpartition(":")[2]), served)


def with_objects(*objects, **keys):
    return {"logical_devices": [{"default_objects": True, "objects": list(objects)}]} | keys
