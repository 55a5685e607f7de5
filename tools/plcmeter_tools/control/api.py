"""The routes under /api/. Each checks its request here, and then takes a turn at the meters."""

import asyncio
import contextlib
import functools
import json
import secrets
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from aiohttp import web

from plcmeter import verbs
from plcmeter.checking import integer, within
from plcmeter.cosem.model import CosemObject
from plcmeter.interfaces import Json

from ..explain.traces import has_message
from ..handle import Turn
from ..inputs import parse_json
from . import naming, objects, trees
from .catalogue import catalogue, refuse_imports
from .controlled import Controlled
from .guard import Refused
from .objects import Shown
from .recorder import MAX_RECORDS, Batch

T = TypeVar("T")
Order = Callable[[Controlled, "_Call"], Shown]
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

VERSION = 1
MAX_BODY = 1 << 20
MAX_WAIT = 60  # seconds, for a record
BODY_TIMEOUT = 10  # seconds
_BATCH = 500
_FOLLOW_WAIT = 10


class _Call:
    """What a request gives. `keys` are its body's, with ? if optional, or * for any."""

    def __init__(self, request: web.Request, body: Shown, keys: str, options: str) -> None:
        self.path, self.body, self._query = request.match_info, body, request.query
        _refuse_others("key", body, keys.replace("?", ""))
        _refuse_others("parameter", request.query, options)
        for key in keys.split():
            if key[-1] not in "?*" and key not in body:
                raise ValueError(f"the body needs the key {key!r}")

    def option(self, name: str, default: T, low: int, high: int) -> int | T:
        if name not in self._query:
            return default
        return int(within(name, integer(low, high), self._query[name]))

    def number(self, key: str, low: int, high: int) -> int:
        return int(within(key, integer(low, high), self.body[key]))

    def flag(self, key: str) -> bool:
        value = self.body.get(key, False)
        if not isinstance(value, bool):
            raise ValueError(f"{key}: expected true or false")
        return value

    @property
    def sap(self) -> int:
        return self.option("sap", 1, 0, 0xFFFF)

    @property
    def where(self) -> naming.Where:
        class_id = self.option("class", None, 0, 0xFFFF)
        return naming.Where(self.path["obis"], self.path.get("attribute", 1), self.sap, class_id)


def _refuse_others(noun: str, given: "Json", known: str) -> None:
    for name in given:
        if known != "*" and name not in known.split():
            taken = ", ".join(known.split()) or "none"
            raise ValueError(f"unknown {noun} {name[:40]!r}; this request takes {taken}")


async def _read(request: web.Request, keys: str = "", options: str = "") -> _Call:
    if (request.content_length or 0) > MAX_BODY:
        raise web.HTTPRequestEntityTooLarge(MAX_BODY, request.content_length or 0)
    if request.body_exists and request.content_type != "application/json":
        raise Refused(415, "send the body with 'Content-Type: application/json'")
    try:
        data = await asyncio.wait_for(request.read(), BODY_TIMEOUT)
    except asyncio.TimeoutError:
        raise Refused(408, f"the body did not come within {BODY_TIMEOUT} s") from None
    except (web.RequestPayloadError, ConnectionError):
        raise Refused(400, "the body is cut short or badly chunked") from None
    body = parse_json(data, "the body") if data.strip() else {}
    if not isinstance(body, dict):
        raise ValueError("the body must be a JSON object in braces")
    return _Call(request, body, keys, options)


def _objects(each: Controlled, call: _Call) -> Shown:
    sap = call.option("sap", None, 0, 0xFFFF)
    found = [shown for shown in each.objects() if sap in (None, shown["sap"])]
    if not found:
        raise Refused(404, f"there is no logical device {sap}")
    return {"objects": found}


def _find(each: Controlled, where: naming.Where) -> tuple[CosemObject, int]:
    try:
        return naming.find(each.meter.model, where)
    except ValueError as error:
        raise Refused(404, str(error)) from None


def _object(each: Controlled, call: _Call) -> Shown:
    return objects.whole(_find(each, call.where)[0])


def _get(each: Controlled, call: _Call) -> Shown:
    return objects.attribute(*_find(each, call.where))


def _set(each: Controlled, call: _Call) -> Shown:
    _find(each, call.where)
    return each.set(call.where, call.body["value"])


def _rows(each: Controlled, call: _Call) -> Shown:
    last = call.option("last", 1000, 1, objects.MAX_ROWS)
    return objects.rows(_find(each, call.where)[0], last)


def _event(each: Controlled, call: _Call) -> Shown:
    code = call.body["code"]
    named = isinstance(code, str) and not code[:1].isdigit()
    each.meter.event(code[:40] if named else call.number("code", 0, 255))
    return {}


def _alarm(each: Controlled, call: _Call) -> Shown:
    verbs.alarm(each.meter, call.number("descriptor", 0, 255))
    return {}


def _push(each: Controlled, call: _Call) -> Shown:
    return {"obis": verbs.push(each.meter, call.body.get("obis"), call.sap)}


def _clock(each: Controlled, call: _Call) -> Shown:
    advance = call.number("advance", -(1 << 32), 1 << 32) if "advance" in call.body else None
    return {"time": each.clock(call.body.get("time"), advance)}


def _wait(each: Controlled, call: _Call) -> Shown:
    return each.wait(call.number("seconds", 0, 366 * 86400))


def _associations(each: Controlled, call: _Call) -> Shown:
    return {"associations": verbs.associations(each.meter)}


def _faults(each: Controlled, call: _Call) -> Shown:
    return {"faults": each.meter.faults.list()}


def _add_fault(each: Controlled, call: _Call) -> Shown:
    refuse_imports(call.body)
    each.meter.faults.add(call.body)
    return _faults(each, call)


def _clear_faults(each: Controlled, call: _Call) -> Shown:
    name = call.path.get("name")
    try:
        each.meter.faults.clear(name)
    except ValueError:
        raise Refused(404, f"{str(name)[:40]!r} is not set") from None
    return _faults(each, call)


def _switch_trace(each: Controlled, call: _Call) -> Shown:
    each.recorder.switch(each.meter.model, call.flag("on"))
    return {"on": each.recorder.on}


def _reset(each: Controlled, call: _Call) -> Shown:
    each.reset(call.flag("counters"))
    return each.status()


# Under /api/meters/METER: the method, the path, the body's keys, the query's, and what is done.
_ORDERS: tuple[tuple[str, str, str, str, Order], ...] = (
    ("GET", "", "", "", lambda each, _: each.status()),
    ("GET", "/objects", "", "sap", _objects),
    ("GET", "/objects/{obis}", "", "sap class", _object),
    ("GET", "/objects/{obis}/rows", "", "sap class last", _rows),
    ("GET", "/objects/{obis}/{attribute}", "", "sap class", _get),
    ("PUT", "/objects/{obis}/{attribute}", "value", "sap class", _set),
    ("GET", "/events", "", "", lambda each, _: {"happenings": each.happenings()}),
    ("POST", "/event", "code", "", _event),
    ("POST", "/alarm", "descriptor", "", _alarm),
    ("POST", "/push", "obis?", "sap", _push),
    ("GET", "/clock", "", "", _clock),
    ("POST", "/clock", "time? advance?", "", _clock),
    ("POST", "/wait", "seconds", "", _wait),
    ("GET", "/associations", "", "", _associations),
    ("GET", "/faults", "", "", _faults),
    ("GET", "/faults/available", "", "", lambda each, _: catalogue(each.meter)),
    ("POST", "/faults", "*", "", _add_fault),
    ("DELETE", "/faults", "", "", _clear_faults),
    ("DELETE", "/faults/{name}", "", "", _clear_faults),
    ("PUT", "/trace", "on", "", _switch_trace),
    ("POST", "/reset", "counters?", "", _reset),
)


def _lines(batch: Batch) -> list[Shown]:
    return [record | {"decodable": has_message(record)} for record in batch.records]


class Api:
    """`command` is the one that runs the meters. They serve nothing during a `turn`."""

    def __init__(self, command: str, meters: Sequence[Controlled], turn: Turn) -> None:
        self._run = secrets.token_hex(8)  # so that a reader can tell that its cursor is stale
        self._command = command
        self._meters = meters
        self._turn = turn
        self._worker = ThreadPoolExecutor(1)
        self._named = {str(each.number): each for each in meters}
        self._named |= {each.title: each for each in meters}
        self._named |= {each.name: each for each in meters}

    def routes(self) -> list[web.RouteDef]:
        one = "/api/meters/{meter}"
        return [
            web.get("/api/meters", self._list),
            web.post("/api/reset", self._reset),
            web.get("/api/faults", self._catalogue),
            web.post("/api/decode", self._decode),
            web.get(one + "/trace", self._trace, allow_head=False),
            *(
                web.route(method, one + path, self._handler(keys, options, order))
                for method, path, keys, options, order in _ORDERS
            ),
        ]

    async def _do(self, order: Callable[[], T]) -> T:
        """Waiting for a turn holds up no reader of a trace, and no file of the page."""

        def in_turn() -> T:
            with self._turn():
                return order()

        return await asyncio.get_running_loop().run_in_executor(self._worker, in_turn)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _meter(self, request: web.Request) -> Controlled:
        name = request.match_info["meter"]
        found = self._named.get(name) or self._named.get(name.upper())
        if not found:
            hint = f"give a name, a system title, or a number from 1 to {len(self._meters)}"
            raise Refused(404, f"there is no meter {name[:40]!r}; {hint}")
        return found

    def _handler(self, keys: str, options: str, order: Order) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            each, call = self._meter(request), await _read(request, keys, options)

            def obey() -> Shown:
                reply = order(each, call)
                if request.method != "GET":  # The body may hold a secret, so it is not traced.
                    done = ascii(request.rel_url.raw_path.split("/", 4)[-1])[1:-1]
                    each.meter.env.trace.info("ctl", "%s %s", request.method, done)
                return reply

            return web.json_response(await self._do(obey))

        return handle

    async def _each(self, order: Callable[[Controlled], T], group: int) -> list[T]:
        """For a `group` of meters at a time, so that their clients are served in between."""
        results: list[T] = []
        for start in range(0, len(self._meters), group):
            some = map(order, self._meters[start : start + group])
            await self._do(functools.partial(results.extend, some))
        return results

    async def _list(self, request: web.Request) -> web.StreamResponse:
        await _read(request)
        meters = await self._each(Controlled.status, 100)
        head = {"version": VERSION, "run": self._run, "command": self._command}
        return web.json_response(head | {"meters": meters})

    async def _reset(self, request: web.Request) -> web.StreamResponse:
        counters = (await _read(request, "counters?")).flag("counters")

        def reset(each: Controlled) -> None:
            each.reset(counters)
            each.meter.env.trace.info("ctl", "POST reset")

        done = await self._each(reset, 10)
        return web.json_response({"reset": len(done)})

    async def _catalogue(self, request: web.Request) -> web.StreamResponse:
        await _read(request)
        return web.json_response(await self._do(catalogue))

    async def _decode(self, request: web.Request) -> web.StreamResponse:
        return web.json_response(trees.messages((await _read(request, "*")).body))

    async def _next(self, each: Controlled, after: int, wait: int, last: int | None) -> Batch:
        recorder, loop, arrived = each.recorder, asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with contextlib.suppress(RuntimeError):  # The server has ended.
                loop.call_soon_threadsafe(arrived.set)

        await self._do(lambda: recorder.lease(each.meter.model, wait))
        try:
            if wait and recorder.listen(after, wake):
                with contextlib.suppress(asyncio.TimeoutError):
                    await asyncio.wait_for(arrived.wait(), wait)
        finally:
            recorder.forget(wake)
        return recorder.since(after, _BATCH, last)

    async def _trace(self, request: web.Request) -> web.StreamResponse:
        each, call = self._meter(request), await _read(request, "", "after wait last follow")
        after, wait = call.option("after", 0, 0, 1 << 53), call.option("wait", 0, 0, MAX_WAIT)
        last, follow = call.option("last", None, 0, MAX_RECORDS), call.option("follow", 0, 0, 1)
        batch = await self._next(each, after, 0 if follow else wait, last)
        if not follow:
            rest = {"next": batch.next, "lost": batch.lost, "more": batch.more, "run": self._run}
            return web.json_response({"records": _lines(batch)} | rest)
        response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            while request.transport and not request.transport.is_closing():
                # This waits for a slow reader, who then finds a gap in the ids. Nobody else does.
                lines = "".join(json.dumps(record) + "\n" for record in _lines(batch))
                await response.write(lines.encode())
                batch = await self._next(each, batch.next, _FOLLOW_WAIT, None)
        return response
