"""What the link layers carry: a CI-PDU, an ACSE APDU or an xDLMS APDU, told apart by the tag."""

from importlib import import_module

from . import acse, ciase, xdlms
from .asn1 import choice
from .cursor import Cursor, Malformed

_APDUS = acse.APDUS | xdlms.APDUS
TAGS = ciase.TAGS | set(_APDUS)
# Each has a module of its name here, with a function `pdu(cursor)`.
PROFILES = ("vde", "dase", "plus")

# IEC 62056-8-3 Tables 7 to 10, and IEC 62056-5-3 Table B.1.
_CLIENTS = {0x00: "no station", 0x01: "management client", 0x10: "public client"}
_SERVERS = {0x00: "no station", 0x01: "management logical device", 0x7F: "all stations"}


def apdu(cursor: Cursor) -> None:
    cursor.need(1)
    tag = cursor.peek(1)
    if tag and tag[0] not in TAGS:
        raise Malformed(cursor.position, f"no APDU has the tag {tag[0]:02X}")
    infer_route(cursor)
    if tag and tag[0] in ciase.TAGS:
        ciase.ci_pdu(cursor)
    else:
        choice("the APDU", _APDUS)(cursor, "")


def infer_route(cursor: Cursor) -> None:
    """Without addresses, the tag of the APDU is all that tells the two sides apart."""
    if not cursor.route and (client_sends := from_client(cursor.peek(1))) is not None:
        cursor.route = ((client_sends, not client_sends),)


def carried(cursor: Cursor) -> None:
    """The data of a link: an APDU or, if the caller has named a legacy profile, its PDU."""
    if cursor.profile:
        import_module(f"{__package__}.{cursor.profile}").pdu(cursor)
    else:
        apdu(cursor)


def from_client(start: bytes) -> bool | None:
    """Whether a client sends the APDU that starts so. None if its tag does not tell."""
    name = _APDUS[start[0]][0].lower() if start and start[0] in _APDUS else ""
    if not name or name.startswith("general"):
        return None
    unsolicited = "notification" in name or "report" in name
    return name in ("aarq", "rlrq") or ("request" in name and not unsolicited)


def reserved_addresses(client_sends: bool | None) -> tuple[dict[int, str], dict[int, str]]:
    """The names of source and of destination addresses."""
    if client_sends is None:
        return {}, {}
    return (_CLIENTS, _SERVERS) if client_sends else (_SERVERS, _CLIENTS)
