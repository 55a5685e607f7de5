"""Ciphered APDUs: security suite 0, AES-GCM-128 (IEC 62056-5-3 5.4.8.3)."""

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from .asn1 import Type
from .cursor import Cursor, Malformed
from .tree import Hidden, Problem, Reader
from .words import count, hex_text, system_title

_AUTHENTICATED = 0x10
_ENCRYPTED = 0x20
_BROADCAST = 0x40
_RESERVED = 0x80
_HEADER_SIZE = 5
_TAG_SIZE = 12


def _security_control(control: int) -> str:
    protection = ("unprotected", "authenticated", "encrypted", "authenticated and encrypted")
    parts = [protection[control >> 4 & 3], f"suite {control & 15}"]
    parts += ["broadcast key"] * bool(control & _BROADCAST)
    parts += ["reserved bit 7 set"] * bool(control & _RESERVED)
    return ", ".join(parts)


def _iv(cursor: Cursor, counter: bytes) -> bytes:
    # 5.4.8.3.4.6: a shorter title is padded on the right.
    return (cursor.sender or b"")[:8].ljust(8, b"\0") + counter


def _tag(key: bytes, auth_key: bytes, iv: bytes, control: int, plain: bytes) -> bytes:
    """Table 7. A shortened GCM tag is the start of the full one."""
    header = bytes((control,)) + auth_key
    secret, public = (plain, header) if control & _ENCRYPTED else (b"", header + plain)
    return AESGCM(key).encrypt(iv, secret, public)[-16:][:_TAG_SIZE]


def _show_plain(cursor: Cursor, plain: bytes, read: Reader, proven: bool) -> bool:
    """Explain `plain` in place of the bytes just taken. Unproven, it has to be well formed."""
    sent, outer, end = cursor.data, cursor.end, cursor.position
    start, hidden = end - len(plain), cursor.hidden
    with cursor.group("plain text", "deciphered"):
        cursor.data = sent[:start] + plain + sent[end:]
        cursor.position, cursor.mark, cursor.end = start, start, end
        cursor.hidden = Hidden(frozenset(start + offset for offset in hidden.plain))
        if proven:
            with cursor.region(len(plain), "the plain text"):
                read(cursor)
        readable = proven or not cursor.attempt(read)
        cursor.data, cursor.end, cursor.hidden = sent, outer, hidden
        cursor.position = cursor.mark = end
    if not readable:
        cursor.fields.pop()
    return readable


def _content(cursor: Cursor, read: Reader, size: int, dedicated: bool) -> None:
    cursor.ciphered = True
    control = cursor.number(1, "security-control")
    cursor.add("security-control", _security_control(control), control)
    counter = cursor.take(4, "frame-counter")
    number = int.from_bytes(counter, "big")
    cursor.add("frame-counter", str(number), number)
    tag_size = _TAG_SIZE if control & _AUTHENTICATED else 0
    size -= _HEADER_SIZE + tag_size
    if size <= 0:
        raise Malformed(cursor.position, "the ciphered content is too short to hold an APDU")

    if control & _ENCRYPTED:
        cursor.need(size)
    key = (dedicated and cursor.keys.dedicated_key) or cursor.keys.key
    auth_key = cursor.keys.auth_key
    missing = [] if key else ["the key"]
    missing += [] if cursor.sender else ["the sender's system title"]
    needs = "needs " + " and ".join(missing)
    start, iv, plain = cursor.position, _iv(cursor, counter), cursor.peek(size)
    expected = None
    if key and not missing:
        if control & _ENCRYPTED:
            # GCM enciphers in counter mode, which is its own inverse.
            plain = AESGCM(key).encrypt(iv, plain, None)[: len(plain)]
        # 5.4.8.3.4.4: a meter may have no authentication key.
        expected = _tag(key, auth_key or b"", iv, control, plain)
    proven = bool(tag_size) and cursor.peek(tag_size, size) == expected

    suspects = "wrong key, authentication key or system title"
    readable = True
    if not control & _ENCRYPTED:
        with cursor.region(size, "the protected APDU"):
            read(cursor)
    else:
        value = cursor.take(size, "cipher text")
        field = cursor.add("cipher text", count(size, "byte"), value)
        if missing:
            field.meaning += f"; deciphering {needs}"
        elif _show_plain(cursor, plain, read, proven):
            suspects = "wrong authentication key"
        else:
            readable = False
            field.meaning += "; WRONG KEY or system title"
            cause = "wrong key or system title, or altered bytes: this deciphers to no APDU"
            cursor.problems.append(Problem(start, cause, malformed=False))

    if tag_size:
        cursor.need(tag_size)
        sent = cursor.take(tag_size, "authentication tag")
        field = cursor.add("authentication tag", "correct", sent)
        if expected is None:
            field.meaning = f"not checked: {needs}"
        elif not proven and not auth_key:
            field.meaning = "not checked: needs the authentication key"
        elif not proven:
            field.meaning = f"WRONG, expected {hex_text(expected)}"
            if readable:
                cause = f"the authentication tag does not match: {suspects}, or altered bytes"
                cursor.problems.append(Problem(field.offset, cause, malformed=False))


def ciphered(read_plain: Reader, dedicated: bool = False) -> Type:
    """An OCTET STRING of security header, the text that `read_plain` explains, and tag."""

    def read(cursor: Cursor, name: str) -> None:
        size = cursor.length(name)
        with cursor.group(name, count(size, "byte")), cursor.region(size, name):
            _content(cursor, read_plain, size, dedicated)

    return read


def sender_title(cursor: Cursor, name: str) -> None:
    """The title of a general ciphering APDU. If it is empty, the receiver knows it already."""
    title = cursor.take(cursor.length(name), name)
    cursor.add(name, system_title(title), title)
    cursor.sender = title or cursor.sender
