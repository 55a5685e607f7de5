"""Read, Write and UnconfirmedWrite: the services of short name referencing (7.3.8 to 7.3.10)."""

from micropython import const

from ..codec.axdr import OCTETS, Reader, length
from ..cosem import model
from ..cosem.model import AccessError
from ..trace import Drop
from . import conformance as bits
from . import errors, transfer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.model import CosemObject
    from .association import Association
    from .interfaces import Part, Reply, Transfer

    # Short name, selector, parameter.
    Item = tuple[int, int | None, bytes | None]

_READ = const(5)
_WRITE = const(6)
_UNCONFIRMED_WRITE = const(22)
# The choices of Variable-Access-Specification.
_NAME = const(2)
_PARAMETERIZED = const(4)
_BLOCK_NUMBER = const(5)
_READ_BLOCK = const(6)
_WRITE_BLOCK = const(7)
_BLOCK_UNAVAILABLE = const(14)
_BLOCK_NUMBER_INVALID = const(19)
_HLS_BY_WRITE = const(b"\1\2\xfa\x58\1")


def serve(who: "Association", reader: Reader) -> "Reply":
    tag = reader.u8()
    if tag == _UNCONFIRMED_WRITE:
        who.require(bits.UNCONFIRMED_WRITE)
        _write(who, reader)
        return None
    if tag not in (_READ, _WRITE):
        raise errors.unserved(tag, "SN")
    who.require(bits.READ if tag == _READ else bits.WRITE)
    running = transfer.begin(who, 0)
    # A block request is a list of one item, of a choice that says so.
    choice = reader.buffer[2] if len(reader.buffer) > 2 and reader.buffer[1] == 1 else 0
    if choice in ((_BLOCK_NUMBER, _READ_BLOCK) if tag == _READ else (_WRITE_BLOCK,)):
        who.require(bits.GET_BLOCKS if tag == _READ else bits.SET_BLOCKS)
        reader.take(2)
        if choice == _BLOCK_NUMBER:
            return _next(who, reader, running)
        return _upload(who, reader, tag, running)
    if tag == _READ:
        return _read(who, reader)
    if who.challenges and reader.buffer[1:6] == _HLS_BY_WRITE:
        # Gurux writes f(StoC) and expects a ReadResponse: a WriteResponse cannot hold f(CtoS).
        return _read(who, Reader(b"\1\4\xfa\x58\0" + reader.buffer[6:]))
    return transfer.answer(who, b"\x0d", _write(who, reader))


def _items(who: "Association", reader: Reader) -> "list[Item]":
    items: list[Item] = []
    for _ in range(transfer.count(who, reader)):
        choice = reader.u8()
        if choice == _NAME:
            items.append((reader.u16(), None, None))
        elif choice == _PARAMETERIZED:
            who.require(bits.PARAMETERIZED)
            items.append((reader.u16(), reader.u8(), reader.data()))
        else:
            raise Drop("variable access %d does not belong here" % choice)
    return items


def _find(who: "Association", name: int) -> "tuple[CosemObject, int, bool]":
    found = who.account.device.find_short(name)
    if not found:
        raise AccessError(model.OBJECT_UNDEFINED, "no variable %04X" % name)
    return found


def _read(who: "Association", reader: Reader) -> "Reply":
    items = _items(who, reader)
    reader.end()
    parts: list[Part] = [length(len(items))]
    for item in items:
        result = who.access(_read_one, *item)
        parts += [bytes((1, result))] if isinstance(result, int) else [b"\0", result]
    reply = transfer.answer(who, b"\x0c", parts, bits.GET_BLOCKS)
    return reply if isinstance(reply, bytes) or not reply.kind else _block(who, reply)


def _read_one(
    who: "Association", name: int, selector: int | None, parameter: bytes | None
) -> "Part":
    obj, index, is_method = _find(who, name)
    if not is_method:
        return transfer.read(who, obj, index, selector, parameter)
    # A client that walks through the names must not set off a method.
    if selector is None:
        raise AccessError(model.READ_WRITE_DENIED, "a method needs parameterized access")
    return who.enter(obj, index, "invoke", parameter).invoke(who, obj, index, parameter) or b"\0"


def _block(who: "Association", stream: transfer.Stream) -> bytes:
    return transfer.block(who, stream, b"\x0c\1\2", 2, b"")


def _next(who: "Association", reader: Reader, running: "Transfer | None") -> "Reply":
    number = reader.u16()
    reader.end()
    if not running or running.kind != bits.GET_BLOCKS or running.number != number:
        return _out_of_turn(who, b"\x0c\1")
    reply = who.access(_block, running)
    return bytes((12, 1, 1, _BLOCK_UNAVAILABLE)) if isinstance(reply, int) else reply


def _out_of_turn(who: "Association", head: bytes) -> bytes:
    who.server.trace.drop("dlms", "client %d: block out of turn", who.client)
    return head + bytes((1, _BLOCK_NUMBER_INVALID))


def _upload(who: "Association", reader: Reader, tag: int, upload: "Transfer | None") -> "Reply":
    head = b"\x0c\1" if tag == _READ else b"\x0d\1"
    last, number = reader.u8(), reader.u16()
    if tag == _WRITE and (reader.u8() != 1 or reader.u8() != OCTETS):
        raise Drop("a Write block carries one octet string")
    raw = reader.take(reader.length())
    reader.end()
    if number == 1:
        upload = transfer.Upload()
    elif not (
        isinstance(upload, transfer.Upload) and upload.kind == tag and upload.awaits(number)
    ):
        return _out_of_turn(who, head)
    if not upload.add(who, raw):
        return head + bytes((1, model.OTHER_REASON))
    if not last:
        transfer.suspend(who, upload, tag)
        return head + bytes((3 if tag == _READ else 2, number >> 8, number & 0xFF))
    if tag == _READ:
        return _read(who, Reader(upload.data))
    return transfer.answer(who, b"\x0d", _write(who, Reader(upload.data)))


def _write(who: "Association", reader: Reader) -> "list[Part]":
    items = _items(who, reader)
    parts: list[Part] = [length(len(items))]
    for item, value in zip(items, transfer.values(reader, len(items))):
        result = who.access(_write_one, value, *item)
        parts.append(bytes((1, result)) if result else b"\0")
    return parts


def _write_one(
    who: "Association",
    value: bytes,
    name: int,
    selector: int | None = None,
    parameter: bytes | None = None,
) -> None:
    obj, index, is_method = _find(who, name)
    if not is_method:
        who.enter(obj, index, "write", value).write(who, obj, index, value, selector, parameter)
    elif who.challenges:
        raise AccessError(model.READ_WRITE_DENIED, "HLS is not complete")
    else:
        who.enter(obj, index, "invoke", value).invoke(who, obj, index, value)
