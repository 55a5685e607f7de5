"""The messages of IEC 62056-21 that open a session on an optical port, before HDLC starts."""

import re

from .cursor import Cursor, Malformed
from .words import quoted

MESSAGE = re.compile(
    rb"(?:(?P<request>/\?[0-9A-Za-z ]{0,32}!)"
    rb"|(?P<identification>/[A-Z]{2}[A-Za-z][0-9A-I][ -~]{0,64})"
    rb"|(?P<acknowledgement>\x06[0-9][0-9A-I][0-9A-Z]))\r\n"
)


def message(cursor: Cursor) -> None:
    match = MESSAGE.match(cursor.peek(cursor.left))
    if not match:
        raise Malformed(cursor.position, "no request, identification or acknowledgement")
    text = cursor.take(match.end(), "the message")[:-2].decode()
    cursor.add(f"IEC 62056-21 {match.lastgroup}", quoted(text), text)
