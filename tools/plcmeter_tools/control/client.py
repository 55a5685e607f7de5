"""The other end of the API, for `plcmeter ctl`."""

import contextlib
import http.client
import json
from urllib.parse import quote, urlencode

from plcmeter.interfaces import Json
from plcmeter.ports.sockets import describe

from ..inputs import UserError
from . import TOKEN_VARIABLE, given_token

_TIMEOUT = 600  # A feeder may be in the middle of a long request.


def path(*parts: object, **query: object) -> str:
    given = urlencode({name: value for name, value in query.items() if value is not None})
    quoted = (quote(str(part), safe=":", errors="replace") for part in parts)
    return "/api/" + "/".join(quoted) + (given and "?" + given)


class Client:
    """It uses no proxy and follows no redirection, so the token goes to `host` alone."""

    def __init__(self, host: str, port: int) -> None:
        self._address = host.strip("[]"), port
        self._headers = {"Content-Type": "application/json"}
        self._answered = False
        if token := given_token():
            self._headers["Authorization"] = f"Bearer {token}"

    def ask(self, method: str, target: str, body: Json = None) -> dict[str, Json]:
        where = describe(self._address)
        try:
            connection = http.client.HTTPConnection(*self._address, timeout=_TIMEOUT)
            with contextlib.closing(connection):
                data = None if body is None else json.dumps(body).encode()
                connection.request(method, target, data, self._headers)
                response = connection.getresponse()
                ours = response.getheader("Server") == "plcmeter"
                reply: dict[str, Json] = json.load(response) if ours else {}
        except (http.client.HTTPException, ConnectionError, ValueError) as error:
            if self._answered:
                raise UserError(f"the server at {where} has stopped") from None
            if isinstance(error, ConnectionRefusedError):
                hint = "start a server with --control"
                raise UserError(f"nothing listens on {where}; {hint}") from None
            ours = False
        except OSError as error:
            raise UserError(f"cannot reach {where}: {error.strerror or error}") from None
        if not ours:
            raise UserError(f"{where} does not answer as a control port")
        self._answered = True
        if response.status == 401:
            raise UserError(f"{where} needs its token: put it in {TOKEN_VARIABLE}")
        if response.status != 200:
            raise UserError(printable(reply["error"]))
        return reply


def printable(text: object) -> str:
    """What a client wrote into a meter must not drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
