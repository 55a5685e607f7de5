"""The services that load, upload and describe the data set (7.2 to 7.8).

An image is a version byte and then records, each an ObjectName and a Data: the value of a named
variable, or the members of a variable list. Nothing in it is ever executed.
"""

from micropython import const

from ...codec.axdr import U16, Reader, decode, encode
from ...cosem.model import AccessError, ensure
from ...dlms.errors import Refusal
from ...trace import Drop
from . import terms, variables
from .data_set import NOT_READY, READY, DataSet

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .context import Context, Service
    from .objects import Invocation, Vaa, Vde

_IMAGE_VERSION = const(1)
_MAX_SEGMENTS = const(255)
_MAX_LISTS = const(8)
_MAX_CONTENT = const(64)
_UPLOAD_HEADER = const(7)  # two tags, the segment's number and its length

_OUT_OF_SEQUENCE = const(b"\7\1")
_NOT_LOADABLE = const(b"\7\2")
_TOO_LARGE = const(b"\7\3")
_NOT_AWAITED = const(b"\7\4")
_STORAGE_FAILURE = const(b"\7\6")


def _apply(data_set: DataSet, vaa: "Vaa", image: bytes) -> None:
    """Part of a change, so that a fault anywhere undoes all."""
    vde = vaa.vde
    reader = Reader(image)
    ensure(reader.u8() == _IMAGE_VERSION, "an image of another version")
    names: list[int] = []
    lists: dict[int, list[int]] = {}
    while reader.position < len(image):
        name, value = reader.u16(), reader.data()
        ensure(name not in names and name not in lists, "%04X comes twice" % name)
        if name & 7 == terms.LIST:
            members = lists[name] = decode(value, [U16])
            ensure(len(lists) <= _MAX_LISTS, "more than %d lists" % _MAX_LISTS)
            ensure(name not in vde.lists, "the VDE has a list %04X already" % name)
            fits = 0 < len(members) <= variables.MAX_ITEMS
            ensure(fits and all(vde.variable(m) for m in members), "bad list %04X" % name)
        else:
            names.append(name)
            ensure(len(names) <= variables.MAX_ITEMS, "too many variables")
            variable = _, _, is_method = vaa.find(name)
            ensure(not is_method and name & 7 == terms.VARIABLE, "%04X is no attribute" % name)
            vaa.write(variable, value)
    data_set.keep(variables=names, lists=[[n, lists[n]] for n in sorted(lists)], ready=True)


def _image(data_set: DataSet, vaa: "Vaa") -> bytes:
    """With the values that the variables have now."""
    image = bytes((_IMAGE_VERSION,))
    try:
        for name in data_set.state("variables"):
            room = data_set.max_size - len(image) - 2
            image += terms.u16(name) + vaa.read((name, None, None), room, [])
    except Refusal:
        raise Refusal(_TOO_LARGE, "the image would be larger than max_size")
    for name in data_set.lists():
        vaa.check_scope(name)
        image += terms.u16(name) + encode([U16], data_set.members(name))
    return image


def _reached(context: "Context", name: int | None) -> DataSet:
    data_set = context.vde.data_set
    assert data_set  # or these services would not be offered
    context.vde.reach(context.vaa, data_set.name() if name is None else name, terms.DATA_SET)
    return data_set


def _users(vde: "Vde") -> "list[Invocation]":
    return [task for task in vde.tasks.values() if task.uses_data_set()]


def _managed(context: "Context", name: int | None = None) -> DataSet:
    data_set = _reached(context, name)
    context.vaa.manage()
    return data_set


def _initiate_load(context: "Context", reader: Reader) -> bytes:
    name, count = reader.u16(), reader.u16()
    content = reader.take(reader.length()) if reader.u8() else b""
    reader.end()
    if not all(32 <= byte < 127 for byte in content):
        raise Drop("the content is no VisibleString")
    vde, data_set = context.vde, _managed(context)
    if name & 7 != terms.DATA_SET:
        raise Refusal(terms.WRONG_CLASS, "%04X is no name for a data set" % name)
    if not data_set.loadable:
        raise Refusal(_NOT_LOADABLE, "the data set is not loadable")
    if data_set.segments is not None:
        raise Refusal(_OUT_OF_SEQUENCE, "the data set is being loaded already")
    if count > min(_MAX_SEGMENTS, data_set.max_size) or len(content) > _MAX_CONTENT:
        raise Refusal(_TOO_LARGE, "too many segments, or too long a content")
    same, lists = name == data_set.name(), data_set.lists()
    try:
        vde.model.change(data_set.clear, name, content.decode())
    except AccessError as error:
        raise Refusal(_STORAGE_FAILURE, error.reason)
    for deleted in lists:
        vde.scopes.pop(deleted, None)
    for task in _users(vde):
        task.fail("its data set is being loaded")
    data_set.segments, data_set.awaited, data_set.upload = [], count, None
    vde.executive = context.name
    return bytes((same,))


def _loading(context: "Context") -> "tuple[DataSet, list[bytes]]":
    data_set = _managed(context)
    if data_set.segments is None:
        raise Refusal(_OUT_OF_SEQUENCE, "the data set is not being loaded")
    return data_set, data_set.segments


def _load_segment(context: "Context", reader: Reader) -> bytes:
    number, segment = reader.u16(), reader.take(reader.length())
    reader.end()
    data_set, segments = _loading(context)
    if number != len(segments) + 1 or number > data_set.awaited:
        raise Refusal(_NOT_AWAITED, "segment %d is not awaited" % number)
    if sum([len(earlier) for earlier in segments]) + len(segment) > data_set.max_size:
        raise Refusal(_TOO_LARGE, "the image is larger than max_size")
    segments.append(segment)
    return terms.u16(number)


def _terminate_load(context: "Context", reader: Reader) -> bytes:
    reader.end()
    data_set, segments = _loading(context)
    data_set.segments = None
    # A load that fails has a positive response too, with the state EMPTY (7.4.4).
    try:
        ensure(len(segments) == data_set.awaited, "segments are missing")
        context.vde.model.change(_apply, data_set, context.vaa, b"".join(segments))
    except Exception as error:
        context.vde.trace.drop(
            "vde", "VAA %04X: the load failed: %s", context.name, terms.reason(error)
        )
    return bytes((data_set.phase(),))


def _initiate_upload(context: "Context", reader: Reader) -> bytes:
    name = reader.u16()
    reader.end()
    data_set = _managed(context, name)
    if data_set.phase() != READY:
        raise Refusal(NOT_READY, "the data set is not ready")
    if data_set.upload and data_set.uploader != context.name:
        raise Refusal(_OUT_OF_SEQUENCE, "another VAA is uploading")
    image, size = _image(data_set, context.vaa), max(context.size() - _UPLOAD_HEADER, 1)
    data_set.uploader, data_set.upload = context.name, (image, size)
    return terms.u16(-(-len(image) // size))


def _uploading(context: "Context") -> "tuple[DataSet, bytes, int]":
    data_set = _managed(context)
    if not data_set.upload or data_set.uploader != context.name:
        raise Refusal(_OUT_OF_SEQUENCE, "this VAA is not uploading")
    image, size = data_set.upload
    return data_set, image, size


def _upload_segment(context: "Context", reader: Reader) -> bytes:
    number = reader.u16()
    reader.end()
    _, image, size = _uploading(context)
    start = (number - 1) * size
    if not 0 <= start < len(image):
        raise Refusal(_NOT_AWAITED, "there is no segment %d" % number)
    return terms.u16(number) + terms.string(image[start : start + size])


def _terminate_upload(context: "Context", reader: Reader) -> bytes:
    reader.end()
    data_set, _, _ = _uploading(context)
    data_set.upload = None
    return b""


def _get_attribute(context: "Context", reader: Reader) -> bytes:
    name = reader.u16()
    reader.end()
    vde, data_set = context.vde, _reached(context, name)
    reply = vde.scope(name) + terms.string(data_set.state("content").encode())
    reply += bytes((data_set.loadable,))
    reply += terms.name_list(sorted([task.name for task in _users(vde)]))
    reply += bytes((data_set.phase(),))
    if data_set.segments is not None:
        reply += terms.u16(len(data_set.segments)) + terms.u16(data_set.awaited)
    elif data_set.phase() == READY:
        reply += bytes((data_set.upload is not None,))
    return reply


SERVICES: "dict[int, Service]" = {
    terms.GET_DATA_SET_ATTRIBUTE_REQUEST: _get_attribute,
    terms.INITIATE_LOAD_REQUEST: _initiate_load,
    terms.LOAD_SEGMENT_REQUEST: _load_segment,
    terms.TERMINATE_LOAD_REQUEST: _terminate_load,
    terms.INITIATE_UPLOAD_REQUEST: _initiate_upload,
    terms.UPLOAD_SEGMENT_REQUEST: _upload_segment,
    terms.TERMINATE_UPLOAD_REQUEST: _terminate_upload,
}
