"""The data set (7.1). Its services are in loading.py."""

from micropython import const

from ...cosem.model import STATE
from ...dlms.errors import Refusal
from . import terms
from .stored import Stored

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Container

    from ...cosem.model import LogicalDevice
    from ...interfaces import Settings

_EMPTY = const(0)
_LOADING = const(1)
READY = const(2)

NOT_READY = const(b"\7\7")


class DataSet(Stored):
    """It stores which variables it names. Their values are in the objects, as ever."""

    segments: "list[bytes] | None" = None  # those received, while it is LOADING
    awaited = 0
    uploader = 0  # the VAA that began the last upload
    upload: "tuple[bytes, int] | None" = None  # the image, and the size of a segment

    def __init__(
        self, device: "LogicalDevice", settings: "Settings", taken: "Container[int]"
    ) -> None:
        self._taken = taken  # the names of the VDE's own lists
        self.loadable: bool = settings["loadable"]
        self.max_size: int = settings["max_size"]
        state = {key: settings[key] for key in ("name", "content", "variables")}
        state.update(lists=[], ready=bool(settings["variables"]))
        super().__init__(device, "data_set", state)
        if not self.loadable:  # then it is READY for good (7.1.1.2), whatever was loaded before
            self.values[STATE] = dict(state, ready=True)

    def name(self) -> int:
        return int(self.state("name"))

    def phase(self) -> int:
        if self.segments is not None:
            return _LOADING
        return READY if self.state("ready") else _EMPTY

    def lists(self) -> "list[int]":
        # The configuration may since have taken one of the names.
        return [name for name, _ in self.state("lists") if name not in self._taken]

    def members(self, name: int) -> "list[int] | None":
        lists: dict[int, list[int]] = dict(self.state("lists"))
        return lists.get(name)

    def require_ready(self) -> None:
        if self.phase() != READY:
            codes = terms.LOADING_DATA_SET if self.phase() == _LOADING else NOT_READY
            raise Refusal(codes, "the data set is not ready")

    def clear(self, name: int, content: str) -> None:
        self.keep(name=name, content=content, variables=[], lists=[], ready=False)
