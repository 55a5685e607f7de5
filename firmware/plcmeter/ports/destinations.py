"""Where the meter may dial. A client writes the destination, so it is not trusted."""

from micropython import const

from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    # An address and how many of its bits count, a name, or "*" for all.
    Rule = tuple[bytes, int] | str

# The defaults of `dial`, in seconds.
TIMEOUT = const(10)
HOLD = const(60)

_DLMS_PORT = const(4059)
_DIGITS = const("0123456789")
_HEX = const("0123456789abcdef")
_IN_NAMES = const("0123456789abcdefghijklmnopqrstuvwxyz-")
LOOPBACK = (b"\x7f\0\0\0", 8), (bytes(15) + b"\1", 128)


def _made_of(text: str, letters: str, most: int) -> bool:
    return 0 < len(text) <= most and not text.strip(letters)


def packed(host: str) -> bytes | None:
    """A numeric address in its usual form. Systems disagree on others, such as 0177.1."""
    if ":" not in host:
        parts = host.split(".")
        good = [p for p in parts if _made_of(p, _DIGITS, 3) and str(int(p) & 255) == p]
        return bytes([int(p) for p in good]) if len(good) == len(parts) == 4 else None
    halves = [half.split(":") if half else [] for half in host.split("::")]
    missing = 8 - sum([len(half) for half in halves])
    if len(halves) != (2 if missing else 1) or missing < 0:
        return None
    groups = halves[0] + ["0"] * missing + halves[1] if missing else halves[0]
    if not all(_made_of(group, _HEX, 4) for group in groups):
        return None
    return b"".join([int(group, 16).to_bytes(2, "big") for group in groups])


def numeric(address: bytes) -> str:
    if len(address) == 4:
        return ".".join([str(byte) for byte in address])
    return ":".join([address[i : i + 2].hex() for i in range(0, 16, 2)])


def is_name(host: str) -> bool:
    labels = host.split(".")
    return all(_made_of(label, _IN_NAMES, 63) for label in labels) and labels[-1][0].isalpha()


def covers(rule: "Rule", host: bytes | str) -> bool:
    if isinstance(rule, str) or isinstance(host, str):
        return rule in ("*", host)
    network, bits = rule
    difference = int.from_bytes(network, "big") ^ int.from_bytes(host, "big")
    return len(network) == len(host) and not difference >> 8 * len(host) - bits


def admit(destination: bytes, rules: "Sequence[Rule]") -> "tuple[bytes | str, int]":
    """The packed address or the name, and the port. Raises Drop unless a rule allows it.

    A name is never looked up to decide: the query itself would carry a client's text outside.
    """
    destination = destination.rstrip(b"\0 ")  # Some head-ends pad it.
    if not all(32 < byte < 127 for byte in destination):
        raise Drop("the destination is not text such as 127.0.0.1:4059")
    text = name = destination.decode().lower()
    port = str(_DLMS_PORT)
    if text.count(":") == 1 or "]:" in text:
        name, port = text.rsplit(":", 1)
    if name[:1] == "[" and name[-1] == "]":
        name = name[1:-1]
    host = b"\x7f\0\0\1" if name == "localhost" else packed(name) or is_name(name) and name
    if not (host and _made_of(port, _DIGITS, 5) and 0 < int(port) < 65536):
        raise Drop("%s is no address and port, such as 127.0.0.1:4059" % text)
    if not any(covers(rule, host) for rule in rules):
        raise Drop("%s is refused: dial.allow does not have it" % text)
    return host, int(port)
