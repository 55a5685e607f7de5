"""Opening and releasing associations (7.2.4, 7.2.5)."""

from micropython import const

from ..codec import equal
from ..trace import Drop
from . import acse
from .association import Association
from .conformance import SERVICES
from .errors import DECIPHERING, NO_ASSOCIATION, SILENCE, Refusal

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .acse import Initiate
    from .server import Account, Channel

_LLS = const(1)
_GMAC = const(5)
_SHA256 = const(6)
_GLO_INITIATE_REQUEST = const(0x21)
_GENERAL_GLO = const(0xDB)
_USER_INFORMATION = const(0xBE)
# The optional titles, qualifiers and invocation ids: field, its type, diagnostic if wrong.
_IDENTITIES = const(b"\xa2\4\7\xa3\4\x09\xa4\2\x08\xa5\2\x0a\xa6\4\3\xa7\4\5\xa8\2\4\xa9\2\6")


class Rejection(Drop):
    """`error` is the ServiceError, if it is the xDLMS context that is refused."""

    def __init__(self, diagnostic: int, reason: str, error: bytes = b"") -> None:
        super().__init__(reason)
        self.diagnostic = diagnostic
        self.error = error


def associate(channel: "Channel", account: "Account", apdu: bytes, broadcast: int) -> bytes | None:
    """Judge an AARQ and return the AARE, or None if the client wants none."""
    server = channel.server
    try:
        fields = acse.fields(apdu)
        context = acse.last_arc(acse.unwrap(fields.get(0xA1, b""), 6), acse.CONTEXT)
        information = acse.unwrap(fields.get(_USER_INFORMATION, b"\4\0"), 4)
    except Drop as error:
        server.trace.drop("dlms", "client %d: bad AARQ: %s", account.client, error)
        return acse.aare(account.contexts[0], -1, None)
    # A refusal names a context that would do, with the proposed naming if there is one.
    alike = [known for known in account.contexts if not (known ^ context) & 1]
    who = Association(
        channel, account, context if context in alike else (alike or account.contexts)[0]
    )
    who.broadcast = broadcast
    if who.context > 2:
        who.unproven = ""
    offered = who.conformance
    request = _initiate(who, fields, information)
    try:
        if fields.get(0x80, b"\7\x80")[1:2] < b"\x80":
            raise Rejection(-2, "no common ACSE version")
        if context != who.context:
            raise Rejection(2, "application context %d is not offered" % context)
        _identify(who, fields)
        _authenticate(who, fields)
        _negotiate(who, request)
        reply = _aare(who, 14 if who.challenges else 0, who.initiate_response(), fields)
        if 0 < who.client_size < (len(reply) if who.confirmed else 12):
            raise Rejection(1, "a PDU size of %d is too short" % who.client_size, b"\6\3")
        if server.hooks:
            server.hooks.admit(who)
        restored = channel.find(account.client, account.device.sap, broadcast)
        if restored:
            channel.remove(restored)
        channel.add(who)
        if not who.challenges:
            who.prove()
    except Rejection as rejection:
        server.trace.drop("dlms", "client %d: AARQ refused: %s", account.client, rejection)
        if who.opening:
            channel.changes += 1  # Its counter is to be noted.
        if rejection.diagnostic < 0:
            reply = acse.aare(who.context, rejection.diagnostic, None)
        else:
            who.conformance, who.challenges = offered, None
            answer = b"\x0e\x01" + rejection.error if rejection.error else who.initiate_response()
            reply = _aare(who, rejection.diagnostic, answer, fields)
    return reply if who.confirmed else None


def overhear(who: Association, apdu: bytes) -> None:
    """Use up the counter of an AARQ that is not served, or after a power cut it might be."""
    if who.context > 2 and not who.account.pre_established:
        try:
            information = _information(apdu)
            if _ciphered(information):
                who.ciphering().decipher(who, information)
                who.channel.changes += 1
        except Drop:
            pass  # Nor would it be served later.


def _information(apdu: bytes) -> bytes:
    return acse.unwrap(acse.fields(apdu).get(_USER_INFORMATION, b"\4\0"), 4)


def _initiate(
    who: Association, fields: "dict[int, bytes]", information: bytes
) -> "Initiate | Rejection":
    # The InitiateRequest, or the rejection that it earns. It is read first, since it says
    # whether to answer at all, but is judged last.
    title = fields.get(0xA6, b"")
    if title[:2] in (b"\4\6", b"\4\x08") and len(title) == 2 + title[1]:
        who.title = (title + b"\0\0")[2:10]
    try:
        if _ciphered(information):
            information, who.opening = who.ciphering().decipher(who, information)
        request = acse.initiate_request(information)
    except Drop as drop:
        codes = getattr(drop, "codes", None)
        error = b"\0\6" if codes == DECIPHERING else b"\6\4" if codes else b"\6\0"
        return Rejection(1, str(drop), error)
    _, allowed, _, _, _ = request
    who.confirmed = allowed or who.channel.confirming  # 7.2.4.1, note 3
    return request


def _ciphered(information: bytes) -> bool:
    return bool(information) and information[0] in (_GLO_INITIATE_REQUEST, _GENERAL_GLO)


def _identify(who: Association, fields: "dict[int, bytes]") -> None:
    account = who.account
    for i in range(0, len(_IDENTITIES), 3):
        field, kind, diagnostic = _IDENTITIES[i : i + 3]
        try:
            if field in fields:
                acse.unwrap(fields[field], kind)
        except Drop:
            raise Rejection(diagnostic, "field %02X has the wrong type" % field)
    # What the called title is for is not specified (6.2).
    called = who.server.check_called_title and fields.get(0xA2)
    if called and (called + b"\0\0")[2:10] != who.server.title:
        raise Rejection(7, "the called title is another meter's")
    titled = who.context > 2 or account.mechanism == _SHA256
    if not who.title and (titled or (account.mechanism == _GMAC and 0xA6 in fields)):
        raise Rejection(
            3, "ciphering, GMAC and SHA-256 need a client's system title of 6 or 8 bytes"
        )
    if who.title and (titled or account.mechanism == _GMAC):
        for known in account.title, who.channel.initiator_title:
            if known and (known + b"\0\0")[:8] != who.title:
                raise Rejection(3, "the system title is not the one registered or configured")
    if account.users:
        who.user = int.from_bytes(fields.get(0xA9, b"..\1\0")[2:], "big")
        if who.user not in account.users:
            raise Rejection(6, "unknown user")


def _authenticate(who: Association, fields: "dict[int, bytes]") -> None:
    account = who.account
    mechanism = 0
    if fields.get(0x8A, b"")[1:2] >= b"\x80":
        if 0x8B not in fields:
            raise Rejection(12, "no mechanism name")
        mechanism = acse.last_arc(fields[0x8B], acse.MECHANISM)
    if mechanism != account.mechanism:
        reason = "mechanism %d proposed, %d configured" % (mechanism, account.mechanism)
        raise Rejection(11 if mechanism else 14, reason)
    if not mechanism:
        return
    try:
        value = acse.unwrap(fields.get(0xAC, b""), 0x80)
    except Drop:
        raise Rejection(13, "no password or challenge")
    if mechanism == _LLS:
        if not equal(value, account.secret):
            raise Rejection(13, "wrong password")
    elif not 8 <= len(value) <= 64:
        raise Rejection(13, "a challenge must have 8 to 64 bytes")
    elif not who.confirmed:
        raise Rejection(13, "HLS needs a confirmed association")
    else:
        who.challenges = value, who.server.hls.challenge(value)


def _negotiate(who: Association, request: "Initiate | Rejection") -> None:
    if isinstance(request, Rejection):
        raise request
    who.dedicated_key, _, version, proposed, who.client_size = request
    protection = who.opening.control if who.opening else 0
    if version < 6:
        raise Rejection(1, "DLMS version %d is too low" % version, b"\6\1")
    who.conformance &= proposed
    if not who.conformance & SERVICES:
        raise Rejection(1, "no service in common", b"\6\2")
    if who.account.policy & ~protection:
        raise Rejection(1, "the InitiateRequest is less protected than the policy", b"\6\4")
    key = who.dedicated_key
    if key is not None and (
        protection != 0x30 or not who.opening or who.opening.broadcast or len(key) != 16
    ):
        reason = "a dedicated key has 16 bytes and comes under the unicast key, with security 30"
        raise Rejection(1, reason, b"\6\4")
    if who.broadcast and who.confirmed:
        raise Rejection(1, "a broadcast association must be unconfirmed", b"\6\4")


def _aare(who: Association, diagnostic: int, answer: bytes, fields: "dict[int, bytes]") -> bytes:
    mechanism = who.account.mechanism
    # GMAC and SHA-256 need the titles even unciphered: give ours to a client that gave its own.
    titled = who.context > 2 or (mechanism >= _GMAC and 0xA6 in fields)
    return acse.aare(
        who.context,
        diagnostic,
        who.opening.apply(answer) if who.opening and who.confirmed else answer,
        who.server.title if titled else None,
        mechanism,
        who.challenges[1] if who.challenges else None,
    )


def release(who: Association | None, apdu: bytes) -> bytes | None:
    """Act on an RLRQ and return the RLRE. Releasing what is not open does no harm."""
    try:
        information = _information(apdu)
        if not who:
            return acse.rlre(None)
        protection = None
        if _ciphered(information):
            protection = who.ciphering().open_release(who, information)
        elif who.context > 2 and who.server.protected_release:
            raise Drop("it is not protected")
    except Drop as error:
        raise Refusal(SILENCE, "RLRQ ignored: %s" % error)
    if who.account.pre_established:
        raise Refusal(NO_ASSOCIATION, "a pre-established association cannot be released")
    reply = None
    if who.confirmed:
        sealed = (
            protection.apply(who.initiate_response())
            if protection and protection.ready()
            else None
        )
        reply = acse.rlre(sealed)
    who.channel.remove(who)
    return reply
