"""The control port: HTTP on a thread of its own, for the API and the page's files."""

import asyncio
import logging
import secrets
import socket
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from plcmeter.ports.cpython import describe_error
from plcmeter.ports.sockets import describe

from ..handle import Turn
from ..inputs import UserError
from . import guard
from .api import MAX_BODY, Api
from .controlled import Controlled
from .guard import Refused

_PAGE = Path(__file__).with_name("page")
# Not `mimetypes`, which on Windows believes the registry.
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_SENTENCES = {
    404: "there is no such path; docs/control.md lists them",
    405: "this path does not take that method",
    413: f"the body is larger than {MAX_BODY} bytes",
}


def _error(status: int, sentence: str) -> web.Response:
    return web.json_response({"error": " ".join(sentence.splitlines())}, status=status)


def _file(path: Path) -> Handler:
    async def send(request: web.Request) -> web.Response:
        kind = _TYPES[path.suffix]
        return web.Response(body=path.read_bytes(), content_type=kind, charset="utf-8")

    return send


async def _harden(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(guard.HEADERS)
    response.headers["Server"] = "plcmeter"


class ControlServer:
    """It listens at once, so that a port in use is found early, and answers from `start` on."""

    def __init__(self, host: str, port: int, token: str | None = None) -> None:
        self._made_up = not token and not guard.is_loopback(host)
        self._token = secrets.token_urlsafe(24) if self._made_up else token
        self._guard = guard.Guard(host, self._token)
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family)
        except OSError as error:
            cause = describe_error(error.errno) if error.errno else error
            where = describe((host, port))
            raise UserError(f"--control: cannot listen on {where}: {cause}") from None
        self.port: int = self._listener.getsockname()[1]
        self.address = describe((host, self.port))
        self._loop = asyncio.new_event_loop()
        self._ending = asyncio.Event()
        self._thread: threading.Thread | None = None

    def start(self, command: str, meters: Sequence[Controlled], turn: Turn) -> None:
        api = Api(command, meters, turn)
        app = web.Application(middlewares=[self._admit], client_max_size=MAX_BODY + 1)
        app.on_response_prepare.append(_harden)
        app.add_routes(api.routes())
        for path in _PAGE.glob("*"):
            if path.suffix in _TYPES:
                app.router.add_get("/" + path.name.removesuffix("index.html"), _file(path))
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._serve(app, api)], daemon=True
        )
        self._thread.start()

    def announce(self) -> None:
        if self._made_up:
            text = f"the control port is open to the network, so it needs the token {self._token}"
            print("plcmeter:", text, file=sys.stderr)
        print("control", self.address, flush=True)

    def close(self) -> None:
        thread, self._thread = self._thread, None
        if thread:
            self._loop.call_soon_threadsafe(self._ending.set)
            thread.join()
        self._loop.close()
        self._listener.close()

    async def _serve(self, app: web.Application, api: Api) -> None:
        # aiohttp would log a traceback for each request that is not HTTP.
        silent = logging.Logger("control", logging.CRITICAL)
        runner = web.AppRunner(
            app, access_log=None, logger=silent, shutdown_timeout=0.05, auto_decompress=False
        )
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        await self._ending.wait()
        await runner.cleanup()
        left = asyncio.all_tasks() - {asyncio.current_task()}
        for task in left:
            task.cancel()
        await asyncio.gather(*left, return_exceptions=True)
        api.close()

    @web.middleware
    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._guard.check(request.headers, request.path.startswith("/api/"))
            return await handler(request)
        except Refused as refusal:
            response = _error(refusal.status, str(refusal))
            if refusal.status == 401:
                response.headers["WWW-Authenticate"] = "Bearer"
            return response
        except (ValueError, UserError) as error:
            return _error(400, str(error))
        except web.HTTPClientError as error:
            response = _error(error.status, _SENTENCES.get(error.status, error.reason))
            if "Allow" in error.headers:
                response.headers["Allow"] = error.headers["Allow"]
            return response
        except Exception as error:  # in a class of the user's, say. Its text could hold anything.
            return _error(500, f"the meter failed with {type(error).__name__}")
