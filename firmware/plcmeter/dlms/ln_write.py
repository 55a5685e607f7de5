"""SET and ACTION (7.3.4, 7.3.5)."""

from micropython import const

from ..codec.axdr import STRUCTURE, Reader, length
from ..cosem import model
from ..cosem.model import AccessError
from ..trace import Drop
from . import conformance as bits
from . import ln, transfer
from .transfer import Upload

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..cosem.model import CosemObject
    from .association import Association
    from .interfaces import Device, Part, Reply, Transfer
    from .ln import Item

_SET = const(0xC1)
_ACTION = const(0xC3)
_SUCCESS = const(0)
_ABORTED = const(15)
_NOT_IN_PROGRESS = const(16)
_SET_ABORTED = const(17)
_NO_SET_IN_PROGRESS = const(18)


def _upload(
    who: "Association", reader: Reader, tag: int, upload: "Transfer | None"
) -> "tuple[bytes, list[bytes] | int | None]":
    # Take a DataBlock-SA. Gives the number of the latest good block (6.7), and None for more,
    # the values, or an error code.
    who.require(bits.SET_BLOCKS if tag == _SET else bits.ACTION_BLOCKS)
    last, number, raw = reader.u8(), reader.take(4), reader.take(reader.length())
    reader.end()
    if not isinstance(upload, Upload) or upload.kind not in (0, tag):
        code = _NO_SET_IN_PROGRESS if tag == _SET else _NOT_IN_PROGRESS
        return bytes(4), ln.out_of_turn(who, code)
    if not upload.awaits(int.from_bytes(number, "big")):
        code = _SET_ABORTED if tag == _SET else _ABORTED
        return upload.number.to_bytes(4, "big"), ln.out_of_turn(who, code)
    if not upload.add(who, raw):
        return number, model.OTHER_REASON
    if not last:
        transfer.suspend(who, upload, tag)
        return number, None
    return number, who.access(_uploaded, upload)


def _uploaded(who: "Association", upload: Upload) -> "list[bytes]":
    try:
        return _values(Reader(upload.data), upload.items, upload.listed)
    except Drop as error:
        raise AccessError(model.TYPE_UNMATCHED, str(error))


def _values(reader: Reader, items: "Sequence[Item]", listed: bool) -> "list[bytes]":
    if listed:
        return transfer.values(reader, len(items))
    value = reader.data()
    reader.end()
    return [value]


def serve_set(
    who: "Association", reader: Reader, form: int, invoke: bytes, running: "Transfer | None"
) -> "Reply":
    # Forms: 1 normal, 2 first block, 3 further block, 4 list, 5 list and first block.
    listed = form > 3
    items: Sequence[Item]
    values: list[bytes] | int | None
    if form != 3:
        items = ln.read_items(who, reader, listed, bits.SET_ATTRIBUTE_0)
        running = Upload(items, listed)
    if form in (1, 4):
        number, values = b"", _values(reader, items, listed)
    else:
        number, values = _upload(who, reader, _SET, running)
        if values is None:
            return b"\xc5\2" + invoke + number
        if not isinstance(running, Upload) or running.kind not in (0, _SET):
            return b"\xc5\3" + invoke + bytes((values,)) + number  # type: ignore[arg-type]
        items, listed = running.items, running.listed
    if isinstance(values, int):
        results = bytes((values,)) * len(items)
    else:
        results = b""
        for pair in zip(items, values):
            result = who.access(_write, *pair)
            results += bytes((result,)) if isinstance(result, int) else result
    if not listed and len(results) == 1:
        return (b"\xc5\3" if number else b"\xc5\1") + invoke + results + number
    head = (b"\xc5\4" if number else b"\xc5\5") + invoke
    return transfer.answer(who, head, [length(len(results)), results, number])


def _write(who: "Association", item: "Item", value: bytes) -> int | bytes:
    obj = ln.find(who, item)
    _, _, index, selector, parameters = item
    device = who.enter(obj, index, "write", value)
    if index:
        device.write(who, obj, index, value, selector, parameters)
        return _SUCCESS
    # As one change, so that the store is written once.
    return device.model.change(_write_all, who, device, obj, Reader(value))


def _write_all(who: "Association", device: "Device", obj: "CosemObject", reader: Reader) -> bytes:
    # Attribute 0: each attribute has its own result, and null-data leaves it as it is (6.7).
    if reader.u8() != STRUCTURE:
        raise Drop("attribute 0 takes a structure")
    values = transfer.values(reader, obj.attribute_count)
    given = [(index, value) for index, value in enumerate(values, 1) if value != b"\0"]
    if who.server.single_set_result:
        # One failure undoes the rest. All rights come first, as a new secret cannot be undone.
        for index, _ in given:
            obj.device.require(who, obj, index, model.WRITE)
        for index, value in given:
            device.write(who, obj, index, value, None, None)
        return b"\0"
    results = bytearray(len(values))
    for index, value in given:
        result = who.access(device.write, obj, index, value, None, None)
        results[index - 1] = result or _SUCCESS
    return bytes(results)


def serve_action(
    who: "Association", reader: Reader, form: int, invoke: bytes, running: "Transfer | None"
) -> "Reply":
    # Forms: 1 normal, 2 next, 3 list, 4 first block, 5 list and first block, 6 further block.
    if form == 2:
        return ln.next_block(who, reader, b"\xc7\2" + invoke, bits.ACTION_BLOCKS, running)
    listed = form in (3, 5)
    items: Sequence[Item]
    if form != 6:
        items = ln.read_items(who, reader, listed, 0)
        running = Upload(items, listed)
    values: Sequence[bytes | None] | int | None
    if form > 3:
        number, values = _upload(who, reader, _ACTION, running)
        if values is None:
            return b"\xc7\4" + invoke + number
        if isinstance(values, int):
            return b"\xc7\1" + invoke + bytes((values, 0))
        items, listed = running.items, running.listed  # type: ignore[union-attr]
    elif listed or reader.u8():
        values = _values(reader, items, listed)
    else:
        reader.end()
        values = [None]
    parts: list[Part] = [length(len(items))] if listed else []
    for pair in zip(items, values):
        result = who.access(_invoke, *pair) or 0
        if listed and not result:
            result = b"\0"  # In a list, null-data stands for no return parameters (6.8).
        parts.append(bytes((result, 0)) if isinstance(result, int) else b"\0\1\0" + result)
    return ln.answer(who, (b"\xc7\3" if listed else b"\xc7\1") + invoke, parts, bits.ACTION_BLOCKS)


def _invoke(who: "Association", item: "Item", value: bytes | None) -> bytes | None:
    obj = ln.find(who, item)
    _, _, index, _, _ = item
    return who.enter(obj, index, "invoke", value).invoke(who, obj, index, value)
