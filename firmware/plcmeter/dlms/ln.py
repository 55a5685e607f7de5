"""Logical name referencing: GET, and what SET and ACTION share with it (7.3.3)."""

from micropython import const

from ..codec.axdr import STRUCTURE, Reader, header, length
from ..cosem import model
from ..cosem.model import AccessError
from . import conformance as bits
from . import errors, transfer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.model import CosemObject
    from .association import Association
    from .interfaces import Part, Reply, Transfer
    from .transfer import Stream

    # Class id, logical name, attribute or method, selector, its parameters.
    Item = tuple[int, bytes, int, int | None, bytes | None]

_GET = const(0xC0)
_SET = const(0xC1)
_ACTION = const(0xC3)
_ABORTED = const(15)  # long-get-aborted and long-action-aborted
_NOT_IN_PROGRESS = const(16)


def serve(who: "Association", reader: Reader) -> "Reply":
    tag = reader.u8()
    if tag not in (_GET, _SET, _ACTION):
        raise errors.unserved(tag, "LN")
    who.require(bits.GET if tag == _GET else bits.SET if tag == _SET else bits.ACTION)
    form, invoke = reader.u8(), reader.take(1)
    if not 0 < form <= (3 if tag == _GET else 5 if tag == _SET else 6):
        raise errors.Refusal(errors.UNKNOWN_SERVICE, "request %02X has no form %d" % (tag, form))
    high = invoke[0] >> 7 if who.conformance & bits.PRIORITY else 0
    running = transfer.begin(who, high if who.confirming or invoke[0] & 0x40 else 2)
    if tag == _GET:
        return _get(who, reader, form, invoke, running)
    from . import ln_write

    service = ln_write.serve_set if tag == _SET else ln_write.serve_action
    return service(who, reader, form, invoke, running)


def read_items(who: "Association", reader: Reader, listed: bool, attribute_0: int) -> "list[Item]":
    """`attribute_0` is the conformance bit that allows that attribute, or 0 for methods."""
    if listed:
        who.require(bits.LISTS)
    items = []
    for _ in range(transfer.count(who, reader) if listed else 1):
        class_id, name, index = reader.u16(), reader.take(6), reader.u8()
        selector = parameters = None
        if attribute_0 and not index:
            who.require(attribute_0)
        if attribute_0 and reader.u8():
            who.require(bits.SELECTIVE)
            selector, parameters = reader.u8(), reader.data()
        items.append((class_id, name, index, selector, parameters))
    return items


def find(who: "Association", item: "Item") -> "CosemObject":
    class_id, name, index, selector, _ = item
    obj = who.account.device.named(name, class_id)
    if not index and selector is not None:
        raise AccessError(model.SCOPE_OF_ACCESS_VIOLATED, "attribute 0 has no selector")
    return obj


def _get(
    who: "Association", reader: Reader, form: int, invoke: bytes, running: "Transfer | None"
) -> "Reply":
    if form == 2:
        return next_block(who, reader, b"\xc4\2" + invoke, bits.GET_BLOCKS, running)
    items = read_items(who, reader, form == 3, bits.GET_ATTRIBUTE_0)
    reader.end()
    if form == 1:
        reply = who.access(_get_one, items[0], invoke)
        return b"\xc4\1" + invoke + bytes((1, reply)) if isinstance(reply, int) else reply
    parts: list[Part] = [length(len(items))]
    for item in items:
        result = who.access(_read, item)
        parts += [bytes((1, result))] if isinstance(result, int) else [b"\0"] + result
    return answer(who, b"\xc4\3" + invoke, parts, bits.GET_BLOCKS)


def _get_one(who: "Association", item: "Item", invoke: bytes) -> "Reply":
    return answer(who, b"\xc4\1" + invoke + b"\0", _read(who, item), bits.GET_BLOCKS)


def _read(who: "Association", item: "Item") -> "list[Part]":
    obj = find(who, item)
    _, _, index, selector, parameters = item
    if index:
        return [transfer.read(who, obj, index, selector, parameters)]
    who.enter(obj, 0, "read")
    parts: list[Part] = [header(STRUCTURE, obj.attribute_count)]
    for index in range(1, obj.attribute_count + 1):
        result = who.access(transfer.read, obj, index, None, None)
        parts.append(b"\0" if isinstance(result, int) else result)
    return parts


def answer(who: "Association", head: bytes, parts: "list[Part]", bit: int) -> "Reply":
    reply = transfer.answer(who, head, parts, bit)
    if isinstance(reply, bytes) or not reply.kind:
        return reply
    return _block(who, reply, head[:1] + b"\2" + head[2:3])


def _block(who: "Association", stream: "Stream", head: bytes) -> bytes:
    return transfer.block(who, stream, head, 4, b"\0" if head[0] == 0xC4 else b"")


def next_block(
    who: "Association", reader: Reader, head: bytes, bit: int, running: "Transfer | None"
) -> "Reply":
    """Serve Get-Request-Next or Action-Request-Next-Pblock."""
    who.require(bit)
    number = reader.u32()
    reader.end()
    result: bytes | int
    if not running or running.kind != bit:
        result = out_of_turn(who, _NOT_IN_PROGRESS)
    elif number != running.number:
        result = out_of_turn(who, _ABORTED)
    else:
        result = who.access(_block, running, head)
        number += 1
    if not isinstance(result, int):
        return result
    if bit == bits.ACTION_BLOCKS:
        # A pblock has no place for an error.
        return b"\xc7\1" + head[2:] + bytes((result, 0))
    return head + b"\1" + number.to_bytes(4, "big") + bytes((1, result))


def out_of_turn(who: "Association", code: int) -> int:
    who.server.trace.drop("dlms", "client %d: result %d: block out of turn", who.client, code)
    return code
