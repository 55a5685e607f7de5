"""An association with a live meter that opens again when its link drops."""

import contextlib
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from plcmeter.cosem.model import OTHER_REASON, TEMPORARY_FAILURE
from plcmeter.dlms.conformance import GENERAL_BLOCKS, GET_BLOCKS
from plcmeter.trace import Drop

from ..concentrator import ConversationError
from ..concentrator.client import Link
from ..concentrator.reading import Aborted, Credentials, Endless, Reading, Rejected, ServiceError
from . import quirks
from .observed import Object, Observed

Opener = Callable[[int, int], AbstractContextManager[Link]]  # from a client to a logical device

_MAX_NOT_ALLOWED = 12
_PAUSE = 0.2  # seconds before the first retry. It doubles.


class Lost(Exception):
    """There is no going on with this meter."""


class Session:
    def __init__(
        self,
        meter: Observed,
        opener: Opener,
        ends: tuple[int, int],
        credentials: Credentials,
        short_names: bool,
        retries: int,
    ) -> None:
        self.client, self._sap = ends
        self.short_names = short_names
        self.credentials = credentials
        self.conformance: int | None = None
        self.max_pdu = 0
        self.transfers = self.aborts = 0
        self._meter, self._opener, self._retries = meter, opener, retries
        self._stack = contextlib.ExitStack()
        self._reading: Reading | None = None
        self._room = 0

    def close(self) -> None:
        reading, self._reading = self._reading, None
        with contextlib.suppress(ConversationError, Drop), self._stack:
            if reading:
                reading.release()

    def _associate(self) -> Reading:
        link = self._stack.enter_context(self._opener(self.client, self._sap))
        self._room = link.max_apdu
        reading = Reading(link, self.credentials, self.short_names)
        # Once the conformance block is known, prefer the blocks that every meter has got right.
        without = GENERAL_BLOCKS if (self.conformance or 0) & GET_BLOCKS else 0
        refusals = 0
        while not reading.aare:
            try:
                reading.associate(without)
            except ServiceError as error:
                refusals += 1
                if error.reply != quirks.NOT_ALLOWED or refusals == _MAX_NOT_ALLOWED:
                    raise
                reading.release()  # An earlier association may still be open.
        if refusals > (self.conformance is not None):
            self._meter.quirk("service_not_allowed")
        quirks.in_aare(self._meter, reading.aare)
        self._meter.system_title = reading.title or self._meter.system_title
        self._reading = reading
        if self.conformance is None:
            self.conformance, self.max_pdu = reading.conformance, reading.max_pdu
            if reading.conformance & GENERAL_BLOCKS and reading.conformance & GET_BLOCKS:
                self.close()
                return self._associate()
        return reading

    def open(self) -> Reading:
        attempt = 0
        while not self._reading:
            try:
                self._associate()
            except (ConversationError, Drop) as error:
                self.close()
                if isinstance(error, Rejected) or attempt == self._retries:
                    device = f" of device {self._sap}" * (self._sap != 1)
                    raise Lost(f"client {self.client}{device}: {_cause(error)}") from None
                time.sleep(_PAUSE * 2 ** min(attempt, 6))
                attempt += 1
        return self._reading

    def read(self, obj: Object, attribute: int, access: bytes = b"") -> bytes | int:
        """A Data or a data-access-result. ConversationError is for this attribute alone."""
        attempt = 0
        while True:
            reading, last = self.open(), attempt == self._retries
            attempt += 1
            try:
                if self.short_names:
                    name = (obj.short_name or 0) + 8 * (attribute - 1)
                    reply = reading.read(name & 0xFFFF, access)
                else:
                    reply = reading.get(obj.class_id, obj.logical_name, attribute, access)
            except (ConversationError, Drop) as error:
                self.aborts += isinstance(error, Aborted)
                self.close()
                if isinstance(error, ServiceError) and (last or attempt > 1):
                    return OTHER_REASON  # Some meters refuse in this way.
                if last or isinstance(error, Endless):
                    raise ConversationError(_cause(error)) from None
                continue
            self.transfers += len(reading.blocks.sizes) > 1
            quirks.in_blocks(self._meter, reading.blocks.sizes, reading.blocks.padded, self._room)
            if reply != TEMPORARY_FAILURE or last:
                return reply


def _cause(error: Exception) -> str:
    return f"a malformed reply: {error}" if isinstance(error, Drop) else str(error)
