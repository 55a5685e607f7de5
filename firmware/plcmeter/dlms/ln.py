"""GET, SET and ACTION: the services of logical name referencing (7.3.3 to 7.3.5)."""

from micropython import const

from ..cosem import model
from ..cosem.model import AccessError
from ..trace import Drop
from . import conformance as bits
from . import errors, transfer
from .axdr import STRUCTURE, Reader, header, length

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .association import Association

    # Class id, logical name, attribute or method, selector, its parameters.
    Item = tuple[int, bytes, int, int | None, bytes | None]

_GET = const(0xC0)
_SET = const(0xC1)
_ACTION = const(0xC3)
_ABORTED = const(15)  # long-get-aborted and long-action-aborted
_NOT_IN_PROGRESS = const(16)
_SET_ABORTED = const(17)
_NO_SET_IN_PROGRESS = const(18)


def serve(who: "Association", reader: Reader) -> "Any":
    tag = reader.u8()
    if tag not in (_GET, _SET, _ACTION):
        raise errors.Refusal(errors.UNKNOWN_SERVICE, "%02X is no LN request" % tag)
    who.require(bits.GET if tag == _GET else bits.SET if tag == _SET else bits.ACTION)
    form, invoke = reader.u8(), reader.take(1)
    if not 0 < form <= (3 if tag == _GET else 5 if tag == _SET else 6):
        raise errors.Refusal(errors.UNKNOWN_SERVICE, "request %02X has no form %d" % (tag, form))
    high = invoke[0] >> 7 if who.conformance & bits.PRIORITY else 0
    running = transfer.begin(who, high if invoke[0] & 0x40 else 2)
    service = _get if tag == _GET else _set if tag == _SET else _action
    return service(who, reader, form, invoke, running)


def _items(who: "Association", reader: Reader, listed: bool, attribute_0: int) -> "list[Item]":
    # `attribute_0` is the conformance bit that allows it, or 0 for methods.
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


def _find(who: "Association", item: "Item") -> "Any":
    obj = who.account.device.find(item[1])
    if not obj:
        raise AccessError(model.OBJECT_UNDEFINED, "no object " + item[1].hex())
    if obj.class_id != item[0]:
        raise AccessError(model.OBJECT_CLASS_INCONSISTENT, "its class is %d" % obj.class_id)
    if not item[2] and item[3] is not None:
        raise AccessError(model.SCOPE_OF_ACCESS_VIOLATED, "attribute 0 has no selector")
    return obj


def _get(who: "Association", reader: Reader, form: int, invoke: bytes, running: "Any") -> "Any":
    if form == 2:
        return _next(who, reader, b"\xc4\2" + invoke, bits.GET_BLOCKS, running)
    items = _items(who, reader, form == 3, bits.GET_ATTRIBUTE_0)
    reader.end()
    if form == 1:
        reply = who.access(_get_one, items[0], invoke)
        return b"\xc4\1" + invoke + bytes((1, reply)) if isinstance(reply, int) else reply
    parts = [length(len(items))]
    for item in items:
        result = who.access(_read, item)
        parts += [bytes((1, result))] if isinstance(result, int) else [b"\0"] + result
    return _answer(who, b"\xc4\3" + invoke, parts, bits.GET_BLOCKS)


def _get_one(who: "Association", item: "Item", invoke: bytes) -> "Any":
    return _answer(who, b"\xc4\1" + invoke + b"\0", _read(who, item), bits.GET_BLOCKS)


def _read(who: "Association", item: "Item") -> "list[Any]":
    obj = _find(who, item)
    if item[2]:
        return [transfer.read(who, obj, *item[2:])]
    who.enter(obj, 0, "read")
    parts = [header(STRUCTURE, obj.attribute_count)]
    for index in range(1, obj.attribute_count + 1):
        result = who.access(transfer.read, obj, index, None, None)
        parts.append(b"\0" if isinstance(result, int) else result)
    return parts


def _answer(who: "Association", head: bytes, parts: "list[Any]", bit: int) -> "Any":
    reply = transfer.answer(who, head, parts, bit)
    if isinstance(reply, bytes) or not reply.kind:
        return reply
    return _block(who, reply, head[:1] + b"\2" + head[2:3])


def _block(who: "Association", stream: "Any", head: bytes) -> bytes:
    return transfer.block(who, stream, head, 4, b"\0" if head[0] == 0xC4 else b"")


def _next(who: "Association", reader: Reader, head: bytes, bit: int, running: "Any") -> "Any":
    # Get-Request-Next and Action-Request-Next-Pblock.
    who.require(bit)
    number = reader.u32()
    reader.end()
    if not running or running.kind != bit:
        result = _refuse(who, _NOT_IN_PROGRESS)
    elif number != running.number:
        result = _refuse(who, _ABORTED)
    else:
        result = who.access(_block, running, head)
        number += 1
    if not isinstance(result, int):
        return result
    if bit == bits.ACTION_BLOCKS:
        # A pblock has no place for an error.
        return b"\xc7\1" + head[2:] + bytes((result, 0))
    return head + b"\1" + number.to_bytes(4, "big") + bytes((1, result))


def _refuse(who: "Association", code: int) -> int:
    who.server.trace.drop("dlms", "client %d: result %d: block out of turn", who.client, code)
    return code


def _upload(who: "Association", reader: Reader, tag: int, upload: "Any") -> "tuple[bytes, Any]":
    # Take a DataBlock-SA. Gives its number, and None for more, the values, or an error code.
    who.require(bits.SET_BLOCKS if tag == _SET else bits.ACTION_BLOCKS)
    last, number, raw = reader.u8(), reader.take(4), reader.take(reader.length())
    reader.end()
    if not upload or upload.kind not in (0, tag):
        return number, _refuse(who, _NO_SET_IN_PROGRESS if tag == _SET else _NOT_IN_PROGRESS)
    if int.from_bytes(number, "big") != upload.number + 1:
        return number, _refuse(who, _SET_ABORTED if tag == _SET else _ABORTED)
    if not upload.add(who, raw):
        return number, model.OTHER_REASON
    if not last:
        transfer.suspend(who, upload, tag)
        return number, None
    return number, who.access(_uploaded, upload)


def _uploaded(who: "Association", upload: transfer.Upload) -> "list[Any]":
    try:
        return _values(Reader(upload.data), *upload.items)
    except Drop as error:
        raise AccessError(model.TYPE_UNMATCHED, str(error))


def _values(reader: Reader, items: "list[Item]", listed: bool) -> "list[Any]":
    if listed:
        return transfer.values(reader, len(items))
    value = reader.data()
    reader.end()
    return [value]


def _set(who: "Association", reader: Reader, form: int, invoke: bytes, running: "Any") -> "Any":
    listed = form > 3
    values: Any
    if form != 3:
        items = _items(who, reader, listed, bits.SET_ATTRIBUTE_0)
        running = transfer.Upload((items, listed))
    if form in (1, 4):
        number, values = b"", _values(reader, items, listed)
    else:
        number, values = _upload(who, reader, _SET, running)
        if values is None:
            return b"\xc5\2" + invoke + number
        if not running or running.kind not in (0, _SET):
            return b"\xc5\3" + invoke + bytes((values,)) + number
        items, listed = running.items
    if isinstance(values, int):
        results = bytes((values,)) * len(items)
    else:
        results = bytes([who.access(_write, *pair) or 0 for pair in zip(items, values)])
    if not listed:
        return (b"\xc5\3" if number else b"\xc5\1") + invoke + results + number
    head = (b"\xc5\4" if number else b"\xc5\5") + invoke
    return transfer.answer(who, head, [length(len(results)), results, number])


def _write(who: "Association", item: "Item", value: bytes) -> None:
    obj = _find(who, item)
    device = who.enter(obj, item[2], "write", value)
    if item[2]:
        device.write(who, obj, item[2], value, item[3], item[4])
    else:
        device.model.change(_write_all, who, obj, Reader(value))


def _write_all(who: "Association", obj: "Any", reader: Reader) -> None:
    # Attribute 0: null-data leaves an attribute as it is (6.7). One failure undoes the rest.
    if reader.u8() != STRUCTURE:
        raise Drop("attribute 0 takes a structure")
    for index, value in enumerate(transfer.values(reader, obj.attribute_count)):
        if value != b"\0":
            obj.device.write(who, obj, index + 1, value)


def _action(who: "Association", reader: Reader, form: int, invoke: bytes, running: "Any") -> "Any":
    if form == 2:
        return _next(who, reader, b"\xc7\2" + invoke, bits.ACTION_BLOCKS, running)
    listed = form in (3, 5)
    if form != 6:
        items = _items(who, reader, listed, 0)
        running = transfer.Upload((items, listed))
    values: Any
    if form > 3:
        number, values = _upload(who, reader, _ACTION, running)
        if values is None:
            return b"\xc7\4" + invoke + number
        if isinstance(values, int):
            return b"\xc7\1" + invoke + bytes((values, 0))
        items, listed = running.items
    elif listed or reader.u8():
        values = _values(reader, items, listed)
    else:
        reader.end()
        values = [None]
    parts = [length(len(items))] if listed else []
    for pair in zip(items, values):
        result = who.access(_invoke, *pair) or 0
        parts.append(bytes((result, 0)) if isinstance(result, int) else b"\0\1\0" + result)
    return _answer(who, (b"\xc7\3" if listed else b"\xc7\1") + invoke, parts, bits.ACTION_BLOCKS)


def _invoke(who: "Association", item: "Item", value: bytes | None) -> "Any":
    obj = _find(who, item)
    return who.enter(obj, item[2], "invoke", value).invoke(who, obj, item[2], value)
