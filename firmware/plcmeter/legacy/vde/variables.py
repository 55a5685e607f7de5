"""Read, Write and UnconfirmedWrite (10.4 to 10.6)."""

from micropython import const

from ...codec.axdr import OCTETS, Reader, length
from ...cosem import model
from ...dlms import transfer
from ...dlms.errors import Refusal
from ...trace import Drop
from . import terms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .boxes import MessageBox
    from .context import Context, Service
    from .objects import Item

MAX_ITEMS = const(64)  # in a request, counting the members of its lists
_MAX_VALUE = const(4096)  # of which a part can be replaced
# The choices of Variable Access Specification.
_NAME = const(2)
_DETAILED = const(3)


def count_of(reader: Reader) -> int:
    count = reader.length()
    if not 0 < count <= MAX_ITEMS:
        raise Refusal(terms.PDU_SIZE, "a list has 1 to %d items, not %d" % (MAX_ITEMS, count))
    return count


def make_room(context: "Context", count: int) -> None:
    """Refuse before anything changes if `count` results might not fit into the reply."""
    if 3 + 2 * count > context.size():
        raise Refusal(terms.PDU_SIZE, "the results might not fit into the PDU size")


def _items(context: "Context", reader: Reader) -> "list[Item]":
    items: list[Item] = []
    parser = None
    count = count_of(reader)
    for _ in range(count):
        choice, name = reader.u8(), reader.u16()
        if choice == _DETAILED:
            from .detailed import Parser

            parser = parser or Parser(reader)
            items.append((name, parser.access(), None))
        elif choice == _NAME:
            items += context.vaa.expand(name)
        else:
            raise Drop("variable access %d does not belong here" % choice)
        if count > 1 or name & 7 == terms.LIST:
            context.require(terms.MULTIPLE)
        if len(items) > MAX_ITEMS:
            raise Refusal(terms.PDU_SIZE, "more than %d variables" % MAX_ITEMS)
    levels = (context.conformance & terms.DETAILED) >> 2
    if context.vde.settings["detailed_access_bits"] == "low_first":
        levels = levels >> 1 | (levels & 1) << 1
    if parser and min(parser.levels, 3) > levels:
        raise Refusal(terms.UNSUPPORTED, "detailed access so deep is not negotiated")
    return items


def _read(context: "Context", reader: Reader) -> bytes:
    items = _items(context, reader)
    reader.end()
    vaa = context.vaa
    reply = length(len(items))
    taken: list[MessageBox] = []
    for item in items:
        try:
            reply += b"\0" + vaa.read(item, context.size() - 2 - len(reply), taken)
        except Refusal:
            raise
        except Exception as error:
            reply += vaa.failed(error)
    if len(reply) >= context.size():
        raise Refusal(terms.PDU_SIZE, "the reply is longer than the PDU size")
    # Only now, so that no message is lost with a reply that cannot be sent.
    if taken:
        vaa.vde.model.change(_pop, taken)
    return reply


def _pop(boxes: "list[MessageBox]") -> None:
    for box in boxes:
        box.pop()


def _write(context: "Context", reader: Reader, confirmed: bool = True) -> bytes:
    items = _items(context, reader)
    values = transfer.values(reader, len(items))
    if confirmed:
        make_room(context, len(items))
    vaa = context.vaa
    reply = length(len(items))
    for item, value in zip(items, values):
        try:
            variable = obj, index, is_method = vaa.locate(item)
            name, access, _ = item
            if access:
                from .detailed import replace

                if not is_method:
                    vaa.device.require(vaa, obj, index, model.WRITE)
                old = vaa.read((name, None, None), _MAX_VALUE, [])
                value = replace(old, access, value)
            if name in vaa.vde.boxes:
                if value[0] == OCTETS:  # the two counts may be left out (10.1.3.4)
                    value = b"\2\3" + value + b"\x11\0\x12\0\0"
                vaa.device.write(vaa, obj, index, value)
            else:
                vaa.write(variable, value)
            reply += b"\0"
        except Exception as error:
            reply += vaa.failed(error)
    return reply


def _unconfirmed_write(context: "Context", reader: Reader) -> bytes:
    return _write(context, reader, False)


SERVICES: "dict[int, Service]" = {
    terms.READ_REQUEST: _read,
    terms.WRITE_REQUEST: _write,
    terms.UNCONFIRMED_WRITE_REQUEST: _unconfirmed_write,
}
