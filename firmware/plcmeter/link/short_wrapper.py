"""The short wrapper of IEC 62056-5-3 Annex B: Dst_AP, Src_AP, APDU."""

from ..trace import Drop
from .wrapper import Wrapper


class ShortWrapper(Wrapper):
    """It has no length field, so it takes whole messages only."""

    def _parse(self, message: bytes) -> tuple[int, int, bytes]:
        if len(message) < 2:
            raise Drop("%d bytes are too few for the short wrapper's header" % len(message))
        return message[1], message[0], message[2:]

    def _wrap(self, client: int, sap: int, apdu: bytes) -> bytes:
        if sap > 0xFF:  # Only a pre-established association's notification can get here.
            self.trace.drop("wrap", "logical device %d has no address in the short wrapper", sap)
            return b""
        return bytes((client, sap)) + apdu
