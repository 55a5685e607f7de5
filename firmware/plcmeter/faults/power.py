"""A power failure. The meter is not built anew: what a restart would lose is discarded."""

from micropython import const

from ..cosem.model import AccessError
from ..dlms.errors import NO_ASSOCIATION, SILENCE, Refusal

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.association import Association
    from ..dlms.server import Channel
    from ..station.powerline import PowerLine
    from . import Faults
    from .kind import Kind

_AARQ = const(b"\x60")
_RLRQ = const(b"\x62")
# Event codes
_POWER_DOWN = const(1)
_POWER_UP = const(2)


def kinds() -> "list[Kind]":
    from ..checking import integer
    from .kind import DLMS, LINKS, Kind, association

    seconds = 10, integer(1, 1000000)
    return [
        Kind(
            "power.lose", association, LINKS + (DLMS,), per_object=True, keys={"seconds": seconds}
        )
    ]


class Hooks:
    _until = 0

    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        self._meter = faults.meter
        faults.hooks["dlms"].before.insert(0, self._before)
        faults.hooks["dlms"].after.append(self._after)

    def _before(self, channel: "Channel", who: "Association | None", apdu: bytes) -> None:
        if self._faults.dark:
            raise Refusal(SILENCE, "the power is off")
        # No link has closed this channel for us: it is one that the user holds.
        if who and who.restarts != channel.server.restarts:
            who.restarts = channel.server.restarts
            if who.account.pre_established:
                who.transfers, who.general = [None] * len(who.transfers), None
            elif apdu[:1] == _AARQ:
                who.challenges = b"", b""  # An AARQ replaces an association that is half open.
            elif apdu[:1] != _RLRQ:
                channel.remove(who)
                raise Refusal(NO_ASSOCIATION, "the association ended with the power")

    def _after(
        self, channel: "Channel", who: "Association | None", reply: bytes | None
    ) -> bytes | None:
        faults, meter = self._faults, self._meter
        fired = not faults.dark and faults.fire("power.lose", "the power is off")
        if fired:
            self._until = meter.env.now + max([entry["seconds"] for entry in fired])
            self._log(_POWER_DOWN)
            if meter.line:
                meter.line.mac.forget()
            faults.dark = True
            meter.outage = self._lasts
        return None if faults.dark else reply

    def _lasts(self, now: int) -> bool:
        meter = self._meter
        meter.env.now = meter.env.trace.time = min(now, self._until)
        if now >= self._until:
            meter.outage = None
            self._restart()
        return self._faults.dark

    def _log(self, code: int) -> None:
        model = self._meter.model
        try:
            model.change(model.event, code)
        except AccessError as error:
            self._meter.env.trace.drop("fault", "no event: %s", error.reason)

    def _restart(self) -> None:
        faults, server = self._faults, self._meter.server
        self._meter.env.trace.info("fault", "the power is back")
        faults.dark = False
        server.restarts += 1
        for account in server.accounts:
            account.queue, account.notified = (), account.queued
        for keys in {server.keys} | {account.keys for account in server.accounts}:
            if keys:
                keys.resume()
        for name in "uart", "sockets":
            if name in faults.hooks:
                faults.hooks[name].restart()
        if self._meter.line:
            self._restart_line(self._meter.line)
        self._log(_POWER_UP)

    def _restart_line(self, line: "PowerLine") -> None:
        from ..station import power_failure
        from ..station.sync import LOST

        # As a meter does on its last energy (IEC 62056-8-3 10.8).
        power_failure.save(line, line.ciase.state)
        line.sync.state, line.call = LOST, None
        for llc in line.llcs:
            if llc:
                llc.reset()
        line.ciase.start()
        power_failure.restore(line, line.ciase.state)
