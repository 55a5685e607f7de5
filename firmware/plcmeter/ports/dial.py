"""Takes pushes to their destinations by TCP or UDP, and then serves those connections."""

import socket
import sys

from micropython import const

from ..cosem.push import DESTINATION
from ..dlms.errors import explain
from ..dlms.pushing import Push
from ..link.wrapper import HEADER, Wrapper
from ..trace import Drop
from .destinations import HOLD, LOOPBACK, TIMEOUT, admit, numeric, packed
from .sockets import Connection, Listener, describe

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..cosem.interfaces import Encoded
    from ..cosem.push import PushSetup
    from .interfaces import Pushing
    from .sockets import Ports

    # The transport service, the packed address or the name, and the port.
    Place = tuple[int, bytes | str, int]

if TYPE_CHECKING or sys.implementation.name != "micropython":
    from .cpython import (
        EINPROGRESS,
        POLLIN,
        POLLOUT,
        SURPLUS,
        check_connected,
        ticks_diff,
        ticks_ms,
    )
else:
    from errno import EINPROGRESS
    from select import POLLIN, POLLOUT
    from time import ticks_diff, ticks_ms

    SURPLUS = const(1)

_UDP = const(1)
_LAYERS = const(("tcp", "udp"))
_ERRORS = const((b"\x0e", b"\xd8"))  # ConfirmedServiceError and ExceptionResponse
_MAX_CALLS = const(4)
_STEP_MS = const(20)
_BOUNCE_MS = const(100)  # in which a datagram may come back as undeliverable


class _NoStream:
    """The dialler has only a timer."""

    def fileno(self) -> int:
        return -1

    def close(self) -> None:
        pass


class _Lookup:
    """getaddrinfo blocks, so it gets a thread. `found` becomes an address, or b"" for none."""

    found: bytes | None = None

    def __init__(self, name: str) -> None:
        if sys.platform == "rp2":  # whose network stack belongs to the first core
            raise Drop("this board dials only numeric addresses")
        import _thread

        self.name = name
        _thread.start_new_thread(self._run, ())

    def _run(self) -> None:
        found = b""
        try:
            entries = socket.getaddrinfo(self.name, 1, 0, socket.SOCK_STREAM)
            hosts = [describe(entry[4])[:-2].strip("[]") for entry in entries]  # type: ignore[arg-type]
            found = min(filter(None, map(packed, hosts)), key=len)  # IPv4, if it has both
        except (OSError, ValueError):
            pass
        finally:
            self.found = found


class _Attempt:
    call: "_Call | None" = None
    written: int | None = None  # when it had all left
    confirmed = False

    def __init__(self, push: Push, place: "Place") -> None:
        self.push = push
        self.place = place
        self.began = ticks_ms()


class _Link(Wrapper):
    """A wrapper that also sends pushes, and takes their confirmations."""

    def __init__(self, meter: "Pushing", datagrams: bool) -> None:
        super().__init__(meter.env.trace, meter.server, 65507 - HEADER if datagrams else 0)
        self.outbox: list[bytes] = []
        self.attempts: list[_Attempt] = []
        self._datagrams = datagrams

    def push(self, attempt: _Attempt) -> None:
        push = attempt.push
        self.outbox += [self.emit(push.client, push.sap, apdu) or b"" for apdu in push.apdus()]
        self.attempts.append(attempt)

    def feed(self, data: bytes) -> None:
        if not self._datagrams:
            super().feed(data)
            return
        reply = self.receive(data)
        if reply:
            self.outbox.append(reply)

    def output(self) -> bytes | None:
        return self.outbox.pop(0) if self.outbox else super().output()

    def serve(self, message: bytes, client: int, sap: int, apdu: bytes) -> bytes | None:
        # Answering an error with an error would never end if the meter has dialled itself.
        reason = "an error is not answered" if apdu[:1] in _ERRORS else None
        for attempt in self.attempts:
            if attempt.push.may_confirm(client, sap, apdu) and not attempt.confirmed:
                try:
                    attempt.push.check_confirmation(apdu)
                except Exception as error:
                    reason = explain(error)
                    continue
                attempt.confirmed = True
                return None
        if not reason:
            return super().serve(message, client, sap, apdu)
        self.trace.drop("push", "client %d: %s", client, reason)
        return None


class _Call(Connection):
    connected = False
    ended = ""  # why, once it has

    def __init__(
        self, dialler: "Dialler", stream: "socket.socket", place: "Place", name: str
    ) -> None:
        self.place = place
        self.layer = _LAYERS[place[0]]
        self.wrapper = link = _Link(dialler.meter, place[0] == _UDP)
        self._most = dialler.meter.server.max_request + HEADER + SURPLUS
        wrapped = dialler.wrap(link) if dialler.wrap else link
        super().__init__(dialler.ports, dialler.env, stream, wrapped, name, dialler.peers)  # type: ignore[arg-type]
        self.wait_for(POLLOUT)

    def read(self) -> bytes | None:
        return self.stream.recv(self._most) or None if self.layer == "udp" else super().read()

    def serve(self) -> None:
        if not self.connected:
            # Either raises the error of a connection that has failed.
            if TYPE_CHECKING or sys.implementation.name != "micropython":
                check_connected(self.stream)
            elif self.layer == "tcp":
                self.stream.send(b"")
            self.connected = True
            self.env.trace.info(self.layer, "connected to %s", self.name)
            self.wait_for(POLLIN)
            return
        super().serve()
        if not (self.ended or self.wrapper.outbox or self.link.held or self.busy()):
            for attempt in self.wrapper.attempts:
                if attempt.written is None:
                    attempt.written = ticks_ms()

    def tick(self) -> bool:
        return self.connected and super().tick()

    def fail(self, error: Exception) -> None:
        self.ended = str(error) or repr(error)
        if self.connected:
            super().fail(error)
        else:
            self.close()

    def close(self) -> None:
        self.ended = self.ended or "the connection was closed"
        super().close()


class Dialler(Listener):
    """The courier of one meter's pushes by TCP and UDP. Its peers are those that it has called."""

    layer = "push"
    events = 0
    peers: "list[_Call]"
    _lookup: _Lookup | None = None

    def __init__(
        self,
        ports: "Ports",
        meter: "Pushing",
        new_socket: "Callable[[int, int], socket.socket]" = socket.socket,
    ) -> None:
        settings = meter.config.get("dial", {})
        self.meter = meter
        self.peers = []
        self._new_socket = new_socket
        self._rules = settings.get("allow", LOOPBACK)
        self._timeout_ms = 1000 * settings.get("timeout", TIMEOUT)
        self._hold = settings.get("hold", HOLD)
        self._attempts: list[_Attempt] = []
        super().__init__(ports, meter.env, _NoStream())
        meter.model.couriers += (self.carry,)

    def carry(self, setup: "PushSetup", kind: int, body: "Encoded") -> bool:
        service, destination, message = setup.get(DESTINATION)
        if service > _UDP or not destination:
            return False
        try:
            if message:
                raise Drop("only A-XDR messages (0) are offered")
            host, port = admit(destination, self._rules)
        except Drop as reason:
            self.env.trace.drop("push", "not dialled: %s", reason)
            return False
        push = Push(self.meter.server, setup, kind, body, bool(setup.confirm))
        newer = _Attempt(push, (service, host, port))
        for attempt in self._attempts:
            if attempt.push.setup is setup:
                self.env.trace.info("push", "a newer push replaces one that is under way")
                self._forget(attempt)
                if attempt.written is None and attempt.place == newer.place:
                    newer.began = attempt.began  # or pushes would pile up for one who never reads
                break
        self._attempts.append(newer)
        self.set_timer(1)  # The rest is done outside the request or the timetable that asked.
        return True

    def tick(self) -> bool:
        for call in self.peers:  # noqa: SIM110 (a generator would allocate)
            if self.env.now - call.heard >= self._hold:
                return True
        return False

    def serve(self) -> None:
        self.set_timer(_STEP_MS)
        for attempt in self._attempts[:]:
            try:
                if not self._advance(attempt):
                    if ticks_diff(ticks_ms(), attempt.began) < self._timeout_ms:
                        continue
                    call = attempt.call
                    if call and attempt.written is None and not call.ended:
                        call.close()
                    raise Drop("timed out" if attempt.written is None else "it was not confirmed")
            except Exception as error:
                self._end(attempt, str(error) or repr(error))
            else:
                self._end(attempt, None)
        in_use = [attempt.call for attempt in self._attempts]
        for call in self.peers[:]:
            if call not in in_use and self.env.now - call.heard >= self._hold:
                self.env.trace.info(call.layer, "hanging up on %s", call.name)
                call.close()
        if not self._attempts:
            self.set_timer(0)

    def _advance(self, attempt: _Attempt) -> bool:
        """Whether it has been delivered. Raises if it has failed."""
        call = attempt.call = attempt.call or self._call(attempt.place)
        if not call:
            return False
        link = call.wrapper
        if attempt not in link.attempts:
            if not call.connected:
                if call.ended:
                    raise Drop(call.ended)
                return False
            link.push(attempt)
            call.heard = self.env.now
            try:
                if not call.ended and call.tick():
                    call.serve()
            except Exception as error:
                call.fail(error)
        if attempt.confirmed:
            return True
        if attempt.written is not None and not attempt.push.confirmed and call.layer == "tcp":
            return True
        if call.ended:
            raise Drop(call.ended)
        if attempt.written is None or attempt.push.confirmed:
            return False
        return ticks_diff(ticks_ms(), attempt.written) >= _BOUNCE_MS

    def _call(self, place: "Place") -> _Call | None:
        """One that is open or opening. None while its name is being looked up."""
        for call in self.peers:
            if call.place == place:
                return call
        service, host, port = place
        address = self._resolve(host) if isinstance(host, str) else host
        if not address:
            return None
        if len(self.peers) >= _MAX_CALLS:
            min(self.peers, key=lambda call: call.heard).close()
        kind = socket.SOCK_DGRAM if service == _UDP else socket.SOCK_STREAM
        # For a numeric address this asks no one, and gives the form that the runtime wants.
        family, _, _, _, target = socket.getaddrinfo(numeric(address), port, 0, kind)[0]
        stream = self._new_socket(family, kind)
        try:
            stream.setblocking(False)
            try:
                stream.connect(target)
            except OSError as error:
                if error.errno != EINPROGRESS:
                    raise
            return _Call(self, stream, place, describe(target))  # type: ignore[arg-type]
        except BaseException:
            stream.close()
            raise

    def _resolve(self, name: str) -> bytes | None:
        # One thread at a time, however long it takes.
        lookup = self._lookup
        if not lookup or lookup.found is not None and lookup.name != name:
            self._lookup = _Lookup(name)
        elif lookup.found is not None:
            self._lookup = None
            if not lookup.found:
                raise Drop("the name is not known")
            return lookup.found
        return None

    def _forget(self, attempt: _Attempt) -> None:
        self._attempts.remove(attempt)
        if attempt.call and attempt in attempt.call.wrapper.attempts:
            attempt.call.wrapper.attempts.remove(attempt)

    def _end(self, attempt: _Attempt, failure: str | None) -> None:
        self._forget(attempt)
        push, (_, host, port) = attempt.push, attempt.place
        name = describe((host if isinstance(host, str) else numeric(host), port))
        model, setup = self.meter.model, push.setup
        if failure:
            self.env.trace.drop("push", "not delivered to %s: %s", name, failure)
            if not model.change(setup.retry):
                push.queue()
        else:
            self.env.trace.info("push", "delivered to %s", name)
            if attempt.confirmed and setup.confirm:
                model.change(setup.confirm, durable=False)
